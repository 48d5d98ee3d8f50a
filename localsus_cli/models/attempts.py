"""What the kinds of model share: retries, and the step from named outputs to g."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.models.contract import Evaluation
from localsus_cli.models.expression import Expression


class RunFailed(Exception):
    """One attempt gave no usable number. The message is the cause."""


def failure(cause: object) -> Evaluation:
    return Evaluation(g=None, seconds=0.0, error=str(cause))


def with_retries(attempt: Callable[[], Evaluation], retries: int) -> Evaluation:
    """The first attempt that succeeds, or else the last, with the time of them all."""
    start = time.perf_counter()
    for _ in range(retries + 1):
        if (evaluation := attempt()).g is not None:
            break
    else:
        if retries:
            evaluation = replace(
                evaluation, error=f"Attempt {retries + 1} of {retries + 1}: {evaluation.error}"
            )
    return replace(evaluation, seconds=time.perf_counter() - start)


def together_or_alone(
    together: Callable[[Array], list[Evaluation]], alone: Callable[[Array], Evaluation], points: Array
) -> list[Evaluation]:
    """When a call on many points fails, the sound ones among them must not count as crashes."""
    if len(points) == 1:
        return [alone(points[0])]
    try:
        return together(points)
    except RunFailed as error:
        cause = str(error)
    return [replace(alone(point), batch_error=cause) for point in points]


def apply_g(point: Array, outputs: dict[str, float], g: Expression | None) -> Evaluation:
    """Apply `g`, whose columns are the inputs and then the outputs. Without it, one output is named g."""
    value = outputs["g"] if g is None else float(g(np.array([[*point, *outputs.values()]]))[0])
    if not math.isfinite(value):
        listed = ", ".join(f"{name} = {output!r}" for name, output in outputs.items())
        return replace(failure(f"g is {value} for the outputs {listed}."), outputs=outputs)
    return Evaluation(g=value, seconds=0.0, outputs={} if list(outputs) == ["g"] and g is None else outputs)
