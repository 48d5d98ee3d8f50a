# The strength of a shaft, with inputs of three families and very different sizes.
# Problem RP14 of the black-box reliability challenge run by TNO.
limit_state:
  expression: x1 - 32/(pi*x2**3) * sqrt(x3**2 * x4**2/16 + x5**2)
inputs:
  x1: {distribution: uniform, lower: 70, upper: 80}
  x2: {distribution: normal, mean: 39, std: 0.1}
  x3: {distribution: gumbel, mean: 1500, std: 350}
  x4: {distribution: normal, mean: 400, std: 0.1}
  x5: {distribution: normal, mean: 250000, std: 35000}
reference: 7.689e-04  # from 8e6 importance samples; standard error 0.6%
