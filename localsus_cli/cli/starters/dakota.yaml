limit_state:
  command: ./driver.sh           # called as Dakota calls it: driver.sh PARAMS RESULTS
  protocol: dakota
  # responses: [stress, tip]     # if the driver returns more than g, name its values
  # g: R - stress                # and combine them
