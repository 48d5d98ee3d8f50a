"""Keeps the surrogates of all outputs up to date: a fit each for a few, one shared kernel for the rest."""

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.criteria.system import margin_scales
from localsus_cli.surrogates.branches import widening_for
from localsus_cli.surrogates.learner import (
    MISFIT,
    SURPRISE,
    Learner,
    RegionFit,
    run_through,
    sign_only,
    stand_ins,
    varies,
)
from localsus_cli.surrogates.output_models import OutputModels, SharedFit
from localsus_cli.surrogates.predictor import Needs, Trainer
from localsus_cli.surrogates.system_surrogate import SystemSurrogate

MOST_OWN_FITS = 6
MOST_CANDIDATES = 256  # beyond that many outputs, only those that are no entry of a vector can earn a fit
TELLING_ERROR = 0.01  # of g, in spreads of a margin: less hardly moves P_F
TELLING_SHARE = 0.15  # of what all the shared outputs' errors do to g
SURE = 2.0
FEWEST_ASTRAY = 3  # crashes; so many may lie just across the boundary by chance


class SystemLearner(Trainer[SystemSurrogate]):
    def __init__(self, composition: Composition, dimension: int) -> None:
        super().__init__(composition, dimension)
        self._own: dict[int, Learner] = {}
        self._shared = SharedFit(composition.space.physical)
        self._teaches_shared: Mask = np.empty(0, dtype=bool)
        self._regions: dict[bool, RegionFit] = {}
        self._unwidened_errors = np.empty(0)

    @property
    def needs(self) -> Needs:
        return Needs(self.composition.space.dimension, len(self.composition.space.sources))

    def runs_of_branch(self, points: Array) -> int:
        if not len(points):
            return 0
        coordinates = self.composition.space.locate(points)
        return min(filter(None, (each.runs_of_branch(coordinates) for each in self._own.values())), default=0)

    def sound(self, runs: Observations) -> Mask:
        """Which of some new runs tell more than their side of g = 0."""
        return self._sound(self.runs.joined(runs))[len(self.runs) :]

    def _sound(self, runs: Observations) -> Mask:
        if self.composition.is_one_number:
            return ~sign_only(runs.outputs[:, 0])
        sound = np.isfinite(runs.outputs).all(axis=1) & np.isfinite(runs.values)
        if sound.any():
            sizes = np.abs(runs.outputs[sound])
            typical = np.median(sizes, axis=0)
            sound[sound] = ~stand_ins(1 + (sizes / np.where(typical > 0, typical, np.inf)).max(axis=1))
        return sound & ~run_through(runs.outputs, runs.values)

    def errors(self, runs: Observations) -> Array:
        """The surrogate's errors at new runs, in its standard deviations."""
        surrogate, sound = self.trained(), self.sound(runs)
        mean, deviation = surrogate.margins(runs.points, runs.coordinates)
        foreseen = surrogate.combine(mean / deviation)
        came = surrogate.combine(surrogate.true_margins(runs, sound) / deviation)
        errors = np.abs(np.where(sound, came - foreseen, foreseen * ((foreseen <= 0) != (runs.values <= 0))))
        if self.composition.formula and len(surrogate.models.own) == runs.outputs.shape[1] and sound.any():
            # A margin's deviation is a slope, which says nothing far along an output that blows up.
            errors[sound] = np.minimum(errors[sound], surrogate.models.own_errors(runs.take(sound)))
        return errors

    def add(self, runs: Observations, typical: bool, far: bool = False) -> None:
        """Learn from runs. Those `typical` of where predictions matter also calibrate the variance.

        A `far` run that a surrogate gets wrong, but that is still well safe, would only blur it.
        """
        known = {coordinates.tobytes() for coordinates in self.runs.coordinates}
        distinct = {coordinates.tobytes(): row for row, coordinates in enumerate(runs.coordinates)}
        runs = runs.take(np.array([row for key, row in distinct.items() if key not in known], dtype=np.intp))
        if not len(runs):
            return
        sound, surprised = self.sound(runs), False
        wanted, shared_wanted = self._wanted(runs, far)
        if self.surrogate is not None:
            errors = self.errors(runs)
            surprised = bool(errors[shared_wanted].max(initial=0) > SURPRISE)
            if typical:
                widening = self.surrogate.models.shared_widening
                self._unwidened_errors = np.append(self._unwidened_errors, errors * widening)
                self.record = self.extended_record(runs)
        self.runs = self.runs.joined(runs)
        self._teaches_shared = np.append(self._teaches_shared, shared_wanted)
        if not self._own and runs.outputs.shape[1] <= MOST_OWN_FITS:
            self._own = {column: self._new_learner() for column in range(runs.outputs.shape[1])}
        for column, learner in self._own.items():
            rows = (sound | learner.is_g) & wanted.get(column, True)
            learner.add(runs.coordinates[rows], runs.outputs[rows, column], typical)
        self._update(surprised)
        if typical and self._promote():
            self._update(surprised=False)

    def _new_learner(self) -> Learner:
        dimension = self.runs.coordinates.shape[1]
        return Learner(dimension, self.composition.space.physical, self.composition.is_one_number)

    def _wanted(self, runs: Observations, far: bool) -> tuple[dict[int, Mask], Mask]:
        """Which runs each output's own fit should learn from, and which the shared one."""
        if self.surrogate is None or not far:
            return {}, np.ones(len(runs), dtype=bool)
        mean, deviation = self.surrogate.margins(runs.points, runs.coordinates)
        truth = self.surrogate.true_margins(runs, np.isfinite(runs.values))
        fits = np.abs(truth - mean) < MISFIT * deviation
        threatens = (~fits & (truth < np.abs(mean) / 2))[:, : self.composition.system.width]
        wanted = {}
        for column, surrogate in self.surrogate.models.own.items():
            predicted, spread = surrogate.predict(runs.coordinates)
            error = surrogate.warp(np.ascontiguousarray(runs.outputs[:, column])) - predicted
            threat = threatens.any(axis=1) if self.composition.formula else threatens[:, column]
            wanted[column] = (np.abs(error) < MISFIT * spread) | threat
        return wanted, (fits.mean(axis=1) > 0.5) | threatens.any(axis=1)

    def _update(self, surprised: bool) -> None:
        sound = self._sound(self.runs)
        own = {column: each.surrogate for column, each in self._own.items() if each.surrogate}
        design = self.runs.take((sound & self._teaches_shared) | self.composition.is_one_number)
        if not len(design):
            return
        shared = None
        if len(self._own) < design.outputs.shape[1]:
            shared = self._shared.update(design.coordinates, design.outputs, surprised)
        widening = widening_for(self._unwidened_errors[-max(12, len(design) // 5) :]) if shared else 1.0
        models = OutputModels(self.composition, own, shared, design, widening)
        failing = self.points[self.values <= 0]
        regions = {}
        if not self.composition.is_one_number and not sound.all():
            self._open_regions(SystemSurrogate(models, {}, failing), self.runs.take(~sound))
            for fails, fit in self._regions.items():
                inside = ~sound & ((self.runs.values <= 0) == fails)
                if region := fit.update(self.runs.coordinates, inside):
                    regions[fails] = region
        if own or shared or regions or self.composition.reads_points:
            # Crashes may strike anywhere, so after the first no predicted failure is certain.
            has_crashed = self.composition.is_one_number and np.isposinf(self.runs.values).any()
            survival = self.record.latest(len(self.runs) // 2).survival() if has_crashed else 1.0
            self.surrogate = SystemSurrogate(models, regions, failing, survival)

    def _open_regions(self, surrogate: SystemSurrogate, crashed: Observations) -> None:
        """Crashes need a surrogate of their own only once the outputs put one clearly astray, or most."""
        sureness = surrogate.combine(np.divide(*surrogate.margins(crashed.points, crashed.coordinates)))
        for fails in (True, False):
            wrongness = np.where(fails, sureness, -sureness)[(crashed.values <= 0) == fails]
            if (wrongness > SURE).any() or (wrongness > 0).sum() > max(len(wrongness) / 2, FEWEST_ASTRAY):
                self._regions.setdefault(fails, RegionFit())

    def _promote(self) -> bool:
        """Give a fit of its own to an output whose errors under the shared kernel tell on g."""
        if self.surrogate is None or not (shared := self.surrogate.models.shared):
            return False
        models, system = self.surrogate.models, self.composition.system
        count = models.design.outputs.shape[1]
        lone = [place for place in self.composition.named.values() if isinstance(place, int)]
        live = varies(models.design.outputs)
        candidates = [
            c for c in (range(count) if count <= MOST_CANDIDATES else lone) if c not in self._own and live[c]
        ]
        if len(self._own) >= MOST_OWN_FITS or not candidates:
            return False
        design = models.design.take(shared.rows)
        near = np.argsort(np.abs(self.surrogate.truth(design)))[: max(12, len(design) // 10)]
        points, outputs = design.points[near], design.outputs[near]
        scales = margin_scales(self.composition.margins(design.points, design.outputs))

        def g_with_errors_in(columns: list[int]) -> Array:
            wrong = outputs.copy()
            wrong[:, columns] = shared.left_out[near][:, columns]
            return system.value(self.composition.margins(points, wrong) / scales)

        truth = g_with_errors_in([])
        stakes = np.nan_to_num([np.abs(g_with_errors_in([column]) - truth).mean() for column in candidates])
        telling = np.flatnonzero(stakes > max(TELLING_ERROR, TELLING_SHARE * stakes.sum()))
        for index in telling[np.argsort(-stakes[telling])][: MOST_OWN_FITS - len(self._own)]:
            learner = self._own[candidates[index]] = self._new_learner()
            learner.add(design.coordinates, design.outputs[:, candidates[index]].copy(), typical=False)
        return len(telling) > 0
