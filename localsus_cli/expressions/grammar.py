"""The words and the grammar of expressions."""

import difflib
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np

from localsus_cli.errors import ConfigError
from localsus_cli.expressions.operations import (
    COMPARISONS,
    FUNCTIONS,
    OPERATORS,
    REDUCTIONS,
    SLICE,
    Apply,
    Operation,
    Step,
    entries_at,
    operands,
    run_steps,
    vector_of,
)
from localsus_cli.tables.numbers import MINUS_SIGNS, parse_number
from localsus_cli.text import name_hint, quoted

_TYPOGRAPHY = MINUS_SIGNS | str.maketrans(
    {"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f]*)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)
_CONTEXT = 20

MAX_NESTING = 100
UNKNOWN = 0  # the size of an output that no run has shown yet
_CLOSE_SPELLING = 0.75
_OTHER_NAMES = {"ln": "The natural logarithm is 'log'.", "mean": "Write sum(x) over its number of entries."}


class ExpressionError(ConfigError, ValueError):
    """A mistake in an expression. The caller knows the key that holds it."""


@dataclass(frozen=True)
class Token:
    kind: str  # number, name, symbol or end
    text: str
    start: int


class Tokens:
    """A cursor over the tokens of a text, with signs pasted from a document made plain."""

    def __init__(self, text: str) -> None:
        powers = _SUPERSCRIPT.sub(lambda match: "**" + unicodedata.normalize("NFKC", match[0]), text)
        self._text = powers.translate(_TYPOGRAPHY)
        found = [
            Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(self._text)
        ]
        self._ahead = [Token("end", "", len(self._text)), *reversed(found)]

    @property
    def next(self) -> Token:
        return self._ahead[-1]

    def take(self) -> Token:
        return self._ahead.pop() if len(self._ahead) > 1 else self.next

    def accept(self, *symbols: str) -> Token | None:
        return self.take() if self.next.text in symbols else None

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'")

    def names_before(self, symbol: str) -> bool:
        ahead = takewhile(lambda token: token.text != symbol, reversed(self._ahead))
        return any(token.kind == "name" for token in ahead)

    def since(self, token: Token) -> str:
        """The text from `token` up to the cursor, on one line."""
        return " ".join(self._text[token.start : self.next.start].split())

    def error(self, token: Token, cause: str, fix: str = "") -> ExpressionError:
        around = self._text[max(token.start - _CONTEXT, 0) : token.start + len(token.text) + _CONTEXT]
        near = "near" if len(around) < len(self._text) else "in"
        return ExpressionError(f"{cause} {near} {quoted(' '.join(around.split()))}. {fix}".strip())

    def unexpected(self, expected: str) -> ExpressionError:
        token = self.next
        found = "the end" if token.kind == "end" else quoted(token.text)
        return self.error(token, f"Expected {expected} but found {found}", _advice(token))


def _advice(token: Token) -> str:
    if token.text in ("and", "or", "&", "|"):
        return "Multiply comparisons for 'and', and take their max for 'or'."
    if token.text in ("if", "?"):
        return "Write where(condition, a, b)."
    if token.kind in ("name", "number") or token.text == "(":
        return "A product needs its *, as in 2*x."
    return {
        ",": "Write numbers with a decimal point, not a comma.",
        "=": "Write only the right-hand side of g = ..., and compare with ==.",
        ".": "Only arithmetic is allowed; for more, use a Python model.",
    }.get(token.text, "")


def name_key(name: str) -> str:
    """The form in which look-alikes, such as the micro sign and the Greek mu, are one name."""
    return unicodedata.normalize("NFKC", name)


class Parser:
    """Recursive descent to postfix steps. Each rule returns the size of its value: 1 unless a vector."""

    def __init__(self, text: str, columns: Sequence[str], unsized: Collection[str]) -> None:
        self.tokens = Tokens(text)
        self.steps: list[Step] = []
        self.used: set[str] = set()
        self.open_slices: list[Token] = []  # those with names as bounds that nothing has reduced yet
        self._depth = 0
        self._unsized = unsized
        self._vector_reads = 0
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
        if bracket := self.tokens.accept("["):
            sizes, _ = self._arguments("]")
            size = UNKNOWN if UNKNOWN in sizes else sum(sizes)
            self.steps.append(Apply(vector_of, len(sizes), size, bracket.text))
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

    def _arguments(self, closing: str) -> tuple[list[int], tuple[str, ...]]:
        sizes: list[int] = []
        texts = []
        while not sizes or self.tokens.accept(","):
            first = self.tokens.next
            sizes.append(self.comparison())
            texts.append(self.tokens.since(first))
        self.tokens.expect(closing)
        return sizes, tuple(texts)

    def _call(self, token: Token) -> int:
        name = token.text
        if name not in FUNCTIONS | REDUCTIONS:
            raise self.tokens.error(
                token, f"{quoted(name)} is not among the allowed functions", self._function_hint(name)
            )
        reads_before, slices_before = self._vector_reads, len(self.open_slices)
        sizes, texts = self._arguments(")")
        # A history may have a single step.
        is_vector = sizes[0] != 1 or self._vector_reads > reads_before
        if name in REDUCTIONS and len(sizes) == 1 and (name not in FUNCTIONS or is_vector):
            # Under its own name a min would be split into a margin per entry, which needs a length.
            is_open = len(self.open_slices) > slices_before
            self.steps.append(Apply(REDUCTIONS[name], 1, 1, name + SLICE * is_open))
            del self.open_slices[slices_before:]
            return 1
        operation, count = FUNCTIONS.get(name) or (REDUCTIONS[name], 1)
        if len(sizes) != count if count else len(sizes) < 2:
            wanted = {1: "1 argument", None: "a vector, or 2 or more arguments"}.get(
                count, f"{count} arguments"
            )
            raise self.tokens.error(token, f"'{name}' takes {wanted} but has {len(sizes)}")
        if name == "interp":
            self._check_table(token, *sizes[1:])
            self.steps.append(Apply(operation, 3, sizes[0], name))
            return sizes[0]
        return self._apply(token, operation, sizes, texts)

    def _function_hint(self, name: str) -> str:
        if name_key(name) in self._variables:
            return "A product needs its *."
        known = list(FUNCTIONS | REDUCTIONS)
        close = difflib.get_close_matches(name[:100].lower(), known, n=1, cutoff=_CLOSE_SPELLING)
        hint = f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."
        return _OTHER_NAMES.get(name, hint)

    def _check_table(self, token: Token, knots: int, heights: int) -> None:
        if 1 in (knots, heights) or len({knots, heights} - {UNKNOWN}) > 1:
            fix = "Write interp(x, xs, ys), with xs and ys of one length, such as [0, 2, 4]."
            raise self.tokens.error(token, f"'interp' has {knots} xs and {heights} ys", fix)
        steps = operands(self.steps, 2)[0]
        is_fixed = not any(isinstance(step, range) for step in steps)
        if is_fixed and not (np.diff(run_steps(steps, np.empty((1, 0)))) > 0).all():
            raise self.tokens.error(token, "The xs of 'interp' must rise")

    def _variable(self, token: Token) -> int:
        if name_key(token.text) not in self._variables:
            if token.text not in ("pi", "π"):
                raise self._unknown_name(token)
            self.steps.append(math.pi)
            return 1
        name, span = self._variables[name_key(token.text)]
        self.used.add(name)
        self._vector_reads += name in self._vectors
        if self.tokens.accept("["):
            if name not in self._unsized and name not in self._vectors:
                raise self.tokens.error(token, f"'{name}' takes no index", "It is one number, not a vector.")
            if self.tokens.names_before("]"):
                return self._computed_subscript(token, span)
            if name in self._unsized:
                self._bounds()
            else:
                span = self._subscript(token, span)
        self.steps.append(span)
        return UNKNOWN if name in self._unsized else len(span)

    def _computed_subscript(self, token: Token, span: range) -> int:
        """As in `Q[:n]`. It is taken when the steps run, so it follows a constant that is varied."""
        self.steps.append(span)
        stated: list[bool] = []
        while not stated or (len(stated) < 3 and self.tokens.accept(":")):
            stated.append(self.tokens.next.text not in (":", "]"))
            if stated[-1] and self.sum() != 1:
                raise self.tokens.error(token, "An index must be one number of the inputs")
        self.tokens.expect("]")
        size = 1 if len(stated) == 1 else UNKNOWN
        self.open_slices += [token] * (size == UNKNOWN)
        self.steps.append(Apply(partial(entries_at, tuple(stated)), 1 + sum(stated), size, SLICE))
        return size

    def _unknown_name(self, token: Token) -> ExpressionError:
        if token.text in FUNCTIONS | REDUCTIONS:
            fix = f"Call it as {token.text}(...)."
        elif self.tokens.next.text == "=":
            fix = "Write only the right-hand side of g = ..."
        else:
            fix = name_hint(token.text, [name for name, _ in self._variables.values()] + ["pi"])
        return self.tokens.error(token, f"Unknown name {quoted(token.text)}", fix)

    def _bounds(self) -> list[int | None]:
        bounds = [self._index()]
        while len(bounds) < 3 and self.tokens.accept(":"):
            bounds.append(self._index())
        if bounds == [None] or self.tokens.next.text != "]":
            raise self.tokens.unexpected("an index or slice such as [0] or [1:]")
        self.tokens.take()
        return bounds

    def _subscript(self, token: Token, span: range) -> range:
        bounds = self._bounds()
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

    def _apply(
        self, token: Token, operation: Operation, sizes: list[int], texts: tuple[str, ...] = ()
    ) -> int:
        if len(lengths := sorted(set(sizes) - {1, UNKNOWN})) > 1:
            raise self.tokens.error(token, f"Vectors of {lengths[0]} and {lengths[1]} entries meet")
        size = lengths[0] if lengths else min(sizes)
        latest = self.steps[-len(sizes) :]
        if all(isinstance(operand, float) for operand in latest):
            self.steps[-len(sizes) :] = [self._fold(token, operation, latest)]
        else:
            self.steps.append(Apply(operation, len(sizes), size, token.text, texts))
        return size

    def _fold(self, token: Token, operation: Operation, numbers: list[Step]) -> float:
        try:
            with np.errstate(all="ignore", over="raise"):
                return float(operation(*numbers))
        except FloatingPointError:
            raise self.tokens.error(
                token, "A number is beyond the limit of floating point, 1.8e308,"
            ) from None
