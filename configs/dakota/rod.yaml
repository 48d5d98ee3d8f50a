# A Dakota analysis driver, unchanged. dakota.in runs the same driver under Dakota.
limit_state:
  command: ./driver.py
  protocol: dakota
inputs:
  strength: {distribution: lognormal, mean: 300, std: 30}  # MPa
  area: {distribution: lognormal, mean: 100, std: 5}       # mm²
  load: {distribution: lognormal, mean: 15000, std: 2250}  # N
reference: 8.9324e-05  # exact, since strength × area / load is lognormal
