# Three components in parallel meet in a corner.
limit_state:
  expression: max(1.5 - x[0], 1.5 - x[1], 2 - x[2])
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 3}
reference: 1.0154e-04  # exact
