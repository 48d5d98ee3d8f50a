# Two of fifty inputs matter, each with a mode of its own.
limit_state:
  expression: min(3.3 - x[3], 3.5 - x[17])
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 50}
reference: 7.1594e-04  # exact
