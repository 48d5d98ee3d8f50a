"""From what a model gave back to named outputs, with retries. Whatever is missing or misshapen is named."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.models.contract import Evaluation, Gradients, Judge


class RunFailed(Exception):
    """One attempt gave no usable number. The message is the cause."""


class Killed(RunFailed):
    """Ended from outside, or out of memory. That is the point's fault only if it happens again and again."""

    folder: str | None = None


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


def apply_g(point: Array, outputs: Outputs, g: Judge | None) -> Evaluation:
    """Judge a run at a point of all the inputs. Without `g`, the only output is named g.

    A failed run keeps its outputs, which other criteria may yet use.
    """
    try:
        value = _judge(point, outputs, g)
    except RunFailed as error:
        return replace(failure(error), outputs=outputs)
    is_plain = g is None and not isinstance(outputs["g"], list)
    return Evaluation(g=value, seconds=0.0, outputs={} if is_plain else outputs)


def _judge(point: Array, outputs: Outputs, g: Judge | None) -> float:
    for name, output in outputs.items():
        if output == []:
            raise RunFailed(f"The output {name} is an empty vector.")
        if len(wrong := np.flatnonzero(~np.isfinite(output))):
            entry = f"[{wrong[0]}]" if isinstance(output, list) else ""
            raise RunFailed(f"The output {name}{entry} is {np.ravel(output)[wrong[0]]}, not a finite number.")
    try:
        value = float(np.min(outputs["g"])) if g is None else g.judge(point, outputs)
    except ValueError as error:
        raise RunFailed(f"g doesn't fit the outputs {_listed(outputs)}. {error}") from None
    if not math.isfinite(value):
        raise RunFailed(f"g is {value} for the outputs {_listed(outputs)}.")
    return value


def _listed(outputs: Outputs) -> str:
    return ", ".join(
        f"{name} ({len(output)} entries)" if isinstance(output, list) else f"{name} = {output!r}"
        for name, output in outputs.items()
    )


@dataclass
class Reply:
    """One run, before it is judged."""

    outputs: Outputs = field(default_factory=dict)  # those that could be read
    faults: list[str] = field(default_factory=list)
    seconds: float = 0.0
    gradients: Gradients = field(default_factory=dict)
    gradient_faults: list[str] = field(default_factory=list)

    def judged(self, point: Array, g: Judge | None) -> Evaluation:
        if self.faults:
            return Evaluation(None, self.seconds, self.outputs, "\n".join(dict.fromkeys(self.faults)))
        return replace(
            apply_g(point, self.outputs, g),
            seconds=self.seconds,
            gradients=self.gradients,
            gradient_error="\n".join(self.gradient_faults) or None,
        )


def given_part(points: Array, given: Sequence[int] | None) -> Array:
    """The columns that the model is given, of one point or many."""
    return points if given is None else points[..., list(given)]


def count_of(responses: Sequence[str], lengths: Mapping[str, int]) -> int:
    return sum(lengths.get(name, 1) for name in responses)


def share_out(values: Sequence[float], responses: Sequence[str], lengths: Mapping[str, int]) -> Outputs:
    """`count_of` values in order. A response with a length is a vector."""
    entries = iter(values)
    return {
        name: [next(entries) for _ in range(lengths[name])] if name in lengths else next(entries)
        for name in responses
    }


def by_output(jacobian: Array, outputs: Outputs) -> Gradients:
    """From a row for each entry of the outputs, in order."""
    rows = iter(np.where(np.isfinite(jacobian), jacobian, np.nan).tolist())
    return {
        name: [next(rows) for _ in output] if isinstance(output, list) else next(rows)
        for name, output in outputs.items()
    }
