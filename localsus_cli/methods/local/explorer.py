"""The learning of `local`: descend to failure, probe, and trace a mode that the surrogate hadn't seen."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.memo import remembered
from localsus_cli.methods.contract import Progress, ProgressCallback, Runs
from localsus_cli.methods.local import messages, model_faults, probes, selection
from localsus_cli.methods.local.gradients import gradient_fault
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.pool import SMALLEST_PROBABILITY, Pool, Sampler
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.surrogates.predictor import Predictor
from localsus_cli.surrogates.system_learner import SURE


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
        self.skipped_probes = False
        self.traced_in_many_inputs = False  # a mode that the surrogate had not foreseen
        self._untraced = math.inf  # P_F before the first mode that came as a surprise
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
    def is_sure_of_nothing(self) -> bool:
        return self.doubt > TUNING.doubt_beyond_probing and self.sees_failure and self.study.saw_failure

    @property
    def hidden_doubt(self) -> float:
        """What a pool's `doubt` leaves out: it grows with the share of P_F that came as a surprise."""
        if self.plan.size < TUNING.traced_from_size or self._untraced >= self.probability:
            return 0.0
        return TUNING.traced_doubt * (1 - self._untraced / self.probability)

    @property
    def calls_left(self) -> int:
        return max(self.plan.budget(self.probability) - self.study.calls, 0)

    def thresholds(self) -> Array:
        """Of the latest levels on the surrogate, in units of g."""
        warped = np.array([level.threshold for level in self.sampler.levels] if self.pool else [])
        return self.study.learner.trained().unwarp(warped)

    def start(self) -> None:
        study = self.study
        study.adopt()
        self._part_ways()
        if study.gate.composition.has_gradients:
            use_gradients(self)
        self._fit_plan()
        self.design(self.plan.first_design - self.plan.teaching_probes)
        self._part_ways()

    def _fit_plan(self) -> None:
        needs = self.study.learner.needs
        self.replan(
            model_dimension=needs.size,
            probed_dimension=needs.probed,
            smallest_batch=needs.smallest_batch,
            patience=needs.patience,
            inherited=self.study.inherited,
        )

    def design(self, size: int) -> None:
        """Fill the first design up to `size` runs."""
        study = self.study
        if (
            count := int(
                min(size - len(study.learner.runs) - len(study.gate.pending()), study.gate.remaining)
            )
        ) > 0:
            space = study.gate.composition.space
            design = selection.first_design(self.generator, count, self.plan.dimension, space)
            study.evaluate(study.learner.stretched(design), "design", typical=False)

    def _part_ways(self) -> None:
        """Runs taken over came from this same stream. A correction must be independent of them."""
        if count := self.study.taken_over:
            stream = self.generator.bit_generator
            stream.state = np.random.PCG64([count, *self.generator.integers(2**32, size=4)]).state

    def explore(self) -> None:
        is_tested = self.study.taken_over and self.study.saw_failure
        self.look("descend")
        withheld = scout_early(self)
        # However sure the surrogate is, it hasn't yet been tested where it fails.
        if not is_tested:
            self.refine(self.plan.first_refinement)
        if self.doubt > TUNING.fair_doubt and self.study.seek_symmetry():
            self.look("descend")
        self.descend()
        self.study.take_as_probes(withheld)
        if len(surprises := self.study.unfollowed) or len(withheld):
            self.study.unfollowed = surprises[:0]
            self.follow(surprises)
        self.probe()
        self.follow_late()

    def probe(self) -> None:
        """Stage 2: look where the surrogate is sure of safety, and again after each mode that turns up."""
        self.probed = True
        if self.plan.probes and self.study.has_far_probes and self.is_sure_of_nothing:
            self.skipped_probes = True  # far points would only blur it
        elif self.plan.probes:
            scout(self)

    def look(self, stage: str) -> None:
        """Run the levels on the surrogate as it now stands."""
        study = self.study
        size = self.plan.size
        if refusal := study.fall_back():
            self.progress(Progress(stage, warning=refusal.text))
            self.faults.diagnostics.append(refusal)
            self._doubts.clear()
        self._fit_plan()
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
            tried = len(self.study.learner.record.rows) >= TUNING.fruitless_calls
            return not (tried and self.probability < probes.RAREST_PROBED)
        return self.study.learner.is_improving and not self.plan.is_settled(self.doubt, self.study.calls)

    def descend(self) -> bool:
        """Stage 1: refine until a correction is the cheaper way on. Tells whether that took any call."""
        rounds = 0
        while (
            self.needs_refinement()
            and self._is_learnable()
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

    def follow(self, surprises: Array, unaware: Predictor | None = None) -> bool:
        """Learn from failures that came as a surprise, then descend. Tells whether they were a new mode."""
        before = self.probability
        resolved = self.trace(surprises, unaware)
        self.look("probe")
        if has_branch := self.study.learner.runs_of_branch(surprises) > 0:
            self.refine(self.plan.first_refinement)  # it has been tested only far out
        self.descend()
        unchanged = abs(self.probability - before) < TUNING.unchanged * before
        is_new_mode = len(surprises) > 0 and not (resolved and unchanged)
        if is_new_mode and not has_branch:
            self._untraced = min(self._untraced, before)
        return is_new_mode

    def follow_late(self) -> None:
        """As the scouting would have, had these probes not been overtaken."""
        while len(surprises := self.study.late_surprises):
            self.study.late_surprises = surprises[:0]
            if self.follow(surprises):
                self.probe()

    def trace(self, failures: Array, unaware: Predictor | None = None) -> bool:
        """Walk from far failures to where their mode is likely. Tells whether the surprises then ended.

        From a few far points it would learn a small pocket of failure, and be sure that there is no more.
        If the walk finds only failures that the surrogate foresaw while still `unaware`, it was no new mode.
        """
        calm, was_deep = 0, False
        for _ in range(TUNING.generations):
            count = min(self.plan.offspring, self.calls_left // 3)
            if len(failures) == 0 or count == 0 or self.study.learner.runs_of_branch(failures):
                break
            findings = self.study.probe(probes.offspring(self.generator, failures, count), in_haste=False)
            calm = 0 if len(findings.surprises) else calm + 1
            failures = findings.failures
            if calm and unaware and (unaware.mean(failures) <= 0).all():
                break
            # While most of them fail, the walk is still far beyond the mode's likely part.
            if self.study.has_far_probes and len(failures) > TUNING.deep_share * count:
                was_deep = True
                continue
            foreseen = (
                calm and len(failures) > count / 5 and findings.mistaken_share <= TUNING.foreseen_mistakes
            )
            if foreseen or calm >= TUNING.calm_generations:
                break
        if self.study.learner.runs_of_branch(failures):
            return self._feed_branch(failures)
        if unaware and was_deep and len(failures) and self.plan.size >= TUNING.partly_learned_from_size:
            # On a flank of a known mode, g was foreseen to fall at least halfway.
            at_medians = unaware.mean(np.zeros_like(failures[:1]))[0]
            self.traced_in_many_inputs |= bool(np.median(unaware.mean(failures)) > at_medians / 2)
        return calm > 0

    def _feed_branch(self, failures: Array) -> bool:
        """Walk on inside a mode that has a process of its own. Tells whether that then knows the mode.

        Refinement would seldom land in a mode that is still vague, and elsewhere its value is hidden.
        """
        study, plan, mistaken, most = (
            self.study,
            self.plan,
            1.0,
            TUNING.branch_designs * self.plan.first_design,
        )
        for _ in range(2 * most // plan.offspring + 1):
            own, count = study.learner.runs_of_branch(failures), min(plan.offspring, self.calls_left // 3)
            if not 0 < own < most or not count:
                break
            if own >= plan.first_design and mistaken <= TUNING.branch_mistakes:
                self.look("probe")
                if self.doubt <= TUNING.fair_doubt:
                    return True
            points = probes.offspring(self.generator, failures, 3 * count)
            findings = study.probe(
                points[np.argsort(study.learner.trained().mean(points))[:count]], in_haste=False
            )
            failures, mistaken = findings.failures, findings.mistaken_share
        return False


def scout(explorer: Explorer) -> None:
    for round_ in range(TUNING.probing_rounds):
        points = _choose(explorer, is_first=round_ == 0)
        unaware = explorer.study.learner.surrogate
        is_new_mode = len(points) > 0 and explorer.follow(explorer.study.probe(points).surprises, unaware)
        if not (is_new_mode or _visit_dips(explorer)):
            return
    explorer.caveats.append(messages.LATE_MODE)


def _choose(explorer: Explorer, is_first: bool) -> Array:
    study, plan, affordable = explorer.study, explorer.plan, explorer.calls_left // 2
    count = plan.probes
    reach = probes.reach_for(explorer.probability)
    if (own := study.learner.probes(explorer.generator, count, reach)) is not None:
        if affordable < min(len(own), plan.fewest_probes):
            explorer.caveats.append(messages.UNPROBED)
        return own[:affordable]
    if study.taken_over or not is_first:
        owed = probes.owed_probes(
            explorer.generator, explorer.pool, study, count, study.most_credit if is_first else 1
        )
        if is_first and len(owed) < TUNING.most_owed * count:
            if affordable < min(len(owed), plan.fewest_probes):
                explorer.caveats.append(messages.UNPROBED)
            return owed[:affordable]
        if not is_first:
            # Safe probes still vouch for their planes. The new mode has a far side and a boundary of its own.
            count = min(count, max(len(owed) + count // 3, plan.settings.batch_size))
    if affordable < min(plan.fewest_probes, count):
        explorer.caveats.append(messages.UNPROBED)
    return probes.probes(explorer.generator, explorer.pool, study.learner, min(count, affordable))


def _visit_dips(explorer: Explorer) -> bool:
    """Follow dips of g down while they are deeper than foreseen. Tells whether one was a new mode."""
    study = explorer.study
    for round_ in range(TUNING.dip_rounds):
        if explorer.pool is None or study.has_far_probes:
            break
        count = min(max(TUNING.dips, explorer.plan.settings.batch_size), explorer.calls_left // 4)
        if not len(points := probes.hollows(explorer.generator, explorer.pool, study.learner, count)):
            break
        if (idle := min(explorer.plan.settings.batch_size, count) - len(points)) > 0:
            points = np.concatenate(
                [points, probes.probes(explorer.generator, explorer.pool, study.learner, idle)]
            )
        findings = study.probe(points)
        if explorer.follow(findings.surprises):
            return True
        if round_ > 0 and findings.deepest_miss < SURE / 2:
            break
    return False


def scout_early(explorer: Explorer) -> Runs:
    """For a rough answer in many inputs, safe probes serve as design too. Returns those that failed.

    They wait until the surrogate is sure of something, or a mode of their own could not come as a surprise.
    """
    study, plan = explorer.study, explorer.plan
    if not plan.teaching_probes or study.taken_over:
        return study.own.take(slice(0))
    # The estimate is still wild. Where it ends beyond these probes' reach, more are owed.
    target = plan.settings.verdict_pf or 1.0
    rarest = float(np.clip(explorer.probability, target / 100, target / 10))
    points = probes.outer_probes(explorer.generator, None, study.learner, plan.probes, rarest)
    runs = study.gate.run(points, "probes")
    explorer.design(plan.size + TUNING.spare_runs - int((runs.values > 0).sum()))
    study.learn_from_probes(runs.take(runs.values > 0))
    explorer.look("descend")
    return runs.take(runs.values <= 0)


def use_gradients(explorer: Explorer) -> None:
    study, plan = explorer.study, explorer.plan
    explorer.design(min(plan.first_design, max(TUNING.first_gradients, plan.settings.batch_size)))
    # Only runs can show that the outputs are too many, or vary in number.
    if study.gate.composition.has_gradients:
        if fault := gradient_fault(explorer.generator, study):
            explorer.progress(Progress("descend", warning=fault.text))
            explorer.faults.diagnostics.append(fault)
            return
        study.seek_subspace()
        if not study.subspace and plan.first_design > TUNING.second_gradients:
            explorer.design(TUNING.second_gradients)
            study.seek_subspace()
    if not study.subspace:
        explorer.notes.append(messages.NO_SUBSPACE)
