# yaml-language-server: $schema=localsus.schema.json
# A long slope of 35 degrees, which slides on a plane 3 m down when the shear stress exceeds the
# soil's strength. Cohesion and friction are fitted to the same tests, so their errors are opposed.
title: Infinite slope
limit_state:
  expression: c + gamma*3*cos(35*pi/180)^2*(tan(phi*pi/180) - tan(35*pi/180))    # kPa
inputs:
  c: {distribution: lognormal, mean: 12, cov: 0.3}                      # cohesion, kPa
  phi: {distribution: beta, mean: 32, std: 3, lower: 20, upper: 45}     # friction angle, degrees
  gamma: {distribution: normal, mean: 19, std: 1}                       # unit weight, kN/m3
correlation:
  - [c, phi, -0.5]
  - [phi, gamma, 0.3]
reference: 2.005e-4    # by quadrature
