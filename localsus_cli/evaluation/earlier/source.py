"""The runs of one table or folder, as they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.evaluation.runs import Run, physical_rows

_ROWS_FOR_DIGITS = 300


@dataclass(frozen=True)
class Digits:
    """How a column was rounded: to so many significant digits, or else to so many decimals."""

    significant: int = 17
    last_place: float = 0.0

    @classmethod
    def of(cls, column: Sequence[Decimal | None]) -> Self:
        cells = column[:: len(column) // _ROWS_FOR_DIGITS + 1]
        written = [cell.normalize().as_tuple() for cell in cells if cell]
        if not written:
            return cls()
        places = min(int(cell.exponent) for cell in written)
        return cls(max(len(cell.digits) for cell in written), 10.0**places)

    def error(self, values: Array) -> Array:
        """The most that rounding may have changed these values."""
        with np.errstate(divide="ignore"):
            leading = 10.0 ** np.floor(np.log10(np.abs(values)))
        return 0.5 * np.maximum(leading * 10.0 ** (1 - self.significant), self.last_place)


@dataclass(frozen=True)
class RunSource:
    path: Path
    runs: list[Run]
    places: list[str]  # where each run stands, for a message
    names: tuple[str, ...]  # the model's inputs that it has
    returned: tuple[str, ...]
    digits: Mapping[str, Digits] = field(default_factory=dict)  # of each input that was rounded
    output_digits: Mapping[str, Digits] = field(default_factory=dict)
    is_same_model: bool = False  # by its fingerprint
    notes: Sequence[str] = ()  # on how a table was read; each follows its name

    @cached_property
    def physical(self) -> Array:
        return physical_rows(self.runs, self.names)

    @cached_property
    def sound(self) -> Indices:
        """The rows that have every input and output."""
        holds = np.array([run.holds(self.returned) for run in self.runs], dtype=bool)
        return np.flatnonzero(holds & np.isfinite(self.physical).all(axis=1))

    def input_errors(self, row: int) -> Array:
        """The most that rounding may have changed the inputs of a row."""
        pairs = zip(self.names, self.physical[row], strict=True)
        return np.array([self.digits.get(name, Digits()).error(value) for name, value in pairs])

    def runs_with(self, constants: Mapping[str, float]) -> list[Run]:
        """With the values of the constants that it has no column for, or only a rounded one."""
        if not constants:
            return self.runs
        names = tuple(dict.fromkeys([*constants, *self.names]))
        rows = physical_rows(self.runs, names)
        rows[:, : len(constants)] = list(constants.values())
        return [replace(run, names=names, physical=row) for run, row in zip(self.runs, rows, strict=True)]


def entries_of(runs: Sequence[Run], name: str, length: int) -> Array:
    """A row for each run, with the first `length` entries of an output, and NaN beyond its end."""
    rows = np.full((len(runs), length), np.nan)
    for row, run in zip(rows, runs, strict=True):
        entries = np.ravel(run.outputs[name])[:length]
        row[: len(entries)] = entries
    return rows
