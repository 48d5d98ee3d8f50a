"""From the validated entries of `inputs:` to their joint distribution."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from localsus_cli.config.fields import MAX_DIMENSION, SettingError, to_number
from localsus_cli.config.inputs.correlation import list_correlations
from localsus_cli.config.inputs.data_files import notes_on_files
from localsus_cli.config.inputs.distribution import make_field, make_law
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.inputs.keys import RANDOM_INPUT
from localsus_cli.config.inputs.notation import BY_VALUE
from localsus_cli.config.inputs.process import ProcessBuilder
from localsus_cli.expressions.expression import Expression, parse_vector_expression
from localsus_cli.expressions.grammar import ExpressionError
from localsus_cli.expressions.operations import run_steps, size_of
from localsus_cli.inputs.dependence.conditioning import in_order
from localsus_cli.inputs.dependence.copulas import Copula
from localsus_cli.inputs.dependence.nataf import CorrelationError
from localsus_cli.inputs.distributions.conditional import Rule
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.joint import Inputs, standard_normal_inputs
from localsus_cli.inputs.variable import InputError, Labels, Variable

_SPECTRA_TRIED = 4  # and their mirror images


def join_inputs(
    entries: Mapping[str, InputSettings],
    correlation: Any,
    copula: Copula,
    kind: Callable[..., Inputs] = Inputs,
) -> Inputs:
    """Raises `SettingError`."""
    slips = [f"{name} {slip}" for name, entry in entries.items() for slip in entry.slips]
    try:
        variables = _with_processes_resolved(_Builder(entries).variables())
        for name, entry in entries.items():  # by now the files are known to be sound
            notes = notes_on_files(entry.data, entry.file, entry.field.points if entry.field else None)
            slips += [f"{name} {note}" for note in notes]
        stated = {(entry.first, entry.second): entry for entry in list_correlations(correlation, variables)}
        return kind(variables, {pair: entry.value for pair, entry in stated.items()}, copula, slips)
    except CorrelationError as error:
        path = stated[error.pair].path if error.pair in stated else ["correlation" if stated else "copula"]
        raise SettingError(str(error), *path) from None
    except InputError as error:
        name = error.name
        raise SettingError(str(error), "inputs", name, *entries[name].path_of(error.key)) from None


def _with_processes_resolved(variables: list[Variable]) -> list[Variable]:
    """A process chooses its terms for a sample of the other inputs. In that, white noise stands for it."""
    if not any(each.process for each in variables):
        return variables
    noise = standard_normal_inputs(1).variables[0].marginal
    others = Inputs(
        [replace(each, marginal=noise, reads=frozenset()) if each.process else each for each in variables]
    )
    u = np.random.default_rng(0).standard_normal((_SPECTRA_TRIED, others.dimension))
    x = others.to_physical(np.vstack([np.zeros(others.dimension), u, -u]))
    resolved = []
    for each in variables:
        try:
            resolved.append(replace(each, marginal=each.process.resolved(x)) if each.process else each)
        except ParameterError as error:
            raise SettingError(str(error), "inputs", each.name, "process", error.key or "") from None
    return resolved


class _Builder:
    """Sizes come first, since formulas need them; then constants, which formulas turn into numbers."""

    def __init__(self, entries: Mapping[str, InputSettings]) -> None:
        self._entries = entries
        vectors = {name: entry.value for name, entry in entries.items() if isinstance(entry.value, list)}
        self._outlines = {name: _outline(name, entry, vectors) for name, entry in entries.items()}
        # Each process has room of its own, for itself and for a formula of it.
        self._most = MAX_DIMENSION + 2 * sum(each.process.steps for each in entries.values() if each.process)
        self._order = self._size_formulas()
        self._columns = self._all_columns()
        if len(self._columns) > self._most:
            message = f"{len(self._columns):,} inputs are over the limit of {self._most:,}."
            raise SettingError(message, "inputs")
        self._constants: dict[str, Any] = {}
        self._formulas: dict[str, Rule] = {}
        self._reads: dict[str, frozenset[str]] = {}
        self._point = np.full((1, len(self._columns)), np.nan)
        self._positions = {column: index for index, column in enumerate(self._columns)}

    def variables(self) -> list[Variable]:
        for name in self._order:
            self._fix(name)
        variables = [self._variable(name) for name in self._entries]
        return [replace(each, reads=self._reads.get(each.name, frozenset())) for each in variables]

    def _variable(self, name: str) -> Variable:
        entry, outline = self._entries[name], self._outlines[name]
        if entry.distribution in BY_VALUE:
            return replace(
                outline, marginal=self._constants.get(name, math.nan), formula=self._formulas.get(name)
            )
        if entry.process:
            builder = ProcessBuilder(self._columns, self._point)
            with _within(name, "process"):
                process = builder.build(entry.process)
            self._reads[name] = frozenset(builder.reads)
            return replace(outline, marginal=process)
        values = {key: self._fold(self._read(name, key, value)) for key, value in entry.parameters().items()}
        with _within(name):
            law, sample = make_law(entry, values)
        return replace(outline, marginal=law, sample=sample)

    def _all_columns(self) -> list[str]:
        return [column for outline in self._outlines.values() for column in outline.columns]

    def _size_formulas(self) -> list[str]:
        """The constants and formulas, each after those that it reads and whose sizes give its own."""
        values = {
            name: entry.parameters()
            for name, entry in self._entries.items()
            if entry.distribution in BY_VALUE
        }
        texts = {name: pair for name in values for pair in values[name].items() if isinstance(pair[1], str)}
        unsized, columns = {name for name in texts if not self._outlines[name].size}, self._all_columns()
        reads = {name: sorted(self._parse(name, *texts[name], columns, unsized).used) for name in texts}
        order = in_order(
            {name: reads.get(name, []) for name in values}, "values", "Give one of them a number."
        )
        for name in filter(unsized.__contains__, order):
            if (size := size_of(self._parse(name, *texts[name], columns).steps)) > 1:
                self._outlines[name] = replace(self._outlines[name], size=size)
                if len(columns := self._all_columns()) > self._most:
                    break
        return order

    def _parse(
        self, name: str, key: str, text: str, columns: list[str], unsized: Collection[str] = ()
    ) -> Expression:
        entry = self._entries[name]
        try:
            return parse_vector_expression(text, columns, unsized)
        except ExpressionError as error:
            message = _formula_or_number(text, error)
            # As in `normal(0, 1)`, or a bare word.
            if entry.distribution == "formula" and re.fullmatch(r"[\w -]+(\([^()]*\))?", text):
                message += f" {RANDOM_INPUT}"
            raise SettingError(message, "inputs", name, *entry.path_of(key)) from None

    def _fix(self, name: str) -> None:
        ((key, written),) = self._entries[name].parameters().items()
        value: Any = written if isinstance(written, list) else self._read(name, key, written)
        if isinstance(value, Rule):
            self._formulas[name] = value
            if random := sorted(value.reads - self._constants.keys()):
                if self._entries[name].distribution == "formula":
                    return
                message = (
                    f"A constant can't depend on {random[0]}, which is random. Write distribution: formula."
                )
                raise SettingError(message, "inputs", name, key)
            value = value.compute(self._point)[0]
        numbers = np.ravel(value).tolist()
        if not all(map(math.isfinite, numbers)):
            raise SettingError("The formula gives no finite number.", "inputs", name, key)
        self._point[0, [self._positions[column] for column in self._outlines[name].columns]] = numbers
        self._constants[name] = numbers[0] if len(numbers) == 1 else tuple(numbers)

    def _read(self, name: str, key: str, value: float | str | list[float]) -> float | Rule:
        if isinstance(value, float):
            return value
        path = ("inputs", name, *self._entries[name].path_of(key))
        expression = self._parse(name, key, str(value), self._columns)
        size, own = size_of(expression.steps), self._outlines[name].size or 1
        if size not in (1, own):
            fix = f"Add size: {size}, or give one value." if own == 1 else "Give one value, or one for each."
            raise SettingError(f"This gives {size} values, but {name} has {own}. {fix}", *path)
        self._reads[name] = self._reads.get(name, frozenset()) | expression.used
        return Rule(expression.text, expression.used, partial(run_steps, expression.steps))

    def _fold(self, value: float | Rule) -> float | Rule:
        if isinstance(value, Rule) and value.reads <= self._constants.keys():
            numbers = np.unique(value.compute(self._point))
            return float(numbers[0]) if len(numbers) == 1 else value
        return value


def _outline(name: str, entry: InputSettings, vectors: Mapping[str, list[float]]) -> Variable:
    """All but the distribution."""
    with _within(name):
        field = make_field(entry.field, vectors) if entry.field else None
        lists = [value for value in entry.parameters().values() if isinstance(value, list)]
        size = len(field.points) if field else len(lists[0]) if lists else None
        if entry.size and size not in (None, entry.size):
            raise SettingError(f"There are {size} {'points' if field else 'values'}. Remove size.", "size")
    size = entry.process.steps if entry.process else size
    stated = entry.characteristic
    labels = Labels(entry.unit, entry.description, *((stated.value, stated.quantile) if stated else ()))
    return Variable(name, math.nan, size or entry.size, field, labels=labels)


def _formula_or_number(text: str, error: ExpressionError) -> str:
    """`30 kN` and `.nan` were meant as numbers."""
    if not any(symbol in text[1:] for symbol in "+*(^") and not text[0].isalpha():
        try:
            to_number(text)
        except ValueError as as_number:
            return f"{as_number} In a formula, a product needs its *."
    return str(error)


@contextmanager
def _within(*path: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(str(error), "inputs", *path, *error.path) from None
