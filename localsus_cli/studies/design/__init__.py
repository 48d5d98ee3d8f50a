"""The search for the cheapest design that meets its targets."""
