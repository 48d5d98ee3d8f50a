"""Calling a user's Python function, and judging what it returns."""

import inspect
import math
import reprlib
import sysconfig
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.models.attempts import RunFailed, failure
from localsus_cli.models.contract import Evaluation

_NOT_THE_USERS = (
    str(Path(__file__).parent),
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    "<",
)


def call_function(function: Callable[[Array], Any], points: Array, vectorized: bool) -> list[Evaluation]:
    """One call, on `(n, d)` points if `vectorized` and else on the only row. Raises `RunFailed`."""
    start = time.perf_counter()
    try:
        returned = function(np.array(points if vectorized else points[0]))
    except (Exception, SystemExit) as error:
        raise RunFailed(f"The Python model {describe_exception(error)}") from None
    seconds = (time.perf_counter() - start) / len(points)
    try:
        values = _to_values(returned, len(points), vectorized)
    except RunFailed as error:
        return [failure(error)] * len(points)
    return [
        Evaluation(value, seconds) if math.isfinite(value) else failure(f"The Python model returned {value}.")
        for value in values
    ]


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


def _to_values(returned: Any, count: int, vectorized: bool) -> list[float]:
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
        raise RunFailed(
            f"The Python model returned {reprlib.repr(returned)}, which is not a real number.{hint}"
        )
    if values.size != count or values.squeeze().ndim > 1:
        wanted = f"({count},) for {count} points with 'vectorized: true'" if vectorized else "one number"
        raise RunFailed(f"The Python model returned shape {values.shape}; expected {wanted}.")
    return [float(value) for value in values.flat]
