
# Distributions: normal, lognormal, gumbel, gumbel-min, weibull, frechet, gev, gamma, beta,
# exponential, rayleigh, uniform, triangular, constant.
inputs:
  R: {distribution: lognormal, mean: 300, std: 30}
  G: {distribution: normal, mean: 80, cov: 10%}
  Q: {distribution: gumbel, mean: 70, cov: 0.25}
  # h: {distribution: uniform, lower: 1, upper: 2}
  # t: {distribution: normal, mean: 5, std: 2, lower: 0}      # truncated
  # x: {distribution: normal, mean: 0, std: 1, size: 10}      # a vector

correlation:                     # Pearson; remove it for independent inputs
  - [G, Q, 0.3]
