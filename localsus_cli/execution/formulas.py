"""Repeats on a benchmark or an expression. The method's own time dominates, so they run as processes."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from localsus_cli.arrays import Array
from localsus_cli.evaluation.cpus import available_cpus
from localsus_cli.evaluation.gate import Gate
from localsus_cli.execution.events import Tracker
from localsus_cli.execution.repeats import Recipe, run_repeat, side_by_side
from localsus_cli.reports.repeat import Repeat

_COUNT_SECONDS = 0.05

Send = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class FormulaJob:
    recipe: Recipe
    function: Callable[[Array], Array]
    dimension: int

    def __call__(self, repeat: int, send: Send) -> Repeat:
        """`send` takes changes to the repeat's status."""
        last_sent = -math.inf

        def count(calls: int, rounds: int) -> None:
            nonlocal last_sent
            if time.monotonic() - last_sent > _COUNT_SECONDS:
                last_sent = time.monotonic()
                send({"calls": calls, "rounds": rounds})

        gate = Gate(self.function, self.dimension, self.recipe.max_calls, count)
        return run_repeat(
            self.recipe,
            repeat,
            gate,
            lambda progress: send({"calls": gate.calls, "rounds": gate.rounds, "progress": progress}),
        )

    def on_one_thread(self, repeat: int, send: Send) -> Repeat:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1):
            return self(repeat, send)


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

    from localsus_cli.evaluation.child import Children

    children = Children(job.on_one_thread)
    try:
        return side_by_side(lambda repeat: run(children.call, repeat), repeats, processes, children.close)
    finally:
        children.close()
