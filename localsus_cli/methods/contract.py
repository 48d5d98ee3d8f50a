"""What every method is given and what it returns. All points are in standard normal space."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

from localsus_cli.arrays import Array, Mask

Status = Literal["ok", "imprecise", "not-reached"]


class LimitState(Protocol):
    """The gate to the model, as a method sees it."""

    @property
    def dimension(self) -> int: ...

    @property
    def calls(self) -> int:
        """Distinct points evaluated so far, replayed ones included."""

    @property
    def remaining(self) -> float:
        """Calls left under `max_calls`; infinite without a cap. A method never asks for more."""

    def __call__(self, points: Array, purpose: str) -> Array:
        """Evaluate `(n, d)` points as one round. A point seen before costs nothing.

        A crashed run gives -inf under `on_error: fail` and +inf under `safe`; never NaN.
        """

    def adopt_recorded(self) -> tuple[Array, Array]:
        """Hand over, once, the points and values of an earlier run that this one has passed by.

        They count as calls. There are none while the replay follows the journal.
        """


@dataclass(frozen=True)
class MethodSettings:
    samples_per_level: int = 1000
    p0: float = 0.1
    target_cov: float = 0.1
    batch_size: int = 1
    max_levels: int = 20


@dataclass(frozen=True)
class Progress:
    stage: str
    level: int | None = None
    threshold: float | None = None
    estimate: float | None = None


ProgressCallback = Callable[[Progress], None]


@dataclass(frozen=True)
class LevelSummary:
    threshold: float
    probability: float  # of g <= threshold, given the level before
    acceptance_rate: float | None  # None for the first level, which has no chains
    calls: int


@dataclass(frozen=True)
class WeightedSamples:
    """Samples whose weights add up to the probability of the region that they cover."""

    points: Array
    weights: Array
    values: Array  # g; infinite where a run crashed
    evaluated: Mask  # False where the value is a prediction

    def failing(self) -> "WeightedSamples":
        rows = self.values <= 0
        return WeightedSamples(self.points[rows], self.weights[rows], self.values[rows], self.evaluated[rows])


@dataclass(frozen=True)
class Predictions:
    """What the surrogate said about points before the model was run there, in units of g."""

    mean: Array
    std: Array
    truth: Array


@dataclass(frozen=True)
class Estimate:
    status: Status
    pf: float | None
    ci95: tuple[float, float]
    cov: float | None
    levels: list[LevelSummary]
    failures: WeightedSamples | None = None  # covers g <= 0; the weights add up to `pf`
    population: WeightedSamples | None = None  # covers the whole space, densest near failure
    predictions: Predictions | None = None
    crashed_probability: float = 0.0  # of the region where the model crashes
    warnings: list[str] = field(default_factory=list)
