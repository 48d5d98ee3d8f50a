"""Sums over a pool of a surrogate's samples, corrected by a few true runs. For any question or study."""
