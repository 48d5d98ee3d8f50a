"""The keys that describe the inputs, and building the inputs from them."""
