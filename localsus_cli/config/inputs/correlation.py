"""The `correlation:` section, as pairs or as a matrix, and the `copula:` section."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from localsus_cli.config.fields import KeyPath, Number, Section, SettingError, Text, choose
from localsus_cli.expressions.grammar import name_key
from localsus_cli.inputs.dependence import archimedean
from localsus_cli.inputs.dependence.copulas import Copula
from localsus_cli.inputs.variable import Variable
from localsus_cli.text import name_hint, quoted

Coefficient = Annotated[Number, Field(ge=-1, le=1)]
Pairs = list[tuple[Text, Text, Coefficient]]
Rows = list[list[Coefficient]]

Kind = Literal["pearson", "spearman", "kendall", "copula"]
_FAMILIES = ("gaussian", "student-t", *archimedean.FAMILIES)
_ALIASES = {"normal": "gaussian", "t": "student-t", "student": "student-t", "gumbel-hougaard": "gumbel"}


class CopulaSettings(Section):
    family: Annotated[
        Literal["gaussian", "student-t", "gumbel", "clayton", "frank"],
        BeforeValidator(lambda value: choose(value, _FAMILIES, "copula", _ALIASES)),
    ] = "gaussian"
    """Extremes coincide under student-t; only high ones under gumbel, and only low ones under clayton."""
    dof: Annotated[Number, Field(ge=1, le=10_000)] | None = None
    """The degrees of freedom of a t copula. The fewer, the more often extremes coincide."""

    hints: ClassVar = dict.fromkeys(["df", "nu"], "Did you mean 'dof'?") | dict.fromkeys(
        ["theta", "tau", "alpha", "parameter"],
        "Give Kendall's tau as correlation: [[G, Q, 0.5]], with correlation_kind: kendall.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.family == "student-t" and self.dof is None:
            raise SettingError("Missing key 'dof', the degrees of freedom: {family: student-t, dof: 4}.")
        if self.family != "student-t" and self.dof is not None:
            raise SettingError("Unused key 'dof'. It belongs to family: student-t; remove it.", "dof")
        return self

    def build(self, kind: str) -> Copula:
        return Copula(kind, self.dof, self.family if self.family in archimedean.FAMILIES else None)


CopulaKey = Annotated[
    CopulaSettings | None,
    BeforeValidator(
        lambda value: {"family": value} if isinstance(value, str) else value,
        json_schema_input_type=CopulaSettings | Literal["gaussian", "gumbel", "clayton", "frank"] | None,
    ),
]


class CorrelationMatrix(Section):
    inputs: list[Text] | None = None
    """The inputs in the order of the rows. Default: every random input."""
    matrix: Rows

    hints: ClassVar = {"pairs": "List pairs right under correlation, as in - [R, S, 0.3]"}


class Correlation(NamedTuple):
    first: str
    second: str
    value: float
    path: KeyPath  # where the config states it


def _read(value: Any) -> Pairs | Rows | CorrelationMatrix:
    if isinstance(value, Mapping | CorrelationMatrix):
        return CorrelationMatrix.model_validate(value)
    if not isinstance(value, list) or not all(isinstance(row, list) for row in value):
        raise ValueError("Give a list of pairs, such as [[R, S, 0.3]], or the rows of a matrix.")
    if not any(row and str(row[0]).partition("[")[0].isidentifier() for row in value):
        return TypeAdapter(Rows).validate_python(value)
    for index, row in enumerate(value):
        if len(row) != 3:
            comma = " Write the number with a decimal point, not a comma." if len(row) == 4 else ""
            raise SettingError(f"A pair is two names and a number, such as [R, S, 0.3].{comma}", index)
    return TypeAdapter(Pairs).validate_python(value)


CorrelationSettings = Annotated[
    Any, PlainValidator(_read, json_schema_input_type=Pairs | Rows | CorrelationMatrix)
]


def list_correlations(stated: Any, variables: Sequence[Variable]) -> list[Correlation]:
    """Every stated pair of columns, whatever the form. Raises `SettingError`."""
    names = _Names(variables)
    if isinstance(stated, CorrelationMatrix):
        columns = names.expand(stated.inputs) if stated.inputs else names.random
        found = _from_matrix(stated.matrix, columns, ("correlation", "matrix"))
    elif stated and isinstance(stated[0], list):
        found = _from_matrix(stated, names.random, ("correlation",))
    else:
        found = _from_pairs(stated or [], names)
    correlations: dict[frozenset[str], Correlation] = {}
    for entry in found:
        first, second, value, path = entry
        if first == second:
            raise SettingError(f"{first} is paired with itself. Name two different inputs.", *path)
        if correlations.setdefault(frozenset((first, second)), entry) is not entry:
            raise SettingError(f"Duplicate pair: {first} and {second} already have a correlation.", *path)
        if abs(value) == 1:
            fix = "Keep one as an input and compute the other in the model."
            raise SettingError(f"With a correlation of {value:g}, {first} fixes {second}. {fix}", *path)
    return list(correlations.values())


class _Names:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self._processes = {variable.name for variable in variables if variable.process}
        random = [variable for variable in variables if variable.is_random and not variable.process]
        # A field is correlated as a whole.
        columns = {
            variable.name: [variable.name] if variable.field else variable.columns for variable in random
        }
        self._fields = {variable.name for variable in random if variable.field}
        self.random = [column for own in columns.values() for column in own]
        self._columns = {name_key(column): [column] for column in self.random}
        self._columns |= {name_key(name): own for name, own in columns.items()}
        self._constants = {variable.name for variable in variables} - {variable.name for variable in random}
        self._derived = {variable.name for variable in variables if variable.is_derived}

    def find(self, name: str, path: KeyPath) -> list[str]:
        if "[" in name and (whole := name.partition("[")[0]) in self._fields:
            raise SettingError(
                f"{whole} is a field, whose points are correlated by distance. Name it whole.", *path
            )
        if (whole := name.partition("[")[0]) in self._processes:
            fix = "Let its envelope read the other input, or mix two processes in a formula."
            raise SettingError(
                f"{whole} is a process, which has no one correlation with anything. {fix}", *path
            )
        if name.partition("[")[0] in self._derived:
            raise SettingError(f"{name} is a formula. Correlate the inputs that it reads.", *path)
        if name.partition("[")[0] in self._constants:
            raise SettingError(f"{name} is a constant, so it can't be correlated.", *path)
        if name_key(name) not in self._columns:
            raise SettingError(f"Unknown input {quoted(name)}. {name_hint(name, self.random)}", *path)
        return self._columns[name_key(name)]

    def expand(self, names: Sequence[str]) -> list[str]:
        found = [self.find(name, ("correlation", "inputs", index)) for index, name in enumerate(names)]
        return [column for columns in found for column in columns]


def _from_pairs(pairs: Pairs, names: _Names) -> Iterator[Correlation]:
    for index, (first, second, value) in enumerate(pairs):
        path = ("correlation", index)
        for name in (first, second):
            if len(names.find(name, path)) > 1:
                raise SettingError(f"{name} is a vector. Name one entry, in quotes: '{name}[0]'.", *path)
        yield Correlation(names.find(first, path)[0], names.find(second, path)[0], value, path)


def _from_matrix(rows: Rows, columns: Sequence[str], path: KeyPath) -> Iterator[Correlation]:
    size = len(columns)
    if len(rows) != size:
        fix = "For some of the inputs only, write {inputs: [R, S], matrix: [...]}."
        raise SettingError(
            f"The matrix needs {size} rows, one per random input, but has {len(rows)}. {fix}", *path
        )
    for index, row in enumerate(rows):
        if len(row) != size:
            comma = " Write numbers with a decimal point, not a comma." if len(row) > size else ""
            raise SettingError(f"This row has {len(row)} entries, not {size}.{comma}", *path, index)
        if abs(row[index] - 1) > 1e-9:
            raise SettingError(f"The diagonal must be 1, not {row[index]:g}.", *path, index)
    for above, below in combinations(range(size), 2):
        value, mirrored = rows[above][below], rows[below][above]
        if abs(value - mirrored) > 1e-9:
            pair = f"{columns[above]} and {columns[below]}"
            raise SettingError(
                f"The matrix is not symmetric: {pair} have {value:g} and {mirrored:g}.", *path, below
            )
        yield Correlation(columns[above], columns[below], value, (*path, above))
