"""The keys of `limit_state`, and building the model and its criteria from them."""
