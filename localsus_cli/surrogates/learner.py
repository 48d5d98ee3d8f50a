"""Keeps the surrogate of one output or one region up to date, with a record of its errors on unseen runs."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.choice import KernelChoice
from localsus_cli.surrogates.hyperparameters import Hyperparameters
from localsus_cli.surrogates.process import Surrogate

REFIT_GROWTH = 1.25
SURPRISE = 5.0  # standard deviations; an error this large brings a refit forward
SURPRISED_REFIT_GROWTH = 1.08
STAND_IN_GAP = 100.0  # values this many times beyond all others mark diverged runs


class Recorded(Protocol):
    def predict(self, points: Array) -> tuple[Array, Array]: ...

    def unwarp(self, warped: Array) -> Array: ...


def widening_for(errors: Array) -> float:
    """The factor, one at least, that would put four in five standardised errors inside their 80% band."""
    return max(1.0, float(np.quantile(errors, 0.8, method="lower")) / 1.28) if len(errors) else 1.0


@dataclass(frozen=True)
class TrackRecord:
    rows: Array = field(default_factory=lambda: np.empty((0, 3)))  # mean, deviation and truth, in units of g

    @property
    def mean(self) -> Array:
        return self.rows[:, 0]

    @property
    def std(self) -> Array:
        return self.rows[:, 1]

    @property
    def truth(self) -> Array:
        return self.rows[:, 2]

    def extended(self, surrogate: Recorded, points: Array, values: Array) -> "TrackRecord":
        mean, deviation = surrogate.predict(points)
        half_band = (surrogate.unwarp(mean + deviation) - surrogate.unwarp(mean - deviation)) / 2
        rows = np.column_stack([surrogate.unwarp(mean), np.maximum(half_band, 1e-300), values])
        return TrackRecord(np.concatenate([self.rows, rows]))

    def latest(self, count: int) -> "TrackRecord":
        return TrackRecord(self.rows[-max(count, 1) :])

    def survival(self) -> float:
        """The share of foreseen failures that didn't end as a crash counted safe, by Jeffreys's rule."""
        outcomes = self.truth[self.mean <= 0]
        return 1 - (int(np.isposinf(outcomes).sum()) + 0.5) / (len(outcomes) + 1)

    def foresaw_failure(self) -> bool:
        return bool(((self.mean <= 0) & (self.truth <= 0)).any())


def sign_only(values: Array) -> Mask:
    """Values that tell failure from safety and no more: crashes, exact zeros and huge stand-ins."""
    return np.isinf(values) | (values == 0) | stand_ins(values)


def stand_ins(values: Array) -> Mask:
    sizes = np.abs(values)
    ordered = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
    limit = np.inf
    for last in np.flatnonzero(ordered[1:] / STAND_IN_GAP > ordered[:-1])[::-1]:
        # Gaps are natural near g = 0, so what lies beyond must be a minority: a small one, if it varies.
        beyond = ordered[last + 1 :]
        if len(beyond) <= len(ordered) * (0.5 if beyond[0] == beyond[-1] else 0.2):
            limit = ordered[last]
    return sizes > limit


def varies(values: Array) -> Mask:
    return np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)


def is_refit_due(size: int, fitted_size: int, surprised: bool) -> bool:
    return size >= (SURPRISED_REFIT_GROWTH if surprised else REFIT_GROWTH) * fitted_size


class Learner:
    """Of one number. Unless that is g itself, `is_g`, every value must be a sound one."""

    def __init__(self, dimension: int, physical: PhysicalTrend | None = None, is_g: bool = True) -> None:
        self.is_g = is_g
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.surrogate: Surrogate | None = None  # None until the values vary
        self.record = TrackRecord()
        self._choice = KernelChoice(physical)
        self._unwidened_errors = np.empty(0)
        self._fitted_size = 0
        self._surprised = False  # since the last fit

    def trained(self) -> Surrogate:
        if self.surrogate is None:
            raise RuntimeError("There is no surrogate until the values vary.")
        return self.surrogate

    def errors(self, points: Array, values: Array) -> Array:
        """The surrogate's errors at new points, in its standard deviations."""
        surrogate = self.trained()
        mean, deviation = surrogate.predict(points)
        hidden = sign_only(np.concatenate([self.values, values]))[len(self.values) :] & self.is_g
        to_right_side = np.where((mean <= 0) == (values <= 0), 0.0, mean)
        return np.abs(np.where(hidden, to_right_side, surrogate.warp(values) - mean)) / deviation

    def add(self, points: Array, values: Array, typical: bool) -> None:
        """Learn from evaluations. Those `typical` of where predictions matter also calibrate the variance."""
        known = {point.tobytes() for point in self.points}
        distinct = {point.tobytes(): row for row, point in enumerate(points)}
        rows = [row for key, row in distinct.items() if key not in known]
        if not rows:
            return
        points, values = points[rows], values[rows]
        if self.surrogate is not None:
            errors = self.errors(points, values)
            self._surprised |= bool(errors.max() > SURPRISE)
            if typical:
                self._unwidened_errors = np.append(self._unwidened_errors, errors * self.surrogate.widening)
                self.record = self.record.extended(self.surrogate, points, values)
        self.points = np.concatenate([self.points, points])
        self.values = np.concatenate([self.values, values])
        self._update()

    def _update(self) -> None:
        training = self._training_values()
        if not varies(training):
            return
        if self.surrogate is None or is_refit_due(len(training), self._fitted_size, self._surprised):
            hyperparameters = self._choice.refit(self.points, training, self._surprised)
            self._fitted_size, self._surprised = len(training), False
        else:
            hyperparameters = self.surrogate.hyperparameters
        widening = widening_for(self._unwidened_errors[-max(12, len(training) // 5) :])
        # Crashes may strike anywhere, so after the first no predicted failure is certain.
        crashed = np.isposinf(self.values).any()
        survival = self.record.latest(len(training) // 2).survival() if crashed else 1.0
        self.surrogate = Surrogate(hyperparameters, self.points, training, widening, survival)

    def _training_values(self) -> Array:
        """The values, with each that has only a sign replaced by the prediction there, given that sign.

        Where the other points already predict the right side this changes nothing; elsewhere it puts the
        boundary midway between the two kinds of point.
        """
        hidden = sign_only(self.values) & self.is_g
        if not hidden.any():
            return self.values
        known = self.values[~hidden]
        sizes = np.full(int(hidden.sum()), np.abs(known).min() if len(known) else 1.0)
        if self.surrogate is not None and len(known) > 1:
            surrogate = Surrogate(self.surrogate.hyperparameters, self.points[~hidden], known)
            predicted = np.abs(surrogate.unwarp(surrogate.mean(self.points[hidden])))
            sizes = np.clip(predicted, sizes, 2 * np.abs(known).max())
        training = self.values.copy()
        training[hidden] = np.where(self.values[hidden] <= 0, -sizes, sizes)
        return training


def signed_distances(points: Array, inside: Mask) -> Array:
    """About how far each point is from the boundary, negative inside. Unlike a label, it has no jump."""
    gaps = cdist(points[inside], points[~inside])
    inner, outer = gaps.min(axis=1), gaps.min(axis=0)
    distances = np.empty(len(points))
    # The nearest point of the other kind lies beyond the boundary, by about half its own gap.
    distances[inside] = outer[gaps.argmin(axis=1)] / 2 - inner
    distances[~inside] = outer - inner[gaps.argmin(axis=0)] / 2
    return distances


class RegionFit:
    def __init__(self) -> None:
        self._choice = KernelChoice()
        self._hyperparameters: Hyperparameters | None = None
        self._fitted_size = 0

    def update(self, points: Array, inside: Mask) -> Surrogate | None:
        """At or below zero inside. None unless there are points of both kinds."""
        if inside.all() or not inside.any() or not (distances := signed_distances(points, inside)).any():
            return None
        if self._hyperparameters is None or is_refit_due(len(points), self._fitted_size, surprised=True):
            self._hyperparameters = self._choice.refit(points, distances, surprised=False)
            self._fitted_size = len(points)
        return Surrogate(self._hyperparameters, points, distances)
