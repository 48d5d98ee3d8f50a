
inputs:
  ground:                        # the ground's acceleration in m/s²
    process:
      step: 0.02                 # as in frame.py
      steps: 400
      spectrum: {name: clough-penzien, intensity: 0.00195, frequency: 15, damping: 0.6, filter_frequency: 1.5, filter_damping: 0.6}
      cutoff: 60
      envelope: 9.81*pga*t/2.5*exp(1 - t/2.5)      # with that intensity, the median peak is the pga
  strength: {distribution: lognormal, mean: 1, cov: 0.1}
  pga:                           # the year's largest, in g: P_F is then a yearly probability
    distribution: exceedance
    values: [0.05, 0.1, 0.2, 0.4, 0.8, 1.6]
    return_periods: [12, 45, 220, 1500, 16000, 400000]
