# yaml-language-server: $schema=localsus.schema.json
# A steel tie in tension. It yields when the load exceeds strength times area.
title: Steel tie
limit_state:
  expression: fy*A/1000 - S      # kN
inputs:
  fy: {distribution: lognormal, mean: 390, cov: 7%}      # yield strength, MPa
  A: {distribution: constant, value: 804}                # cross-section, mm2
  S: {distribution: gumbel, mean: 130, cov: 0.2}         # greatest load in 50 years, kN
reference: 1.132e-4              # by quadrature
