"""An external program as a model: its deck, and reading what it writes."""
