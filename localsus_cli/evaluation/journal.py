"""`journal.jsonl`: a header line, then one line per paid evaluation, synced as it arrives."""

import contextlib
import json
import os
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.errors import ConfigError, ModelError
from localsus_cli.files import write_atomically
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Evaluation
from localsus_cli.version import __version__

JOURNAL_FILE = "journal.jsonl"
JOURNAL_VERSION = 1
START_AFRESH = "Add --fresh to start afresh, which keeps the old journal, or choose another --output."


@dataclass(frozen=True)
class Asker:
    """Who asked for a point."""

    seed: int
    repeat: int
    round: int
    purpose: str
    batch_size: int


@dataclass(frozen=True)
class Batch:
    """Points of one round, in standard normal space and as the model takes them."""

    asker: Asker
    points: Array
    physical: Array

    def select(self, rows: Indices) -> "Batch":
        return Batch(self.asker, self.points[rows], self.physical[rows])


@dataclass(frozen=True, slots=True)
class Entry:
    """What a replay needs of a journal line."""

    point: Array
    g: float | None  # None when the run failed
    seconds: float
    sitting: int  # which start of the command paid for it
    repeated: bool  # whether the model got the point twice, first in a vectorized call that failed


class Journal:
    """The journal of one output folder. Only the holder of the folder's lock may enter it."""

    def __init__(self, folder: Path, inputs: Inputs, model_fingerprint: dict[str, str]) -> None:
        self.path = folder / JOURNAL_FILE
        self._inputs = inputs
        self._fingerprint = {**model_fingerprint, "inputs": inputs.fingerprint()}
        self._writing = threading.Lock()
        self._descriptor: int | None = None
        self.read()

    def read(self) -> None:
        """Load what is on disk. Entries are keyed by seed and repeat, in the journal's order."""
        self.entries: dict[tuple[int, int], list[Entry]] = defaultdict(list)
        self.batch_sizes: dict[int, int] = {}  # the latest, by seed
        self.changed: list[str] = []  # the parts of the fingerprint that differ from the recorded ones
        self.damaged_lines: list[int] = []
        self._sitting = 1
        self._sound_bytes = 0  # up to the end of the last line that could be read
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            self._read_lines(file)

    def _read_lines(self, lines: Iterator[bytes]) -> None:
        position = number = 0
        for number, line in enumerate(lines, start=1):
            position += len(line)
            try:
                if line.strip():
                    (self._read_header if number == 1 else self._read_entry)(json.loads(line))
                self._sound_bytes = position
            except (ValueError, KeyError, TypeError, AttributeError):
                self.damaged_lines.append(number)
        # A torn last line is what a crash leaves, and no cause for alarm.
        if self.damaged_lines[-1:] == [number]:
            self.damaged_lines.pop()
        if 1 in self.damaged_lines:
            raise ConfigError(f"The first line of {self.path} is not a journal's header. {START_AFRESH}")

    def _read_header(self, header: dict[str, Any]) -> None:
        if header["journal_version"] > JOURNAL_VERSION:
            raise ConfigError(
                f"{self.path} was written by localsus {header.get('localsus_version')}, in a format newer "
                f"than this release ({__version__}) reads. Upgrade localsus. {START_AFRESH}"
            )
        recorded = header["fingerprint"]
        # A file that a command names, and that was not there at the start, is one that the solver writes.
        parts = recorded | {part: "" for part in self._fingerprint if not part.startswith("argument ")}
        self.changed = [part for part in parts if recorded.get(part) != self._fingerprint.get(part)]

    def _read_entry(self, line: dict[str, Any]) -> None:
        g = float(line["g"]) if line["status"] == "ok" else None
        point = np.array(line["u"], dtype=np.float64)
        entry = Entry(point, g, float(line["seconds"]), int(line["sitting"]), "batch_error" in line)
        if not self.changed and entry.point.shape != (self._inputs.dimension,):
            raise ValueError("wrong number of inputs")
        self.batch_sizes[line["seed"]] = int(line["batch_size"])
        self.entries[line["seed"], line["repeat"]].append(entry)
        self._sitting = max(self._sitting, entry.sitting + 1)

    @property
    def holds_results(self) -> bool:
        return any(entry.g is not None for entries in self.entries.values() for entry in entries)

    def __enter__(self) -> Self:
        if not self._sound_bytes:
            versions = {"journal_version": JOURNAL_VERSION, "localsus_version": __version__}
            write_atomically(self.path, json.dumps({**versions, "fingerprint": self._fingerprint}) + "\n")
            self._sound_bytes = self.path.stat().st_size
        self._descriptor = os.open(self.path, os.O_RDWR | os.O_APPEND)
        if os.fstat(self._descriptor).st_size > self._sound_bytes:
            os.ftruncate(self._descriptor, self._sound_bytes)
        if os.pread(self._descriptor, 1, self._sound_bytes - 1) != b"\n":
            self._write(b"\n")
        return self

    def __exit__(self, *exception: object) -> None:
        with self._writing:
            if self._descriptor is not None:
                os.close(self._descriptor)
            self._descriptor = None

    def append(self, batch: Batch, evaluations: Sequence[Evaluation]) -> None:
        """Returns once the lines are on disk."""
        time = datetime.now(UTC).isoformat(timespec="seconds")
        shared = {**asdict(batch.asker), "sitting": self._sitting, "time": time}
        rows = zip(batch.points.tolist(), batch.physical.tolist(), evaluations, strict=True)
        self._write("".join(self._line(shared, *row) for row in rows).encode())

    def _line(
        self, shared: dict[str, Any], point: list[float], physical: list[float], evaluation: Evaluation
    ) -> str:
        notes = {
            "error": evaluation.error,
            "batch_error": evaluation.batch_error,
            "folder": evaluation.folder,
        }
        line = {
            "status": "failed" if evaluation.g is None else "ok",
            "g": evaluation.g,
            "seconds": round(evaluation.seconds, 6),
            "inputs": dict(zip(self._inputs.names, physical, strict=True)),
            "outputs": evaluation.outputs,
            **{key: text for key, text in notes.items() if text},
            **shared,
            "u": point,
        }
        return json.dumps(line) + "\n"

    def _write(self, data: bytes) -> None:
        with self._writing:
            if self._descriptor is None:
                raise ModelError(f"{self.path} is closed.")
            size = os.fstat(self._descriptor).st_size
            try:
                while data:
                    data = data[os.write(self._descriptor, data) :]
                os.fsync(self._descriptor)
            except OSError as error:
                # Half a line would spoil the next one that a worker manages to add.
                with contextlib.suppress(OSError):
                    os.ftruncate(self._descriptor, size)
                raise ModelError(
                    f"Cannot write to {self.path}: {error.strerror}. The evaluations in it are kept. "
                    "Free some disk space or quota, then run the same command again."
                ) from error
