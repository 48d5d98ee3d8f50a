"""The `inputs:` section."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer, model_validator

from localsus_cli.config.fields import Integer, Number, Section, SettingError, choose, to_number
from localsus_cli.config.notation import refuse_other_notation
from localsus_cli.inputs.families import ALIASES, FAMILIES
from localsus_cli.inputs.fits import ParameterError
from localsus_cli.inputs.marginals import Interval, Marginal, make_marginal
from localsus_cli.models.expression import name_key
from localsus_cli.text import quoted

MAX_DIMENSION = 10_000
MAX_NAME_LENGTH = 64

DISTRIBUTIONS = [*FAMILIES, "constant"]
_NOT_PARAMETERS = ("distribution", "size", "truncate")


def _open_end(value: object) -> object:
    return None if str(value).lower().lstrip("+-.") in ("inf", "infinity") else value


Bound = Annotated[Number | None, BeforeValidator(_open_end)]
Distribution = Annotated[
    str,
    BeforeValidator(lambda value: choose(value, DISTRIBUTIONS, "distribution", ALIASES)),
    Field(json_schema_extra={"enum": [*DISTRIBUTIONS]}),
]


class Truncation(Section):
    lower: Bound = None
    upper: Bound = None


def _from_pair(value: object) -> object:
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("Give [lower, upper], with null for an open end.")
    return dict(zip(("lower", "upper"), value, strict=True)) if isinstance(value, list) else value


class InputSettings(Section):
    """One input: its distribution, by mean with std or cov, or by its own parameters."""

    distribution: Distribution
    mean: Number | None = None
    std: Number | None = None
    """Standard deviation."""
    cov: Number | None = None
    """Coefficient of variation, std / |mean|, as 0.1 or 10%."""
    mu: Number | None = None
    """Lognormal: the mean of log(x). Normal: the mean."""
    sigma: Number | None = None
    """Lognormal: the standard deviation of log(x). Normal: the standard deviation."""
    location: Number | None = None
    scale: Number | None = None
    shape: Number | None = None
    rate: Number | None = None
    """Exponential and gamma: 1 / scale."""
    alpha: Number | None = None
    beta: Number | None = None
    lower: Bound = None
    """The lower end of a uniform, triangular or beta input. It truncates any other."""
    mode: Number | None = None
    upper: Bound = None
    """The upper end of a uniform, triangular or beta input. It truncates any other."""
    value: Number | None = None
    """The value of a constant."""
    truncate: Annotated[
        Truncation | None, BeforeValidator(_from_pair, json_schema_input_type=Truncation | list[Bound] | None)
    ] = None
    """Cuts the distribution to an interval. The other keys describe it before the cut."""
    size: Annotated[Integer, Field(ge=1, le=MAX_DIMENSION)] | None = None
    """Makes a vector of this many inputs, each with this distribution."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.marginal()
        return self

    @model_serializer(mode="wrap")
    def _only_what_applies(self, serialise: Any) -> Any:
        return {key: value for key, value in serialise(self).items() if value is not None}

    def marginal(self) -> Marginal | float:
        given = {key: value for key, value in self if value is not None and key not in _NOT_PARAMETERS}
        if self.distribution == "constant":
            return self._constant(given)
        truncation = self._take_truncation(given)
        try:
            return make_marginal(self.distribution, given, truncation)
        except ParameterError as error:
            at_key = [error.key] if error.key and getattr(self, error.key) is not None else []
            raise SettingError(str(error), *at_key) from None

    def _constant(self, given: dict[str, float]) -> float:
        key = "mean" if "mean" in given and "value" not in given else "value"
        if key not in given:
            raise SettingError("Missing key 'value', which a constant needs.")
        if unused := [other for other in given if other != key] + ["truncate"] * bool(self.truncate):
            raise SettingError(f"Unused key '{unused[0]}'. A constant has only a value.", unused[0])
        return given[key]

    def _take_truncation(self, given: dict[str, float]) -> Interval:
        cut = self.truncate or Truncation()
        if "lower" not in FAMILIES[self.distribution].keys and given.keys() & {"lower", "upper"}:
            if self.truncate:
                raise SettingError(
                    "lower and upper truncate too. Give them or truncate, not both.", "truncate"
                )
            cut = Truncation(lower=given.pop("lower", None), upper=given.pop("upper", None))
        return -math.inf if cut.lower is None else cut.lower, math.inf if cut.upper is None else cut.upper


def _expand(value: object) -> object:
    if isinstance(value, Mapping):
        refuse_other_notation(value, [*InputSettings.model_fields, *["loc"] * ("location" not in value)])
        return {"location" if key == "loc" else key: item for key, item in value.items()}
    if isinstance(value, InputSettings):
        return value
    try:
        return {"distribution": "constant", "value": to_number(value)}
    except ValueError as error:
        raise ValueError(f"{error} A random input is {{distribution: normal, mean: 0, std: 1}}.") from None


def _check_inputs(inputs: dict[str, InputSettings]) -> dict[str, InputSettings]:
    seen: dict[str, str] = {}
    for name in inputs:
        if not name.isidentifier() or not all(part.isalnum() or part == "_" for part in name):
            fix = "Use letters, digits and _, and don't start with a digit."
            raise SettingError(f"{quoted(name)} can't be the name of an input. {fix}", name)
        if len(name) > MAX_NAME_LENGTH:
            raise SettingError(f"The name is over the limit of {MAX_NAME_LENGTH} characters.", name)
        if seen.setdefault(name_key(name), name) != name:
            raise SettingError(f"Duplicate name: '{name}' looks the same as '{seen[name_key(name)]}'.", name)
    if (count := sum(entry.size or 1 for entry in inputs.values())) > MAX_DIMENSION:
        raise SettingError(f"{count:,} inputs are over the limit of {MAX_DIMENSION:,}.")
    if all(entry.distribution == "constant" for entry in inputs.values()):
        raise SettingError("At least one input must be random: {distribution: normal, mean: 0, std: 1}.")
    return inputs


InputsSettings = Annotated[
    dict[
        str, Annotated[InputSettings, BeforeValidator(_expand, json_schema_input_type=InputSettings | float)]
    ],
    AfterValidator(_check_inputs),
]
