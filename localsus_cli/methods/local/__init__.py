"""The default method: the model is called only where the answer could change the estimate."""
