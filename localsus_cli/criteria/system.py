"""How margins combine. A margin fails at or below zero, and so does whatever is made of margins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from statistics import NormalDist

import numpy as np

from localsus_cli.arrays import Array, Indices

NO_ENTRY = -1

TAIL = (0.02, 0.2)
TAIL_WIDTH = NormalDist().inv_cdf(TAIL[1]) - NormalDist().inv_cdf(TAIL[0])
FEWEST_FOR_TAIL = 100
ROUNDING = 1e-12
FAR = 1000.0  # spreads from zero, where a margin that doesn't vary is put


@dataclass(frozen=True)
class Entries:
    """Adjacent margins. They fail if any one does, or with `every` if all do."""

    start: int
    stop: int
    every: bool = False

    def value(self, margins: Array) -> Array:
        own = margins[:, self.start : self.stop]
        return own.max(axis=1) if self.every else own.min(axis=1)

    def governing(self, margins: Array) -> Indices:
        own = margins[:, self.start : self.stop]
        return own.argmax(axis=1) if self.every else own.argmin(axis=1)


@dataclass(frozen=True)
class Vote:
    """Fails if at least `needed` of its members do: one in series, all in parallel."""

    needed: int
    members: tuple["Node", ...]

    def value(self, margins: Array) -> Array:
        values = [member.value(margins) for member in self.members]
        if self.needed in (1, len(values)):
            return reduce(np.minimum if self.needed == 1 else np.maximum, values)
        ordered = np.sort(values, axis=0)
        return np.where(np.isnan(ordered[-1]), np.nan, ordered[self.needed - 1])


Node = Entries | Vote


@dataclass(frozen=True)
class Outcome:
    """What happens at some points, in the units of the config."""

    g: Array
    margins: Array  # a column per criterion
    entries: Indices  # the same shape: the entry that governs a vector, or `NO_ENTRY`
    outputs: dict[str, Array]  # `(n,)`, or `(n, k)` for a vector


def joined_outcomes(parts: Sequence[Outcome]) -> Outcome:
    outputs = {name: np.concatenate([part.outputs[name] for part in parts]) for name in parts[0].outputs}
    g, margins, entries = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("g", "margins", "entries")
    )
    return Outcome(g, margins, entries, outputs)


@dataclass(frozen=True)
class System:
    """Criteria made of the columns of `(n, width)` margins, and a rule over the criteria."""

    names: tuple[str, ...] = ("g",)
    criteria: tuple[Node, ...] = (Entries(0, 1),)
    rule: Node = Entries(0, 1)  # its margin i is criterion i
    width: int = 1

    def by_criterion(self, margins: Array) -> Array:
        return np.column_stack([criterion.value(margins) for criterion in self.criteria])

    def value(self, margins: Array) -> Array:
        """g. Its sign is the same under any positive scaling of the margins."""
        return self.rule.value(self.by_criterion(margins))

    def outcome(self, margins: Array, outputs: dict[str, Array]) -> Outcome:
        values = self.by_criterion(margins)
        entries = np.full(values.shape, NO_ENTRY)
        for index, criterion in enumerate(self.criteria):
            if isinstance(criterion, Entries) and criterion.stop - criterion.start > 1:
                entries[:, index] = criterion.governing(margins)
        return Outcome(self.rule.value(values), values, entries, outputs)

    def narrowed(self, name: str | None) -> "System":
        """The same criteria, of which only this one counts. Any other name stands for the whole."""
        if name not in self.names:
            return self
        index = self.names.index(name)
        return replace(self, rule=Entries(index, index + 1))

    def fails_alone(self) -> list[bool]:
        """For each criterion, whether its failure is enough to fail the system."""
        return (self.rule.value(1 - 2 * np.eye(len(self.criteria))) <= 0).tolist()


def margin_scales(margins: Array) -> Array:
    """The spread of each column of a typical sample, on the side that leads to failure.

    A margin over its scale is then about its reliability index, so the most critical one leads.
    """
    sound = margins[np.isfinite(margins).all(axis=1)]
    if not len(sound):
        return np.ones(margins.shape[1])
    sizes = np.abs(sound).max(axis=0)
    sizes[sizes == 0] = 1.0
    sound = sound / sizes  # squares of huge margins would overflow
    spreads = sound.std(axis=0)
    if len(sound) >= FEWEST_FOR_TAIL:
        low, high = np.quantile(sound, TAIL, axis=0)
        spreads = np.where(high - low > ROUNDING, (high - low) / TAIL_WIDTH, spreads)
    # A constant at a typical size would cap the system's g, and the sampler would stall on that plateau.
    return sizes * np.where(spreads > ROUNDING, spreads, 1 / FAR)


class Scaling:
    """Keeps the scales of the first sample that it meets, so that g stays one function."""

    def __init__(self) -> None:
        self._scales: Array | None = None

    def value(self, system: System, margins: Array) -> Array:
        if system.width == 1:
            return margins[:, 0]
        if self._scales is None:
            self._scales = margin_scales(margins)
        with np.errstate(over="ignore"):
            scaled = system.value(margins / self._scales)
        return np.where(np.isfinite(scaled), scaled, system.value(margins))
