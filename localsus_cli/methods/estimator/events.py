"""Several sums from one pool, corrected by one set of checks, with their covariance.

Each point has a *value* that a run would tell, such as 1 for a failure, and each sum is linear in those.
An *event* is a figure made of the sums, such as a ratio, whose error is to be kept small.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.methods.estimator.correction import forecast_factor
from localsus_cli.methods.estimator.pool import Pool, defended
from localsus_cli.sampling.importance import normalised


@dataclass(frozen=True)
class EventPool(Pool):
    """Its `weights` are the points' stakes in all the events together.

    A value that is no failure indicator, such as a likelihood, has an infinite `mean`.
    """

    slopes: Array  # (points, sums): of each sum by each value
    gauges: Array  # (sums, events): each event's relative change by each sum, over its share of the tolerance
    expected: Array  # of each value
    spreads: Array

    @cached_property
    def check_shares(self) -> Array:
        """By doubt, and in part whatever the doubt: near the boundary, and wherever a likelihood counts."""
        is_smooth, order = np.isinf(self.mean), np.argsort(np.abs(self.mean), kind="stable")
        depths = np.empty_like(self.weights)
        depths[order] = np.cumsum(self.weights[order])
        near_boundary = normalised(self.weights / (depths + 1) ** 2 * ~is_smooth)
        regardless = 2 * near_boundary + normalised(self.weights * self.expected * is_smooth)
        return defended(self.weights * self.spreads, regardless)

    @cached_property
    def forecast(self) -> Array:
        """The covariance of the sums' corrections from one check, if the surrogate's variance is right."""
        drawn = self.check_shares > 0
        stakes = self.slopes[drawn] * (self.spreads[drawn] / np.sqrt(self.check_shares[drawn]))[:, None]
        return stakes.T @ stakes

    @cached_property
    def doubt(self) -> float:
        if self.probability < 1e-100:
            return math.inf
        return math.sqrt(variances(self.forecast, self.gauges).max())


def variances(covariance: Array, gradients: Array) -> Array:
    """Of figures with these columns of derivatives by the sums."""
    return np.maximum((covariance @ gradients * gradients).sum(axis=0), 0.0)


@dataclass(frozen=True)
class Shifts:
    """What the checks add to the sums. That is unbiased for any surrogate, as far as the sums are linear."""

    values: Array
    seen: Array  # their covariance, by the scatter of the checks
    expected: Array  # and by the surrogate

    def variances(self, gradients: Array) -> Array:
        """Checks that find no mistake don't prove that there is none, so the forecast is a floor."""
        return np.maximum(variances(self.seen, gradients), variances(self.expected, gradients))


def shifts_from(pool: EventPool, rows: Indices, truths: Array, widening: float) -> Shifts:
    count, misses = len(rows), truths - pool.expected[rows]
    terms = pool.slopes[rows] * (misses / pool.check_shares[rows] / count)[:, None]
    shifts = terms.sum(axis=0)
    is_sign = np.isfinite(pool.mean[rows])
    scale = widening**2 * forecast_factor(misses[is_sign], pool.spreads[rows][is_sign])
    return Shifts(
        shifts, terms.T @ terms - np.outer(shifts, shifts) / max(count, 2), scale * pool.forecast / count
    )
