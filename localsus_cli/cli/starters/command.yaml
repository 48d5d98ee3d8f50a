limit_state:
  command: ./model.sh            # gets one line of values on stdin, and prints g last
