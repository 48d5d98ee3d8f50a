"""Calling a user's function, reading the values and gradients that it returns, and saying what went wrong."""

import inspect
import math
import reprlib
import sysconfig
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.models.attempts import MAX_OUTPUTS, Killed, RunFailed, TooManyOutputs, by_output
from localsus_cli.models.contract import Evaluation, Reply, judge
from localsus_cli.text import name_hint

_NAME_THEM = " To return several outputs or a vector, name them in 'responses'."

_NOT_THE_USERS = (
    str(Path(__file__).parents[1]),
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    "<",
)


def read_returned(returned: Any, responses: Sequence[str], count: int | None) -> list[Reply]:
    """A reply for each of `count` points, which is None for a call that is not vectorized."""
    replies = [Reply() for _ in range(count or 1)]
    try:
        if responses:
            by_name = _by_name(returned, responses, count)
            for name in responses:
                _add_response(replies, name, by_name, count)
            return replies
        for reply, value in zip(replies, _values_of_g(returned, count), strict=True):
            if math.isfinite(value):
                reply.outputs["g"] = value
            else:
                reply.faults.append(f"The Python model returned {value}.")
    except RunFailed as error:
        for reply in replies:
            reply.faults.append(f"The Python model returned {error}")
    return replies


def real_array(returned: Any) -> Array:
    """Raises `RunFailed` with a phrase that can follow "returned"."""
    try:
        # A masked entry has a number under its mask, which must not be read.
        values = np.asarray(
            np.ma.filled(returned.astype(float), np.nan) if np.ma.isMaskedArray(returned) else returned
        )
        if values.dtype.kind == "O" and not any(isinstance(value, str | None) for value in values.flat):
            values = values.astype(float)  # Decimal, Fraction or a symbolic number
    except Exception:
        values = np.asarray(None)
    if values.dtype.kind not in "fiu":
        hint = {"b": " Return the margin g, which is at most 0 on failure."}.get(values.dtype.kind, "")
        hint = " Is a return statement missing?" if returned is None else hint
        raise RunFailed(f"{reprlib.repr(returned)}, which is not a real number.{hint}")
    return values.astype(float)


def _values_of_g(returned: Any, count: int | None) -> list[float]:
    if isinstance(returned, Mapping):
        raise RunFailed(f"{reprlib.repr(returned)}, which is not a real number.{_NAME_THEM}")
    values = real_array(returned)
    if values.size != (count or 1) or values.squeeze().ndim > 1:
        wanted = f"({count},) for {count} points with 'vectorized: true'" if count else "one number"
        raise RunFailed(f"shape {values.shape}; expected {wanted}.{_NAME_THEM}")
    return values.ravel().tolist()


def _by_name(returned: Any, responses: Sequence[str], count: int | None) -> Mapping[Any, Any]:
    if set(responses) <= set(getattr(returned, "_fields", ())):
        return returned._asdict()
    if isinstance(returned, Mapping) or (hasattr(returned, "keys") and responses[0] in returned):
        return returned  # a table of pandas too
    length = length_of(returned)
    if len(responses) == 1:
        # In a sequence of its own, or bare.
        is_wrapped = length == 1 and (not count or (_is_list(returned) and length_of(returned[0]) == count))
        return {responses[0]: next(iter(returned)) if is_wrapped else returned}
    # A vectorized call never has as many points as there are responses, so these two can't be confused.
    if length == len(responses):
        return dict(zip(responses, returned, strict=True))
    if count and length == count and all(length_of(row) == len(responses) for row in returned):
        return dict(zip(responses, zip(*returned, strict=True), strict=True))
    got = reprlib.repr(returned) if length is None else f"a sequence of length {length}"
    raise RunFailed(f"{got}; expected {', '.join(responses)}, in that order or in a dict.")


def _add_response(replies: list[Reply], name: str, by_name: Mapping[Any, Any], count: int | None) -> None:
    fault = None
    if name not in by_name:
        fault = f"no such key. {name_hint(name, map(str, by_name.keys()))}"
    elif count and length_of(by_name[name]) != count:
        length = length_of(by_name[name])
        got = "one value" if length is None else f"{length} rows"
        fault = f"{got}; expected shape ({count},) or ({count}, k) with 'vectorized: true'."
    rows = [None] * len(replies) if fault else by_name[name] if count else [by_name[name]]
    for reply, row in zip(replies, rows, strict=True):
        try:
            if fault:
                raise RunFailed(fault)
            reply.outputs[name] = _number_or_vector(row)
        except RunFailed as error:
            reply.faults.append(f"No value for {name}: the Python model returned {error}")


def _number_or_vector(returned: Any) -> float | list[float]:
    values = real_array(returned)
    if values.squeeze().ndim > 1:
        raise RunFailed(f"shape {values.shape}; expected a number or a 1-D array.")
    if values.size > MAX_OUTPUTS:
        raise TooManyOutputs(values.size)
    return values.ravel().tolist() if values.ndim else float(values)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def length_of(value: Any) -> int | None:
    try:
        return None if isinstance(value, str | bytes | set | Mapping) else len(value)
    except TypeError:
        return None


