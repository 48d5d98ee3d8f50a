"""What every method is given and what it returns. All points are in standard normal space."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic, is_reliable

Status = Literal["ok", "imprecise", "not-reached"]

ROUGHEST_COV = 0.4  # that a verdict may rest on
VERDICT_ERRORS = 6.0  # between the estimate and the target; so many that looking often does no harm


@dataclass(frozen=True)
class Inheritance:
    """Runs that were paid for under other questions."""

    runs: Observations
    is_shared: bool = False  # with other repeats, which should not all trust the same probes


@dataclass(frozen=True)
class Runs:
    """True runs, as the gate returns them."""

    points: Array
    values: Array  # g, never NaN; a crashed run has -inf under `on_error: fail` and +inf under `safe`
    results: NDArray[
        Any
    ]  # for each, a paid model's `Run` with its inputs and outputs, or a formula's margins
    reader: "Reader"

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Mask | Indices | slice) -> "Runs":
        return Runs(self.points[rows], self.values[rows], self.results[rows], self.reader)

    def joined(self, later: "Runs") -> "Runs":
        pairs = (self.points, later.points), (self.values, later.values), (self.results, later.results)
        points, values, results = map(np.concatenate, pairs)
        return Runs(points, values, results, self.reader)

    def observations(self) -> Observations:
        """Their outputs as the gate's `composition` now reads them, for a surrogate to learn."""
        return self.reader.observe(self)

    def outcome(self) -> Outcome:
        """Their margins and outputs as the config names them."""
        return self.reader.outcome(self)


class Reader(Protocol):
    def observe(self, runs: Runs) -> Observations: ...

    def outcome(self, runs: Runs) -> Outcome: ...


@dataclass(frozen=True)
class PlainReader:
    """For runs whose results are already the outputs of a composition."""

    composition: Composition

    def observe(self, runs: Runs) -> Observations:
        coordinates = self.composition.space.locate(runs.points)
        observed = Observations.in_question(runs.points, runs.values, coordinates, runs.results)
        replay = self.composition.dynamics and self.composition.dynamics.replay
        return replace(observed, records=replay(runs.points)) if replay else observed

    def outcome(self, runs: Runs) -> Outcome:
        return self.composition.outcome(runs.points, runs.results)


@dataclass
class Round:
    """Points that were submitted together, and have not been collected."""

    points: Array
    purpose: str


class LimitState(Protocol):
    """The thin view of the gate, for a sampler that keeps only g."""

    dimension: int
    cap: float  # `max_calls`, or infinity

    @property
    def calls(self) -> int:
        """Distinct points submitted so far, replayed ones included."""

    @property
    def remaining(self) -> float:
        """Calls left under `max_calls`; infinite without a cap. A method never asks for more."""

    @property
    def composition(self) -> Composition:
        """A new object whenever runs have shown that the outputs must be read otherwise."""

    def __call__(self, points: Array, purpose: str) -> Array:
        """g at `(n, d)` points, as one round. Several margins are each divided by their first spread."""

    def rescale(self) -> None:
        """Take those spreads anew from the next round."""

    def observe(self, points: Array, values: Array) -> Observations: ...

    def outcome(self, points: Array, values: Array) -> Outcome: ...

    def inherit(self) -> Inheritance:
        """They cost no call, and count as reused."""

    def adopt_recorded(self) -> tuple[Array, Array]: ...


class Gate(LimitState, Protocol):
    """The way to the model: points in, runs out. A point seen before costs nothing."""

    def submit(self, points: Array, purpose: str) -> Round:
        """Count the calls and start the runs."""

    def collect(self, round_: Round, in_haste: bool = False) -> Runs:
        """Wait for them. In haste, and under `asynchronous`, the slow ones are overtaken and left out."""

    def overtaken(self) -> list[tuple[str, Runs]]:
        """Hand over, once and with their purpose, those that had come in by the latest wait."""
        return []

    def pending(self) -> Array:
        """The points of the others."""
        return np.empty((0, self.dimension))

    def linger(self, *purposes: str) -> None:
        """Wait for the overtaken runs with these purposes, unless they seem never to end."""
        return

    def recall(self, points: Array, values: Array) -> Runs:
        """The runs behind samples of which a sampler has kept only g."""

    def adopt(self) -> Runs:
        """Hand over, once, the runs of an earlier start that this one has passed by.

        They count as calls. There are none while the replay follows the journal.
        """

    def run(self, points: Array, purpose: str) -> Runs:
        return self.collect(self.submit(points, purpose))

    def __call__(self, points: Array, purpose: str) -> Array:
        return self.run(points, purpose).values

    def observe(self, points: Array, values: Array) -> Observations:
        return self.recall(points, values).observations()

    def outcome(self, points: Array, values: Array) -> Outcome:
        return self.recall(points, values).outcome()

    def adopt_recorded(self) -> tuple[Array, Array]:
        runs = self.adopt()
        return runs.points, runs.values


