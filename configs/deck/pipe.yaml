# A solver that reads a fixed-width deck and writes a table. The pipe fails if it yields.
limit_state:
  command: python3 solver.py pipe.dat
  templates: [pipe.dat]
  outputs:
    peak: {file: stress.csv, column: hoop, row: max}
  g: fy - peak
  timeout: 60
  retries: 1
inputs:
  fy: {distribution: lognormal, mean: 355, cov: 0.07}  # yield stress, MPa
  t: {distribution: lognormal, mean: 10, cov: 0.04}    # wall thickness, mm
  p: {distribution: lognormal, mean: 8, cov: 0.15}     # pressure, MPa
reference: 3.0032e-04  # exact, since fy t / p is lognormal
