"""A weighted sample of the whole space, dense where the surrogate fails or doubts. It costs no model call."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.importance import normalised, sample_in_subspace, systematic_draws, thin
from localsus_cli.sampling.subset import Level, Response, strata, subset_simulation
from localsus_cli.surrogates.predictor import Predictor

SMALLEST_PROBABILITY = 1e-20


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
        """Where a model call is best spent: by doubt, and in part near the boundary whatever the doubt.

        The second part doesn't trust the surrogate's variance, which bounds the harm of a wrong one.
        """
        doubtful = normalised(self.weights * self.doubts)
        near_boundary = normalised(self.weights / self.depths**2)
        # Doubt that rests on a handful of points would only draw those again and again.
        share = float(
            np.clip(1 - 1 / (TUNING.few_points * doubtful @ doubtful + 1e-300), TUNING.defensive_share, 0.6)
        )
        return normalised((1 - share) * doubtful + share * near_boundary)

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


class Sampler:
    def __init__(self, generator: np.random.Generator, plan: Plan) -> None:
        self.generator = generator
        self.plan = plan
        self.settings = plan.settings
        self.levels: list[Level] = []  # of the latest subset simulation
        self._is_thin = False  # whether its failure region is one that only chains can hit often

    def quick(self, surrogate: Predictor) -> Pool:
        """Enough to see where the doubt lies."""
        pool = self.from_subsets(surrogate, self.settings.samples_per_level)
        self._is_thin = False
        basis = self.active_directions(surrogate, pool)
        if basis is None:
            return pool
        # A first mixture finds what the levels were led away from; the second is centred on all of it.
        wide = self.from_mixture(surrogate, pool, basis, TUNING.quick_mixture_samples // 2)
        mixed = self.from_mixture(surrogate, wide, basis, TUNING.quick_mixture_samples)
        self._is_thin = self.levels[-1].chains.step_size < TUNING.thin_step_size and mixed.cov > pool.cov / 3
        return pool if self._is_thin else mixed

    def precise(self, surrogate: Predictor, guide: Pool, checks: int) -> Pool:
        """Independent replicates, until their noise is well under target and they can serve `checks`."""
        basis = None if self._is_thin else self.active_directions(surrogate, guide)
        cov = self.plan.target_cov * (0.4 if basis is None else 0.25)
        most = math.ceil(TUNING.most_replicates * self.plan.effort)
        kept = max(round(TUNING.kept_points / self.plan.effort), 500)
        # A long process has thousands of terms, which would fill the memory.
        kept = min(kept, max(TUNING.kept_values // self.plan.dimension, 100))
        samples = min(TUNING.subset_samples, TUNING.level_values // self.plan.dimension)
        pools: list[Pool] = []
        while True:
            if basis is None:
                pool = self.from_subsets(surrogate, max(samples, self.settings.samples_per_level))
            else:
                pool = self.from_mixture(surrogate, guide, basis, TUNING.mixture_samples)
            pools.append(self.thinned(pool, kept))
            noise = math.sqrt(sum(each.variance for each in pools)) / max(
                sum(each.probability for each in pools), 1e-300
            )
            is_enough = noise <= cov and len(pools) >= max(2, TUNING.points_per_check * checks / kept)
            # Only a pool that would itself spoil the target is worth more of our own time.
            if is_enough or len(pools) >= most * (4 if cov * 1.5 < noise < 2 * self.plan.target_cov else 1):
                return merge(pools)

    def active_directions(self, surrogate: Predictor, pool: Pool) -> Array | None:
        """Orthonormal columns along which the surrogate's failures lie, or None if they are too many."""
        if self.plan.dimension <= TUNING.most_directions:
            return np.eye(self.plan.dimension)
        # True failures stand for the modes that the levels were led away from.
        known = surrogate.failing_points
        known = known[:: math.ceil(len(known) / TUNING.gradient_points) or 1]
        sampled = pool.points[systematic_draws(self.generator, pool.check_shares, TUNING.gradient_points)]
        gradients = surrogate.gradient(np.concatenate([sampled, known]))
        if not len(gradients):
            return None
        gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
        _, singular_values, directions = np.linalg.svd(gradients, full_matrices=False)
        shares = normalised(singular_values**2)[: TUNING.most_directions]
        if shares.sum() < 0.9:
            return None
        return directions[: np.count_nonzero(shares > 0.003)].T

    def from_subsets(self, surrogate: Predictor, count: int) -> Pool:
        # The chains follow the mean, which is several times cheaper than the variance.
        response = Response(surrogate.guide, self.plan.dimension)
        most_levels = math.ceil(math.log(SMALLEST_PROBABILITY) / math.log(self.settings.p0)) + 1
        run = subset_simulation(self.generator, response, count, self.settings.p0, most_levels)
        self.levels = run.levels
        points, weights, families = [], [], []
        for height, (samples, weight) in enumerate(reversed(strata(run.levels))):
            # Levels far above failure add little to the sum, so a part of each stands for it.
            stride = min(2 ** (height + 1), 8) if len(samples) > 64 else 1
            kept = samples.take(slice(int(self.generator.integers(stride)), None, stride))
            points.append(kept.points)
            weights.append(np.full(len(kept), weight * stride))
            families.append(kept.ancestors)
        return predicted_pool(
            surrogate, np.concatenate(points), np.concatenate(weights), np.concatenate(families), count
        )

    def from_mixture(self, surrogate: Predictor, guide: Pool, basis: Array, count: int) -> Pool:
        shares = normalised(guide.weights * guide.failure_chances) + guide.check_shares
        centres = guide.points[systematic_draws(self.generator, shares, TUNING.centres)]
        points, weights = sample_in_subspace(self.generator, centres, basis, count)
        return predicted_pool(surrogate, points, weights, np.arange(count), count)

    def thinned(self, pool: Pool, count: int) -> Pool:
        """Keeps the points that the correction and the report need, in bounded memory."""
        failing = normalised(pool.weights * pool.failure_chances)
        every_level = normalised(pool.weights / pool.depths)
        shares = normalised(pool.check_shares + failing + every_level / 2)
        rows, weights = thin(self.generator, pool.weights, shares, count)
        return replace(
            pool,
            points=pool.points[rows],
            weights=weights,
            mean=pool.mean[rows],
            deviation=pool.deviation[rows],
            families=pool.families[rows],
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
