# Four planes of different slopes in six inputs.
limit_state:
  expression: min(3.5 - sum(x[:4])/2, 3.6 - (x[0] - x[1])/sqrt(2), 2*(3.7 - x[4]), 3.5 + x[5])
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 6}
reference: 7.3197e-04  # exact
