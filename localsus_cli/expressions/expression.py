"""Arithmetic on named columns, parsed against an allow-list. Python's own `eval` never sees it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.expressions.grammar import ExpressionError, Parser
from localsus_cli.expressions.operations import COMPARISONS, Step, run_steps, size_of

MAX_LENGTH = 100_000


@dataclass(frozen=True)
class Expression:
    """A formula, `(n, columns)` to `(n,)`. Where it is undefined it gives NaN, without a warning."""

    text: str
    used: frozenset[str]  # the names that it reads: `x`, not `x[0]`
    steps: tuple[Step, ...]

    def __call__(self, points: Array) -> Array:
        return run_steps(self.steps, points)[:, 0].copy()

    def judge(self, point: Array, outputs: Outputs) -> float:
        """For columns that are the inputs and then the outputs."""
        return float(self(np.hstack([point, *outputs.values()])[None])[0])


def parse_expression(text: str, columns: Sequence[str]) -> Expression:
    """Compile `text` for arrays with these columns, such as `["R", "x[0]", "x[1]", "tip"]`.

    Raises `ExpressionError`, which is both a `ConfigError` and a `ValueError`.
    """
    expression = parse_vector_expression(text, columns)
    if (size := size_of(expression.steps)) != 1:
        raise ExpressionError(
            f"The expression gives {size} values, but one is needed. Use sum(x), min(x) or x[0]."
        )
    return expression


def parse_vector_expression(text: str, columns: Sequence[str], unsized: Collection[str] = ()) -> Expression:
    """The same for a value of any size, which `run_steps` gives whole.

    The columns in `unsized` may turn out to be vectors, so the result is then only good as a check.
    """
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"The expression is over the limit of {MAX_LENGTH:,} characters.")
    parser = Parser(text, columns, unsized)
    parser.sum()
    if parser.tokens.next.text in COMPARISONS:
        # True is 1, which is safe: the very opposite of what `R - S <= 0` is meant to say.
        fix = "Give the margin g itself, such as R - S: failure is g <= 0. For a 0 or 1, add brackets."
        raise parser.tokens.error(parser.tokens.next, "Found a condition, not a margin,", fix)
    if parser.tokens.next.kind != "end":
        raise parser.tokens.unexpected("an operator")
    for token in parser.open_slices:
        fix = f"Put it inside sum, prod, min or max, as in max({token.text}[:n])."
        raise parser.tokens.error(token, "A slice whose ends are names has no fixed length", fix)
    return Expression(text, frozenset(parser.used), tuple(parser.steps))
