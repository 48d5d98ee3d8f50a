"""Many questions of one model: `sweep`, `solve`, and the grids of `bench`."""
