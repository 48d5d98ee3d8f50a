"""The gate for a paid model: it answers from the journal where it can, and records what it pays for."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.criteria.composition import Composition
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ConfigError, ModelError, RunCrashed
from localsus_cli.evaluation.arrivals import LINGERING, OVERTAKING, Arrivals, Haste
from localsus_cli.evaluation.budget import Budget, OnCount
from localsus_cli.evaluation.failures import STAND_INS, abort_error
from localsus_cli.evaluation.journal.format import VERIFICATION, Arrival, Asker, Batch, Entry, latest
from localsus_cli.evaluation.journal.replay import MISSING, Replay, later_runs, runs_of_other_questions
from localsus_cli.evaluation.journal.writing import START_AFRESH, Journal
from localsus_cli.evaluation.known_runs import KnownRuns
from localsus_cli.evaluation.runs import Run, refuse_too_many
from localsus_cli.methods.contract import Gate, Inheritance, Round, Runs
from localsus_cli.models.contract import Evaluation, Reply
from localsus_cli.question import Question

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
_STOPPED = "{count} slow runs were no longer needed at the end, and were not waited for. They count as calls."
_UNFINISHED = Diagnostic(
    "probes-unfinished",
    "{count} runs that looked for other modes of failure were given up, since they took over "
    f"{LINGERING.patience:g} times as long as most. If slow runs tend to fail, P_F may be too low. "
    "Set a timeout and on_error, or remove asynchronous.",
    casts_doubt=True,
)
_REPEATED = Diagnostic(
    "batch-repeated",
    "Vectorized calls failed, so their {count} points were run again one by one, and count twice. Return NaN "
    "for a point that has no value, and don't raise.",
)

Recorder = Callable[[Indices, Sequence[Reply]], None]
Condition = Callable[[], bool]


class Evaluator(Protocol):
    def submit(self, batch: Batch, record: Recorder) -> None:
        """Start the runs. `record` gets the rows and their replies as they arrive, from any thread."""

    def wait(self, until: Condition, enough: Condition | None = None, patience: float = 0.0) -> None:
        """Raises whatever a run or `record` has raised, unless `until` holds by then.

        With `enough`, it also ends once that holds and a worker has been free for `patience` median runs.
        """


class Doubt(Protocol):
    """Of old runs, which the model may no longer give. Each method raises if it finds that it doesn't."""

    def before_paying(self) -> None: ...

    def compare(self, repeat: int, fresh: Sequence[Run]) -> None: ...


@dataclass(frozen=True)
class PaidModel:
    """What the gates of all repeats share."""

    question: Question
    journal: Journal
    evaluator: Evaluator
    on_error: str
    max_calls: int | None
    seed: int
    batch_size: int
    adopts: bool  # whether the method takes recorded points that it did not ask for
    repeats: int = 1
    imported: Sequence[Run] = ()  # from `earlier_runs`
    doubt: Doubt | None = None
    asynchronous: bool = False

    def record(
        self, batch: Batch, replies: Sequence[Reply], arrival: Arrival | None = None
    ) -> list[tuple[Evaluation, Entry]]:
        """Judge runs that have just been made, and journal them."""
        self.journal.note_files(replies)
        evaluations = list(map(self.journal.signature.judge, replies, batch.physical))
        return list(zip(evaluations, self.journal.append(batch, evaluations, arrival), strict=True))

    def run(self, batch: Batch) -> list[tuple[Evaluation, Entry]]:
        """For runs that check old ones, which no method asks for."""
        made: dict[int, tuple[Evaluation, Entry]] = {}

        def record(rows: Indices, replies: Sequence[Reply]) -> None:
            made.update(zip(rows.tolist(), self.record(batch.select(rows), replies), strict=True))

        self.evaluator.submit(batch, record)
        self.evaluator.wait(lambda: len(made) == len(batch.physical))
        return [made[row] for row in sorted(made)]


