"""Where to call the model: the first design, refinement and probes."""

import math

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.methods.local.pool import Pool
from localsus_cli.methods.local.study import FAR_PROBES_FROM_DIMENSION
from localsus_cli.sampling.chains import propose
from localsus_cli.sampling.resampling import systematic_draws
from localsus_cli.surrogates.surrogate import Surrogate

CANDIDATES = 300
LARGEST_GREEDY_BATCH = 160  # the choice costs the cube of the batch, and matters less as it grows
MIRRORS = 3
OFFSPRING_STEP_SIZE = 0.55
RAREST_PROBED = 1e-12
MISSABLE_SHARE = 0.05  # of P_F: probes reach out to where a mode could still hold this much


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


def probes(
    generator: np.random.Generator, pool: Pool | None, surrogate: Surrogate | None, design: Array, count: int
) -> Array:
    """Points far from the design and from each other, where the surrogate, if there is one, says safe."""
    dimension = design.shape[1]
    probability = max(pool.probability if pool else 0.0, RAREST_PROBED)
    reach = max(-float(special.ndtri(probability * MISSABLE_SHARE)), 3.0)
    # In many dimensions a random direction has little of any given one, so probes go further out:
    # far enough that about one in twenty-five passes a plane at `reach`, whichever way it faces.
    radius = reach * max(1.0, math.sqrt(dimension) / 1.75)
    directions = generator.standard_normal((max(1000, 4 * count), dimension))
    radii = radius * generator.random(len(directions)) ** (1 / (dimension + 2))
    candidates = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    mirrors = np.empty((0, dimension))
    if pool and dimension >= FAR_PROBES_FROM_DIMENSION:
        # The far side of a known mode is where a second one most often hides.
        mirrors = -1.25 * pool.points[systematic_draws(generator, pool.check_shares, MIRRORS)]

    def safe(points: Array) -> Array:
        points = points.clip(-reach - 1, reach + 1)
        return points[surrogate.mean(points) > 0] if surrogate and len(points) else points

    mirrors = safe(mirrors)[:count]
    spread = farthest_first(safe(candidates), np.concatenate([design, mirrors]), count - len(mirrors))
    return np.concatenate([mirrors, spread])


def offspring(generator: np.random.Generator, parents: Array, count: int) -> Array:
    """Markov moves from failures that came as a surprise. They drift to where that mode is most likely."""
    points = parents[generator.permutation(count) % len(parents)]
    return propose(generator, points, OFFSPRING_STEP_SIZE)


def farthest_first(candidates: Array, known: Array, count: int) -> Array:
    lengths = (candidates**2).sum(axis=1)
    gaps = lengths + ((known**2).sum(axis=1) - 2 * candidates @ known.T).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > 1e-6:
        best = int(np.argmax(gaps))
        chosen.append(best)
        gaps = np.minimum(gaps, lengths + lengths[best] - 2 * candidates @ candidates[best])
    return candidates[chosen]
