# A product of two inputs, where either being small causes failure.
# Problem RP28 of the black-box reliability challenge run by TNO.
limit_state:
  expression: x1*x2 - 146.14
inputs:
  x1: {distribution: normal, mean: 78064, std: 11710}
  x2: {distribution: normal, mean: 0.0104, std: 0.00156}
reference: 1.463e-07  # from 8e6 importance samples; standard error 0.4%
