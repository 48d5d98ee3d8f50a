"""The record of every paid run."""
