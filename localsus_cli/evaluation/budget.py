"""The count of a repeat's model calls, and their cap."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from localsus_cli.arrays import Array

OnCount = Callable[[int, int], None]  # gets the calls and the rounds


class Budget:
    def __init__(self, dimension: int, max_calls: int | None, on_count: OnCount) -> None:
        self.dimension = dimension
        self.cap = math.inf if max_calls is None else max_calls
        self.calls_by_purpose: Counter[str] = Counter()
        self.rounds = 0
        self.failed_calls = 0
        # Kept apart from `calls`, which steers the method: this count depends on the number of workers.
        self.repeated_calls = 0
        self.reused = 0  # runs of other questions
        self.seconds = 0.0  # wall time spent waiting for the model
        self.model_seconds = 0.0  # the durations of all runs, replayed or side by side, added up
        self._on_count = on_count

    @property
    def calls(self) -> int:
        return self.calls_by_purpose.total()

    @property
    def remaining(self) -> float:
        return self.cap - self.calls

    def _checked(self, points: Array, purpose: str) -> Array:
        points = np.asarray(points, dtype=np.float64)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise ValueError(f"Expected points of shape (n, {self.dimension}), not {points.shape}.")
        if not len(points):
            self.calls_by_purpose[purpose] += 0  # a rule that never had to call the model is still listed
        return points

    @contextlib.contextmanager
    def _spending(self, count: int, purpose: str) -> Iterator[None]:
        """One round."""
        if count > self.remaining:
            raise RuntimeError(f"The method asked for {count} calls with {self.remaining} left.")
        with self._waiting():
            yield
        self.rounds += 1
        self.calls_by_purpose[purpose] += count

    @contextlib.contextmanager
    def _waiting(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - started
