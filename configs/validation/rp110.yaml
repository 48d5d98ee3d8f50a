# g falls fastest along x2, yet nearly all of P_F lies along x1.
# Problem RP110 of the black-box reliability challenge run by TNO.
limit_state:
  expression: min(where(x1 <= 3.5, 0.85 - 0.1*x1, 4 - x1), where(x2 <= 2, 2.3 - x2, 0.5 - 0.1*x2))
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 3.219e-05  # from 8e6 importance samples; standard error 0.4%
