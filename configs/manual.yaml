# You run the model. Each `localsus run` reads the g column of pending.csv and writes the next points.
limit_state:
  manual: true
inputs:
  R: {distribution: lognormal, mean: 300, std: 30}
  S: {distribution: gumbel, mean: 150, cov: 0.2}
batch_size: 8  # fewest points per round; more points a round means fewer rounds
