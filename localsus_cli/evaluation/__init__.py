"""The one gate to the model: budget, journal and workers."""
