"""A run of the model as a fact: physical inputs and raw outputs, whichever question asked for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.definition import Criteria
from localsus_cli.models.attempts import MAX_OUTPUTS, TooManyOutputs
from localsus_cli.models.contract import Evaluation, Reply, judge


@dataclass(frozen=True, slots=True)
class Run:
    names: tuple[str, ...]  # of the inputs, the model's among them
    physical: Array
    outputs: dict[str, float | Array]  # some or all are missing or NaN if it failed
    read_stdin: bool | None = None  # whether a deck's command took the line of all inputs; None if unknown
    gradients: dict[str, Array] = field(default_factory=dict)  # by the inputs that the model is given
    gradient_error: str | None = None

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        physical: Sequence[float] | Array,
        outputs: Mapping[str, float | Sequence[float] | None],
        g: float | None,
        read_stdin: bool | None,
    ) -> Self:
        """Without `outputs`, the model has returned `g` alone."""
        returned = outputs or ({} if g is None else {"g": g})
        arrays = {name: np.array(value, dtype=float) for name, value in returned.items()}
        values = {name: array if array.ndim else float(array) for name, array in arrays.items()}
        return cls(names, np.array(physical, dtype=float), values, read_stdin)

    def holds(self, outputs: Sequence[str]) -> bool:
        values = [self.outputs.get(name, np.nan) for name in outputs]
        return all(np.size(value) and np.isfinite(value).all() for value in values)


@dataclass(frozen=True)
class HistoryNames:
    loads: tuple[str, ...]  # inputs, with one number of steps
    outputs: tuple[str, ...] = ()  # without any, all that have as many entries


@dataclass(frozen=True)
class Signature:
    """What a model takes and returns, and the criteria that make g of it."""

    names: tuple[str, ...]  # of all the inputs
    criteria: Criteria
    returned: tuple[str, ...]
    given: tuple[int, ...]  # the columns that the model gets
    shown: tuple[int, ...] | None = None  # those of them that a deck's templates use
    has_gradients: bool = False
    histories: HistoryNames | None = None

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        criteria: Criteria | None = None,
        returned: Sequence[str] = ("g",),
        given: Sequence[int] | None = None,
        shown: Sequence[int] | None = None,
        has_gradients: bool = False,
    ) -> Self:
        # The inputs go unnamed, since one of them may be called g too.
        criteria = criteria or Criteria({"g": "g"}, tuple(f"_{index}" for index in range(len(names))), ("g",))
        columns = tuple(range(len(names)) if given is None else given)
        shown = None if shown is None else tuple(shown)
        return cls(tuple(names), criteria, tuple(returned), columns, shown, has_gradients)

    def judge(self, reply: Reply, physical: Array) -> Evaluation:
        is_lone = self.returned == ("g",) and self.criteria.text == "g"
        return judge(reply, physical, None if is_lone else self.criteria)

    def columns(self, read_stdin: bool = False) -> tuple[int, ...]:
        """Those that decide the outputs."""
        return self.given if self.shown is None or read_stdin else self.shown

    def model_names(self, read_stdin: bool = False) -> list[str]:
        return [self.names[column] for column in self.columns(read_stdin)]


def refuse_too_many(run: Run) -> None:
    """A long load leaves room for several histories."""
    if (count := sum(map(np.size, run.outputs.values()))) > max(MAX_OUTPUTS, 10 * len(run.physical)):
        raise TooManyOutputs(count)


def physical_rows(runs: Sequence[Run], names: Sequence[str]) -> Array:
    """With NaN for an input that a run doesn't have."""
    rows = np.full((len(runs), len(names)), np.nan)
    places: dict[int, tuple[list[int], list[int]]] = {}  # runs of one question share their tuple of names
    for row, run in zip(rows, runs, strict=True):
        if id(run.names) not in places:
            theirs = {name: place for place, name in enumerate(run.names)}
            ours = [column for column, name in enumerate(names) if name in theirs]
            places[id(run.names)] = ours, [theirs[names[column]] for column in ours]
        ours, own = places[id(run.names)]
        row[ours] = run.physical[own]
    return rows
