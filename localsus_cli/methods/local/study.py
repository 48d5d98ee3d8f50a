"""One run's true evaluations and the surrogate that they teach."""

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Mask
from localsus_cli.methods.contract import LimitState
from localsus_cli.surrogates.learner import Learner

SCREEN_FROM_DIMENSION = 4  # from here on, probes lie far beyond any point that matters
SURE = 2.0  # standard deviations


class Study:
    def __init__(self, limit_state: LimitState) -> None:
        self.limit_state = limit_state
        self.learner = Learner(limit_state.dimension)

    @property
    def calls(self) -> int:
        return self.limit_state.calls

    @property
    def saw_failure(self) -> bool:
        return bool((self.learner.values <= 0).any())

    def learn(self, points: Array, values: Array, typical: bool) -> None:
        """Add to the design, along with whatever an earlier run paid for and this one has passed by."""
        self.learner.add(points, values, typical)
        self.learner.add(*self.limit_state.adopt_recorded(), typical=False)

    def evaluate(self, points: Array, purpose: str, typical: bool) -> None:
        self.learn(points, self.limit_state(points, purpose), typical)

    def probe(self, points: Array) -> Mask:
        """Evaluate points that the surrogate calls safe, and tell which failed although it was sure."""
        values = self.limit_state(points, "probes")
        surrogate = self.learner.surrogate
        if surrogate is None:
            self.learn(points, values, typical=False)
            return np.zeros(len(points), dtype=bool)
        mean, deviation = surrogate.predict(points)
        truth = surrogate.warp(values)
        # A far point that the surrogate gets wrong, but that is still well safe, would only blur it.
        kept = (np.abs(truth - mean) < 3 * deviation) | (truth < mean / 2)
        kept |= self.limit_state.dimension < SCREEN_FROM_DIMENSION
        self.learn(points[kept], values[kept], typical=False)
        return (values <= 0) & (mean > SURE * deviation)

    def misjudges_failure(self) -> bool:
        """Whether the surrogate has lately foreseen several times more or fewer failures than came."""
        record = self.learner.record.latest(self.calls // 3)
        foreseen = float(special.ndtr(-record.mean / record.std).sum())
        came = int((record.truth <= 0).sum())
        return max(foreseen, came) > 3 * min(foreseen, came) + 6
