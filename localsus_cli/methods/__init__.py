"""When to call the model."""
