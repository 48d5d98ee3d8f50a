# The cantilever of strength.yaml has corroded for 30 years, and then borne a load test. How long may it stay?
limit_state:
  command: ccx strength
  templates: [strength.inp]
  files: [mesh.inp]
  outputs:
    tip: {file: strength.dat, column: vy}
    stress: {file: strength.frd, regex: '^ -1.{10}(.{12}).{60}$', row: max}
  g: fy - stress
  timeout: 600
inputs:
  t: 0                                                   # years
  rate: {distribution: lognormal, mean: 0.04, cov: 0.4}  # mm a year, on each face
  b: 40 - 2*min(rate*t, 15)                              # width, mm
  h: 80 - 2*min(rate*t, 15)                              # height, mm
  E: {distribution: lognormal, mean: 210000, cov: 0.03}  # MPa
  P: {distribution: gumbel, mean: 1600, cov: 0.2}        # N, the largest of a year
  fy: {distribution: lognormal, mean: 260, cov: 0.07}    # MPa
service_life: {time: t, end: 80, survived: 30, renewed: [P], target_beta: 3.8}
observations:
  - {name: proof load, at: {t: 30, P: 4200}, survived: true}
  - {name: deflection, at: {t: 30, P: 4200}, measured: abs(tip), value: 37.5, std: 0.4}
reference: 2.1639e-03  # from reference.py
