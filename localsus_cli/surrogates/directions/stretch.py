"""The directions in which a model varies, from its values alone, by a recursive feature machine.

A kernel fit's own gradients give the metric of the next fit (Radhakrishnan, Beaglehole, Pandit and Belkin,
2024). That draws out all directions at once, where a climb finds them one by one, if at all.
"""

import math

import numpy as np
from scipy import linalg

from localsus_cli.arrays import Array

PASSES = 30
RIDGE = 1e-3
SMOOTH = 4.0  # the variance of a Matérn 3/2 part, beside a quadratic of 1; kinks need the first
RATE = math.sqrt(3) / 2
FAINTEST = 1e-5  # of the gradients' largest square, so that a direction that was dropped can come back
POWER = 0.25  # of those squares. At 0.5 the first directions found crowd out the rest


def learned_stretch(points: Array, targets: Array) -> Array:
    """Orthogonal columns, the longest first and of length 1. The targets vary most along the long ones."""
    stretch, targets = np.eye(points.shape[1]), targets - targets.mean()
    for _ in range(PASSES):
        gradients = _gradients(points @ stretch, targets) @ stretch.T
        squares, directions = np.linalg.eigh(gradients.T @ gradients)
        stretch = (directions * (np.maximum(squares / squares[-1], 0) + FAINTEST) ** POWER)[:, ::-1]
    return stretch


def _gradients(points: Array, targets: Array) -> Array:
    """Of a kernel ridge fit at its own points, but for a common factor."""
    points = points / math.sqrt((points**2).sum(axis=1).mean())
    products = points @ points.T
    lengths = products.diagonal()
    distances = RATE * np.sqrt(np.maximum(lengths[:, None] + lengths - 2 * products, 0))
    decays = SMOOTH * np.exp(-distances)
    covariance = 1 + products * (1 + products) + (1 + distances) * decays + RIDGE * np.eye(len(points))
    weights = linalg.cho_solve(linalg.cho_factor(covariance, check_finite=False), targets)
    pulls = RATE**2 * decays * weights
    return ((1 + 2 * products) * weights + pulls) @ points - pulls.sum(axis=1)[:, None] * points
