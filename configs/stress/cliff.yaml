# A second mode gives no warning: g drops at once.
limit_state:
  expression: where((sum(x[:1]) - sum(x[1:]))/sqrt(2) > 3.2, -1, 3.2 - sum(x)/sqrt(2))
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 2}
reference: 1.3738e-03  # exact
