# Two planes in series, of which one hides behind the other.
# Problem RP33 of the black-box reliability challenge run by TNO.
limit_state:
  expression: min(3*sqrt(3) - x1 - x2 - x3, 3 - x3)
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
  x3: {distribution: normal, mean: 0, std: 1}
reference: 2.576e-03  # from 8e6 importance samples; standard error 0.3%
