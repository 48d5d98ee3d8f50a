"""The keys of a `process`, and the spectrum and the envelope that they describe."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer, model_validator

from localsus_cli.arrays import Array
from localsus_cli.config.fields import (
    ConfigPath,
    Integer,
    SettingError,
    Texts,
    choose,
    refuse_unknown_keys,
)
from localsus_cli.config.inputs.data_files import blaming_file, complete, read_file
from localsus_cli.config.inputs.keys import Parameter, Sparse
from localsus_cli.expressions.expression import parse_vector_expression
from localsus_cli.expressions.grammar import ExpressionError
from localsus_cli.expressions.operations import Step, run_steps, size_of
from localsus_cli.inputs.distributions.processes import MAX_STEPS, Curve, Process
from localsus_cli.inputs.distributions.spectra import SPECTRA, keys_of

_TABLE_FILE = re.compile(r".*\.(csv|tsv|txt|dat|xlsx)", re.I)
_IN_HERTZ = re.compile(r".*(hz|hertz)\W*|f", re.I)
_ROUNDED_CUTOFF = 1.001  # π/step, written to four digits
_VALUES_AT_ONCE = 2**17


def _one_value(value: object) -> object:
    if isinstance(value, list):
        raise ValueError("Give a number or a formula, not a list.")
    return value


Single = Annotated[Parameter, AfterValidator(_one_value)]


class CurveSettings(Sparse):
    """A number or a formula; a table in a file; or a spectrum by name, with its parameters."""

    formula: Single | None = None
    file: ConfigPath | None = None
    """A table of w and the spectrum, or of t and the envelope. Its rows are joined by straight lines."""
    columns: Annotated[Texts, Field(min_length=2, max_length=2)] | None = None
    """The headings of those two, if it has more."""
    name: (
        Annotated[
            str,
            BeforeValidator(lambda name: choose(name, SPECTRA, "spectrum")),
            Field(json_schema_extra={"enum": [*SPECTRA]}),
        ]
        | None
    ) = None
    intensity: Single | None = None
    """Kanai–Tajimi and Clough–Penzien: the two-sided spectrum of the bedrock."""
    frequency: Single | None = None
    """Of the soil, in radians per unit of time."""
    damping: Single | None = None
    """The soil's damping ratio."""
    filter_frequency: Single | None = None
    """Clough–Penzien: the frequency under which it falls to 0."""
    filter_damping: Single | None = None
    height: Single | None = None
    """JONSWAP: the significant wave height."""
    period: Single | None = None
    """JONSWAP: the period of the peak."""
    gamma: Single | None = None
    """JONSWAP: the peak's enhancement. Default 3.3; 1 gives Pierson–Moskowitz."""
    std: Single | None = None
    """Kaimal: that of the gusts, over all frequencies."""
    length: Single | None = None
    """Kaimal: the integral length scale."""
    speed: Single | None = None
    """Kaimal: the mean wind speed."""

    @property
    def parameters(self) -> dict[str, float | str]:
        return {key: value for key, value in self if value is not None and key != "name"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.formula, self.file, self.name].count(None) != 2:
            raise SettingError(
                f"Give one of: a number, a formula, a file, or a name among {', '.join(SPECTRA)}."
            )
        keys = keys_of(self.name) if self.name else {"file": True, "columns": False} if self.file else {}
        refuse_unknown_keys(self.parameters, keys or ["formula"])
        if missing := [key for key, is_needed in keys.items() if is_needed and key not in self.parameters]:
            raise SettingError(f"Missing {', '.join(missing)}, which {self.name} needs.")
        return self


def _read_curve(value: object) -> object:
    if isinstance(value, Mapping | CurveSettings) or value is None:
        return value
    if isinstance(value, str) and _TABLE_FILE.fullmatch(value.strip()):
        return {"file": value}
    try:
        return {"name": choose(value, SPECTRA, "spectrum")}
    except ValueError:
        return {"formula": value}


def _as_written(curve: CurveSettings, dump: Callable[[CurveSettings], Any]) -> Any:
    return dump(curve) if curve.formula is None else curve.formula


CurveKey = Annotated[
    CurveSettings,
    BeforeValidator(_read_curve, json_schema_input_type=CurveSettings | str | float),
    WrapSerializer(_as_written),
]


def _within_limit(steps: int) -> int:
    if not 2 <= steps <= MAX_STEPS:
        fix = " Take a longer step, or a shorter stretch of time." * (steps > 2)
        raise ValueError(f"A process has 2 to {MAX_STEPS:,} steps, not {steps:,}.{fix}")
    return steps


class ProcessSettings(Sparse):
    step: Single
    """The time between two values."""
    steps: Annotated[Integer, AfterValidator(_within_limit)]
    """The number of values, at the times 0, step, and so on."""
    spectrum: CurveKey
    """Two-sided, in w, which is in radians per unit of time."""
    cutoff: Single | None = None
    """The highest w. Default: pi/step."""
    envelope: CurveKey | None = None
    """A function of the time t that multiplies the values."""
    hints: ClassVar = {
        "dt": "Did you mean 'step'?",
        "psd": "Did you mean 'spectrum'?",
        "duration": "Give 'step' and 'steps': the last time is (steps - 1) * step.",
        "mean": "A process has a mean of 0. Add one with a formula input, as in wind: 25 + gusts.",
    }


