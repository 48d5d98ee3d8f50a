"""One run's true evaluations and the surrogate that they teach."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Mask
from localsus_cli.methods.contract import LimitState
from localsus_cli.surrogates.learner import Learner

FAR_PROBES_FROM_DIMENSION = 4  # from here on, probes lie far beyond any point that matters
SURE = 2.0  # standard deviations
WELL_SAFE = 0.2  # in warped g, whose spread over the design is one; a miss by less is no new mode


@dataclass(frozen=True)
class Findings:
    failures: Array
    surprises: Array  # those of the failures that the surrogate was sure were safe
    mistaken_share: float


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

    def surprises(self, points: Array, values: Array) -> Mask:
        """Which points failed although the surrogate was sure that they were safe."""
        if self.learner.surrogate is None:
            return (values <= 0) & (not self.saw_failure)
        mean, deviation = self.learner.surrogate.predict(points)
        return (values <= 0) & (mean > np.maximum(SURE * deviation, WELL_SAFE))

    def mistaken_share(self, points: Array, values: Array) -> float:
        """The share of the points that the surrogate puts on the wrong side of g = 0."""
        if self.learner.surrogate is None:
            return 1.0
        return float(((self.learner.surrogate.mean(points) <= 0) != (values <= 0)).mean())

    def probe(self, points: Array) -> Findings:
        """Evaluate points that the surrogate didn't ask for."""
        values = self.limit_state(points, "probes")
        findings = Findings(
            points[values <= 0], points[self.surprises(points, values)], self.mistaken_share(points, values)
        )
        kept = np.ones(len(points), dtype=bool)
        surrogate = self.learner.surrogate
        if surrogate is not None and self.limit_state.dimension >= FAR_PROBES_FROM_DIMENSION:
            # A far point that the surrogate gets wrong, but that is still well safe, would only blur it.
            mean, deviation = surrogate.predict(points)
            truth = surrogate.warp(values)
            kept = (np.abs(truth - mean) < 3 * deviation) | (truth < np.abs(mean) / 2)
        self.learn(points[kept], values[kept], typical=False)
        return findings

    def misjudges_failure(self) -> bool:
        """Whether the surrogate has lately foreseen several times more or fewer failures than came."""
        record = self.learner.record.latest(self.calls // 3)
        foreseen = float(special.ndtr(-record.mean / record.std).sum())
        came = int((record.truth <= 0).sum())
        return max(foreseen, came) > 3 * min(foreseen, came) + 6
