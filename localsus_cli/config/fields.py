"""The pieces from which every section of a config is typed.

A validator reports a mistake with `ValueError`, or with `SettingError` to point at a key below it.
The loader adds the file and the line. Give bounds as `Annotated[Number, Field(gt=0)]`.
"""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

from localsus_cli.errors import ConfigError
from localsus_cli.tables.numbers import parse_number
from localsus_cli.text import fold_name, name_hint, quoted

KeyPath = tuple[str | int, ...]

MAX_DIMENSION = 10_000

_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


class SettingError(ConfigError, ValueError):
    """A mistake at a key: `SettingError("No such file.", "limit_state", "templates", 0)`.

    In a validator the path starts at the value being validated; in a build function, at the top.
    """

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path: KeyPath = path


class CommandLineText(str):
    """A value from a flag. If it is a path, it starts at the working directory."""


class Section(BaseModel):
    """A mapping with a fixed set of keys. A docstring under a field becomes its help in editors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
    # For keys that people expect, and that no nearest name would lead from.
    hints: ClassVar[Mapping[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            refuse_unknown_keys(data, cls.model_fields, cls.hints)
        return data


def refuse_unknown_keys(
    data: Mapping[Any, Any], valid: Iterable[str], hints: Mapping[str, str] | None = None
) -> None:
    names = list(valid)
    for key in map(str, data):
        if key not in names:
            hint = "Put a space after the colon." if ":" in key else name_hint(key, names)
            raise SettingError(f"Unknown key {quoted(key)}. {(hints or {}).get(key, hint)}", key)


def base_folder(value: object, info: ValidationInfo) -> Path:
    """Where a relative path in `value` starts. Call it in a "before" validator, on the raw value."""
    if isinstance(value, CommandLineText) or not info.context:
        return Path.cwd()
    return Path(info.context["folder"])


def choose(value: object, names: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> str:
    """The name that `value` spells, whatever its case, hyphens or underscores."""
    choices = list(names)
    spellings = {name: name for name in choices} | dict(aliases or {})
    folded = {fold_name(spelling): name for spelling, name in spellings.items()}
    if (name := folded.get(fold_name(to_text(value)))) is None:
        raise ValueError(f"Unknown {what} {quoted(value)}. {name_hint(str(value), choices)}")
    return name


def spelled(literal: Any, what: str) -> BeforeValidator:
    """Makes a `Literal` forgiving: `Annotated[Colour, spelled(Colour, "colour")]`."""
    return BeforeValidator(lambda value: choose(value, get_args(literal), what))


def to_number(value: object) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(float(value)) < math.inf:
        return float(value)
    return parse_number(_single(value, "a number"))


def to_integer(value: object) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 100:
        return int(value)  # a long seed would lose digits as a float
    if not (number := to_number(value)).is_integer():
        raise ValueError(f"{quoted(value)} is not a whole number.")
    return int(number)


def to_boolean(value: object) -> bool:
    if (truth := _TRUTH.get(_single(value, "true or false").strip().lower())) is None:
        raise ValueError(f"{quoted(value)} is neither true nor false.")
    return truth


def to_text(value: object) -> str:
    return _single(value, "text")


def to_path(value: object, info: ValidationInfo) -> Path:
    text = _single(value, "a path")
    if not text.strip() or "\0" in text:
        raise ValueError(f"{quoted(text)} is not a path.")
    # Not `resolve`: a link keeps the name that the user gave it.
    return Path(os.path.normpath(base_folder(value, info) / os.path.expanduser(text)))  # noqa: PTH111


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [] if value is None else [value]


def _single(value: object, expected: str) -> str:
    if value is None:
        raise ValueError(f"The value is empty; expected {expected}.")
    if isinstance(value, Mapping | list | tuple):
        found = "a mapping" if isinstance(value, Mapping) else "a list"
        raise ValueError(f"Expected {expected}, but found {found}.")
    return str(value).lower() if isinstance(value, bool) else str(value)


Number = Annotated[float, BeforeValidator(to_number)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Boolean = Annotated[bool, BeforeValidator(to_boolean)]
# Any single value, as it was written: `1.10` stays "1.10".
Text = Annotated[str, BeforeValidator(to_text, json_schema_input_type=str | float)]
# Absolute once validated.
ConfigPath = Annotated[Path, BeforeValidator(to_path)]
# A list, or its only entry.
Paths = Annotated[list[ConfigPath], BeforeValidator(_as_list, json_schema_input_type=list[str] | str)]
Texts = Annotated[list[Text], BeforeValidator(_as_list, json_schema_input_type=list[str] | str)]
