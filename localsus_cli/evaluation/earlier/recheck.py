"""Old runs of a model that seems the same are made again before new ones are built on them.

No watch on files sees everything, such as a variable of the environment or a new library.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.earlier.agreement import REMEDY, disagreeing
from localsus_cli.evaluation.earlier.source import RunSource, entries_of
from localsus_cli.evaluation.earlier.verification import Placing
from localsus_cli.evaluation.journal.format import VERIFICATION, Asker, Batch, Entry
from localsus_cli.evaluation.journal.writing import START_AFRESH, Journal
from localsus_cli.evaluation.paid_gate import PaidModel
from localsus_cli.evaluation.runs import Run, physical_rows

_MOST_TIMES = 6  # that one run is made, to tell a random model's scatter from a change
_WITHIN_SCATTER = 4.0  # standard errors, which pass at once
_AT_LAST_WITHIN = 8.0  # with `_MOST_TIMES` runs, chance gives more once in 2000
_STEEPER = 4.0  # than between any two old runs, for a fresh run to contradict its neighbour
_LEAST_JUMP = 0.25  # in standard deviations of the outputs
_MOST_SUSPECTS = 2
_MOST_COMPARED = 2000  # old runs
_MOST_ENTRIES = 50  # of a vector


def contradiction(source: RunSource, row: int, first: Run, again: Callable[[], Run] | None) -> str | None:
    """How the model now differs from an old run, beyond its own scatter, which `again` may show."""
    made = [first]
    while True:
        sound = [run for run in made if run.holds(source.returned)]
        if sound and not disagreeing(source, row, sound[-1]):
            return None
        miss = _miss(source, row, sound) if len(sound) > 1 else None
        is_last = not again or len(made) == (_MOST_TIMES if sound else 2)
        if miss is not None and miss < (_AT_LAST_WITHIN if is_last else _WITHIN_SCATTER):
            return None
        if not again or is_last or miss == np.inf:
            return (
                _difference(source, row, sound[0]) if sound else "the model gave a result, but now it fails"
            )
        made.append(again())


def _miss(source: RunSource, row: int, runs: Sequence[Run]) -> float:
    """The largest of any output, in standard errors. It is infinite if the new runs are all alike."""
    misses = []
    for name in disagreeing(source, row, runs[-1]):
        every = [source.runs[row], *runs]
        values = entries_of(every, name, min(np.size(run.outputs[name]) for run in every))
        variance = values[1:].var(axis=0, ddof=1).mean() * (1 + 1 / len(runs))
        square = np.mean((values[0] - values[1:].mean(axis=0)) ** 2)
        misses.append(np.sqrt(square / variance) if np.ptp(values[1:], axis=0).any() else np.inf)
    return float(max(misses))


def _difference(source: RunSource, row: int, run: Run) -> str:
    name = disagreeing(source, row, run)[0]
    then, now = np.ravel(source.runs[row].outputs[name]), np.ravel(run.outputs[name])
    if len(then) != len(now):
        return f"{name} had {len(then)} entries, but now has {len(now)}"
    entry = int(np.argmax(np.abs(then - now)))
    label = f"{name}[{entry}]" if np.ndim(run.outputs[name]) else name
    return f"{label} was {then[entry]:.6g}, but is now {now[entry]:.6g}"


def seems_changed(source: RunSource, row: int, difference: str) -> str:
    return (
        f"The model seems to have changed since {source.path} was written: in {source.places[row]}, "
        f"{difference} for the same inputs. Look for an edited data file, another library or solver, or a "
        "variable of the environment."
    )


def rechecks(journal: Journal, seed: int, repeat: int) -> list[Entry]:
    """Those that were made for the journal's question."""
    asker = journal.question, seed, repeat
    lines = (line for line in journal.lines if line.is_recheck)
    return [line for line in lines if (line.asker.question, line.asker.seed, line.asker.repeat) == asker]


@dataclass
class Doubts:
    """The old runs that an analysis may not yet trust."""

    sources: Sequence[RunSource] = ()
    repeat: int = 0  # the one that pays
    are_urgent: bool = False  # to be settled even if nothing else is paid for
    handed_in: Sequence[Entry] | None = (
        None  # by a person, who is asked for one run and answers a start later
    )
    are_settled: bool = False


