# Plastic collapse of a frame with lognormal strengths and loads.
# Problem RP8 of the black-box reliability challenge run by TNO.
limit_state:
  expression: x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6
inputs:
  x1: {distribution: lognormal, mean: 120, std: 12}
  x2: {distribution: lognormal, mean: 120, std: 12}
  x3: {distribution: lognormal, mean: 120, std: 12}
  x4: {distribution: lognormal, mean: 120, std: 12}
  x5: {distribution: lognormal, mean: 50, std: 10}
  x6: {distribution: lognormal, mean: 40, std: 8}
reference: 7.856e-04  # from 8e6 importance samples; standard error 0.8%
