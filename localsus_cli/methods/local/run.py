"""The stages of `local`: descend to failure, probe for other modes, then estimate and correct."""

import math
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.methods.contract import Estimate, LimitState, MethodSettings, Progress, ProgressCallback
from localsus_cli.methods.local import selection, summary
from localsus_cli.methods.local.correction import Correction, correct, draw_checks
from localsus_cli.methods.local.plan import FEWEST_CHECKS, Plan
from localsus_cli.methods.local.pool import SMALLEST_PROBABILITY, Pool
from localsus_cli.methods.local.sampler import Sampler
from localsus_cli.methods.local.study import SCREEN_FROM_DIMENSION, Study
from localsus_cli.methods.standard import ModelResponse, run_levels
from localsus_cli.surrogates.surrogate import Surrogate

PROBING_ROUNDS = 4
GENERATIONS = 6
SEARCH_SAMPLES = 300  # per level, when the model itself must lead the way to a first failure
SEARCH_POINTS_LEARNED = 200


def run_local(
    limit_state: LimitState,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    # Samples of the surrogate are free, so fewer than the default would only add noise.
    samples = max(settings.samples_per_level, MethodSettings.samples_per_level)
    return LocalRun(limit_state, replace(settings, samples_per_level=samples), generator, progress).run()


class LocalRun:
    def __init__(
        self,
        limit_state: LimitState,
        settings: MethodSettings,
        generator: np.random.Generator,
        progress: ProgressCallback,
    ) -> None:
        self.settings = settings
        self.generator = generator
        self.progress = progress
        self.study = Study(limit_state)
        self.plan = Plan(settings, limit_state.dimension, limit_state.remaining)
        self.sampler = Sampler(generator, self.plan)
        self.pool: Pool | None = None  # from the current surrogate; None while the values don't vary
        self.doubts: dict[int, float] = {}  # by the calls spent
        self.caveats: list[str] = []  # reasons why the estimate may be too low

    @property
    def probability(self) -> float:
        return self.pool.probability if self.pool else 0.0

    @property
    def calls_left(self) -> int:
        return max(self.plan.budget(self.probability) - self.study.calls, 0)

    @property
    def sees_failure(self) -> bool:
        return self.probability > SMALLEST_PROBABILITY

    def run(self) -> Estimate:
        design = selection.first_design(self.generator, self.plan.first_design, self.plan.dimension)
        self.study.evaluate(design, "design", typical=False)
        self.look("descend")
        self.descend(at_least_once=True)
        self.probe()
        if self.sees_failure and self.study.saw_failure:
            return self.estimate()
        if self.study.learner.record.foresaw_failure() and not self.sees_failure:
            return summary.beyond_reach(self.study, self.sampler.levels)
        search = self.search()
        if search.pf is None or self.calls_left < 2 * FEWEST_CHECKS:
            return search
        self.descend(at_least_once=True)
        self.probe()
        return min(self.estimate(), search, key=lambda each: math.inf if each.cov is None else each.cov)

    def look(self, stage: str) -> None:
        """Run the levels on the surrogate as it now stands."""
        surrogate = self.study.learner.surrogate
        if surrogate is None:
            return
        self.pool = self.sampler.quick(surrogate)
        self.doubts[self.study.calls] = self.pool.doubt
        levels = self.sampler.levels
        threshold = float(surrogate.unwarp(np.array([levels[-1].threshold]))[0])
        self.progress(Progress(stage, len(levels), threshold, self.pool.probability))

    def descend(self, at_least_once: bool = False) -> None:
        """Stage 1: evaluate the most doubtful points until a correction is the cheaper way on."""
        while self.pool and (at_least_once or self.needs_refinement(self.pool)):
            at_least_once = False
            # The first probes must still fit in after this.
            reserved = 0 if self.probed else min(self.plan.probes, self.calls_left // 4)
            room = self.plan.learning_limit(self.probability) - reserved - self.study.calls
            if room <= 0:
                return
            count = min(self.plan.batch(self.study.calls), room)
            points = selection.refinement(self.generator, self.pool, self.surrogate, count)
            before = self.study.calls
            self.study.evaluate(points, "refinement", typical=True)
            self.look("descend")
            if self.study.calls == before:
                return

    probed = False

    @property
    def surrogate(self) -> Surrogate:
        assert self.study.learner.surrogate is not None
        return self.study.learner.surrogate

    def needs_refinement(self, pool: Pool) -> bool:
        if not self.sees_failure or self.plan.has_stagnated(self.doubts):
            return False
        return not (self.study.saw_failure and self.plan.is_settled(pool.doubt, self.study.calls))

    def probe(self) -> None:
        """Stage 2: look where the surrogate is sure of safety, again after each mode that turns up."""
        self.probed = True
        for _ in range(PROBING_ROUNDS):
            count = min(self.plan.probes, self.calls_left // 2)
            if count < min(self.plan.probes, 8 + 2 * self.plan.dimension):
                self.caveats.append(summary.UNPROBED)
            learner = self.study.learner
            points = selection.probes(self.generator, self.pool, learner.surrogate, learner.points, count)
            if len(points) == 0:
                return
            _, surprises = self.study.probe(points)
            self.follow(points[surprises])
            if not surprises.any():
                return
        self.caveats.append(summary.LATE_MODE)

    def follow(self, failures: Array) -> None:
        """Trace failures that came as a surprise until the surrogate foresees their kind, then refine.

        From a few far points it would learn a small pocket of failure, and be sure that there is no more.
        """
        calm_generations = 0
        for _ in range(GENERATIONS if self.plan.dimension >= SCREEN_FROM_DIMENSION else 0):
            count = min(self.plan.offspring, self.calls_left // 3)
            if len(failures) == 0 or count == 0 or calm_generations == 2:
                break
            points = selection.offspring(self.generator, failures, count)
            values, surprises = self.study.probe(points)
            calm_generations = 0 if surprises.any() else calm_generations + 1
            failures = points[values <= 0]
        self.look("probe")
        self.descend()

    def estimate(self) -> Estimate:
        """Stage 3: correct the frozen surrogate. A pass that misses the target serves as refinement."""
        while True:
            if self.pool is None or not self.sees_failure or self.is_too_poor(self.pool):
                return self.levels_on_model(self.plan.samples_per_level(self.probability, self.calls_left))
            correction = self.correction(self.pool)
            affordable = self.calls_left >= max(len(correction.rows), self.settings.batch_size)
            if correction.cov <= self.settings.target_cov or not affordable:
                return summary.corrected(correction, self.study, self.sampler.levels, self.plan, self.caveats)
            points = correction.pool.points[correction.rows]
            surprises = self.study.surprises(points, correction.values)
            self.study.learn(points, correction.values, typical=True)
            self.follow(points[surprises])

    def is_too_poor(self, pool: Pool) -> bool:
        if self.plan.samples_per_level(pool.probability, self.calls_left) < SEARCH_SAMPLES / 2:
            return False
        if self.plan.is_settled(pool.doubt, self.study.calls):
            return False
        return self.plan.prefers_levels(pool.doubt, pool.probability) or self.study.misjudges_failure()

    def correction(self, guide: Pool) -> Correction:
        self.progress(Progress("estimate", len(self.sampler.levels), 0.0, guide.probability))
        expected = min(self.plan.checks(guide.doubt, self.study.calls), self.calls_left)
        self.pool = pool = self.sampler.precise(self.surrogate, guide, expected)
        count = self.plan.checks(pool.doubt, self.study.calls)
        # What would be left is too little for another pass, so it may as well go into this one.
        if 2 * count > self.calls_left > FEWEST_CHECKS * 4:
            count = math.ceil(1.5 * count)
        rows = draw_checks(self.generator, pool, min(count, self.calls_left))
        values = self.study.limit_state(pool.points[rows], "correction")
        errors = self.study.learner.errors(pool.points[rows], values)
        return correct(pool, rows, values, errors)

    def search(self) -> Estimate:
        """With no failure in sight, let levels on the model find one, and learn from their samples."""
        estimate = self.levels_on_model(SEARCH_SAMPLES)
        if estimate.pf is not None and estimate.population is not None:
            population = estimate.population
            rows = np.unique(np.linspace(0, len(population.values) - 1, SEARCH_POINTS_LEARNED).astype(int))
            rows = np.append(rows, np.argmin(population.values))
            self.study.learn(population.points[rows], population.values[rows], typical=False)
            self.look("descend")
        return estimate

    def levels_on_model(self, samples_per_level: int) -> Estimate:
        response = ModelResponse(self.study.limit_state, self.progress)
        settings = replace(self.settings, samples_per_level=max(samples_per_level, SEARCH_SAMPLES // 2))
        return summary.without_surrogate(
            run_levels(response, settings, self.generator), self.study, self.plan
        )
