"""What `local` asks of a surrogate, whether of Gaussian processes or of a learned time step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition, Observations, no_observations
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.surrogates.learner import TrackRecord


class Predictor(Protocol):
    """Frozen. It takes points in standard normal space, and its g, in units of its own, fails at 0."""

    composition: Composition
    failing_points: Array  # of true runs
    survival: float  # the chance that a failing point doesn't crash and so count as safe

    @property
    def noise(self) -> float:
        """The largest share of an output's variance that it takes for noise."""

    @property
    def has_regions(self) -> bool:
        """Whether runs that give no outputs decide a part of its g."""

    def mean(self, points: Array) -> Array: ...

    def guide(self, points: Array) -> Array:
        """For levels to follow. It has the sign of the mean, and falls towards each mode that is known."""

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean of g, and its standard deviation."""

    def criteria_sureness(self, points: Array) -> Array:
        """Each criterion's margin in its own deviations."""

    def truth(self, runs: Observations) -> Array:
        """The g of true runs, in its units."""

    def unwarp(self, warped: Array) -> Array:
        """From its units to those of g, where g has any."""

    def outcome(self, points: Array) -> Outcome: ...

    def gradient(self, points: Array) -> Array:
        """Rows along the gradient of the mean at some of the points; no rows if it has no use for them."""

    def covariances(self, points: Array) -> list[tuple[Array, float, Array]]:
        """For each source of doubt: its covariance, its nugget, and its share at each point. May be empty."""


@dataclass(frozen=True)
class Needs:
    """What the plan must know of a trainer to share out the calls."""

    size: int  # the number of inputs that it must learn
    probed: int  # the number of ways in which the model might differ from it
    smallest_batch: int = 3
    patience: int = 250  # calls before a doubt that doesn't fall is taken to stay


P = TypeVar("P", bound=Predictor, covariant=True)


class Trainer(ABC, Generic[P]):
    """Fits predictors to runs, and keeps their record on runs that they had not seen."""

    def __init__(self, composition: Composition, dimension: int) -> None:
        self.composition = composition
        self.runs = no_observations(dimension)
        self.surrogate: P | None = None  # None until g can be told to vary
        self.record = TrackRecord()
        self.refusal: Diagnostic | None = None  # why it has given up, so that another kind must take over

    @property
    def points(self) -> Array:
        return self.runs.points[self.runs.in_place]

    @property
    def values(self) -> Array:
        return self.runs.values[self.runs.in_place]

    def trained(self) -> P:
        if self.surrogate is None:
            raise RuntimeError("There is no surrogate until the values vary.")
        return self.surrogate

    def runs_of_branch(self, points: Array) -> int:
        """The runs of a mode that got a process of its own, if one of these was run in it; else 0."""
        return 0

    @property
    @abstractmethod
    def needs(self) -> Needs: ...

    @property
    def is_improving(self) -> bool:
        """False once it can tell that more runs of the same kind would teach it nothing."""
        return True

    def stretched(self, design: Array) -> Array:
        """A first design, moved to where this trainer learns most."""
        return design

    def probes(self, generator: np.random.Generator, count: int, reach: float) -> Array | None:
        """Up to `count` points that would test it, if it knows better ones than those beyond far planes."""
        return None

    @abstractmethod
    def add(self, runs: Observations, typical: bool, far: bool = False) -> None:
        """Learn from runs, which may be `typical` of where predictions matter, or `far` beyond that."""

    @abstractmethod
    def errors(self, runs: Observations) -> Array:
        """The predictor's errors at new runs, in its standard deviations."""

    def extended_record(self, runs: Observations) -> TrackRecord:
        surrogate = self.trained()
        truth = runs.values if self.composition.system.width == 1 else surrogate.truth(runs)
        return self.record.extended(surrogate, runs.points, truth)