@dataclass(frozen=True)
class _Formula:
    """Compiled for the columns that it reads, and then w or t."""

    steps: tuple[Step, ...]
    columns: list[int]
    constants: Array | None  # their values, if none varies

    def __call__(self, x: Array, grid: Array) -> Array:
        own = x[:, self.columns] if self.constants is None else self.constants
        values = np.empty(len(own) * len(grid))
        for start in range(0, len(values), part := max(_VALUES_AT_ONCE // (len(self.columns) + 1), 1)):
            row, place = np.divmod(np.arange(start, min(start + part, len(values))), len(grid))
            values[start : start + part] = run_steps(self.steps, np.c_[own[row], grid[place]])[:, 0]
        return values.reshape(len(own), len(grid))


def _from_table(knots: Array, heights: Array, x: Array, grid: Array) -> Array:
    return np.interp(grid, knots, heights, left=0, right=0)[None]


def _from_name(name: str, parameters: Mapping[str, Curve], x: Array, grid: Array) -> Array:
    values = {key: curve.compute(x, np.zeros(1)) for key, curve in parameters.items()}
    return SPECTRA[name](grid, **{key: np.where(each >= 0, each, np.nan) for key, each in values.items()})


class ProcessBuilder:
    """`point` has the constants' values in their `columns`, and NaN elsewhere. Raises `SettingError`."""

    def __init__(self, columns: Sequence[str], point: Array) -> None:
        self._columns, self._point = columns, point
        self.reads: set[str] = set()

    def build(self, settings: ProcessSettings) -> Process:
        step = self._positive(settings.step, "step")
        highest = math.pi / step
        cutoff = highest if settings.cutoff is None else self._positive(settings.cutoff, "cutoff")
        if cutoff > _ROUNDED_CUTOFF * highest:
            raise SettingError(
                f"Steps of {step:g} can't hold a w above π/step, which is {highest:.4g}. Lower the cutoff, "
                f"or take a step of at most {math.pi / cutoff:.3g}.",
                "cutoff",
            )
        envelope = self._curve(settings.envelope or CurveSettings(formula=1.0), "t", "envelope")
        end = step * (settings.steps - 1)
        if envelope.table and (envelope.table[0][0] > 0 or envelope.table[0][-1] < end * (1 - 1e-9)):
            raise SettingError(f"The table must cover the times from 0 to {end:g}. Add rows.", "envelope")
        spectrum = self._curve(settings.spectrum, "w", "spectrum")
        return Process(step, settings.steps, min(cutoff, highest), spectrum, envelope)

    def _positive(self, written: float | str, *path: str) -> float:
        if (curve := self._formula(written, "", *path)).reads:
            raise SettingError(f"This can't depend on {min(curve.reads)}, which is random.", *path)
        if not 0 < (value := float(curve.compute(self._point, np.zeros(1))[0, 0])) < math.inf:
            raise SettingError(f"This must be above 0, but is {value:g}.", *path)
        return value

    def _curve(self, settings: CurveSettings, variable: str, key: str) -> Curve:
        if settings.file:
            knots, heights = _read_table(settings, variable, key)
            text = f"the table in {settings.file.name}, from {knots[0]:g} to {knots[-1]:g}"
            table = tuple(knots.tolist()), tuple(heights.tolist())
            knots[-1] *= 1 + 1e-9  # the last time may be rounded up
            return Curve(text, frozenset(), partial(_from_table, knots, heights), table)
        if settings.formula is not None:
            return self._formula(settings.formula, variable, key)
        assert settings.name
        if variable != "w":
            raise SettingError("Only a spectrum has a name. Give a formula of t, or a file.", key)
        parameters = {name: self._formula(each, "", key, name) for name, each in settings.parameters.items()}
        for name, written in settings.parameters.items():
            if not parameters[name].reads:
                self._positive(written, key, name)
        text = f"{settings.name}({', '.join(f'{name} = {each.text}' for name, each in parameters.items())})"
        reads = frozenset().union(*(each.reads for each in parameters.values()))
        return Curve(text, reads, partial(_from_name, settings.name, parameters))

    def _formula(self, written: float | str, variable: str, *path: str) -> Curve:
        """`variable` hides an input of that name."""
        text, own = written if isinstance(written, str) else f"{written:.15g}", [variable] * bool(variable)
        places = {place: name for place, name in enumerate(self._columns) if _owner(name) != variable}
        try:
            used = parse_vector_expression(text, [*places.values(), *own]).used - {variable}
        except ExpressionError as error:
            raise SettingError(str(error), *path) from None
        places = {place: name for place, name in places.items() if _owner(name) in used}
        steps = parse_vector_expression(text, [*places.values(), *own]).steps
        if (size := size_of(steps)) != 1:
            raise SettingError(f"This gives {size} values at a time, but one is needed.", *path)
        self.reads |= used
        reads = frozenset(_owner(name) for place, name in places.items() if np.isnan(self._point[0, place]))
        return Curve(text, reads, _Formula(steps, [*places], None if reads else self._point[:, [*places]]))


def _owner(column: str) -> str:
    return column.partition("[")[0]


def _read_table(settings: CurveSettings, variable: str, key: str) -> tuple[Array, Array]:
    assert settings.file
    with blaming_file(settings.file, key):
        table = read_file(settings.file, settings.columns or [])
        if len(names := settings.columns or list(table.written)) != 2:
            raise ValueError(
                f"It needs two columns of numbers, {variable} and then the {key}, but has "
                f"{', '.join(names)}. Name them, as in {{file: {settings.file.name}, columns: [a, b]}}."
            )
        if variable == "w" and _IN_HERTZ.fullmatch(names[0]):
            raise ValueError(
                f"Its column {names[0]} seems to be in hertz. Give w = 2π f, and divide a one-sided density "
                "per hertz by 4π."
            )
        knots, heights = complete(table, names).T
        if len(knots) < 2 or (np.diff(knots) <= 0).any():
            raise ValueError(
                f"It needs two rows or more, with {names[0]} rising from each to the next. If the "
                "columns are the other way round, name them in order under columns."
            )
    return knots, heights
