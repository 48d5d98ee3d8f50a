limit_state:
  benchmark: linear              # brings its inputs and reference; see localsus bench --list
  dimension: 2
