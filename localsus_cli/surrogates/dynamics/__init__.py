"""A predictor of whole histories, which learns a structure's step from one instant to the next."""
