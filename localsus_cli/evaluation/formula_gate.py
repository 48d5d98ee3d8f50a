"""The gate to a benchmark or an expression, which is too cheap to journal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, point_keys
from localsus_cli.criteria.composition import Composition, Space, no_observations
from localsus_cli.criteria.system import Scaling, System
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import RunCrashed
from localsus_cli.evaluation.budget import Budget, OnCount
from localsus_cli.evaluation.failures import STAND_INS, abort_error
from localsus_cli.methods.contract import Gate, Inheritance, PlainReader, Round, Runs
from localsus_cli.models.contract import Evaluation, Formula


@dataclass
class _Finished(Round):
    values: Array


class FormulaGate(Budget, Gate):
    """`function` takes `(n, d)` standard normal points, and gives a column for each margin."""

    # Only plain Monte Carlo gets past this many points, and its draws never repeat.
    points_remembered: float = 250_000

    def __init__(
        self,
        function: Callable[[Array], Array],
        dimension: int,
        max_calls: int | None = None,
        on_count: OnCount = lambda calls, rounds: None,
        composition: Composition | None = None,
    ) -> None:
        super().__init__(dimension, max_calls, on_count)
        self._function = function
        self._composition = composition or Composition(Space.plain(dimension))
        self._scaling = Scaling()
        self._known: dict[bytes, float] = {}

    def __call__(self, points: Array, purpose: str) -> Array:
        points = self._checked(points, purpose)
        if len(self._known) + len(points) > self.points_remembered:
            return self._evaluate(points, purpose) if len(points) else np.empty(0)
        keys = point_keys(points)
        new_rows = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new_rows:
            values = self._evaluate(points[list(new_rows.values())], purpose)
            self._known.update(zip(new_rows, values.tolist(), strict=True))
        return np.array([self._known[key] for key in keys], dtype=np.float64)

    def _evaluate(self, points: Array, purpose: str) -> Array:
        with self._spending(len(points), purpose):
            margins = np.asarray(self._function(points), dtype=np.float64).reshape(len(points), -1)
            values = self._scaling.value(self._composition.system, margins)
        self.model_seconds = self.seconds
        self.failed_calls += int(np.isinf(values).sum())
        self._on_count(self.calls, self.rounds)
        return values

    def submit(self, points: Array, purpose: str) -> Round:
        return _Finished(points, purpose, self(points, purpose))

    def collect(self, round_: Round, in_haste: bool = False) -> Runs:
        assert isinstance(round_, _Finished)
        return self.recall(round_.points, round_.values)

    def recall(self, points: Array, values: Array) -> Runs:
        if self._composition.is_one_number or not len(points):
            margins = np.repeat(values[:, None], self._composition.system.width, axis=1)
        else:
            margins = self._function(points)  # they cost less to compute again than to keep for every sample
        return Runs(points, values, margins, PlainReader(self._composition))

    @property
    def composition(self) -> Composition:
        return self._composition

    def rescale(self) -> None:
        self._scaling = Scaling()

    def inherit(self) -> Inheritance:
        return Inheritance(no_observations(self.dimension))

    def adopt(self) -> Runs:
        return self.recall(np.empty((0, self.dimension)), np.empty(0))

    def diagnostics(self) -> list[Diagnostic]:
        return []

    def notes(self) -> list[str]:
        return []


def checked_formula(
    formula: Formula,
    to_physical: Callable[[Array], Array],
    names: Sequence[str],
    on_error: str,
    system: System | None = None,
) -> Callable[[Array], Array]:
    """`formula` on standard normal points, with a g that is not finite treated as a failed run.

    With a `system`, the formula gives its margins.
    """

    def evaluate(points: Array) -> Array:
        physical = to_physical(points)
        with np.errstate(all="ignore"):
            values = formula(physical)
        g = system.value(values) if system else values
        finite = np.isfinite(g) & ~np.isnan(values.reshape(len(g), -1)).any(axis=1)
        if finite.all():
            return values
        if on_error in STAND_INS:
            return np.where(finite, values.T, STAND_INS[on_error]).T
        row = int(np.argmin(finite))
        failure = Evaluation(
            None, 0.0, error=f"g is {g[row] if np.isinf(g[row]) else np.nan}, not a finite number."
        )
        advice = "Look for a division by zero, an overflow, or the root or log of a negative number."
        raise RunCrashed(str(abort_error(names, physical[row], failure, advice)), points[row])

    return evaluate
