"""The gate for a paid model: it answers from the journal where it can, and records what it pays for."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ConfigError, ModelError, RunCrashed
from localsus_cli.evaluation.failures import STAND_INS, abort_error
from localsus_cli.evaluation.gate import Gate
from localsus_cli.evaluation.journal.format import VERIFICATION, Asker, Batch, Entry, latest
from localsus_cli.evaluation.journal.replay import MISSING, Replay, later_runs, runs_of_other_questions
from localsus_cli.evaluation.journal.writing import START_AFRESH, Journal
from localsus_cli.evaluation.known_runs import KnownRuns
from localsus_cli.evaluation.runs import Run, refuse_too_many
from localsus_cli.inputs.joint import Inputs
from localsus_cli.methods.contract import Inheritance
from localsus_cli.models.contract import Evaluation

_RESUMES = "Finished evaluations are kept, and the same command resumes by trying this point again."
_MEND_G = (
    "The run gave all its outputs, and is kept. If g is at fault, mend it: the next analysis uses that run."
)

_OTHER_WRITER = "The settings, the CPU or a library version differ from those that wrote the journal"
_ADOPTED = Diagnostic(
    "replay-diverged",
    _OTHER_WRITER + ", so the replay asked for other points. {count} recorded evaluations entered the design "
    "all the same, and count as calls.",
)
_UNUSED = Diagnostic(
    "runs-unused", _OTHER_WRITER + ", so {count} recorded evaluations went unused. They stay in the journal."
)
_REPEATED = Diagnostic(
    "batch-repeated",
    "Vectorized calls failed, so their {count} points were run again one by one, and count twice. Return NaN "
    "for a point that has no value, and don't raise.",
)

Recorder = Callable[[Indices, Sequence[Evaluation]], None]


class Evaluator(Protocol):
    def evaluate(self, batch: Batch, record: Recorder) -> None:
        """Give `record` the rows and outcomes of all the points as they arrive, from any thread."""


@dataclass(frozen=True)
class PaidModel:
    """What the gates of all repeats share."""

    inputs: Inputs
    journal: Journal
    evaluator: Evaluator
    on_error: str
    max_calls: int | None
    seed: int
    batch_size: int
    adopts: bool  # whether the method takes recorded points that it did not ask for
    repeats: int = 1
    imported: Sequence[Run] = ()  # from `earlier_runs`


class Diverged(Exception):
    """The next round would pass by recorded points. Nothing was paid for it.

    Run the method again with `handovers`. It then adopts those points before it chooses that round,
    so it asks for nothing that they already tell, and knows what is left of `max_calls`.
    """

    def __init__(self, handovers: dict[int, int]) -> None:
        self.handovers = handovers  # the journal position to pass by, after so many rounds


class JournalledGate(Gate):
    def __init__(
        self, model: PaidModel, repeat: int, handovers: dict[int, int], on_count: Callable[[int, int], None]
    ) -> None:
        super().__init__(model.inputs.to_physical, model.inputs.dimension, model.max_calls, on_count)
        entries = model.journal.entries[model.seed, repeat]
        checks = latest(entry for entry in entries if entry.asker.purpose == VERIFICATION)
        entries = [entry for entry in entries if entry.asker.purpose != VERIFICATION]
        # Under `abort` a failed run is tried again.
        usable = [entry for entry in entries if entry.g is not None or model.on_error in STAND_INS]
        self._replay = Replay(usable, self.dimension)
        self._model = model
        self._repeat = repeat
        self._handovers = handovers
        self._run_seconds = 0.0
        self._recording = threading.Lock()
        journalled = runs_of_other_questions(
            model.journal, model.seed, repeat, max(model.repeats, repeat + 1)
        )
        later = later_runs(model.journal, model.seed, repeat)
        self._runs = KnownRuns(
            model.inputs, model.journal.signature, model.on_error, journalled, model.imported, later
        )
        self._replay.pass_by(handovers.get(0, 0))
        if checks:
            self._book(checks)
            self.calls_by_purpose[VERIFICATION] = len(checks)

    @property
    def model_seconds(self) -> float:
        """The durations of all runs, replayed or side by side, added up."""
        return self._run_seconds

    @property
    def remaining(self) -> float:
        reserved = len(self._replay.passed_by()) if self._model.adopts else 0
        return super().remaining - reserved

    def adopt_recorded(self) -> tuple[Array, Array]:
        positions = self._replay.passed_by()
        if not len(positions):
            return super().adopt_recorded()
        self._replay.claim(positions)
        points = self._replay.points[positions]
        physical = self._model.inputs.to_physical(points)
        self._runs.keep(physical, self._book([self._replay.entries[position] for position in positions]))
        values = self._runs.values(physical, scaled=False)
        self._count(values, "adopted")
        return points, values

    def __call__(self, points: Array, purpose: str) -> Array:
        """A run is paid for once, also where points differ only in inputs that the model isn't given."""
        physical = self._model.inputs.to_physical(self._checked(points, purpose))
        rows = self._runs.unknown(physical)
        if len(rows):
            self._run_round(points[rows], purpose)
        values = self._runs.values(physical)
        self.failed_calls += int(np.isinf(values[rows]).sum())
        self.reused = self._runs.reused
        return values

    @property
    def composition(self) -> Composition:
        return self._runs.interpretation.composition

    def rescale(self) -> None:
        self._runs.rescale()

    def observe(self, points: Array, values: Array) -> Observations:
        return self._runs.observe(points, values)

    def outcome(self, points: Array, values: Array) -> Outcome:
        return self._runs.outcome(points, values)

    def inherit(self) -> Inheritance:
        runs = self._runs.inherit()
        self.reused = self._runs.reused
        return Inheritance(runs, is_shared=self._model.repeats > 1 and bool(self._model.imported))

    def notes(self) -> list[str]:
        return self._runs.notes()

    def diagnostics(self) -> list[Diagnostic]:
        diagnostics = self._runs.diagnostics(was_probed="correction" in self.calls_by_purpose)
        if adopted := self.calls_by_purpose["adopted"]:
            diagnostics.append(_ADOPTED.format(count=adopted))
        if unused := int(self._replay.unclaimed.sum()):
            diagnostics.append(_UNUSED.format(count=unused))
        if self.repeated_calls:
            diagnostics.append(_REPEATED.format(count=self.repeated_calls))
        return diagnostics

    def _evaluate(self, points: Array, purpose: str) -> Array:
        """Gets the runs. Their values follow from the whole round, so these are placeholders."""
        model, positions = self._model, self._replay.find(points)
        missing, physical = positions == MISSING, model.inputs.to_physical(points)
        if model.adopts and self._replay.would_pass_by(positions):
            position = self._replay.end_of_next_sitting()
            self._require_room(self.calls + int(self._replay.unclaimed[:position].sum()))
            raise Diverged(self._handovers | {self.rounds: position})
        self._replay.claim(positions)
        self._replay.pass_by(self._handovers.get(self.rounds + 1, 0))
        self._runs.keep(
            physical[~missing], self._book([self._replay.entries[each] for each in positions[~missing]])
        )
        if missing.any():
            asker = Asker(model.seed, self._repeat, self.rounds + 1, purpose, model.batch_size)
            self._pay(Batch(asker, points[missing], physical[missing]), self.calls + int((~missing).sum()))
        return np.zeros(len(points))

    def _require_room(self, calls: int) -> None:
        """An estimate needs fresh calls of its own, and the cap holds for all that a repeat has paid."""
        if calls >= self.cap:
            raise ConfigError(
                f"Repeat {self._repeat} has paid for {len(self._replay.entries)} evaluations with other "
                f"settings or on another machine, which leaves no room under max_calls: {self.cap}. "
                f"Raise max_calls well above {calls}, or restore those settings. {START_AFRESH}"
            )

    def _pay(self, batch: Batch, calls: int) -> None:
        def record(rows: Indices, evaluations: Sequence[Evaluation]) -> None:
            nonlocal calls
            entries = self._model.journal.append(batch.select(rows), evaluations)
            with self._recording:
                calls += len(rows)
                self._on_count(calls, self.rounds)
                self._runs.keep(batch.physical[rows], self._book(entries))
            for evaluation, entry in zip(evaluations, entries, strict=True):
                refuse_too_many(entry.run)
                if evaluation.g is None and self._model.on_error not in STAND_INS:
                    advice = _MEND_G if entry.run.holds(self._model.journal.signature.returned) else _RESUMES
                    error = abort_error(self._model.inputs.names, entry.run.physical, evaluation, advice)
                    raise RunCrashed(str(error), entry.point)
            self._protect_cap(evaluations[0].batch_error)

        self._model.evaluator.evaluate(batch, record)

    def _protect_cap(self, batch_error: str | None) -> None:
        if batch_error and self._model.max_calls:
            raise ModelError(
                f"The model failed on many points at once, but on none of them alone.\n{batch_error}\n"
                "To run every point twice would break max_calls. Mend the model, or remove vectorized."
            )

    def _book(self, entries: Sequence[Entry]) -> list[Run]:
        self._run_seconds += sum(entry.seconds for entry in entries)
        self.repeated_calls += sum(entry.repeated for entry in entries)
        return [entry.run for entry in entries]
