limit_state:
  # Each run writes points to pending.csv in the output folder. Fill in its g column
  # (to try it, R - G - Q) and run again.
  manual: true
batch_size: 16                   # the fewest points to ask for at a time
