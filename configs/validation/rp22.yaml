# A parabola that bends away from the origin.
# Problem RP22 of the black-box reliability challenge run by TNO.
limit_state:
  expression: 2.5 - (x1 + x2)/sqrt(2) + 0.1*(x1 - x2)**2
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 4.212e-03  # from 8e6 importance samples; standard error 0.2%
