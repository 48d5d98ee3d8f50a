"""How g comes about, as far as it is known without the model: all that a surrogate need not learn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.criteria.dynamics import Dynamics
from localsus_cli.criteria.system import Outcome, System


@dataclass(frozen=True)
class PhysicalTrend:
    """The physical values behind some coordinates, each a function of its own alone."""

    values: Callable[[Array], Array]
    columns: Indices


@dataclass(frozen=True)
class Space:
    """The coordinates that decide the outputs: a function of a point in standard normal space."""

    dimension: int
    sources: Indices  # the dimensions of a point that they depend on
    mapping: Callable[[Array], Array] | None = None  # None if they are the point itself
    physical: PhysicalTrend | None = None
    landmarks: tuple[tuple[int, float], ...] = ()  # values along a dimension that a design must visit
    shifted: int = 0  # further coordinates, zero at every point: constants that earlier runs had otherwise
    alike: tuple[int, ...] = ()  # coordinates of one distribution, whose order may not matter to the model

    @classmethod
    def plain(cls, dimension: int) -> Self:
        return cls(dimension, np.arange(dimension))

    def locate(self, points: Array) -> Array:
        coordinates = self.mapping(points) if self.mapping else points
        return np.ascontiguousarray(
            np.pad(coordinates, ((0, 0), (0, self.shifted))) if self.shifted else coordinates
        )


@dataclass(frozen=True)
class Composition:
    """A point's coordinates decide the outputs. The two give the margins, and those the system's g."""

    space: Space
    system: System = field(default_factory=System)
    formula: Callable[[Array, Array], Array] | None = None  # None if the outputs are the margins
    reads_points: bool = False  # whether the formula depends on more than the outputs
    named: Mapping[str, int | slice] = field(default_factory=dict)  # where each whole output is
    has_gradients: bool = False
    dynamics: Dynamics | None = None  # if the outputs may be histories of the loads
    readings: Callable[[Array, Array], Array] | None = None  # like `formula`: what observations read
    unjudged: frozenset[int] = frozenset()  # the outputs that only `readings` reads
    unread: frozenset[int] = frozenset()  # and those that only `formula` does

    @property
    def is_one_number(self) -> bool:
        return self.formula is None and self.system.width == 1

    def margins(self, points: Array, outputs: Array) -> Array:
        return self.formula(points, outputs) if self.formula else outputs

    def outcome(self, points: Array, outputs: Array) -> Outcome:
        named = {name: outputs[:, place] for name, place in self.named.items()}
        return self.system.outcome(self.margins(points, outputs), named)


@dataclass(frozen=True)
class Observations:
    """True runs."""

    points: Array
    values: Array  # g; infinite where a run crashed
    coordinates: Array
    outputs: Array  # not finite where a run crashed
    in_place: Mask  # False for a run with other constants, which tells nothing directly of its point
    gradients: Array  # (n, outputs, coordinates), with NaN where unknown; of no outputs if the model has none
    records: Array  # as the composition's `dynamics` lays them out; no columns without that

    @classmethod
    def in_question(cls, points: Array, values: Array, coordinates: Array, outputs: Array) -> Self:
        """Of runs without gradients that this question has asked for."""
        in_place, nothing = np.ones(len(values), dtype=bool), np.empty((len(values), 0))
        return cls(points, values, coordinates, outputs, in_place, np.empty((len(values), 0, 0)), nothing)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Indices | Mask | slice) -> "Observations":
        return Observations(*(getattr(self, each.name)[rows] for each in fields(self)))

    def joined(self, later: "Observations") -> "Observations":
        if not len(self) or not len(later):
            return self if len(self) else later
        pairs = ((getattr(self, each.name), getattr(later, each.name)) for each in fields(self))
        return Observations(*map(np.concatenate, pairs))


def no_observations(dimension: int) -> Observations:
    points, values = np.empty((0, dimension)), np.empty(0)
    return Observations.in_question(points, values, points, values[:, None])
