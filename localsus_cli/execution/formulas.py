"""Repeats on a benchmark or an expression. The method's own time dominates, so they run as processes."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition
from localsus_cli.criteria.definition import Criteria
from localsus_cli.criteria.system import Outcome, System
from localsus_cli.evaluation.failures import STAND_INS
from localsus_cli.evaluation.formula_gate import FormulaGate, checked_formula
from localsus_cli.evaluation.interpretation import space_of
from localsus_cli.execution.events import Tracker
from localsus_cli.execution.repeats import Recipe, run_repeat, side_by_side
from localsus_cli.inputs.coordinates import Coordinates
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.life import Instants
from localsus_cli.models.benchmarks import Benchmark
from localsus_cli.models.contract import Formula
from localsus_cli.models.processes import available_cpus
from localsus_cli.reports.repeat import Repeat

_COUNT_SECONDS = 0.05

Send = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class FormulaJob:
    recipe: Recipe
    function: Callable[[Array], Array]
    dimension: int
    composition: Composition | None = None

    @classmethod
    def of(cls, recipe: Recipe, formula: Formula, inputs: Inputs, on_error: str) -> Self:
        """The parts of an expression stand for a model's outputs, so that it costs what a model would."""
        margins, system = _margins_of(formula)
        function = checked_formula(margins, inputs.to_physical, inputs.names, on_error, system)
        space = space_of(Coordinates(inputs, inputs.basis(range(len(inputs.names)))))
        dynamics = formula.dynamics if isinstance(formula, Benchmark) else None
        return cls(recipe, function, inputs.dimension, Composition(space, system, dynamics=dynamics))

    def __call__(self, repeat: int, send: Send) -> Repeat:
        """`send` takes changes to the repeat's status."""
        last_sent = -math.inf

        def count(calls: int, rounds: int) -> None:
            nonlocal last_sent
            if time.monotonic() - last_sent > _COUNT_SECONDS:
                last_sent = time.monotonic()
                send({"calls": calls, "rounds": rounds})

        gate = FormulaGate(self.function, self.dimension, self.recipe.max_calls, count, self.composition)
        result = run_repeat(
            self.recipe,
            repeat,
            gate,
            lambda progress: send({"calls": gate.calls, "rounds": gate.rounds, "progress": progress}),
        )
        return replace(result, estimate=replace(result.estimate, oracle=None))  # the formula is a better one

    def on_one_thread(self, repeat: int, send: Send) -> Repeat:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            return self(repeat, send)


def _margins_of(formula: Formula) -> tuple[Callable[[Array], Array], System]:
    if isinstance(formula, Criteria):
        layout = formula.layout(())
        return layout.margins, layout.system
    return lambda physical: formula(physical)[:, None], System()


def with_exact_oracle(repeat: Repeat, formula: Formula, inputs: Inputs, on_error: str) -> Repeat:
    if isinstance(inputs, Instants):
        return repeat  # a search on one instant would forget the past and the observations
    margins, system = _margins_of(formula)

    def oracle(points: Array) -> Outcome:
        with np.errstate(all="ignore"):
            outcome = system.outcome(margins(inputs.to_physical(points)), {})
        return replace(
            outcome, g=np.where(np.isfinite(outcome.g), outcome.g, STAND_INS.get(on_error, np.nan))
        )

    return replace(repeat, estimate=replace(repeat.estimate, oracle=oracle, oracle_is_exact=True))


def run_formula_repeats(
    job: FormulaJob, repeats: Sequence[int], workers: int, tracker: Tracker
) -> list[Repeat]:
    def run(call: Callable[[int, Send], Repeat], repeat: int) -> Repeat:
        result = call(repeat, lambda changes: tracker.update(repeat, **changes))
        tracker.update(repeat, calls=result.calls, rounds=result.rounds, finished=True)
        return result

    processes = min(workers, len(repeats), available_cpus())
    if processes == 1:
        return side_by_side(lambda repeat: run(job, repeat), repeats, lanes=1, halt=lambda: None)

    from localsus_cli.workers.processes import Children

    children = Children(job.on_one_thread)
    try:
        return side_by_side(lambda repeat: run(children.call, repeat), repeats, processes, children.close)
    finally:
        children.close()
