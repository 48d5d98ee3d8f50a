# A small disc holds most of P_F, on the other side from a plane.
limit_state:
  expression: min(4 - x[0], 2*sqrt((x[0] + 2)^2 + (x[1] - 2)^2) - 0.8)
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 2}
reference: 1.6742e-03  # exact
