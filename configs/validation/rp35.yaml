# A series system with three equally likely points of failure.
# Problem RP35 of the black-box reliability challenge run by TNO.
limit_state:
  expression: min(2 - x2 + exp(-0.1*x1**2) + (0.2*x1)**4, 4.5 - x1*x2)
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 3.478e-03  # from 8e6 importance samples; standard error 0.2%
