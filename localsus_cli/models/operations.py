"""Everything that an expression may compute. Values are `(points, size)` arrays, or plain numbers."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from localsus_cli.arrays import Array

Operation = Callable[..., Array]


def _compare(comparison: np.ufunc, left: Array, right: Array) -> Array:
    # NaN is passed on: read as "false", it would silently pick a branch.
    return np.where(np.isnan(left) | np.isnan(right), np.nan, comparison(left, right))


def _where(condition: Array, if_true: Array, if_false: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _elementwise(pairwise: np.ufunc, *values: Array) -> Array:
    return reduce(pairwise, values)


def _over_vector(pairwise: np.ufunc, vector: Array) -> Array:
    # Contiguous rows are added in one order, whatever else is in the batch.
    return pairwise.reduce(np.ascontiguousarray(vector), axis=-1, keepdims=True)


OPERATORS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "^": np.power,
}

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
