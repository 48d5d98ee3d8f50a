"""Draws pools from a surrogate: by subset simulation, then from a mixture if failure has few directions."""

import math

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.methods.estimator.pool import POINTS_PER_CHECK, Pool, merge, predicted_pool
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.probes import reach_for
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.chains import walk_in
from localsus_cli.sampling.importance import normalised, sample_in_subspace, systematic_draws
from localsus_cli.sampling.subset import Level, Response, strata, subset_simulation
from localsus_cli.surrogates.predictor import Predictor

SMALLEST_PROBABILITY = 1e-20


class Sampler:
    def __init__(self, generator: np.random.Generator, plan: Plan) -> None:
        self.generator = generator
        self.plan = plan
        self.levels: list[Level] = []  # of the latest subset simulation
        self._basis: Array | None = None  # of the latest mixture; None if only chains can hit failure often

    def quick(self, surrogate: Predictor) -> Pool:
        """Enough to see where the doubt lies."""
        pool = self.from_subsets(surrogate, self.plan.settings.samples_per_level)
        self._basis = self._active_directions(surrogate, centres := self._centres(pool))
        if self._basis is None:
            return pool
        centres = np.concatenate([centres, self._other_centres(surrogate, pool)])
        if (wider := self._active_directions(surrogate, centres)) is not None:
            self._basis = wider
        # A first mixture weighs the centres, and the second is centred on what counts.
        rough = self._from_mixture(surrogate, centres, TUNING.samples // 2)
        mixed = self._from_mixture(surrogate, self._centres(rough), TUNING.samples)
        last = self.levels[-1]  # its steps are short in a dip that stays safe, too
        if last.threshold <= 0 and last.chains.step_size < TUNING.thin_step_size and mixed.cov > pool.cov / 3:
            self._basis = None
        return pool if self._basis is None else mixed

    def precise(self, surrogate: Predictor, guide: Pool, checks: int) -> Pool:
        """Independent replicates, until their noise is well under target and they can serve `checks`."""
        plan = self.plan
        cov = plan.target_cov * (0.4 if self._basis is None else 0.2)
        most = math.ceil(TUNING.most_replicates * plan.effort)
        # A long process has thousands of terms, which would fill the memory.
        room = max(TUNING.most_values // plan.dimension, 100)
        kept = min(max(round(TUNING.kept_points / plan.effort), 500), room)
        pools: list[Pool] = []
        while True:
            if self._basis is None:
                samples = max(min(TUNING.samples, 3 * room), plan.settings.samples_per_level)
                pool = self.from_subsets(surrogate, samples)
            else:
                pool = self._from_mixture(surrogate, self._centres(guide), 3 * TUNING.samples)
            pools.append(pool.thinned(self.generator, kept))
            total = sum(each.probability for each in pools)
            noise = math.sqrt(sum(each.variance for each in pools)) / max(total, 1e-300)
            is_enough = noise <= cov and len(pools) >= max(2, POINTS_PER_CHECK * checks / kept)
            # Only a pool that would itself spoil the target is worth more of our own time.
            if is_enough or len(pools) >= most * (4 if 0.5 < noise / plan.target_cov < 2 else 1):
                return merge(pools)

    def from_subsets(self, surrogate: Predictor, count: int) -> Pool:
        # The chains follow the mean, which is several times cheaper than the variance.
        response, p0 = Response(surrogate.guide, self.plan.dimension), self.plan.settings.p0
        most_levels = math.ceil(math.log(SMALLEST_PROBABILITY) / math.log(p0)) + 1
        self.levels = subset_simulation(self.generator, response, count, p0, most_levels).levels
        parts = []
        for height, (samples, weight) in enumerate(reversed(strata(self.levels))):
            # Levels far above failure add little to the sum, so a part of each stands for it.
            stride = min(2 ** (height + 1), 8) if len(samples) > 64 else 1
            kept = samples.take(slice(int(self.generator.integers(stride)), None, stride))
            parts.append((kept.points, np.full(len(kept), weight * stride), kept.ancestors))
        points, weights, families = map(np.concatenate, zip(*parts, strict=True))
        return predicted_pool(surrogate, points, weights, families, count)

    def _from_mixture(self, surrogate: Predictor, centres: Array, count: int) -> Pool:
        assert self._basis is not None
        points, weights = sample_in_subspace(self.generator, centres, self._basis, count)
        return predicted_pool(surrogate, points, weights, np.arange(count), count)

    def _centres(self, pool: Pool) -> Array:
        shares = normalised(pool.weights * pool.failure_chances) + pool.check_shares
        return pool.points[systematic_draws(self.generator, shares, TUNING.centres)]

    def _other_centres(self, surrogate: Predictor, pool: Pool) -> Array:
        """Levels follow the mode that g falls to first. Walks from far out and from true failures don't."""
        reach, dimension, known = reach_for(pool.probability), self.plan.dimension, surrogate.failing_points
        far = reach / 1.5 * self.generator.standard_normal((TUNING.candidates, dimension))
        starts = far[surrogate.mean(far) <= 0][: TUNING.centres]
        starts = np.concatenate([starts, known[:: len(known) // TUNING.centres + 1]])
        ends = walk_in(self.generator, starts, surrogate.mean, TUNING.step_size)
        return ends[np.linalg.norm(ends, axis=1) < math.sqrt(dimension + reach**2) + 2]

    def _active_directions(self, surrogate: Predictor, points: Array) -> Array | None:
        """Orthonormal columns that hold the surrogate's gradients, or None if they are too many."""
        if self.plan.dimension < TUNING.far_probes_from_dimension:
            return np.eye(self.plan.dimension)
        if not len(gradients := surrogate.gradient(points)):
            return None
        gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
        _, singular_values, directions = np.linalg.svd(gradients, full_matrices=False)
        shares = normalised(singular_values**2)[: TUNING.most_directions]
        return directions[: np.count_nonzero(shares > 0.003)].T if shares.sum() >= 0.9 else None
