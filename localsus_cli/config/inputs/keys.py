"""The types of the values that an input's keys take."""

import contextlib
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_serializer, model_validator

from localsus_cli.config.fields import (
    ConfigPath,
    Number,
    Section,
    SettingError,
    Text,
    Texts,
    choose,
    spelled,
    to_number,
)
from localsus_cli.text import quoted

# A letter, other than that of an exponent, or an operator between two operands.
_FORMULA = re.compile(r"(?<![0-9.])[^\W\d]|[0-9.)]\s*[-+*/^]\s*[-0-9.(]|[0-9.][^\W\deEdD_]")

RANDOM_INPUT = "A random input is {distribution: normal, mean: 0, std: 1}."

Probability = Annotated[Number, Field(gt=0, lt=1)]
Positive = Annotated[Number, Field(gt=0)]
Correlations = Literal["exponential", "gaussian"]
_FITS = {"ml": "maximum-likelihood", "mle": "maximum-likelihood", "bayesian": "predictive"}
Fit = Annotated[
    Literal["maximum-likelihood", "predictive"],
    BeforeValidator(lambda value: choose(value, ["maximum-likelihood", "predictive"], "fit", _FITS)),
]


def is_formula(value: object) -> bool:
    with contextlib.suppress(ValueError):
        to_number(value)
        return False
    return isinstance(value, str) and bool(_FORMULA.search(value))


def _read_parameter(value: object) -> float | str | list[float]:
    """A number, a number for each entry, or a formula, which is parsed once all names are known."""
    if isinstance(value, list | tuple) and value:
        return _numbers(value)
    return str(value).strip() if is_formula(value) else to_number(value)


def _numbers(values: Any) -> list[float]:
    found = []
    for index, value in enumerate(values):
        try:
            found.append(to_number(value))
        except ValueError as error:
            raise SettingError(str(error), index) from None
    return found


def _read_bound(value: object) -> float | str | list[float] | None:
    is_open = value is None or str(value).lower().lstrip("+-.") in ("inf", "infinity")
    return None if is_open else _read_parameter(value)


def _read_quantiles(value: object) -> dict[str, float]:
    if not isinstance(value, Mapping) or not value:
        raise ValueError("Give the probability of lying below each value, as in {5%: 355}.")
    quantiles: dict[str, float] = {}
    for key, number in value.items():
        try:
            if not 0 < (probability := to_number(key)) < 1:
                raise ValueError(f"{quoted(key)} is not a probability between 0 and 1. Write 5% or 0.05.")
            quantiles[f"{100 * probability:.12g}%"] = to_number(number)
        except ValueError as error:
            raise SettingError(str(error), str(key)) from None
    if len(quantiles) < len(value):
        raise ValueError("Two of the quantiles have the same probability. Keep one.")
    return quantiles


Parameter = Annotated[Any, PlainValidator(_read_parameter, json_schema_input_type=str | float | list[float])]
Bound = Annotated[Any, PlainValidator(_read_bound, json_schema_input_type=str | float | list[float] | None)]
Quantiles = Annotated[Any, PlainValidator(_read_quantiles, json_schema_input_type=dict[str, float])]


class Sparse(Section):
    """A section that is stored without the keys that weren't given."""

    @model_serializer(mode="wrap")
    def _only_what_applies(self, serialise: Any) -> Any:
        return {key: value for key, value in serialise(self).items() if value is not None}


class Truncation(Section):
    lower: Bound = None
    upper: Bound = None


def _from_pair(value: object) -> object:
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("Give [lower, upper], with null for an open end.")
    return dict(zip(("lower", "upper"), value, strict=True)) if isinstance(value, list) else value


def _read_mark(value: object) -> str:
    if (mark := {"comma": ",", "point": "."}.get(str(value), value)) not in (",", "."):
        raise ValueError('Write "," or ".", with the quotes.')
    return str(mark)


DecimalMark = Annotated[Literal[",", ".", "comma", "point"], BeforeValidator(_read_mark)]


class PointsSettings(Sparse):
    file: ConfigPath | None = None
    """A CSV file with a row for each point."""
    columns: Texts | None = None
    """The headings of its coordinates. Default: every column of numbers but the points' own numbers."""
    decimal: DecimalMark | None = None
    """The file's decimal mark, where it leaves that in doubt."""
    sheet: Text | None = None
    """The workbook's sheet, if several hold such a table."""
    values: list[Annotated[list[Number], Field(min_length=1)]] | None = None
    input: Text | None = None
    """The name of a constant vector that holds the points."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.file, self.values, self.input].count(None) != 2:
            raise SettingError("Give one of: a file, a list of points, the name of a constant vector.")
        return self


def file_or_values(value: object) -> object:
    if isinstance(value, Mapping | Section):
        return value
    return {"values": value} if isinstance(value, list) else {"file": value}


def _read_points(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError("Give the points' places, as in [0, 0.5, 1], or a file of them.")
    if isinstance(value, str) and value.isidentifier():
        return {"input": value}
    rows = [_as_list(point) for point in value] if isinstance(value, list) else value
    return file_or_values(rows)


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


class FieldSettings(Sparse):
    points: Annotated[
        PointsSettings,
        BeforeValidator(
            _read_points, json_schema_input_type=PointsSettings | str | list[float | list[float]]
        ),
    ]
    """Numbers, lists of coordinates, a CSV file, or the name of a constant vector."""
    length: Annotated[list[Positive], BeforeValidator(_as_list, json_schema_input_type=float | list[float])]
    """The correlation length: one number, or one per axis."""
    kind: Annotated[Correlations, spelled(Correlations, "kind of correlation")] = "exponential"
    """The underlying Gaussian's correlation: exp(-r/length), or exp(-(r/length)^2)."""
    variance: Annotated[Number, Field(ge=0.5, le=1)] | None = None
    """Drops terms until a point keeps only this share of its variance. P_F may then be too low."""


class Characteristic(Sparse):
    quantile: Probability | None = None
    """The probability that the input lies below its characteristic value."""
    value: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.quantile is None) == (self.value is None):
            raise SettingError("Give a value, or a quantile as in {quantile: 5%}.")
        return self


def _read_characteristic(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        raise ValueError(
            f"{quoted(value)} may be a quantile or a value. Write {{quantile: ...}} or {{value: ...}}."
        )
    return value if value is None or isinstance(value, Mapping | Characteristic) else {"value": value}


TruncationKey = Annotated[
    Truncation | None, BeforeValidator(_from_pair, json_schema_input_type=Truncation | list[Bound] | None)
]
CharacteristicKey = Annotated[
    Characteristic | None,
    BeforeValidator(_read_characteristic, json_schema_input_type=Characteristic | float | None),
]
