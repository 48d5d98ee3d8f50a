"""The model and its approximation together: every call goes into the design."""

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.methods.contract import LimitState, Predictions
from localsus_cli.methods.published.approximation import Approximation, Design, Prediction
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.sampling.subset import OutOfCalls

START = "start"
RANDOM_REFINEMENT = "random_refinement"
ERROR_REFINEMENT = "error_refinement"
NESTEDNESS = "nestedness"
THRESHOLD_FIX = "threshold_fix"
FINAL_FIX = "final_fix"


class Refiner:
    def __init__(self, limit_state: LimitState, settings: PublishedSettings) -> None:
        self.limit_state = limit_state
        self.settings = settings
        self.design = Design(limit_state.dimension)
        self.approximation = Approximation(self.design, settings)
        self.has_seen_failure = False
        self.left_unverified = False
        self._checks = [np.empty((3, 0))]

    def evaluate(self, points: Array, purpose: str) -> Array:
        """True values, in one round."""
        self._learn(*self.limit_state.adopt_recorded())
        unknown = points[~self.design.evaluated(points)]
        if len(unknown) > self.limit_state.remaining:
            raise OutOfCalls
        self._learn(unknown, self.limit_state(unknown, purpose))
        return self.design.values_at(points)

    def verify(self, points: Array, prediction: Prediction, purpose: str) -> Array:
        """True values for as many of the points as the budget allows, and the predictions for the rest."""
        unknown = ~self.design.evaluated(points)
        paid = (np.cumsum(unknown) <= self.limit_state.remaining) | prediction.unusable
        self.left_unverified |= bool((unknown & ~paid).any())
        values = prediction.mean.copy()
        values[paid] = self.evaluate(points[paid], purpose)
        tested = paid & unknown & ~prediction.unusable & np.isfinite(values)
        self._checks.append(np.stack([prediction.mean, prediction.std, values])[:, tested])
        return values

    def accept(self, points: Array, values: Array) -> None:
        """Called with the samples that enter a level, whether predicted or evaluated."""
        if self.settings.train_on_predictions:
            self.design.add(points, values, evaluated=False)

    def predictions(self) -> Predictions | None:
        """What had been predicted for the points that `verify` evaluated."""
        checks = np.concatenate(self._checks, axis=1)
        return Predictions(*checks) if checks.size else None

    def _learn(self, points: Array, values: Array) -> None:
        self.design.add(points, values)
        self.has_seen_failure |= bool((values <= 0).any())
