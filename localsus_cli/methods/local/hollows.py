"""Where, in few inputs, an island of failure could lie between the runs.

A surrogate rounds off the tip of a narrow dip, and is then sure that it stays above zero. So this trusts
only the runs, and the steepest slope that g is seen to have.
"""

import numpy as np
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local.probes import completed, random_directions, reach_for
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.surrogates.predictor import Predictor, Trainer


def hollows(generator: np.random.Generator, pool: Pool, learner: Trainer[Predictor], count: int) -> Array:
    """The likeliest points that g could fall to zero at, for all that the runs round them tell."""
    surrogate, sources = learner.trained(), learner.composition.space.sources
    runs = learner.runs.take(
        learner.runs.in_place & np.isfinite(learner.runs.values) & (learner.runs.values > 0)
    )
    if not len(sources) or not len(runs):
        return pool.points[:0]
    radii = reach_for(pool.rarest) * generator.random(TUNING.candidates) ** (1 / len(sources))
    parts = random_directions(generator, TUNING.candidates, len(sources)) * radii[:, None]
    points = completed(generator, parts, pool, learner)
    mean = surrogate.mean(points)
    # The very steepest slopes are often artefacts of the fit.
    slope = TUNING.steeper * np.quantile(_slopes(points[:200], mean[:200], learner), 0.95)
    gaps = cdist(parts, runs.points[:, sources]) + 1e-9
    needed = (surrogate.truth(runs) / gaps).max(axis=1)
    rows = np.flatnonzero((mean > 0) & (needed < slope))
    if len(rows) and len(
        failures := np.concatenate([points[mean <= 0], learner.points[learner.values <= 0]])
    ):
        ways = failures[cdist(parts[rows], failures[:, sources]).argmin(axis=1)] - points[rows]
        ways[:, np.setdiff1d(np.arange(points.shape[1]), sources)] = 0
        heights = np.max(
            [surrogate.mean(points[rows] + step * ways) for step in np.linspace(0.15, 0.85, 5)], axis=0
        )
        rows = rows[heights > 1.02 * mean[rows]]  # only a ridge parts a hollow from known failure
    chosen: list[int] = []
    while len(rows) and len(chosen) < count:
        # The surrogate's bottom first, then what the runs leave most open.
        openness = np.log(np.maximum(needed[rows], 1e-9)) + radii[rows] ** 2 / 16
        chosen.append(best := rows[np.argmin(openness if chosen else mean[rows])])
        needed = np.maximum(needed, mean[best] / (np.linalg.norm(parts - parts[best], axis=1) + 1e-9))
        rows = rows[(needed[rows] < slope) & (rows != best)]
    return points[chosen]


def _slopes(points: Array, mean: Array, learner: Trainer[Predictor]) -> Array:
    steps = 0.1 * np.eye(points.shape[1])[learner.composition.space.sources]
    return np.linalg.norm([learner.trained().mean(points + step) - mean for step in steps], axis=0) / 0.1
