"""Keeps a learned step up to date, and gives it up where its record on unseen histories stays poor."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array, Indices, Mask, point_keys
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.criteria.dynamics import Histories
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.surrogates.branches import REFIT_GROWTH
from localsus_cli.surrogates.dynamics.choice import GOOD_MISS, PROGRESS, Exam, StepChoice
from localsus_cli.surrogates.dynamics.fitting import Lesson
from localsus_cli.surrogates.dynamics.surrogate import USUAL_BETA, StepSurrogate
from localsus_cli.surrogates.predictor import Needs, Trainer

HELD_OUT = 3  # every third run is never fitted to
FEWEST_RUNS = 6
LOUDEST = 1.9  # times the load, in the first design, so that it shows the structure beyond its limit
LOUDEST_PROBE = 2.5
PROBE_CANDIDATES = 500
BEYOND = 1.5  # times the peaks near failure; what a structure does after that would only blur the step
NEAREST_FAILURES = 3
FEWEST_ERRORS = 6
SURPRISE = 4.0  # deviations, or usual misses
SMALLEST_DEVIATION = 0.005
GOOD_DEVIATION = 0.04  # a smaller one saves no check
UNTESTED_DEVIATION = 0.3
BATCH = 8
UNLEARNED_MISS, UNLEARNED_DEVIATION = 0.2, 0.5
DEEP = 1.5  # spreads of g
MOST_ROUNDS = 2  # after the first design, before a poor step is given up
MOST_IDLE_REFITS = 2
MOST_STRAY_CRASHES = 2

NOT_LEARNED = Diagnostic(
    "step-not-learned",
    "The model's step in time could not be learned: {cause}. So g was learned from the inputs, which takes "
    "far more calls. {fix}",
)
WHAT_IT_NEEDS = (
    "It needs the signed displacement of every mass or storey, to six digits or more, and no hidden state "
    "such as damage. A chaotic response can't be learned."
)
NOT_APPLICABLE = Diagnostic(
    "no-histories",
    "The model's step in time was not learned, because {cause}. Where the criteria read histories with an "
    "entry for each step of the load, about a hundred calls are often enough. histories: false drops this.",
)


def _traits(runs: Histories) -> Array:
    """The parameters, and the extremes of each load, each response and its speed."""
    series = np.concatenate([runs.loads, runs.responses, np.gradient(runs.responses, axis=2)], axis=1)
    return np.hstack([runs.parameters, series.min(axis=2), series.max(axis=2)])


class StepTrainer(Trainer[StepSurrogate]):
    def __init__(self, composition: Composition, dimension: int) -> None:
        super().__init__(composition, dimension)
        assert composition.dynamics
        self._dynamics = dynamics = composition.dynamics
        self._present = dynamics.split(dynamics.drive(np.zeros((1, dimension)))).parameters[0]
        self._other_sources = np.setdiff1d(composition.space.sources, dynamics.load_sources)
        self._choice = StepChoice(self._present, dynamics.of_load)
        self._far: Mask = np.empty(0, dtype=bool)
        self._fitted_size = 0  # the runs that the step in use was chosen on
        self._tried_size = 0  # those but the far ones, at the latest refit
        self._idle_refits = 0  # in a row that brought little
        self.miss = 1.0  # of unseen histories, as a share of their peaks
        if dynamics.obstacle:
            self.refusal = NOT_APPLICABLE.format(cause=dynamics.obstacle)

    @property
    def needs(self) -> Needs:
        """A run shows the step hundreds of times, but only one value of each parameter."""
        parameters = 0 if self.refusal else self._dynamics.parameters
        return Needs(9 + 2 * parameters, 3 + parameters, BATCH, patience=0)

    def stretched(self, design: Array) -> Array:
        """From usual loads to those of failure, which may come by their own chance or by what scales them."""
        design, rise = design.copy(), np.linspace(0, 1, len(design))[:, None]
        design[:, self._other_sources] *= LOUDEST
        slopes = self._slopes_of_load()
        whole = math.hypot(own := math.log(LOUDEST) / USUAL_BETA, scaled := float(np.linalg.norm(slopes)))
        rise **= 1 - scaled / whole / 2  # most years bring next to no load
        design[:, self._dynamics.load_sources] *= 1 + (LOUDEST - 1) * own / whole * rise
        design -= np.outer(design @ slopes, slopes) / whole**2
        return design + USUAL_BETA * rise * slopes / whole

    def _slopes_of_load(self) -> Array:
        """Of the logarithm of its size, by each dimension that isn't its own."""
        points = np.zeros((len(self._other_sources) + 1, self.runs.points.shape[1]))
        points[:, self._dynamics.load_sources] = np.random.default_rng(0).standard_normal(
            len(self._dynamics.load_sources)
        )
        points[np.arange(1, len(points)), self._other_sources] = 2
        loads = self._dynamics.split(self._dynamics.drive(points)).loads
        sizes, slopes = np.log(loads.std(axis=2).sum(axis=1) + 1e-300), np.zeros(points.shape[1])
        slopes[self._other_sources] = np.clip((sizes[1:] - sizes[0]) / 2, -1, 1)
        return slopes

    def probes(self, generator: np.random.Generator, count: int, reach: float) -> Array:
        """Safe points, by the step, whose parameters and motions are the least like those of any run.

        Far out in hundreds of terms every point fails. What a step can miss is a state that it never saw.
        """
        if self.surrogate is None:
            return np.empty((0, self.runs.points.shape[1]))
        points = generator.standard_normal((PROBE_CANDIDATES, self.runs.points.shape[1]))
        others = points[:, self._other_sources]
        others *= (
            reach * math.sqrt(0.7 + 0.42 * others.shape[1]) / np.linalg.norm(others, axis=1, keepdims=True)
            if others.size
            else 1
        ) * generator.uniform(0.5, 1, (len(points), 1))
        points[:, self._other_sources] = others.clip(-reach - 1, reach + 1)
        points[:, self._dynamics.load_sources] *= generator.uniform(0.7, LOUDEST_PROBE, (len(points), 1))
        points = points[self.surrogate.mean(points) > self.surrogate.deviation]
        if not len(points):
            return points
        known = self._dynamics.split(self.runs.records[self._sound & (self.runs.values > 0)])
        scales = self.surrogate.step.scales
        traits, seen = (_traits(scales.of(each)) for each in (self.surrogate.histories(points), known))
        spreads = traits.std(axis=0) + 1e-9
        gaps = cdist(traits / spreads, seen / spreads).min(axis=1, initial=np.inf)
        # Runs of other questions have looked already, though perhaps with other constants.
        owed = max(count - int(self._far.sum()), count // (2 if self.composition.space.shifted else 4))
        chosen: list[int] = []
        while len(chosen) < min(owed, len(points)):
            chosen.append(best := int(np.argmax(gaps)))
            gaps = np.minimum(gaps, np.linalg.norm((traits - traits[best]) / spreads, axis=1))
        return points[chosen]

    def errors(self, runs: Observations) -> Array:
        surrogate = self.trained()
        mean, truth = self._foreseen(runs)[0], surrogate.truth(runs)
        to_right_side = np.where((mean <= 0) == (truth <= 0), 0.0, mean)
        return np.abs(np.where(np.isfinite(truth), truth - mean, to_right_side)) / surrogate.deviation

    def _foreseen(self, runs: Observations) -> tuple[Array, Array]:
        """g and the responses, under the runs' own loads and constants."""
        surrogate = self.trained()
        responses = surrogate.step.run(self._dynamics.split(runs.records))
        return surrogate.of_responses(runs.points, responses), responses

    def add(self, runs: Observations, typical: bool, far: bool = False) -> None:
        known = set(point_keys(self.runs.coordinates))
        distinct = {key: row for row, key in enumerate(point_keys(runs.coordinates)) if key not in known}
        if not len(runs := runs.take(np.array(list(distinct.values()), dtype=np.intp))):
            return
        if typical and self.surrogate:
            self.record = self.extended_record(runs)
        first_new = len(self.runs)
        self.runs, self._far = self.runs.joined(runs), np.append(self._far, np.full(len(runs), far))
        if self.refusal or not self._dynamics.responses:
            return
        if not np.isfinite(self.runs.records[self._sound]).all():
            self.refusal = NOT_APPLICABLE.format(cause="its histories vary in length, or are not all finite")
        elif self._sound.sum() >= FEWEST_RUNS:
            if self.surrogate is None or self._is_refit_due(first_new):
                self._refit()
            self._assess()

    @property
    def _sound(self) -> Mask:
        return np.isfinite(self.runs.values)

    @property
    def _held_out(self) -> Mask:
        return self._sound & (np.cumsum(self._sound) % HELD_OUT == 0)

    def _exam(self, rows: Indices | Mask) -> Exam:
        values, responses = self.runs.values, self._dynamics.split(self.runs.records).responses
        failing = np.flatnonzero(self._sound & (values <= 0))
        near = [
            *np.flatnonzero(self._sound & (values > 0)),
            *failing[np.argsort(-values[failing])][:NEAREST_FAILURES],
        ]
        offsets = np.median(responses[near], axis=(0, 2))
        swings = np.abs(responses - offsets[:, None])
        peaks = swings[near].max(axis=(0, 2))
        peaks = np.where(peaks > 0, peaks, 1.0)
        judged = list(self._dynamics.judged)
        is_within = (swings[rows][:, judged] <= BEYOND * peaks[judged, None]).all(axis=1)
        matters = np.logical_and.accumulate(is_within, axis=1)
        return Exam(self._dynamics.split(self.runs.records[rows]), matters, offsets, peaks, judged)

    def _is_refit_due(self, first_new: int) -> bool:
        rows = first_new + np.flatnonzero(self._sound[first_new:])
        if not len(rows):
            return False
        runs, surrogate = self.runs.take(rows), self.trained()
        mean, responses = self._foreseen(runs)
        misses = self._exam(rows).misses(responses)[~self._far[rows]]
        is_mistaken = ((mean <= 0) != (runs.values <= 0)) & (np.abs(mean) > SURPRISE * surrogate.deviation)
        if is_mistaken.any() or (misses > SURPRISE * max(self.miss, GOOD_MISS)).any():
            return True
        has_grown = int(np.count_nonzero(~self._far)) >= REFIT_GROWTH * self._tried_size
        return has_grown and self.is_improving and surrogate.deviation > GOOD_DEVIATION

    @property
    def is_improving(self) -> bool:
        return self._idle_refits < MOST_IDLE_REFITS or self.trained().deviation > UNLEARNED_DEVIATION

    def _refit(self) -> None:
        taught, exam = self._exam(self._sound & ~self._held_out), self._exam(self._held_out)
        old = self.surrogate
        before = exam.miss(old.step) if old else 1.0
        wanted = (
            GOOD_MISS if old is None else min(GOOD_MISS, before * max(GOOD_DEVIATION / old.deviation, 0.3))
        )
        step = self._choice.refit(Lesson(taught.runs, taught.matters), exam, wanted)
        self._idle_refits = 0 if exam.miss(step) < PROGRESS * before else self._idle_refits + 1
        self._tried_size = int(np.count_nonzero(~self._far))
        if old is None or step is not old.step:
            self.surrogate = StepSurrogate(self.composition, step, self.points[self.values <= 0])
            self._fitted_size = len(self.runs)

    def _assess(self) -> None:
        """Set the deviation from the runs that the step has not been fitted to, and see if it will do."""
        surrogate = self.trained()
        runs = self.runs.take(rows := np.flatnonzero(self._sound))
        (mean, responses), truth = self._foreseen(runs), surrogate.truth(runs)
        is_unseen = self._held_out[rows] | (rows >= self._fitted_size)
        is_near = is_unseen & ~self._far[rows]
        # A mistake counts wherever it is: in a run that was fitted to, it shows what no step can learn.
        distances = np.where((mean <= 0) != (truth <= 0), 0.0, np.minimum(np.abs(mean), np.abs(truth)))
        telling = np.flatnonzero((distances == 0) | (is_near if is_near.any() else is_unseen))
        count = max(FEWEST_ERRORS, 2 * len(telling) // 3)
        nearest = telling[np.argsort(distances[telling], kind="stable")[:count]]
        self.miss = float(self._exam(rows[nearest]).misses(responses[nearest]).mean())
        # How deep a failure goes is no matter, and a structure that collapses may go anywhere.
        errors = (np.maximum(truth, -DEEP) - np.maximum(mean, -DEEP))[nearest].clip(-DEEP, DEEP)
        deviation = max(float(np.sqrt(errors @ errors / max(len(errors) - 1, 1))), SMALLEST_DEVIATION)
        if self.composition.space.shifted and not runs.in_place.any():
            deviation = max(deviation, UNTESTED_DEVIATION)
        self.surrogate = surrogate.with_record(deviation, self.points[self.values <= 0])
        self.refusal = self._reason_to_give_up(was_blind=bool(((truth <= 0) & (mean > DEEP)).any()))

    def _reason_to_give_up(self, was_blind: bool) -> Diagnostic | None:
        crashed = np.flatnonzero(~self._sound)
        stray = crashed[self.errors(self.runs.take(crashed)) > SURPRISE] if len(crashed) else crashed
        deviation, rounds = self.trained().deviation, (len(self.runs) - self.needs.size - BATCH) // BATCH
        is_final = rounds >= MOST_ROUNDS or self._idle_refits >= MOST_IDLE_REFITS
        # One unforeseen failure among so few runs could hold far more than all that the step foresees.
        if len(stray) > MOST_STRAY_CRASHES or np.isneginf(self.runs.values[stray]).any():
            cause = "its runs crash where the histories foresee the other outcome"
            return NOT_LEARNED.format(cause=cause, fix="Make the solver converge there, or check on_error.")
        if is_final and (self.miss > UNLEARNED_MISS or deviation > UNLEARNED_DEVIATION):
            cause = f"on histories that it had not seen, it was out by {self.miss:.0%} of the peak"
        elif is_final and was_blind:
            cause = "a run failed for which it foresees safety by a wide margin"
        else:
            return None
        return NOT_LEARNED.format(cause=cause, fix=WHAT_IT_NEEDS)
