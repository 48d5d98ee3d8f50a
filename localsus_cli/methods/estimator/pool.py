"""A weighted sample of the whole space, dense where the surrogate fails or doubts. It costs no model call."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.sampling.importance import normalised, thin
from localsus_cli.surrogates.predictor import Predictor

DEFENSIVE_SHARES = 0.2, 0.6  # the least and the most of the checks that don't go by the surrogate's doubt
FEW_POINTS = 12  # doubt that rests on fewer would only draw those again and again
POINTS_PER_CHECK = 6  # so that the pool's own noise adds little to a correction's


def defended(doubtful: Array, regardless: Array) -> Array:
    """Shares that trust the surrogate's variance only in part, which bounds the harm of a wrong one."""
    doubtful = normalised(doubtful)
    share = np.clip(1 - 1 / (FEW_POINTS * doubtful @ doubtful + 1e-300), *DEFENSIVE_SHARES)
    return normalised((1 - share) * doubtful + share * normalised(regardless))


@dataclass(frozen=True)
class Pool:
    points: Array
    weights: Array
    mean: Array
    deviation: Array
    families: Indices  # points of different families are independent
    survival: float  # the chance that a failing point doesn't crash and so count as safe
    probability: float  # of failure, by the surrogate, from the sample before it was thinned
    variance: float  # of that probability

    @cached_property
    def failure_chances(self) -> Array:
        return self.survival * special.ndtr(-self.mean / self.deviation)

    @cached_property
    def doubts(self) -> Array:
        """The standard deviation of each point's failure indicator."""
        return np.sqrt(self.failure_chances * (1 - self.failure_chances))

    @cached_property
    def depths(self) -> Array:
        """The probability of a lower prediction than each point's, and at least that of failure or doubt."""
        order = np.argsort(self.mean)
        depths = np.empty_like(self.weights)
        depths[order] = np.cumsum(self.weights[order])
        return depths + self.probability + self.weights @ self.doubts + 1e-100

    @cached_property
    def check_shares(self) -> Array:
        """Where a model call is best spent: by doubt, and in part near the boundary whatever the doubt."""
        return defended(self.weights * self.doubts, self.weights / self.depths**2)

    @property
    def rarest(self) -> float:
        """The least probability that a missed mode could spoil."""
        return self.probability

    @property
    def cov(self) -> float:
        return math.sqrt(self.variance) / self.probability if self.probability > 0 else math.inf

    @cached_property
    def doubt(self) -> float:
        """The CoV of a correction from one model call, if the surrogate's variance is right."""
        if self.probability < 1e-100:
            return math.inf
        drawn = self.check_shares > 0
        stakes = (self.weights * self.doubts)[drawn] / self.probability
        return math.sqrt(stakes @ (stakes / self.check_shares[drawn]))

    def thinned(self, generator: np.random.Generator, count: int) -> "Pool":
        """Keeps the points that the correction and the report need, in bounded memory."""
        failing = normalised(self.weights * self.failure_chances)
        every_level = normalised(self.weights / self.depths)
        shares = normalised(self.check_shares + failing + every_level / 2)
        rows, weights = thin(generator, self.weights, shares, count)
        return replace(
            self,
            points=self.points[rows],
            weights=weights,
            mean=self.mean[rows],
            deviation=self.deviation[rows],
            families=self.families[rows],
        )


def merge(pools: list[Pool]) -> Pool:
    """The average of independent pools."""
    offsets = np.cumsum([0, *(pool.families.max() + 1 for pool in pools[:-1])])
    return Pool(
        np.concatenate([pool.points for pool in pools]),
        np.concatenate([pool.weights for pool in pools]) / len(pools),
        np.concatenate([pool.mean for pool in pools]),
        np.concatenate([pool.deviation for pool in pools]),
        np.concatenate([pool.families + offset for pool, offset in zip(pools, offsets, strict=True)]),
        pools[0].survival,
        sum(pool.probability for pool in pools) / len(pools),
        sum(pool.variance for pool in pools) / len(pools) ** 2,
    )


def predicted_pool(
    surrogate: Predictor, points: Array, weights: Array, families: Indices, count: int
) -> Pool:
    """`count` is the number of families, those that died out included."""
    pool = Pool(points, weights, *surrogate.predict(points), families, surrogate.survival, 0.0, 0.0)
    # The rarer outcome has the smaller noise, and certain failure comes out as exactly one.
    common = weights @ pool.failure_chances > 0.5
    sums = np.bincount(families, weights * (1 - pool.failure_chances if common else pool.failure_chances))
    total = float(sums.sum())
    variance = max(float(sums @ sums) - total**2 / count, 0.0)
    return replace(pool, probability=1 - total if common else total, variance=variance)
