"""What the kinds of model share: retries, and putting values and gradients under the names of outputs."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.criteria.definition import Criteria
from localsus_cli.errors import ModelError
from localsus_cli.models.contract import Evaluation, Gradients, Reply, judge
from localsus_cli.models.sources import FileUses

MAX_OUTPUTS = 20_000  # numbers from one run


class TooManyOutputs(ModelError):
    """Raised as the numbers are read, so that millions never reach the journal."""

    def __str__(self) -> str:
        count = f"{self.args[0]:,} numbers a run," if self.args else "too many numbers a run,"
        return (
            f"The model returns {count} over the limit of {MAX_OUTPUTS:,}. Return only those that can "
            "govern, or the worst of each stretch of a history."
        )


class RunFailed(Exception):
    """One attempt gave no usable number. The message is the cause."""

    files: FileUses | None = None  # an edit of one of them may be the cause


class Killed(RunFailed):
    """Ended from outside, or out of memory. That is the point's fault only if it happens again and again."""

    folder: str | None = None


def failure(cause: object) -> Reply:
    return Reply(faults=[str(cause)], files=getattr(cause, "files", None) or {})


def with_retries(attempt: Callable[[], Reply], retries: int) -> Reply:
    """The first attempt that succeeds, or else the last, with the time of them all."""
    start = time.perf_counter()
    for _ in range(retries + 1):
        if not (reply := attempt()).error:
            break
    else:
        if retries:
            reply.faults = [f"Attempt {retries + 1} of {retries + 1}: {reply.error}"]
    return replace(reply, seconds=time.perf_counter() - start)


def together_or_alone(
    together: Callable[[Array], list[Reply]], alone: Callable[[Array], Reply], points: Array
) -> list[Reply]:
    """When a call on many points fails, the sound ones among them must not count as crashes."""
    if len(points) == 1:
        return [alone(points[0])]
    try:
        return together(points)
    except RunFailed as error:
        cause = str(error)
    return [replace(alone(point), batch_error=cause) for point in points]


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


def apply_g(point: Array, outputs: Outputs, g: Criteria | None) -> Evaluation:
    """Judge outputs that came from no run of a `Model`, as those that a person typed."""
    return judge(Reply(outputs), point, g)
