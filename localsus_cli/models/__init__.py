"""Models: physical inputs in, outputs out."""
