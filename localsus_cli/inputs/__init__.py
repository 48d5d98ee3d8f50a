"""Marginal distributions and the Nataf transform."""
