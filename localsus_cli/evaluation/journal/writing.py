"""`journal.jsonl`: a header line, then one line per paid evaluation, synced as it arrives."""

import contextlib
import json
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from localsus_cli.errors import ModelError
from localsus_cli.evaluation.journal.csv_table import PaidTable
from localsus_cli.evaluation.journal.format import (
    JOURNAL_FILE,
    JOURNAL_VERSION,
    MODEL_INPUTS,
    Arrival,
    Batch,
    Entry,
    from_line,
    latest,
    read_journal,
    to_line,
)
from localsus_cli.evaluation.journal.watched import WatchedFiles, WatchList
from localsus_cli.evaluation.runs import Signature
from localsus_cli.files import write_atomically
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Evaluation, Reply
from localsus_cli.question import Question
from localsus_cli.version import __version__

_VERSIONS = {"journal_version": JOURNAL_VERSION, "localsus_version": __version__}
START_AFRESH = "Add --fresh to start afresh, which keeps the old journal, or choose another --output."


class Journal:
    """All the runs of one model in one output folder, as opened for one question.

    Only the holder of the folder's lock may enter it. `confirm` raises if that is no longer this process.
    """

    def __init__(
        self,
        folder: Path,
        inputs: Inputs,
        model_fingerprint: dict[str, str],
        signature: Signature | None = None,
        confirm: Callable[[], None] = lambda: None,
        listed: WatchList | None = None,
    ) -> None:
        self.path = folder / JOURNAL_FILE
        self.signature = signature or Signature.of(inputs.names)
        self.question = Question(inputs, self.signature.criteria).fingerprint
        self.fingerprint = {**model_fingerprint, MODEL_INPUTS: " ".join(self.signature.model_names())}
        self.confirm = confirm
        self._dimension = inputs.dimension
        self._writing = threading.Lock()
        self._descriptor: int | None = None
        self._table = PaidTable(self.path, self.signature)
        self.watched = WatchedFiles(folder, listed or WatchList())
        self.read()
        self.changed_files = self.watched.changed() if self.header else []

    def read(self) -> None:
        """Load what is on disk."""
        self._contents = contents = read_journal(self.path, START_AFRESH)
        self.header, self.lines, self.damaged_lines = contents.header, contents.lines, contents.damaged_lines
        self.changed = contents.changed_parts(self.fingerprint, self.signature)
        self.batch_sizes = {line.asker.seed: line.asker.batch_size for line in self.lines}  # the latest
        # Those of this question, by seed and repeat.
        self.entries: dict[tuple[int, int], list[Entry]] = defaultdict(list)
        for line in self.lines:
            if line.asker.question == self.question and line.point.shape == (self._dimension,):
                self.entries[line.asker.seed, line.asker.repeat].append(line)
        self.sitting = max((line.sitting for line in self.lines), default=0) + 1

    def refresh(self) -> None:
        """Read again if lines have been added."""
        if self.path.exists() and self.path.stat().st_size != self._contents.size:
            self.read()

    @property
    def has_left_its_table(self) -> bool:
        return not self.header and self._table.has_runs()

    @property
    def holds_results(self) -> bool:
        return any(line.g is not None for line in self.lines)

    def current_lines(self) -> list[Entry]:
        """Without those that a later one corrects."""
        return latest(self.lines)

    def __enter__(self) -> Self:
        self.refresh()
        self.confirm()
        with self._blaming_disk():
            if not self.header:
                write_atomically(self.path, json.dumps({**_VERSIONS, "fingerprint": self.fingerprint}) + "\n")
                self.read()
            self._descriptor = os.open(self.path, os.O_RDWR | os.O_APPEND)
            if self._contents.size > self._contents.sound_bytes:
                os.ftruncate(self._descriptor, self._contents.sound_bytes)
                self._contents.size = self._contents.sound_bytes
            if os.pread(self._descriptor, 1, self._contents.sound_bytes - 1) != b"\n":
                _write_whole(self._descriptor, b"\n")
            self.watched.note_listed()
        self._table.start(self.lines)
        return self

    def __exit__(self, *exception: object) -> None:
        with self._writing:
            if self._descriptor is not None:
                os.close(self._descriptor)
                with contextlib.suppress(ModelError):
                    self.confirm()
                    self._table.finish()
            self._descriptor = None

    def note_files(self, replies: Sequence[Reply]) -> None:
        with self._blaming_disk():
            self.watched.note(replies)

    def append(
        self, batch: Batch, evaluations: Sequence[Evaluation], arrival: Arrival | None = None
    ) -> list[Entry]:
        """Returns once the lines are on disk. `lines` and `entries` get them at the next `read`."""
        time = datetime.now(UTC).isoformat(timespec="seconds")
        question = batch.asker.question or self.question
        shared = {**asdict(batch.asker), "question": question, "sitting": self.sitting, "time": time}
        shared |= {"arrival": arrival} if arrival else {}
        names = batch.names or self.signature.names
        rows = zip(batch.points.tolist(), batch.physical.tolist(), evaluations, strict=True)
        lines = [to_line(shared, names, *row) for row in rows]
        entries = [from_line(line, self.header) for line in lines]
        with self._writing, self._blaming_disk():
            if self._descriptor is None:
                raise ModelError(f"{self.path} is closed.")
            self.confirm()
            if self.header["journal_version"] < JOURNAL_VERSION:
                self._migrate(self._descriptor)
            _write_whole(self._descriptor, "".join(json.dumps(line) + "\n" for line in lines).encode())
            self._table.add(entries)
        return entries

    def _migrate(self, replaced: int) -> None:
        """Only the header changes, and the file is replaced at one stroke."""
        header = {**self.header, **_VERSIONS, "fingerprint": self.fingerprint}
        lines = self.path.read_bytes().partition(b"\n")[2]
        write_atomically(self.path, json.dumps(header).encode() + b"\n" + lines)
        self._descriptor, self.header = os.open(self.path, os.O_RDWR | os.O_APPEND), header
        os.close(replaced)

    @contextlib.contextmanager
    def _blaming_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ModelError(
                f"Cannot write to {self.path}: {error.strerror}. The evaluations in it are kept. "
                "Free some disk space or quota, then run the same command again."
            ) from error


def _write_whole(descriptor: int, data: bytes) -> None:
    size = os.fstat(descriptor).st_size
    try:
        while data:
            data = data[os.write(descriptor, data) :]
        os.fsync(descriptor)
    except OSError:
        # Half a line would spoil the next one that a worker manages to add.
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, size)
        raise
