"""The threshold fix and the final fix (Algorithms 4 and 5): true values where they decide a level."""

import math

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.methods.published.approximation import Prediction
from localsus_cli.methods.published.refiner import FINAL_FIX, THRESHOLD_FIX, Refiner
from localsus_cli.sampling.subset import choose_threshold

REFRESHED_BATCHES = 3  # farther samples are unlikely to be the next ones evaluated


class LevelFix:
    """Works on the distinct samples of a level, since a chain repeats a state for each rejection."""

    def __init__(self, refiner: Refiner, points: Array, values: Array, p0: float) -> None:
        self.refiner, self.settings, self.p0 = refiner, refiner.settings, p0
        self.points, first, self.copies = np.unique(points, axis=0, return_index=True, return_inverse=True)
        self.values = values[first]
        known = refiner.design.evaluated(self.points)
        self.values[known] = refiner.design.values_at(self.points[known])
        self.waiting: Mask = np.ones(len(first), dtype=bool)
        self.batch_size = math.ceil(self.settings.fix_share * len(first))

    def run(self) -> Array:
        """The level's values, once another round of true values no longer changes its outcome."""
        while self.waiting.any():
            rows, prediction = self._next_batch()
            before, crashed_before = self._outcome(), self._has_seen_crash()
            purpose = THRESHOLD_FIX if before[0] > 0 else FINAL_FIX
            self.values[rows] = self.refiner.verify(self.points[rows], prediction, purpose)
            self.waiting[rows] = False
            if self._has_settled(before, self._outcome()) and crashed_before == self._has_seen_crash():
                break
        # A failure that was only ever predicted must not become the estimate.
        if not self.refiner.has_seen_failure:
            rows = np.flatnonzero(self.values <= 0)
            self.values[rows] = self.refiner.evaluate(self.points[rows], FINAL_FIX)
        return self.values[self.copies]

    def _outcome(self) -> tuple[float, float]:
        """The threshold, and the share of samples that fail."""
        values = self.values[self.copies]
        return choose_threshold(values, self.p0), float(np.mean(values <= 0))

    def _has_settled(self, before: tuple[float, float], after: tuple[float, float]) -> bool:
        if before[0] == after[0] == 0:
            return abs(after[1] - before[1]) <= self.settings.fix_tolerance
        if 0 in (before[0], after[0]):
            return False
        tolerance = self.settings.fix_tolerance * self.refiner.approximation.scale
        return math.isclose(before[0], after[0], abs_tol=tolerance)

    def _distances(self, rows: Indices) -> Array:
        threshold = min(self._outcome()[0], np.finfo(float).max)  # infinite if nearly every run crashed
        return np.abs(self.values[rows] - threshold)

    def _next_batch(self) -> tuple[Indices, Prediction]:
        """The samples nearest the threshold by fresh predictions, and those that a crash could overturn."""
        rows = self._candidates()
        prediction = self.refiner.approximation.predict(self.points[rows])
        self.values[rows] = np.where(prediction.unusable, self.values[rows], prediction.mean)
        distances, values = self._distances(rows), self.values[rows]
        chosen = prediction.unusable
        chosen[np.argsort(distances, kind="stable")[: self.batch_size]] = True
        if threshold := self._outcome()[0]:
            reach = self.settings.confidence_factor * prediction.std
            chosen &= distances <= np.maximum(self.settings.threshold_margin * threshold, reach)
        else:
            # Solvers crash deep in failure, where no other rule calls them.
            chosen |= values <= (0 if self._has_seen_crash() else self.values.min())
        return rows[chosen], prediction.take(chosen)

    def _candidates(self) -> Indices:
        """The waiting samples that are worth predicting again."""
        rows = np.flatnonzero(self.waiting)
        if self._has_seen_crash():
            return rows
        nearest = np.argsort(self._distances(rows), kind="stable")[: REFRESHED_BATCHES * self.batch_size]
        return rows[np.union1d(nearest, self.values[rows].argmin())]

    def _has_seen_crash(self) -> bool:
        return bool(self.refiner.approximation.wild().any())