class Recheck:
    def __init__(self, doubts: Doubts, model: PaidModel, mention: Callable[[str], None]) -> None:
        self._doubts, self._model, self._mention = doubts, model, mention
        self._sources, self._repeat, self._handed_in = doubts.sources, doubts.repeat, doubts.handed_in
        self._lock = threading.Lock()
        self._error: Exception | None = None
        self._calls = self._suspects = 0
        self._checked: dict[int, list[int]] = {id(source): [] for source in self._sources}

    def before_paying(self) -> None:
        with self._lock:
            if self._error:
                raise self._error
            try:
                for source in () if self._doubts.are_settled else self._sources:
                    self._check(source, self._placing(source).extremes())
            except Exception as error:
                self._error = error  # so that the other repeats don't pay for the same
                raise
            self._doubts.are_settled = True
            self._model.journal.watched.contradict(False)

    def compare(self, repeat: int, fresh: Sequence[Run]) -> None:
        """An old run that a fresh one beside it belies is made again too."""
        has_room = self._handed_in is None and not self._model.max_calls
        for neighbours in self._neighbours if repeat == self._repeat and has_room else ():
            checked = self._checked[id(neighbours.source)]
            if (
                self._suspects < _MOST_SUSPECTS
                and (row := neighbours.most_belied(fresh, checked)) is not None
            ):
                self._suspects += 1
                self._check(neighbours.source, [row])

    @cached_property
    def _neighbours(self) -> list["_Neighbours"]:
        return [_Neighbours(source) for source in self._sources]

    def _placing(self, source: RunSource) -> Placing:
        return Placing(source, self._model.question.inputs, self._model.journal.signature)

    def _check(self, source: RunSource, rows: list[int]) -> None:
        physical, is_manual = self._placing(source).physical, self._handed_in is not None
        room = (self._model.max_calls or math.inf) - self._calls - 1  # the method needs a call too
        if not (rows := rows[: int(min(1 if is_manual else len(rows), room))]):
            return
        self._checked[id(source)] += rows
        can_repeat = not is_manual and room >= len(rows) * _MOST_TIMES
        if not (made := [line.run for line in self._handed_in or ()][-1:]):
            self._mention(f"Checking that the model has not changed, by making {len(rows)} old runs again")
            made = self._make(physical[rows])
        for row, run in zip(rows, made, strict=True):
            again = (lambda row=row: self._make(physical[[row]])[0]) if can_repeat else None
            if difference := contradiction(source, row, run, again):
                raise self._refusal(source, seems_changed(source, row, difference))

    def _refusal(self, source: RunSource, message: str) -> Exception:
        journal = self._model.journal
        if source.path != journal.path:
            return ConfigError(f"earlier_runs: {message}\n{REMEDY}")
        journal.watched.contradict(True)
        scatter = " If it is a slip, or only the scatter of a test, enter the earlier value."
        return ConfigError(
            f"{message}{scatter * (self._handed_in is not None)}\nUndo the change. {START_AFRESH}"
        )

    def _make(self, physical: Array) -> list[Run]:
        model = self._model
        self._calls += len(physical)
        asker = Asker(model.seed, self._repeat, 0, VERIFICATION, model.batch_size)
        return [entry.run for _, entry in model.run(Batch(asker, physical[:, :0], physical))]


class _Neighbours:
    """Old runs, with inputs and outputs each in their own spread."""

    def __init__(self, source: RunSource) -> None:
        self.source = source
        self._rows = source.sound[-_MOST_COMPARED:]
        runs = [source.runs[row] for row in self._rows]
        self._lengths = {name: min(np.size(run.outputs[name]) for run in runs) for name in source.returned}
        inputs, outputs = self._table(runs)
        # A constant that has since moved then puts every fresh run far away.
        self._scales = [
            np.where(np.ptp(each, axis=0) > 0, each.std(axis=0), 1e-30) for each in (inputs, outputs)
        ]
        self._inputs, self._outputs = inputs / self._scales[0], outputs / self._scales[1]
        self._varies = np.ptp(outputs, axis=0) > 0
        # A plane takes out the usual slope, beside which a jump would pass for steepness.
        moving, self._plane = np.ptp(inputs, axis=0) > 0, np.zeros((inputs.shape[1], outputs.shape[1]))
        if len(runs) > 2 * moving.sum() + 2 and np.isfinite(outputs).all():
            rows, values = self._inputs[:, moving], self._outputs * self._varies
            self._plane[moving] = np.linalg.lstsq(rows - rows.mean(axis=0), values - values.mean(axis=0))[0]
        _, jumps, distances = self._nearest(self._inputs, self._outputs)
        self._steepest = float((jumps / distances).max())

    def most_belied(self, fresh: Sequence[Run], checked: Sequence[int]) -> int | None:
        sound = [run for run in fresh if run.holds(self.source.returned)]
        if not sound or not self._varies.any():
            return None
        inputs, outputs = self._table(sound)
        nearest, jumps, distances = self._nearest(inputs / self._scales[0], outputs / self._scales[1])
        slopes = np.where(
            (jumps > _LEAST_JUMP) & ~np.isin(self._rows[nearest], checked), jumps / distances, 0.0
        )
        return int(self._rows[nearest[slopes.argmax()]]) if slopes.max() > _STEEPER * self._steepest else None

    def _table(self, runs: Sequence[Run]) -> tuple[Array, Array]:
        parts = [
            entries_of(runs, name, length)[:, :: length // _MOST_ENTRIES + 1]
            for name, length in self._lengths.items()
        ]
        return physical_rows(runs, self.source.names), np.hstack(parts)

    def _nearest(self, inputs: Array, outputs: Array) -> tuple[Indices, Array, Array]:
        from scipy.spatial.distance import cdist

        distances = cdist(inputs, self._inputs)
        distances[distances == 0] = np.inf
        nearest = distances.argmin(axis=1)
        changes = outputs - self._outputs[nearest] - (inputs - self._inputs[nearest]) @ self._plane
        jumps = np.nan_to_num(np.abs(changes) * self._varies).max(axis=1)
        return nearest, jumps, distances.min(axis=1)
