"""Drawing from a weighted sample."""

import numpy as np

from localsus_cli.arrays import Array, Indices


def normalised(weights: Array) -> Array:
    """Shares that add up to one, or all zero if the weights are."""
    total = weights.sum()
    return weights / total if total > 0 else weights


def systematic_draws(generator: np.random.Generator, weights: Array, count: int) -> Indices:
    """`count` rows, each drawn as often as its weight expects, give or take one."""
    cumulative = np.cumsum(weights)
    positions = (generator.random() + np.arange(count)) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, positions, side="right"), len(weights) - 1)


def thin(generator: np.random.Generator, weights: Array, shares: Array, count: int) -> tuple[Indices, Array]:
    """About `count` distinct rows, kept in proportion to `shares`, with weights that keep sums unbiased."""
    chances = np.minimum(count * shares, 1.0)
    rows = np.flatnonzero(generator.random(len(weights)) < chances)
    return rows, weights[rows] / chances[rows]
