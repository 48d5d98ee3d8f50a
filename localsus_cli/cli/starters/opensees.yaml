limit_state:
  python: frame.py:drifts        # needs OpenSeesPy: pip install openseespy
  responses: [d1, d2, d3]        # each storey's drift at every step, with its sign
  g:                             # 2% of a storey's height
    first: 0.07 - abs(d1)
    second: 0.07 - abs(d2)
    third: 0.07 - abs(d3)
