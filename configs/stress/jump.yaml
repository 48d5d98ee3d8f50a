# A step in g moves the boundary.
limit_state:
  expression: where(x[1] > 1, 2.5, 4) - x[0]
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 2}
reference: 1.0118e-03  # exact
