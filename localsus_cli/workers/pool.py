"""The workers that all repeats share. Each result is recorded by the thread that got it."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.evaluation.failures import seconds_of_doubt
from localsus_cli.evaluation.journal.format import Batch
from localsus_cli.evaluation.paid_gate import Recorder
from localsus_cli.models.contract import Model, Reply
from localsus_cli.models.processes import stop_all

_POLL_SECONDS = 0.2


class Halted(Exception):
    """Unwinds a thread because the analysis is ending for a cause that another thread reports."""


class Runner(Protocol):
    """Where the model runs."""

    @property
    def slots(self) -> int:
        """How many calls of `run` may be under way. It may change; zero means the caller's own thread."""

    def run(self, physical: Array) -> list[Reply]: ...

    def close(self) -> None:
        """End whatever still runs."""


class WorkerPool:
    def __init__(
        self, runner: Runner, vectorized: bool, stop: threading.Event, notify: Callable[[str], None]
    ) -> None:
        self._runner = runner
        self._vectorized = vectorized
        self._stop = stop
        self._notify = notify
        self._queue: deque[tuple[Batch, Indices, Recorder]] = deque()
        self._changed = threading.Condition()
        self._threads = 0
        self._error: Exception | None = None

    def submit(self, batch: Batch, record: Recorder) -> None:
        count = len(batch.physical)
        parts = min(count, max(1, self._runner.slots)) if self._vectorized else count
        with self._changed:
            self._queue.extend((batch, rows, record) for rows in np.array_split(np.arange(count), parts))
            self._start_threads()
        if not self._runner.slots:
            self._threads += 1
            self._work()

    def wait(self, until: Callable[[], bool]) -> None:
        with self._changed:
            while not until():
                if self._stop.is_set():
                    raise Halted
                # After an error nothing new starts, but what is under way is paid for and worth keeping.
                if self._error and not self._threads:
                    raise self._error
                self._start_threads()
                self._changed.wait(_POLL_SECONDS)

    def _start_threads(self) -> None:
        for _ in range(min(len(self._queue), self._runner.slots - self._threads)):
            self._threads += 1
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while task := self._next_task():
            try:
                self._run(*task)
            except Exception as error:
                self._fail(error)

    def _next_task(self) -> tuple[Batch, Indices, Recorder] | None:
        with self._changed:
            if self._error or self._stop.is_set():
                self._queue.clear()
            if self._queue and self._threads <= max(1, self._runner.slots):
                return self._queue.popleft()
            self._threads -= 1
            self._changed.notify_all()
            return None

    def _run(self, batch: Batch, rows: Indices, record: Recorder) -> None:
        replies = self._runner.run(batch.physical[rows])
        # What a run gives after we have told it to end says nothing about the model.
        if not self._stop.wait(seconds_of_doubt(replies)):
            record(rows, replies)
            with self._changed:
                self._changed.notify_all()

    def _fail(self, error: Exception) -> None:
        with self._changed:
            if self._error or self._stop.is_set():
                return
            self._error = error
            self._queue.clear()
            others = self._threads - 1
        if others:
            self._notify("Stopping after a failure, once the runs under way have finished")


@dataclass
class ThreadRunner:
    """A model from a config works in another process or on a server, so a thread only waits for it."""

    model: Model
    scratch: Path
    slots: int

    def __post_init__(self) -> None:
        self._running: set[int] = set()

    def run(self, physical: Array) -> list[Reply]:
        self._running.add(id(physical))
        try:
            return self.model.run(physical, self.scratch)
        finally:
            self._running.discard(id(physical))

    def close(self) -> None:
        # Only when cut short, since this also ends the solvers of any other analysis in the process.
        if self._running:
            stop_all()
