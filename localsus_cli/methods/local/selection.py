"""Where to call the model while descending: the first design, and refinement."""

import math

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.methods.local.pool import Pool
from localsus_cli.sampling.resampling import systematic_draws
from localsus_cli.surrogates.surrogate import Surrogate

CANDIDATES = 300
LARGEST_GREEDY_BATCH = 160  # the choice costs the cube of the batch, and matters less as it grows


def first_design(generator: np.random.Generator, count: int, dimension: int) -> Array:
    """A Latin hypercube, widened in few dimensions, where it would otherwise stay far from any failure."""
    cells = generator.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    uniform = (cells + generator.uniform(0.1, 0.9, cells.shape)) / count
    return np.ascontiguousarray(special.ndtri(uniform) * math.sqrt(1 + 6 / dimension))


def refinement(generator: np.random.Generator, pool: Pool, surrogate: Surrogate, count: int) -> Array:
    """Points that together remove the most doubt: each is chosen as if those before it were evaluated."""
    if count > LARGEST_GREEDY_BATCH:
        return pool.points[np.unique(systematic_draws(generator, pool.check_shares, count))]
    draws = systematic_draws(generator, pool.check_shares, max(CANDIDATES, 3 * count))
    candidates, stakes = np.unique(pool.points[draws], axis=0, return_counts=True)
    covariance = surrogate.covariance(candidates)
    floor = surrogate.hyperparameters.kernel.nugget
    before = np.maximum(covariance.diagonal(), floor)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        variances = np.maximum(covariance.diagonal(), floor)
        # A candidate's doubt goes with its standard deviation, which falls with the squared correlation.
        gains = (stakes / np.sqrt(before * variances)) @ covariance**2 / variances
        gains[chosen] = -1
        best = int(np.argmax(gains))
        chosen.append(best)
        covariance -= np.outer(covariance[best], covariance[best] / variances[best])
    return candidates[chosen]
