# Half of P_F lies in a mode so steep that it shows only just before it fails.
limit_state:
  expression: min(3.5 - sum(x)/sqrt(20), 8*(3.5 - (sum(x[:10]) - sum(x[10:]))/sqrt(20)))
inputs:
  x: {distribution: normal, mean: 0, std: 1, size: 20}
reference: 4.6520e-04  # exact
