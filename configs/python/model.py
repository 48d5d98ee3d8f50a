"""The four-branch series system: four separate ways to fail."""

from math import sqrt


def g(x):
    x1, x2 = x
    return min(
        3 + 0.1 * (x1 - x2) ** 2 - (x1 + x2) / sqrt(2),
        3 + 0.1 * (x1 - x2) ** 2 + (x1 + x2) / sqrt(2),
        x1 - x2 + 7 / sqrt(2),
        x2 - x1 + 7 / sqrt(2),
    )
