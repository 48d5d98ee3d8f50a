"""Where a model runs: threads, processes, Dask, or a person with `pending.csv`."""
