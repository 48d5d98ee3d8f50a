"""Arithmetic on named columns, parsed against an allow-list. Python's own `eval` never sees it."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.models.numbers import parse_number
from localsus_cli.models.operations import COMPARISONS, FUNCTIONS, OPERATORS, REDUCTIONS, Operation
from localsus_cli.models.tokens import ExpressionError, Token, Tokens
from localsus_cli.text import name_hint, quoted

MAX_LENGTH = 100_000
MAX_NESTING = 100


@dataclass(frozen=True)
class _Apply:
    operation: Operation
    arguments: int


# Push a number, push these columns, or apply an operation to what was pushed last.
_Step = float | range | _Apply


@dataclass(frozen=True)
class Expression:
    """A formula, `(n, columns)` to `(n,)`. Where it is undefined it gives NaN, without a warning."""

    text: str
    used: frozenset[str]  # the names that it reads: `x`, not `x[0]`
    steps: tuple[_Step, ...]

    def __call__(self, points: Array) -> Array:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, _Apply):
                    stack[-step.arguments :] = [step.operation(*stack[-step.arguments :])]
                elif isinstance(step, range):
                    stack.append(np.array(points[:, step.start : step.stop : step.step], float, order="C"))
                else:
                    stack.append(step)
        return np.broadcast_to(stack.pop(), (len(points), 1))[:, 0].copy()


def parse_expression(text: str, columns: Sequence[str]) -> Expression:
    """Compile `text` for arrays with these columns, such as `["R", "x[0]", "x[1]", "tip"]`.

    Raises `ExpressionError`, which is both a `ConfigError` and a `ValueError`.
    """
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"The expression is over the limit of {MAX_LENGTH:,} characters.")
    parser = _Parser(text, columns)
    size = parser.sum()
    if parser.tokens.next.text in COMPARISONS:
        # True is 1, which is safe: the very opposite of what `R - S <= 0` is meant to say.
        fix = "Give the margin g itself, such as R - S: failure is g <= 0. For a 0 or 1, add brackets."
        raise parser.tokens.error(parser.tokens.next, "Found a condition, not a margin,", fix)
    if parser.tokens.next.kind != "end":
        raise parser.tokens.unexpected("an operator")
    if size != 1:
        raise ExpressionError(
            f"The expression gives {size} values, but g is one. Use sum(x), min(x) or x[0]."
        )
    return Expression(text, frozenset(parser.used), tuple(parser.steps))


def name_key(name: str) -> str:
    """The form in which look-alikes, such as the micro sign and the Greek mu, are one name."""
    return unicodedata.normalize("NFKC", name)


class _Parser:
    """Recursive descent to postfix steps. Each rule returns the size of its value: 1 unless a vector."""

    def __init__(self, text: str, columns: Sequence[str]) -> None:
        self.tokens = Tokens(text)
        self.steps: list[_Step] = []
        self.used: set[str] = set()
        self._depth = 0
        self._variables: dict[str, tuple[str, range]] = {}
        self._vectors = {column.partition("[")[0] for column in columns if "[" in column}
        for index, column in enumerate(columns):
            name = column.partition("[")[0]
            _, span = self._variables.get(name_key(name), (name, range(index, index)))
            self._variables[name_key(name)] = name, range(span.start, index + 1)

    def comparison(self) -> int:
        size = self.sum()
        if token := self.tokens.accept(*COMPARISONS):
            size = self._apply(token, COMPARISONS[token.text], [size, self.sum()])
            if self.tokens.next.text in COMPARISONS:
                raise self.tokens.error(token, "Comparisons can't be chained", "Write (a < x)*(x < b).")
        return size

    def sum(self) -> int:
        size = self._product()
        while token := self.tokens.accept("+", "-"):
            size = self._apply(token, OPERATORS[token.text], [size, self._product()])
        return size

    def _product(self) -> int:
        size = self._signed()
        while token := self.tokens.accept("*", "/"):
            size = self._apply(token, OPERATORS[token.text], [size, self._signed()])
        return size

    def _signed(self) -> int:
        # Every recursion passes through here.
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.tokens.error(self.tokens.next, f"Nesting is over the limit of {MAX_NESTING} levels")
        if token := self.tokens.accept("-", "+"):
            size = self._apply(token, np.negative if token.text == "-" else np.positive, [self._signed()])
        else:
            size = self._atom()
            if token := self.tokens.accept("**", "^"):
                size = self._apply(token, OPERATORS[token.text], [size, self._signed()])
        self._depth -= 1
        return size

    def _atom(self) -> int:
        if self.tokens.accept("("):
            size = self.comparison()
            self.tokens.expect(")")
            return size
        if self.tokens.next.kind not in ("number", "name"):
            raise self.tokens.unexpected("a number, a name or '('")
        token = self.tokens.take()
        if token.kind == "name":
            return self._call(token) if self.tokens.accept("(") else self._variable(token)
        try:
            self.steps.append(parse_number(token.text))
        except ValueError as error:
            raise ExpressionError(str(error)) from None
        return 1

    def _call(self, token: Token) -> int:
        name, known = token.text, list(FUNCTIONS | REDUCTIONS)
        if name not in known:
            fix = "A product needs its *." if name_key(name) in self._variables else name_hint(name, known)
            fix = "The natural logarithm is 'log'." if name == "ln" else fix
            raise self.tokens.error(token, f"{quoted(name)} is not among the allowed functions", fix)
        sizes = [self.comparison()]
        while self.tokens.accept(","):
            sizes.append(self.comparison())
        self.tokens.expect(")")
        if name in REDUCTIONS and len(sizes) == 1 and (name not in FUNCTIONS or sizes[0] > 1):
            self.steps.append(_Apply(REDUCTIONS[name], 1))
            return 1
        operation, count = FUNCTIONS.get(name) or (REDUCTIONS[name], 1)
        if len(sizes) != count if count else len(sizes) < 2:
            wanted = {1: "1 argument", None: "a vector, or 2 or more arguments"}.get(
                count, f"{count} arguments"
            )
            raise self.tokens.error(token, f"'{name}' takes {wanted} but has {len(sizes)}")
        return self._apply(token, operation, sizes)

    def _variable(self, token: Token) -> int:
        if name_key(token.text) not in self._variables:
            if token.text not in ("pi", "π"):
                raise self._unknown_name(token)
            self.steps.append(math.pi)
            return 1
        name, span = self._variables[name_key(token.text)]
        if self.tokens.accept("["):
            if name not in self._vectors:
                raise self.tokens.error(token, f"'{name}' takes no index", "Only an input with a size does.")
            span = self._subscript(token, span)
        self.used.add(name)
        self.steps.append(span)
        return len(span)

    def _unknown_name(self, token: Token) -> ExpressionError:
        if token.text in FUNCTIONS | REDUCTIONS:
            fix = f"Call it as {token.text}(...)."
        elif self.tokens.next.text == "=":
            fix = "Write only the right-hand side of g = ..."
        else:
            fix = name_hint(token.text, [name for name, _ in self._variables.values()] + ["pi"])
        return self.tokens.error(token, f"Unknown name {quoted(token.text)}", fix)

    def _subscript(self, token: Token, span: range) -> range:
        bounds = [self._index()]
        while len(bounds) < 3 and self.tokens.accept(":"):
            bounds.append(self._index())
        if bounds == [None] or self.tokens.next.text != "]":
            raise self.tokens.unexpected("an index or slice such as [0] or [1:]")
        self.tokens.take()
        size, first, step = len(span), bounds[0], (bounds[2:] or [None])[0]
        if step is not None and step < 1:
            raise self.tokens.error(token, "The step of a slice must be positive")
        if len(bounds) == 1 and first is not None:
            chosen = span[first:][:1] if first >= -size else range(0)
        else:
            chosen = span[slice(*bounds)]
        if not chosen or any(abs(bound or 0) > size for bound in bounds):
            valid = f"'{token.text}' has {size} entries, {token.text}[0] to {token.text}[{size - 1}]."
            raise self.tokens.error(token, "The index is out of range or selects nothing", valid)
        return chosen

    def _index(self) -> int | None:
        sign = -1 if self.tokens.accept("-") else 1
        text = self.tokens.next.text
        if text.isascii() and text.isdigit() and len(text) < 10:
            return sign * int(self.tokens.take().text)
        if sign < 0:
            raise self.tokens.unexpected("a whole number")
        return None

    def _apply(self, token: Token, operation: Operation, sizes: list[int]) -> int:
        if len(lengths := sorted(set(sizes) - {1})) > 1:
            raise self.tokens.error(token, f"Vectors of {lengths[0]} and {lengths[1]} entries meet")
        operands = self.steps[-len(sizes) :]
        if all(isinstance(operand, float) for operand in operands):
            self.steps[-len(sizes) :] = [self._fold(token, operation, operands)]
        else:
            self.steps.append(_Apply(operation, len(sizes)))
        return max(sizes)

    def _fold(self, token: Token, operation: Operation, operands: list[_Step]) -> float:
        try:
            with np.errstate(all="ignore", over="raise"):
                return float(operation(*operands))
        except FloatingPointError:
            raise self.tokens.error(
                token, "A number is beyond the limit of floating point, 1.8e308,"
            ) from None
