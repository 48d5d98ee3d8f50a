# A model as a Python function, which gets the inputs as an array in the order below.
limit_state:
  python: model.py:g
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 2.2228e-3
