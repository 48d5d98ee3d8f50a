"""Distributions from measured data and from stated quantiles."""
