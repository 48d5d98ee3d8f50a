# A cantilever in CalculiX (apt-get install calculix-ccx). It fails if its tip moves by 20 mm.
limit_state:
  command: ccx beam
  templates: [beam.inp]
  files: [mesh.inp]
  outputs:
    tip: {file: beam.dat, regex: '^\s+41\s+\S+\s+(\S+)'}  # node 41, second displacement
  g: 20 - abs(tip)
  timeout: 600
inputs:
  E: {distribution: lognormal, mean: 210000, cov: 0.05}  # MPa
  b: {distribution: lognormal, mean: 40, cov: 0.02}      # width, mm
  h: {distribution: lognormal, mean: 80, cov: 0.02}      # height, mm
  P: {distribution: gumbel, mean: 1000, cov: 0.2}        # N
reference: 2.6641e-05  # from reference.py
