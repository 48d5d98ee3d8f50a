"""All that an expression may compute, as postfix steps. Values are `(points, size)` arrays or numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from localsus_cli.arrays import Array, Indices

Operation = Callable[..., Array]

SLICE = "[:]"  # the name of a step whose length is known only when it runs

OPERATORS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "^": np.power,
}


def _compare(comparison: np.ufunc, left: Array, right: Array) -> Array:
    # NaN is passed on: read as "false", it would silently pick a branch.
    return np.where(np.isnan(left) | np.isnan(right), np.nan, comparison(left, right))


def _special(name: str, values: Array) -> Array:
    from scipy import special  # here, since it would double the start of every worker

    return getattr(special, name)(values)


def _where(condition: Array, if_true: Array, if_false: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _elementwise(pairwise: np.ufunc, *values: Array) -> Array:
    return reduce(pairwise, values)


def _over_vector(pairwise: np.ufunc, vector: Array) -> Array:
    # Contiguous rows are added in one order, whatever else is in the batch.
    return pairwise.reduce(np.ascontiguousarray(vector), axis=-1, keepdims=True)


def vector_of(*entries: Array) -> Array:
    parts = [np.atleast_2d(entry) for entry in entries]
    rows = np.broadcast_shapes(*(part.shape[:1] for part in parts))[0]
    return np.concatenate([np.broadcast_to(part, (rows, part.shape[1])) for part in parts], axis=1)


def interpolate(x: Array, knots: Array, heights: Array) -> Array:
    """Linear between the knots and level beyond them. Undefined where the knots don't rise."""
    x = np.atleast_2d(x)
    rows = np.broadcast_shapes(x.shape[:1], knots.shape[:1], heights.shape[:1])[0]
    rising = (np.diff(knots, axis=1) > 0).all(axis=1, keepdims=True)
    left = np.zeros((rows, x.shape[1]), dtype=np.intp)
    for column in range(1, knots.shape[1] - 1):
        left += x >= knots[:, column, None]
    (start, end), (low, high) = (
        [np.take_along_axis(table, left + side, axis=1) for side in (0, 1)] for table in (knots, heights)
    )
    return np.where(rising, low + (high - low) * np.clip((x - start) / (end - start), 0, 1), np.nan)


class _Uneven(Exception):
    """A slice has other ends in some rows, so those must be computed apart."""

    def __init__(self, groups: Indices) -> None:
        self.groups = groups


def entries_at(stated: tuple[bool, ...], vector: Array, *bounds: Array) -> Array:
    """`x[i]`, or `x[i:j:k]` with the `stated` bounds. Undefined unless they are whole and in range."""
    table = np.column_stack([np.broadcast_to(bound, (len(vector), 1)) for bound in bounds])
    size = vector.shape[1]
    table = np.where(
        (np.abs(table - table.round()) < 1e-9) & (np.abs(table) <= size), table.round(), size + 1
    )
    if len(stated) == 1:
        padded = np.column_stack([vector, np.full((len(vector), 2), np.nan)])
        return np.take_along_axis(padded, np.where(table < 0, table + size, table).astype(np.intp), axis=1)
    if (table != table[:1]).any():
        raise _Uneven(np.unique(table, axis=0, return_inverse=True)[1].ravel())
    numbers = iter(table[0].astype(int).tolist() if len(table) else [1] * len(bounds))
    chosen = slice(*(next(numbers) if is_stated else None for is_stated in stated))
    is_valid = (table <= size).all() and (chosen.step is None or chosen.step > 0) and range(size)[chosen]
    return vector[:, chosen] if is_valid else np.full((len(vector), 1), np.nan)


COMPARISONS: dict[str, Operation] = {
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    ">": partial(_compare, np.greater),
    ">=": partial(_compare, np.greater_equal),
    "==": partial(_compare, np.equal),
    "!=": partial(_compare, np.not_equal),
}

# Name: the operation and its number of arguments, None for two or more.
FUNCTIONS: dict[str, tuple[Operation, int | None]] = {
    "sqrt": (np.sqrt, 1),
    "exp": (np.exp, 1),
    "log": (np.log, 1),
    "log10": (np.log10, 1),
    "sin": (np.sin, 1),
    "cos": (np.cos, 1),
    "tan": (np.tan, 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "sinh": (np.sinh, 1),
    "cosh": (np.cosh, 1),
    "tanh": (np.tanh, 1),
    "abs": (np.abs, 1),
    "sign": (np.sign, 1),
    "floor": (np.floor, 1),
    "ceil": (np.ceil, 1),
    "normcdf": (partial(_special, "ndtr"), 1),
    "norminv": (partial(_special, "ndtri"), 1),
    "interp": (interpolate, 3),
    "where": (_where, 3),
    "min": (partial(_elementwise, np.minimum), None),
    "max": (partial(_elementwise, np.maximum), None),
}

# These take one vector and give one number.
REDUCTIONS: dict[str, Operation] = {
    "sum": partial(_over_vector, np.add),
    "prod": partial(_over_vector, np.multiply),
    "min": partial(_over_vector, np.minimum),
    "max": partial(_over_vector, np.maximum),
}


@dataclass(frozen=True)
class Apply:
    operation: Operation
    arguments: int
    size: int  # of its value: 1 unless a vector
    name: str = ""  # of the operator or function
    texts: tuple[str, ...] = ()  # of a function's arguments


# Push a number, push these columns, or apply an operation to what was pushed last.
Step = float | range | Apply


def run_steps(steps: Sequence[Step], points: Array) -> Array:
    """`(n, size)`. Where the value is undefined it is NaN, without a warning."""
    try:
        return _run_alike(steps, points)
    except _Uneven as uneven:
        values = np.empty((len(points), size_of(steps)))
        for group in np.unique(uneven.groups):
            values[uneven.groups == group] = run_steps(steps, points[uneven.groups == group])
        return values
    except ValueError:
        if not any(isinstance(step, Apply) and step.name == SLICE for step in steps):
            raise
        return np.full((len(points), size_of(steps)), np.nan)  # vectors of unequal lengths have met


def _run_alike(steps: Sequence[Step], points: Array) -> Array:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if isinstance(step, Apply):
                stack[-step.arguments :] = [step.operation(*stack[-step.arguments :])]
            elif isinstance(step, range):
                stack.append(np.array(points[:, step.start : step.stop : step.step], float, order="C"))
            else:
                stack.append(step)
    return np.broadcast_to(stack.pop(), (len(points), size_of(steps)))


def size_of(steps: Sequence[Step]) -> int:
    last = steps[-1]
    return last.size if isinstance(last, Apply) else len(last) if isinstance(last, range) else 1


def operands(steps: Sequence[Step], count: int) -> list[tuple[Step, ...]]:
    """The steps that make each of the last `count` values on the stack."""
    parts, end, owed = [], len(steps), 1
    for position in reversed(range(len(steps))):
        step = steps[position]
        owed += (step.arguments if isinstance(step, Apply) else 0) - 1
        if not owed:
            parts.append(tuple(steps[position:end]))
            end, owed = position, 1
            if len(parts) == count:
                break
    return parts[::-1]
