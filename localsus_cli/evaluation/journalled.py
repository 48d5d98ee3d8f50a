"""The gate for a paid model: it answers from the journal where it can, and records what it pays for."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.errors import ConfigError, ModelError
from localsus_cli.evaluation.failures import STAND_INS, abort_error
from localsus_cli.evaluation.gate import Gate, point_keys
from localsus_cli.evaluation.journal import START_AFRESH, Asker, Batch, Journal
from localsus_cli.evaluation.replay import MISSING, Replay
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Evaluation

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


class Diverged(Exception):
    """The next round would pass by recorded points. Nothing was paid for it.

    Run the method again with `handovers`. It then adopts those points before it chooses that round,
    so it asks for nothing that they already tell, and knows what is left of `max_calls`.
    """

    def __init__(self, handovers: dict[int, int]) -> None:
        self.handovers = handovers  # the journal position to pass by, after so many rounds


class JournalledGate(Gate):
    points_remembered = np.inf

    def __init__(
        self, model: PaidModel, repeat: int, handovers: dict[int, int], on_count: Callable[[int, int], None]
    ) -> None:
        super().__init__(model.inputs.to_physical, model.inputs.dimension, model.max_calls, on_count)
        entries = model.journal.entries[model.seed, repeat]
        # Under `abort` a failed run is tried again.
        usable = [entry for entry in entries if entry.g is not None or model.on_error in STAND_INS]
        self._replay = Replay(usable, self.dimension)
        self._model = model
        self._repeat = repeat
        self._handovers = handovers
        self._run_seconds = 0.0
        self._recording = threading.Lock()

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
        points, values = self._replay.points[positions], self._recorded_values(positions)
        self._known.update(zip(point_keys(points), values.tolist(), strict=True))
        self._count(values, "adopted")
        return points, values

    def warnings(self) -> list[str]:
        cause = "The settings, the CPU or a library version differ from those that wrote the journal"
        warnings = []
        if adopted := self.calls_by_purpose["adopted"]:
            warnings.append(
                f"{cause}, so the replay asked for other points. {adopted} recorded evaluations "
                "entered the design all the same, and count as calls."
            )
        if unused := int(self._replay.unclaimed.sum()):
            warnings.append(
                f"{cause}, so {unused} recorded evaluations went unused. They stay in the journal."
            )
        if self.repeated_calls:
            warnings.append(
                f"Vectorized calls failed, so their {self.repeated_calls} points were run again one by one, "
                "and count twice. Return NaN for a point that has no value, and don't raise."
            )
        return warnings

    def _evaluate(self, points: Array, purpose: str) -> Array:
        positions = self._replay.find(points)
        missing = positions == MISSING
        if self._model.adopts and self._replay.would_pass_by(positions):
            self._leave_journal(positions)
        self._replay.claim(positions)
        self._replay.pass_by(self._handovers.get(self.rounds + 1, 0))
        values = np.full(len(points), np.nan)
        values[~missing] = self._recorded_values(positions[~missing])
        if missing.any():
            model = self._model
            asker = Asker(model.seed, self._repeat, self.rounds + 1, purpose, model.batch_size)
            batch = Batch(asker, points[missing], model.inputs.to_physical(points[missing]))
            values[missing] = self._pay(batch, self.calls + int((~missing).sum()))
        return values

    def _leave_journal(self, positions: Indices) -> None:
        replay = self._replay
        if self.rounds:
            position = replay.end_of_next_sitting()
            self._require_room(self.calls + int(replay.unclaimed[:position].sum()))
            raise Diverged(self._handovers | {self.rounds: position})
        # A first round depends on no value, so nothing is gained by choosing it again.
        passed = np.setdiff1d(np.arange(replay.latest(positions)), positions)
        self._require_room(len(positions) + len(passed))

    def _require_room(self, calls: int) -> None:
        """An estimate needs fresh calls of its own, and the cap holds for all that a repeat has paid."""
        if calls >= self._max_calls:
            raise ConfigError(
                f"Repeat {self._repeat} has paid for {len(self._replay.entries)} evaluations with other "
                f"settings or on another machine, which leaves no room under max_calls: {self._max_calls}. "
                f"Raise max_calls well above {calls}, or restore those settings. {START_AFRESH}"
            )

    def _pay(self, batch: Batch, calls: int) -> Array:
        values = np.empty(len(batch.points))

        def record(rows: Indices, evaluations: Sequence[Evaluation]) -> None:
            nonlocal calls
            self._model.journal.append(batch.select(rows), evaluations)
            with self._recording:
                calls += len(rows)
                self._on_count(calls, self.rounds)
                for row, evaluation in zip(rows, evaluations, strict=True):
                    self._run_seconds += evaluation.seconds
                    self.repeated_calls += evaluation.batch_error is not None
                    values[row] = self._value(evaluation, batch.physical[row])
            self._protect_cap(evaluations[0].batch_error)

        self._model.evaluator.evaluate(batch, record)
        return values

    def _protect_cap(self, batch_error: str | None) -> None:
        if batch_error and self._model.max_calls:
            raise ModelError(
                f"The model failed on many points at once, but on none of them alone.\n{batch_error}\n"
                "To run every point twice would break max_calls. Mend the model, or remove vectorized."
            )

    def _value(self, evaluation: Evaluation, physical: Array) -> float:
        if evaluation.g is not None:
            return evaluation.g
        if self._model.on_error in STAND_INS:
            return STAND_INS[self._model.on_error]
        advice = "Finished evaluations are kept, and the same command resumes by trying this point again."
        raise abort_error(self._model.inputs.names, physical, evaluation, advice)

    def _recorded_values(self, positions: Indices) -> Array:
        entries = [self._replay.entries[position] for position in positions]
        self._run_seconds += sum(entry.seconds for entry in entries)
        self.repeated_calls += sum(entry.repeated for entry in entries)
        stand_in = STAND_INS.get(self._model.on_error)
        return np.array([stand_in if entry.g is None else entry.g for entry in entries], dtype=np.float64)
