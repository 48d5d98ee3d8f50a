# Two opposite modes cancel any linear trend.
limit_state:
  expression: 3.5 - abs(sum(x)/sqrt(40))
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 40}
reference: 4.6526e-04  # exact
