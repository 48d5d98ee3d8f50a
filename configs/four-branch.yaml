# yaml-language-server: $schema=localsus.schema.json
# A series system that can fail in four ways. Failure is g <= 0.
title: Four-branch system
limit_state:
  expression: >-
    min(3 + 0.1*(x1 - x2)^2 - abs(x1 + x2)/sqrt(2),
        7/sqrt(2) - abs(x1 - x2))
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 2.2228e-3
