# A model as a program, which reads a line of values on stdin and prints g.
limit_state:
  command: ./solver.sh
  timeout: 60
inputs:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
reference: 2.2228e-3
