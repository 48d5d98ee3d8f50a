# Failure lies in a slot 0.2 wide, off the axes.
limit_state:
  expression: max(2.5 - sum(x)/sqrt(2), abs((sum(x[:1]) - sum(x[1:]))/sqrt(2) - 1) - 0.1)
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 2}
reference: 3.0051e-04  # exact
