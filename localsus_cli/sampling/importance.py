"""Weighted samples: drawing from one, and making one from a mixture of normals in few dimensions."""

import numpy as np

from localsus_cli.arrays import Array, Indices

WIDE_SCALES = np.array([1.0, 1.7, 2.5, 3.5])
WIDE_SHARE = 0.4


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


def sample_in_subspace(
    generator: np.random.Generator, centres: Array, basis: Array, count: int
) -> tuple[Array, Array]:
    """The mixture along the orthonormal columns of `basis`, and the standard normal across them."""
    coordinates, weights = sample_mixture(generator, centres @ basis, count)
    points = generator.standard_normal((count, len(basis)))
    points += (coordinates - points @ basis) @ basis.T
    return points, weights


def sample_mixture(generator: np.random.Generator, centres: Array, count: int) -> tuple[Array, Array]:
    """Points, and weights that make them a sample of the standard normal.

    Unit normals round `centres` make it precise. Widened normals round the origin look in every
    direction, so that no shape of g can lead it astray.
    """
    dimension = centres.shape[1]
    means = np.concatenate([np.zeros((len(WIDE_SCALES), dimension)), centres])
    scales = np.concatenate([WIDE_SCALES, np.ones(len(centres))])
    shares = np.full(len(means), (1 - WIDE_SHARE) / max(len(centres), 1))
    shares[: len(WIDE_SCALES)] = WIDE_SHARE / len(WIDE_SCALES)
    shares /= shares.sum()
    component = generator.choice(len(means), count, p=shares)
    points = means[component] + scales[component, None] * generator.standard_normal((count, dimension))
    # Each component's density over the standard normal's, in logarithms.
    ratios = points @ (means / scales[:, None] ** 2).T
    ratios += np.outer((points**2).sum(axis=1), (1 - scales**-2) / 2)
    ratios += np.log(shares) - dimension * np.log(scales) - (means**2).sum(axis=1) / 2
    largest = ratios.max(axis=1)
    return points, np.exp(-largest) / np.exp(ratios - largest[:, None]).sum(axis=1) / count
