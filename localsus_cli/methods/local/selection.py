"""Where to call the model while descending: the first design, and refinement."""

import math

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Space
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.importance import systematic_draws
from localsus_cli.surrogates.predictor import Predictor


def first_design(
    generator: np.random.Generator, count: int, dimension: int, space: Space | None = None
) -> Array:
    """A Latin hypercube, widened in few dimensions, where it would otherwise stay far from any failure."""
    space = space or Space.plain(dimension)
    cells = generator.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    design = np.ascontiguousarray(special.ndtri((cells + generator.uniform(0.1, 0.9, cells.shape)) / count))
    design[:, space.sources] *= math.sqrt(1 + 6 / max(len(space.sources), 1))
    # A rare state would otherwise never be run. Two runs in it also show whether it acts with the rest.
    for source in dict.fromkeys(source for source, _ in space.landmarks):
        values = [value for each, value in space.landmarks if each == source]
        rows = generator.permutation(count)[: len(values) * (2 if 3 * len(values) <= count else 1)]
        design[rows, source] = np.resize(values, len(rows))
    return design


def refinement(
    generator: np.random.Generator, pool: Pool, surrogate: Predictor, count: int, pending: Array | None = None
) -> Array:
    """Points that together remove the most doubt, each as if `pending` and those before it were known."""
    if 2 * count > TUNING.refinement_candidates:  # the choice matters less as a round grows
        return pool.points[np.unique(systematic_draws(generator, pool.check_shares, count))]
    draws = systematic_draws(generator, pool.check_shares, max(TUNING.refinement_candidates, 3 * count))
    candidates, stakes = np.unique(pool.points[draws], axis=0, return_counts=True)
    known = 0 if pending is None else len(pending)
    if pending is not None and known:
        candidates, stakes = np.concatenate([pending, candidates]), np.concatenate([np.zeros(known), stakes])
    processes = [
        (covariance, floor, stakes * share / np.sqrt(np.maximum(covariance.diagonal(), floor)))
        for covariance, floor, share in surrogate.covariances(candidates)
    ]
    if not processes:
        return candidates[systematic_draws(generator, stakes.astype(float), count)]
    chosen: list[int] = []
    for step in range(min(known + count, len(candidates))):
        gains = np.zeros(len(candidates))
        for covariance, floor, weights in processes:
            variances = np.maximum(covariance.diagonal(), floor)
            # A candidate's doubt goes with its standard deviation, which falls with the squared correlation.
            gains += (weights / np.sqrt(variances)) @ covariance**2 / variances
        gains[chosen] = -1
        chosen.append(best := step if step < known else int(np.argmax(gains)))
        for covariance, floor, _ in processes:
            covariance -= np.outer(covariance[best], covariance[best] / max(covariance[best, best], floor))
    return candidates[chosen[known:]]
