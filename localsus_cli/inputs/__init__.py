"""The inputs' distributions and dependence, behind one transform from standard normal space."""
