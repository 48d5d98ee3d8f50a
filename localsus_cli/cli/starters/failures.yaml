  # timeout: 600                 # seconds per run
  # retries: 1
  # on_error: abort              # a crash stops the analysis; or counts as: fail | safe