class Diverged(Exception):
    """The next round would pass by recorded points. Nothing was paid for it.

    Run the method again with `handovers`. It then adopts those points before it chooses that round,
    so it asks for nothing that they already tell, and knows what is left of `max_calls`.
    """

    def __init__(self, handovers: dict[int, int]) -> None:
        self.handovers = handovers  # the journal position to pass by, after so many rounds


@dataclass
class _PaidRound(Round):
    physical: Array
    keys: list[bytes]
    is_new: Mask  # whether it counted as a call
    is_open: Mask  # whether the method is yet to get it

    @property
    def open_keys(self) -> list[bytes]:
        return list(itertools.compress(self.keys, self.is_open))


class PaidGate(Budget, Gate):
    def __init__(self, model: PaidModel, repeat: int, handovers: dict[int, int], on_count: OnCount) -> None:
        self._inputs, journal, seed = model.question.inputs, model.journal, model.seed
        super().__init__(self._inputs.dimension, model.max_calls, on_count)
        entries = journal.entries[seed, repeat]
        checks = latest(entry for entry in entries if entry.asker.purpose == VERIFICATION)
        entries = [entry for entry in entries if entry.asker.purpose != VERIFICATION]
        # Under `abort` a failed run is tried again.
        usable = [entry for entry in entries if entry.g is not None or model.on_error in STAND_INS]
        self._replay = Replay(usable, self.dimension)
        self._model, self._repeat, self._handovers = model, repeat, handovers
        self._under_way = 0  # runs that were submitted and have not arrived
        self._arrivals = Arrivals()
        self._overtaken: list[_PaidRound] = []
        self._deferred: list[tuple[Batch, int]] = []  # runs that a kill cut off, until the replay is over
        self._given_up: Sequence[str] = ()  # the purposes for which it lingered in vain
        journalled = runs_of_other_questions(journal, seed, repeat, max(model.repeats, repeat + 1))
        later = later_runs(journal, seed, repeat)
        self._runs = KnownRuns(
            self._inputs, journal.signature, model.on_error, journalled, model.imported, later
        )
        self._replay.pass_by(handovers.get(0, 0))
        if checks:
            self._book(checks)
            self.calls_by_purpose[VERIFICATION] = len(checks)

    @property
    def remaining(self) -> float:
        reserved = len(self._replay.passed_by()) if self._model.adopts else 0
        return super().remaining - reserved

    @property
    def composition(self) -> Composition:
        return self._runs.interpretation.composition

    def submit(self, points: Array, purpose: str) -> Round:
        """A run is paid for once, also where points differ only in inputs that the model isn't given."""
        physical = self._inputs.to_physical(points := self._checked(points, purpose))
        keys, is_new = self._runs.keys(physical), np.zeros(len(points), dtype=bool)
        is_new[[row for row in self._runs.unknown(physical) if keys[row] not in self._arrivals]] = True
        if is_new.any():
            with self._spending(int(is_new.sum()), purpose):
                self._replay_round(points[is_new], physical[is_new], purpose)
            if not self._is_replaying:
                self._start_runs()
        return _PaidRound(points, purpose, physical, keys, is_new, np.ones(len(points), dtype=bool))

    @property
    def _is_replaying(self) -> bool:
        """Whether the journal shows how the next wait ended."""
        latest = max(self._replay.latest_wait, self._arrivals.latest_wait) if self._replay.has_arrivals else 0
        return latest > self._arrivals.waits

    def _start_runs(self) -> None:
        with self._waiting():
            while self._deferred:
                batch, sitting = self._deferred.pop(0)
                if self._model.doubt and self._runs.reused:
                    self._model.doubt.before_paying()
                with self._arrivals.lock:
                    self._under_way += len(batch.points)
                self._model.evaluator.submit(batch, partial(self._record, batch, sitting))

    def collect(self, round_: Round, in_haste: bool = False) -> Runs:
        assert isinstance(round_, _PaidRound)
        self._wait(round_.keys, OVERTAKING if in_haste else None)
        runs = self._arrived(round_)
        if round_.is_open.any():
            self._overtaken.append(round_)
        return runs

    def overtaken(self) -> list[tuple[str, Runs]]:
        rounds = [
            each for each in self._overtaken if any(key not in self._arrivals for key in each.open_keys)
        ]
        late = [(round_.purpose, self._arrived(round_)) for round_ in rounds]
        self._overtaken = [round_ for round_ in self._overtaken if round_.is_open.any()]
        return late

    def pending(self) -> Array:
        return np.concatenate([super().pending(), *(each.points[each.is_open] for each in self._overtaken)])

    def linger(self, *purposes: str) -> None:
        if keys := self._awaited(purposes):
            self._wait(keys, LINGERING)
        self._given_up = purposes

    def _awaited(self, purposes: Sequence[str]) -> list[bytes]:
        keys = (key for each in self._overtaken if each.purpose in purposes for key in each.open_keys)
        return [key for key in keys if key in self._arrivals]

    def _wait(self, keys: list[bytes], haste: Haste | None) -> None:
        arrivals, evaluator = self._arrivals, self._model.evaluator

        def is_whole() -> bool:
            return not arrivals.missing(keys)

        if (haste or is_whole()) and self._is_replaying:
            arrivals.end_wait(() if haste else keys)
            return
        self._start_runs()
        with self._waiting():
            if not self._model.asynchronous:
                evaluator.wait(lambda: not self._under_way)
            elif haste:
                spare = (1 - haste.share) * len(keys)
                evaluator.wait(is_whole, lambda: arrivals.missing(keys) <= spare, haste.patience)
            else:
                evaluator.wait(is_whole)
        arrivals.end_wait(() if haste else keys)

    def _arrived(self, round_: _PaidRound) -> Runs:
        rows = round_.is_open & np.array([key not in self._arrivals for key in round_.keys], dtype=bool)
        round_.is_open &= ~rows
        runs = self._runs.judged(round_.points[rows], round_.physical[rows])
        new_rows = np.flatnonzero(round_.is_new[rows])
        if self._model.doubt and self._runs.reused:
            self._model.doubt.compare(self._repeat, runs.results[new_rows].tolist())
        return self._hand_over(runs, new_rows)

    def recall(self, points: Array, values: Array) -> Runs:
        return Runs(points, values, self._runs.at(points), self._runs)

    def adopt(self) -> Runs:
        positions = self._replay.passed_by()
        points = self._replay.points[positions]
        if not len(positions):
            return Runs(points, np.empty(0), np.empty(0, dtype=object), self._runs)
        self._replay.claim(positions)
        physical = self._inputs.to_physical(points)
        self._runs.keep(physical, self._book([self._replay.entries[position] for position in positions]))
        self.calls_by_purpose["adopted"] += len(points)
        return self._hand_over(self._runs.judged(points, physical, scaled=False), np.arange(len(points)))

    def _hand_over(self, runs: Runs, new_rows: Indices) -> Runs:
        self.failed_calls += int(np.isinf(runs.values[new_rows]).sum())
        self.reused = self._runs.reused
        if len(new_rows):
            self._on_count(self.calls - self._under_way, self.rounds)
        return runs

    def rescale(self) -> None:
        self._runs.rescale()

    def inherit(self) -> Inheritance:
        runs = self._runs.inherit()
        self.reused = self._runs.reused
        return Inheritance(runs, is_shared=self._model.repeats > 1 and bool(self._model.imported))

    def notes(self) -> list[str]:
        stopped = len(self._awaited(list(self.calls_by_purpose)))
        return self._runs.notes() + [_STOPPED.format(count=stopped)] * bool(stopped)

    def diagnostics(self) -> list[Diagnostic]:
        diagnostics = self._runs.diagnostics(was_probed="correction" in self.calls_by_purpose)
        if adopted := self.calls_by_purpose["adopted"]:
            diagnostics.append(_ADOPTED.format(count=adopted))
        if unused := int(self._replay.unclaimed.sum()):
            diagnostics.append(_UNUSED.format(count=unused))
        if unfinished := len(self._awaited(self._given_up)):
            diagnostics.append(_UNFINISHED.format(count=unfinished))
        if self.repeated_calls:
            diagnostics.append(_REPEATED.format(count=self.repeated_calls))
        return diagnostics

    def _replay_round(self, points: Array, physical: Array, purpose: str) -> None:
        """Takes what the journal has of a round, and leaves the rest to be started."""
        model, replay = self._model, self._replay
        positions = replay.find(points)
        missing = positions == MISSING
        if model.adopts and replay.would_pass_by(positions):
            position = replay.end_of_next_sitting()
            self._require_room(self.calls + int(replay.unclaimed[:position].sum()))
            raise Diverged(self._handovers | {self.rounds: position})
        replay.claim(positions)
        replay.pass_by(self._handovers.get(self.rounds + 1, 0))
        found = [replay.entries[each] for each in positions[~missing]]
        self._runs.keep(physical[~missing], self._book(found))
        with self._arrivals.lock:
            waits = (entry.arrival.wait if entry.arrival else 0 for entry in found)
            self._arrivals.expect(self._runs.keys(physical[~missing]), waits)
            self._arrivals.expect(self._runs.keys(physical[missing]), itertools.repeat(None))
        if missing.any():
            asker = Asker(model.seed, self._repeat, self.rounds + 1, purpose, model.batch_size)
            sitting = found[0].round_sitting if found else model.journal.sitting
            self._deferred.append((Batch(asker, points[missing], physical[missing]), sitting))

    def _require_room(self, calls: int) -> None:
        """An estimate needs fresh calls of its own, and the cap holds for all that a repeat has paid."""
        if calls >= self.cap:
            raise ConfigError(
                f"Repeat {self._repeat} has paid for {len(self._replay.entries)} evaluations with other "
                f"settings or on another machine, which leaves no room under max_calls: {self.cap}. "
                f"Raise max_calls well above {calls}, or restore those settings. {START_AFRESH}"
            )

    def _record(self, batch: Batch, sitting: int, rows: Indices, replies: Sequence[Reply]) -> None:
        arrivals, batch = self._arrivals, batch.select(rows)
        with arrivals.lock:
            is_timed = self._model.asynchronous or self._replay.has_arrivals
            recorded = self._model.record(
                batch, replies, Arrival(arrivals.waits, sitting) if is_timed else None
            )
            self._on_count(self.calls - self._under_way + len(rows), self.rounds - 1)
            for evaluation, entry in recorded:
                self._stop_if_unusable(evaluation, entry)
            if (batch_error := replies[0].batch_error) and self._model.max_calls:
                raise ModelError(
                    f"The model failed on many points at once, but on none of them alone.\n{batch_error}\n"
                    "To run every point twice would break max_calls. Mend the model, or remove vectorized."
                )
            self._runs.keep(batch.physical, self._book([entry for _, entry in recorded]))
            arrivals.expect(self._runs.keys(batch.physical), itertools.repeat(arrivals.waits))
            self._under_way -= len(rows)

    def _stop_if_unusable(self, evaluation: Evaluation, entry: Entry) -> None:
        refuse_too_many(entry.run)
        if evaluation.g is None and self._model.on_error not in STAND_INS:
            advice = _MEND_G if entry.run.holds(self._model.journal.signature.returned) else _RESUMES
            error = abort_error(self._inputs.names, entry.run.physical, evaluation, advice)
            raise RunCrashed(str(error), entry.point)

    def _book(self, entries: Sequence[Entry]) -> list[Run]:
        self.model_seconds += sum(entry.seconds for entry in entries)
        self.repeated_calls += sum(entry.repeated for entry in entries)
        return [entry.run for entry in entries]
