# The lightest section for the cantilever of strength.yaml: localsus optimise configs/calculix/sizing.yaml
limit_state:
  command: ccx strength
  templates: [strength.inp]
  files: [mesh.inp]
  outputs:
    tip: {file: strength.dat, column: vy}
    stress: {file: strength.frd, regex: '^ -1.{10}(.{12}).{60}$', row: max}
  g:
    yield: fy - stress
    deflection: 40 - abs(tip)
  timeout: 600
inputs:
  width: 40   # mm, as drawn
  height: 80
  E: {distribution: lognormal, mean: 210000, cov: 0.05}  # MPa
  b: {distribution: lognormal, mean: width, cov: 0.02}   # as rolled
  h: {distribution: lognormal, mean: height, cov: 0.02}
  P: {distribution: gumbel, mean: 2000, cov: 0.2}        # N
  fy: {distribution: lognormal, mean: 260, cov: 0.07}    # MPa
targets:
  yield: {beta: 3.8}
  deflection: {beta: 1.5}
design:
  variables:
    width: [20, 60]
    height: [50, 150]
  minimise: 0.0157*width*height  # kg
  require: [4*width - height]    # or it may buckle sideways
