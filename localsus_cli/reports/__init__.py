"""A result as JSON, CSV and HTML."""
