"""How inputs depend on each other: by formulas, by copulas, and within a field."""