def read_pair(returned: Any, responses: Sequence[str], count: int | None, width: int) -> list[Reply]:
    """`read_returned` for a function's `(value, gradient)` by `width` inputs."""
    is_named = responses and set(responses) <= set(getattr(returned, "_fields", ()))
    if is_named or not isinstance(returned, tuple | list) or len(returned) != 2:
        return _without_gradient(read_returned(returned, responses, count))
    value, gradient = returned
    replies = read_returned(value, responses, count)
    if all(reply.faults for reply in replies) and width > 1:
        # Two plain numbers are two responses, since neither can be a gradient.
        whole = read_returned(returned, responses, count)
        if not any(reply.faults or list in map(type, reply.outputs.values()) for reply in whole):
            return _without_gradient(whole)
    for index, reply in enumerate(replies):
        if not reply.faults:
            _add_gradients(reply, gradient, _picker(index, count), width, count)
    return replies


def _without_gradient(replies: list[Reply]) -> list[Reply]:
    for reply in replies:
        reply.gradient_faults.append("The Python model returned no gradient. Return (value, gradient).")
    return replies


def _picker(index: int, count: int | None) -> Callable[[Any], Any]:
    def pick(gradient: Any) -> Any:
        if count and length_of(gradient) != count:
            raise RunFailed(f"a gradient whose first axis is not the {count} points of 'vectorized: true'.")
        return gradient[index] if count else gradient

    return pick


def _add_gradients(
    reply: Reply, gradient: Any, pick: Callable[[Any], Any], width: int, count: int | None
) -> None:
    outputs = reply.outputs
    is_in_order = isinstance(gradient, tuple | list) and len(gradient) == len(outputs) > 1
    if is_in_order and (count or list in map(type, outputs.values())):
        gradient = dict(zip(outputs, gradient, strict=True))
    parts = [{name: outputs[name]} for name in outputs] if isinstance(gradient, Mapping) else [outputs]
    for part in parts:
        names = ", ".join(part)
        try:
            if isinstance(gradient, Mapping) and names not in gradient:
                raise RunFailed("no such key among the gradients.")
            given = pick(gradient[names] if isinstance(gradient, Mapping) else gradient)
            rows = sum(np.size(output) for output in part.values())
            reply.gradients |= by_output(_matrix(given, rows, width), part)
        except RunFailed as error:
            reply.gradient_faults.append(f"No gradient for {names}: the Python model returned {error}")


def _matrix(gradient: Any, rows: int, width: int) -> Array:
    if gradient is None:
        raise RunFailed("None.")
    values = real_array(gradient)
    if values.squeeze().shape != tuple(size for size in (rows, width) if size != 1):
        wanted = f"({width},), an entry for each input that it is given"
        wanted = f"({rows}, {width}), a row for each entry" if rows > 1 else wanted
        raise RunFailed(f"shape {values.shape} for a point; expected {wanted}.")
    return values.reshape(rows, width)


def call_for_replies(
    function: Callable[[Array], Any],
    points: Array,
    vectorized: bool,
    responses: Sequence[str] = (),
    gradient: bool = False,
) -> list[Reply]:
    """One call, on `(n, d)` points if `vectorized` and else on the only row. Raises `RunFailed`."""
    start = time.perf_counter()
    try:
        returned = function(np.array(points if vectorized else points[0]))
    except (Exception, SystemExit) as error:
        kind = Killed if isinstance(error, MemoryError) else RunFailed
        raise kind(f"The Python model {describe_exception(error)}") from None
    seconds = (time.perf_counter() - start) / len(points)
    count = len(points) if vectorized else None
    if gradient:
        replies = read_pair(returned, responses, count, points.shape[1])
    else:
        replies = read_returned(returned, responses, count)
    for reply in replies:
        reply.seconds = seconds
    return replies


def call_function(function: Callable[[Array], Any], points: Array, vectorized: bool) -> list[Evaluation]:
    """The same, for a function that returns g."""
    replies = call_for_replies(function, points, vectorized)
    return [judge(reply, point, None) for reply, point in zip(replies, points, strict=True)]


def check_signature(function: Callable[..., Any], name: str) -> None:
    """Raises `RunFailed`, before `on_error` could book every call as a crash."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # a compiled function may not tell
    try:
        signature.bind(None)
    except TypeError:
        raise RunFailed(
            f"{name}{signature} can't be called with one argument. Write {name}(x), where x is the array "
            "of the inputs in the order of the config."
        ) from None


def describe_exception(error: BaseException) -> str:
    """A phrase such as "raised KeyError: 'E'", then the lines of the user's code that led there."""
    if isinstance(error, SystemExit):
        cause = f"called sys.exit({'' if error.code is None else repr(error.code)})"
    else:
        cause = f"raised {type(error).__name__}: {getattr(error, 'msg', None) or str(error)[:2000]}"
    frames = traceback.extract_tb(error.__traceback__)
    places = [(f.filename, f.lineno, f.line) for f in frames if not f.filename.startswith(_NOT_THE_USERS)]
    if isinstance(error, SyntaxError):
        places.append((str(error.filename), error.lineno, error.text))
    lines = [f"  {file}, line {number}: {(code or '').strip()}" for file, number, code in places[-5:]]
    return "\n".join([cause.rstrip(": "), *lines])
