# A sum of twenty skewed inputs.
# Problem RP54 of the black-box reliability challenge run by TNO.
limit_state:
  expression: sum(x) - 8.951
inputs:
  x: {distribution: exponential, mean: 1, size: 20}
reference: 9.906e-04  # exact
