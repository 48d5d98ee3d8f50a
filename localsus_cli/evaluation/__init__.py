"""The gate to the model: its budget, its journal, and earlier runs."""
