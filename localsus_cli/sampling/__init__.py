"""The subset-simulation driver, its Markov step and error estimates."""
