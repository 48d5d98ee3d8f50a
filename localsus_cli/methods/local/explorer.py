"""Stage 1: the state of a run's learning, and its descent to failure on the surrogate."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.memo import remembered
from localsus_cli.methods.contract import Progress, ProgressCallback
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local import messages, model_faults, probes, selection
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.sampler import SMALLEST_PROBABILITY, Sampler
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING


@contextlib.contextmanager
def side_stream(generator: np.random.Generator, seed: int) -> Iterator[None]:
    """Draws that leave the generator as it was, so that it doesn't matter when they are made, or whether."""
    stream = generator.bit_generator
    state, stream.state = stream.state, np.random.PCG64(seed).state
    try:
        yield
    finally:
        stream.state = state


class Explorer:
    def __init__(
        self, study: Study, plan: Plan, generator: np.random.Generator, progress: ProgressCallback
    ) -> None:
        self.study = study
        self.generator = generator
        self.progress = progress
        self.sampler = Sampler(generator, plan)
        self.probability, self.doubt = 0.0, math.inf  # of the pool, which a resume need not draw for them
        self._pool: Callable[[], Pool] | None = None
        self.caveats: list[Diagnostic] = []  # reasons why an estimate may be too low
        self.faults = model_faults.ModelFaults()
        self.notes: list[str] = []
        self.probed = False
        self.has_vague_mode = False  # one that g gave no hint of, and that may be learned only in part
        self._doubts: dict[int, float] = {}  # by the calls spent

    @property
    def plan(self) -> Plan:
        return self.sampler.plan

    def replan(self, **changes: float) -> None:
        self.sampler.plan = replace(self.plan, **changes)  # type: ignore[arg-type]

    @property
    def pool(self) -> Pool | None:
        """From the current surrogate; None while the values don't vary."""
        return self._pool() if self._pool else None

    @pool.setter
    def pool(self, pool: Pool) -> None:
        self._pool, self.probability, self.doubt = lambda: pool, pool.probability, pool.doubt

    @property
    def sees_failure(self) -> bool:
        return self.probability > SMALLEST_PROBABILITY

    @property
    def calls_left(self) -> int:
        return max(self.plan.budget(self.probability) - self.study.calls, 0)

    def thresholds(self) -> Array:
        """Of the latest levels on the surrogate, in units of g."""
        warped = np.array([level.threshold for level in self.sampler.levels] if self.pool else [])
        return self.study.learner.trained().unwarp(warped)

    def fit_plan(self) -> None:
        needs = self.study.learner.needs
        self.replan(
            model_dimension=self.study.size,
            probed_dimension=needs.probed,
            smallest_batch=needs.smallest_batch,
            patience=needs.patience,
            inherited=self.study.inherited,
        )

    def design(self, size: int) -> None:
        """Fill the first design up to `size` runs."""
        study = self.study
        missing = size - len(study.learner.runs) - len(study.gate.pending())
        if (count := int(min(missing, study.gate.remaining))) > 0:
            space = study.gate.composition.space
            design = selection.first_design(self.generator, count, self.plan.dimension, space)
            study.evaluate(study.learner.stretched(design), "design", typical=False)

    def part_ways(self) -> None:
        """Runs taken over came from this same stream. A correction must be independent of them."""
        if count := self.study.taken_over:
            stream = self.generator.bit_generator
            stream.state = np.random.PCG64([count, *self.generator.integers(2**32, size=4)]).state

    def look(self, stage: str) -> None:
        """Run the levels on the surrogate as it now stands."""
        study = self.study
        size = self.plan.size
        if refusal := study.fall_back():
            self.progress(Progress(stage, warning=refusal.text))
            self.faults.diagnostics.append(refusal)
            self._doubts.clear()
        self.fit_plan()
        if self.plan.size > size:
            self.design(self.plan.first_design)
        if (surrogate := study.learner.surrogate) is None:
            return
        seed = int(self.generator.integers(2**63))

        @cache
        def draw() -> Pool:
            with side_stream(self.generator, seed):
                return self.sampler.quick(surrogate)

        def figures() -> list[Array]:
            pool, levels = draw(), self.sampler.levels
            # Unwarping would turn an exact zero into rounding noise.
            threshold = self.thresholds()[-1] if levels and levels[-1].threshold else 0.0
            return [np.array([pool.probability, pool.doubt, len(levels), threshold])]

        self._pool = draw
        self.probability, self.doubt, levels, threshold = remembered(self._key(seed), figures)[0].tolist()
        self.replan(expected=self.probability)
        self._doubts[study.calls] = self.doubt
        self.progress(Progress(stage, int(levels), threshold, self.probability))

    def _key(self, *more: object) -> tuple[object, ...]:
        """All that decides a step within one question. Predictions tell one surrogate from another."""
        learner = self.study.learner
        predictions = learner.trained().predict(np.full((1, self.plan.dimension), 0.5))
        return learner.runs.values, *predictions, self.plan.settings, *more

    def refine(self, size: int) -> bool:
        """One round at the most doubtful points. Tells whether there was one to evaluate."""
        # The first probes must still fit in after this.
        reserved = 0 if self.probed else min(self.plan.probes, self.calls_left // 4)
        before = self.study.calls
        count = min(size, self.plan.learning_limit(self.probability) - reserved - before)
        if (draw := self._pool) is None or count <= 0:
            return False
        seed, pending = int(self.generator.integers(2**63)), self.study.gate.pending()

        def choose() -> list[Array]:
            surrogate = self.study.learner.trained()
            return [selection.refinement(np.random.default_rng(seed), draw(), surrogate, count, pending)]

        self.study.evaluate(
            remembered(self._key(seed, count, pending), choose)[0], "refinement", typical=True
        )
        if self.study.has_unsifted_probes and self.study.calls > self.plan.first_design + self.plan.probes:
            self.study.relearn()
        self.look("descend")
        return self.study.calls > before

    def needs_refinement(self) -> bool:
        if not self.sees_failure or self.plan.has_stagnated(self._doubts):
            return False
        if not self.study.saw_failure:
            tried = len(self.study.learner.record.rows) >= TUNING.trial_calls
            return not (tried and self.probability < probes.RAREST_PROBED)
        return self.study.learner.is_improving and not self.plan.is_settled(self.doubt, self.study.calls)

    def descend(self, until: Callable[["Explorer"], bool] = lambda _: False) -> bool:
        """Stage 1: refine until a correction is the cheaper way on. Tells whether that took any call."""
        rounds = 0
        while (
            self.needs_refinement()
            and self._is_learnable()
            and not until(self)
            and self.refine(self.plan.batch(self.study.calls))
        ):
            rounds += 1
        return rounds > 0

    def _is_learnable(self) -> bool:
        """A trouble that more calls would not mend is told at once, and cuts the default budget."""
        if warning := self.faults.look_for(self.study, self.plan):
            self.progress(Progress("descend", warning=warning.text))
            if not math.isfinite(self.plan.max_calls):
                self.replan(max_calls=self.study.calls + TUNING.calls_after_fault + self.plan.probes)
        return messages.RANDOM_MODEL not in self.faults.diagnostics
