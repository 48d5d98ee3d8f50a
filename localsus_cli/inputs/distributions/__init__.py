"""The distribution of one input."""
