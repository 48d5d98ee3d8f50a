"""Removes the surrogate's bias from its estimate, with model calls at random points of a pool."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.contract import Runs
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.sampling.importance import systematic_draws
from localsus_cli.surrogates.branches import widening_for

PRIOR_MISSES = 3.0  # the forecast stands until the checks hold more evidence than this


@dataclass(frozen=True)
class Correction:
    pool: Pool
    rows: Indices  # of the pool, with repeats
    runs: Runs  # at those rows
    pf: float
    cov: float
    widening: float = 1.0  # that the checks ask of the surrogate's deviations
    stopped_by: Diagnostic | None = None  # why no pass followed, if calls were left and it missed its target

    @property
    def points(self) -> Array:
        return self.runs.points

    @property
    def values(self) -> Array:
        return self.runs.values

    @property
    def weights(self) -> Array:
        """Those that make the checked points alone a sample of the whole space."""
        return check_weights(self.pool, self.rows)


def draw_checks(generator: np.random.Generator, pool: Pool, count: int) -> Indices:
    # Sorting spreads the draws evenly over both sides of the predicted boundary.
    order = np.argsort(pool.mean / pool.deviation, kind="stable")
    return order[systematic_draws(generator, pool.check_shares[order], count)]


def check_weights(pool: Pool, rows: Indices) -> Array:
    return pool.weights[rows] / pool.check_shares[rows] / len(rows)


def forecast_factor(misses: Array, spreads: Array) -> float:
    """The variance that came, over that which the surrogate foresaw."""
    return float((misses @ misses + PRIOR_MISSES) / (spreads @ spreads + PRIOR_MISSES))


def correct(pool: Pool, rows: Indices, runs: Runs, errors: Array) -> Correction:
    """P_F = Σ w p + the mean over the checks of w (1{g ≤ 0} − p) / q, unbiased for any surrogate.

    `errors` are the surrogate's at the checks, in its standard deviations.
    """
    widening = widening_for(errors)
    misses = (runs.values <= 0) - pool.failure_chances[rows]
    terms = check_weights(pool, rows) * misses
    shift = float(terms.sum())
    sums = np.bincount(pool.families[rows], terms)
    seen = float(sums @ sums) - shift**2 / max(len(rows), 2)
    # Checks that happen to find no mistake don't prove that there is none. So the surrogate's own
    # forecast is a floor, scaled by how it compares with the misses seen.
    expected = (widening * pool.doubt * pool.probability) ** 2 / len(rows)
    expected *= forecast_factor(misses, pool.doubts[rows])
    # Mistakes where the surrogate is sure are seldom checked, so they act as a bias.
    widened = pool.survival * special.ndtr(-pool.mean / (pool.deviation * widening))
    expected += float(pool.weights @ (widened - pool.failure_chances)) ** 2 / len(rows)
    # Few checks can overshoot; the CoV is then so large that the pass is repeated or flagged.
    pf = min(max(pool.probability + shift, pool.probability / 10), 1.0)
    return Correction(pool, rows, runs, pf, math.sqrt(pool.variance + max(seen, expected)) / pf, widening)
