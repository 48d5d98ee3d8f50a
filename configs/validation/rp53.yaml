# A boundary that oscillates.
# Problem RP53 of the black-box reliability challenge run by TNO.
limit_state:
  expression: sin(5*x1/2) + 2 - (x1**2 + 4)*(x2 - 1)/20
inputs:
  x1: {distribution: normal, mean: 1.5, std: 1}
  x2: {distribution: normal, mean: 2.5, std: 1}
reference: 3.146e-02  # from 8e6 importance samples; standard error 0.1%
