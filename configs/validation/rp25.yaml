# Two components in parallel, which fail together only in a thin wedge.
# Problem RP25 of the black-box reliability challenge run by TNO.
limit_state:
  expression: max(x1**2 - 8*x2 + 16, -16*x1 + x2 + 32)
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 4.162e-05  # from 8e6 importance samples; standard error 1.0%
