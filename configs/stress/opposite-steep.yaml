# Two opposite modes, of which one is steep.
limit_state:
  expression: min(3.2 - sum(x)/sqrt(30), 20*(3.2 + sum(x)/sqrt(30)))
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 30}
reference: 1.3743e-03  # exact
