"""The workers that all repeats share. Each result is recorded by the thread that got it."""

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.evaluation.failures import seconds_of_doubt
from localsus_cli.evaluation.journal.format import Batch
from localsus_cli.evaluation.paid_gate import Condition, Recorder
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
        self._is_abandoned = False
        self._runs_under_way: set[int] = set()
        self._free_since = 0.0  # while a worker has nothing to take
        self._durations: deque[float] = deque(maxlen=200)
        self._first_start = self._last_end = self._busy_seconds = 0.0

    def submit(self, batch: Batch, record: Recorder) -> None:
        count = len(batch.physical)
        parts = min(count, max(1, self._runner.slots)) if self._vectorized else count
        with self._changed:
            self._free_since = time.monotonic()
            self._first_start = self._first_start or self._free_since
            self._queue.extend((batch, rows, record) for rows in np.array_split(np.arange(count), parts))
            self._start_threads()
        if not self._runner.slots:
            self._threads += 1
            self._work()

    def wait(self, until: Condition, enough: Condition | None = None, patience: float = 0.0) -> None:
        with self._changed:
            while not until():
                if self._stop.is_set():
                    raise Halted
                # After an error nothing new starts, but what is under way is paid for and worth keeping.
                if self._error and not self._threads:
                    raise self._error
                self._start_threads()
                if (left := self._time_left(patience) if enough and enough() else math.inf) <= 0:
                    return
                self._changed.wait(min(left, _POLL_SECONDS))

    def _time_left(self, patience: float) -> float:
        if self._error or self._queue or self._threads >= self._runner.slots or not self._durations:
            return math.inf
        return self._free_since + patience * statistics.median(self._durations) - time.monotonic()

    def abandon(self) -> bool:
        """Take no more results, so that the runs under way can be ended. Tells whether there are any."""
        with self._changed:
            self._is_abandoned = True
            self._queue.clear()
            return bool(self._runs_under_way)

    @property
    def busy_share(self) -> float | None:
        """Of the slots' time from the first run's start to the last one's end; None for one slot."""
        available = self._runner.slots * (self._last_end - self._first_start)
        return min(self._busy_seconds / available, 1.0) if self._runner.slots > 1 and available > 0 else None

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
            if self._threads >= self._runner.slots:
                self._free_since = time.monotonic()
            self._threads -= 1
            self._changed.notify_all()
            return None

    def _run(self, batch: Batch, rows: Indices, record: Recorder) -> None:
        self._runs_under_way.add(id(rows))
        try:
            replies = self._runner.run(batch.physical[rows])
        finally:
            self._runs_under_way.discard(id(rows))
        # What a run gives after we have told it to end says nothing about the model.
        if not self._stop.wait(seconds_of_doubt(replies)) and not self._is_abandoned:
            with self._changed:
                self._durations.append(seconds := sum(reply.seconds for reply in replies))
                self._busy_seconds += seconds
                self._last_end = time.monotonic()
            record(rows, replies)
            with self._changed:
                self._changed.notify_all()

    def _fail(self, error: Exception) -> None:
        with self._changed:
            if self._error or self._stop.is_set() or self._is_abandoned:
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
