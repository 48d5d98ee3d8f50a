# One rare mode in each quadrant.
# Problem RP111 of the black-box reliability challenge run by TNO.
limit_state:
  expression: 12.5 - abs(x1*x2)
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 8.011e-07  # from 8e6 importance samples; standard error 0.5%
