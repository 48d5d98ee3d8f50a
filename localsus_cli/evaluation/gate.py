"""The one gate to the model: it counts calls, holds the cap and never evaluates a point twice."""

import math
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from localsus_cli.arrays import Array, point_keys
from localsus_cli.criteria.composition import Composition, Observations, Space, no_observations
from localsus_cli.criteria.system import Outcome, Scaling
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.contract import Inheritance


class Gate:
    """Meets `methods.contract.LimitState` for a function of `(n, d)` standard normal points.

    The function gives g, or with a `composition` a column for each of its margins.
    """

    # Only plain Monte Carlo gets past this many points, and its draws never repeat.
    points_remembered: float = 250_000

    def __init__(
        self,
        function: Callable[[Array], Array],
        dimension: int,
        max_calls: int | None = None,
        on_count: Callable[[int, int], None] = lambda calls, rounds: None,
        composition: Composition | None = None,
    ) -> None:
        self.dimension = dimension
        self.rounds = 0
        self.failed_calls = 0
        # Kept apart from `calls`, which steers the method: this count depends on the number of workers.
        self.repeated_calls = 0
        self.calls_by_purpose: Counter[str] = Counter()
        self.seconds = 0.0  # wall time inside the function
        self._function = function
        self._composition = composition or Composition(Space.plain(dimension))
        self._scaling = Scaling()
        self.reused = 0  # runs of other questions
        self.cap = math.inf if max_calls is None else max_calls
        self._on_count = on_count
        self._known: dict[bytes, float] = {}

    @property
    def model_seconds(self) -> float:
        return self.seconds

    @property
    def calls(self) -> int:
        return self.calls_by_purpose.total()

    @property
    def remaining(self) -> float:
        return self.cap - self.calls

    def __call__(self, points: Array, purpose: str) -> Array:
        points = self._checked(points, purpose)
        if len(self._known) + len(points) > self.points_remembered:
            return self._run_round(points, purpose) if len(points) else np.empty(0)
        keys = point_keys(points)
        new_rows = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new_rows:
            values = self._run_round(points[list(new_rows.values())], purpose)
            self._known.update(zip(new_rows, values.tolist(), strict=True))
        return np.array([self._known[key] for key in keys], dtype=np.float64)

    def adopt_recorded(self) -> tuple[Array, Array]:
        return np.empty((0, self.dimension)), np.empty(0)

    @property
    def composition(self) -> Composition:
        return self._composition

    def rescale(self) -> None:
        self._scaling = Scaling()

    def observe(self, points: Array, values: Array) -> Observations:
        # A function that passes this gate is cheap, so its margins are computed again and not kept.
        margins = values[:, None] if self._composition.is_one_number else self._function(points)
        coordinates = self._composition.space.locate(points)
        return Observations.in_question(points, values, coordinates, margins)

    def outcome(self, points: Array, values: Array) -> Outcome:
        margins = values[:, None] if self._composition.is_one_number else self._function(points)
        return self._composition.outcome(points, margins)

    def inherit(self) -> Inheritance:
        return Inheritance(no_observations(self.dimension))

    def diagnostics(self) -> list[Diagnostic]:
        return []

    def notes(self) -> list[str]:
        return []

    def _checked(self, points: Array, purpose: str) -> Array:
        points = np.asarray(points, dtype=np.float64)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise ValueError(f"Expected points of shape (n, {self.dimension}), not {points.shape}.")
        if not len(points):
            self.calls_by_purpose[purpose] += 0  # a rule that never had to call the model is still listed
        return points

    def _run_round(self, points: Array, purpose: str) -> Array:
        if len(points) > self.remaining:
            raise RuntimeError(f"The method asked for {len(points)} calls with {self.remaining} left.")
        started = time.perf_counter()
        values = self._evaluate(points, purpose)
        self.seconds += time.perf_counter() - started
        self.rounds += 1
        self._count(values, purpose)
        return values

    def _evaluate(self, points: Array, purpose: str) -> Array:
        margins = np.asarray(self._function(points), dtype=np.float64).reshape(len(points), -1)
        return self._scaling.value(self._composition.system, margins)

    def _count(self, values: Array, purpose: str) -> None:
        self.calls_by_purpose[purpose] += len(values)
        self.failed_calls += int(np.isinf(values).sum())
        self._on_count(self.calls, self.rounds)
