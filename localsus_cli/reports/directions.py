"""Groups of directions from the origin: the peaks of their density, joined where no valley parts them."""

import itertools

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.reports.weighted import quantile

SMALLEST_SHARE = 0.01
_STARTS = 40
_CLIMBING_STEPS = 25
_SAME_COSINE = 0.7  # a stray chain makes a peak of its own this close to its mode
_VALLEY_DEPTH = 0.5  # of the lower peak


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def group_directions(points: Array, weights: Array) -> Indices:
    """A label for each point, counted from 0. Groups under `SMALLEST_SHARE` join their neighbours."""
    directions, shares = unit(points), weights / weights.sum()
    # A mode is about one standard deviation wide, whatever its distance. More dimensions need more smoothing.
    radius = max(quantile(np.linalg.norm(points, axis=1), shares, 0.5), 1.5)
    sharpness = radius**2 / (0.3 + 0.15 * points.shape[1])

    def kernel(places: Array) -> Array:
        return np.exp(sharpness * (places @ directions.T - 1)) * shares

    peaks = _spread_out(directions, shares, _STARTS, 1 - 1e-9)
    for _ in range(_CLIMBING_STEPS):
        peaks = unit(kernel(peaks) @ directions)
    peaks = _spread_out(peaks, kernel(peaks).sum(axis=1), _STARTS, 0.99)

    groups = np.arange(len(peaks))
    for first, second in itertools.combinations(range(len(peaks)), 2):
        cosine = peaks[first] @ peaks[second]
        if groups[first] == groups[second] or cosine < -0.5:
            continue
        density = kernel(unit(np.linspace(peaks[first], peaks[second], 9))).sum(axis=1)
        if cosine > _SAME_COSINE or density.min() > _VALLEY_DEPTH * min(density[0], density[-1]):
            groups[groups == groups[second]] = groups[first]

    cosines = directions @ peaks.T
    totals = np.bincount(groups[cosines.argmax(axis=1)], shares, minlength=len(peaks))
    cosines[:, totals[groups] < SMALLEST_SHARE] = -np.inf
    return np.unique(groups[cosines.argmax(axis=1)], return_inverse=True)[1]


def _spread_out(directions: Array, weights: Array, most: int, same_cosine: float) -> Array:
    """From the heaviest on, always the direction farthest from those taken: a small mode gets its turn."""
    taken = [int(weights.argmax())]
    nearness = directions @ directions[taken[0]]
    while len(taken) < most and nearness.min() < same_cosine:
        taken.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, directions @ directions[taken[-1]])
    return directions[taken]
