"""Failure probabilities of expensive models, in few model calls."""
