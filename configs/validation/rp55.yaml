# More than half of all samples fail, in four bands.
# Problem RP55 of the black-box reliability challenge run by TNO.
limit_state:
  expression: min(0.2 + 0.6*(x1 - x2)**4 - abs(x1 - x2)/sqrt(2), 5/sqrt(2) - 2.2 - abs(x1 - x2))
inputs:
  x1: {distribution: uniform, lower: -1, upper: 1}
  x2: {distribution: uniform, lower: -1, upper: 1}
reference: 5.602e-01  # from 8e6 importance samples; standard error under 0.1%
