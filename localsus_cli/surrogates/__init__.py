"""Cheap stand-ins for the model, fitted to true evaluations."""