@dataclass(frozen=True)
class MethodSettings:
    samples_per_level: int = 1000
    p0: float = 0.1
    target_cov: float = 0.1
    batch_size: int = 1
    max_levels: int = 20
    probes: int | None = None  # None leaves it to the method
    verdict_pf: float | None = None  # a target, if it is enough to know on which side of it P_F lies
    criterion_pfs: tuple[tuple[str, float], ...] = ()  # the targets of criteria, by name
    section: Any = None  # the section of the config that has the method's name, if there is one


@dataclass(frozen=True)
class Progress:
    stage: str
    level: int | None = None
    threshold: float | None = None
    estimate: float | None = None
    warning: str | None = None  # one that the user should not have to wait for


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
    margins: Array | None = None  # a column per criterion, each in its own units
    families: Indices | None = None  # samples of different families are independent

    def failing(self) -> "WeightedSamples":
        return self.take(self.values <= 0)

    def take(self, rows: Mask | Indices) -> "WeightedSamples":
        columns = (getattr(self, each.name) for each in fields(self))
        return WeightedSamples(*(None if column is None else column[rows] for column in columns))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Evaluated:
    """Runs that were really made."""

    points: Array
    outcome: Outcome  # NaN but for an infinite g where a run crashed


@dataclass(frozen=True)
class CriterionEstimate:
    name: str
    pf: float | None  # None where it is too rare to estimate
    ci95: tuple[float, float]
    cov: float | None
    share: float | None  # its probability given that the system fails
    entries: dict[int, float] | None = None  # of a vector: the share of its failures that each governs


@dataclass(frozen=True)
class Predictions:
    """What the surrogate said about points before the model was run there, in units of g."""

    mean: Array
    std: Array
    truth: Array


@dataclass(frozen=True)
class Figure:
    """A probability. Without a `cov` it is too rare to estimate, and only its interval counts."""

    pf: float
    ci95: tuple[float, float]
    cov: float | None


@dataclass(frozen=True)
class LifeEstimate:
    """What a service life or observations add. `Estimate.failures` are then instants of first failure."""

    hazards: list[Figure]  # of the periods to come
    cumulative: list[Figure]
    before: list[Figure]  # P_F before each observation, given those ahead of it
    moments: dict[str, list[float]]  # of each input: its mean and std given all that is known, and without
    standing: WeightedSamples  # the structures that agree with all that is known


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
    warnings: list[str] = field(default_factory=list)  # the texts of the diagnostics
    notes: list[str] = field(default_factory=list)
    reliable: bool = True  # whether none of them casts doubt
    criteria: list[CriterionEstimate] = field(default_factory=list)
    oracle: Callable[[Array], Outcome] | None = None  # tells the outcome anywhere, at no model call
    oracle_is_exact: bool = False  # as for a formula; else it is the surrogate
    evaluated: Evaluated | None = None  # some that failed
    diagnostics: list[Diagnostic] = field(default_factory=list)
    in_spreads: bool = False  # the levels and predictions of several margins, which have no unit in common
    life: LifeEstimate | None = None
    oracle_is_rough: bool = False  # as a nonlinear history is: slow to ask, and with no slope to follow

    def __post_init__(self) -> None:
        """A method may also give bare `warnings` and `reliable`, which then become diagnostics."""
        texts = {each.text for each in self.diagnostics}
        bare = [Diagnostic("uncoded", text, not self.reliable) for text in self.warnings if text not in texts]
        object.__setattr__(self, "diagnostics", [*self.diagnostics, *bare])
        object.__setattr__(self, "warnings", [each.text for each in self.diagnostics])
        object.__setattr__(self, "reliable", self.reliable and is_reliable(self.diagnostics))

    def warning_of(self, *diagnostics: Diagnostic) -> "Estimate":
        return replace(self, diagnostics=[*self.diagnostics, *diagnostics])


@dataclass(frozen=True)
class MethodSpec:
    """All that the rest of localsus knows of a method."""

    name: str
    run: Callable[[Gate, MethodSettings, np.random.Generator, ProgressCallback], Estimate]
    keys: tuple[str, ...]  # of the config, those that it reads and some other method doesn't
    # The fewest and the most calls, from the dimension and a high and a low P_F.
    expected_calls: Callable[[MethodSettings, int, tuple[float, float]], tuple[float, float]]
    few_samples: str | None = None  # why a small samples_per_level leaves the estimate sound, if it does
    adopts: bool = False  # whether it takes recorded runs that it did not ask for
    learns: bool = False  # whether it starts from the runs of other questions
    explores: bool = False  # whether it chooses extreme points, and its calls depend on how hard g is


def enough_cov(settings: MethodSettings, probability: float) -> float:
    """`target_cov`, or more where only a verdict is wanted and P_F is far from its target."""
    if settings.verdict_pf is None or probability <= 0:
        return settings.target_cov
    distance = abs(math.log(probability / settings.verdict_pf))
    return max(settings.target_cov, min(distance / VERDICT_ERRORS, ROUGHEST_COV))


def stopping_notes(settings: MethodSettings, cov: float, probability: float) -> list[str]:
    if not settings.target_cov < cov <= enough_cov(settings, probability):
        return []
    return [f"It stopped at the verdict, before target_cov: {settings.target_cov:g} was met."]
