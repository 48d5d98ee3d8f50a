"""The keys of one input, and the numbers among them that are probably not what was meant."""

import contextlib
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from localsus_cli.config.fields import (
    MAX_DIMENSION,
    ConfigPath,
    Integer,
    KeyPath,
    Number,
    SettingError,
    Text,
    to_number,
)
from localsus_cli.config.inputs.data_files import DataKey
from localsus_cli.config.inputs.keys import (
    Bound,
    CharacteristicKey,
    FieldSettings,
    Fit,
    Parameter,
    Quantiles,
    Sparse,
    Truncation,
    TruncationKey,
)
from localsus_cli.config.inputs.notation import (
    BY_VALUE,
    DISTRIBUTIONS,
    TABLE_KEYS,
    choose_distribution,
    own_keys,
)
from localsus_cli.config.inputs.process import ProcessSettings
from localsus_cli.inputs.distributions.conditional import COMPOUND_KEYS, CUT_KEYS, fixed_marginal
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.families import FAMILIES
from localsus_cli.inputs.distributions.marginal import Marginal

_LARGEST_MEDIAN = 1e13  # above any modulus in pascals

_PARAMETERS = (*dict.fromkeys(key for family in FAMILIES.values() for key in family.keys), "cov", "value")
_LISTS = [key for keys in TABLE_KEYS.values() for key in keys]

Distribution = Annotated[
    str, BeforeValidator(choose_distribution), Field(json_schema_extra={"enum": [*DISTRIBUTIONS]})
]


def find_slips(family: str, written: Mapping[str, Any]) -> list[str]:
    """Each completes a sentence that begins with the input's name. Raises `SettingError`."""
    numbers = {}
    for key, value in written.items():
        with contextlib.suppress(ValueError):
            numbers[key] = to_number(value)
    slips = _percent_spread(family, written, numbers)
    if numbers.get("cov", 0) > 1 and not _in_percent(written["cov"]):
        cov = numbers["cov"]
        slips.append(
            f"has cov: {cov:g}, so its std is {cov:g} times its mean. Was {cov:g}% meant? "
            f"If not, write {100 * cov:g}%."
        )
    mu, sigma = numbers.get("mu", 0), numbers.get("sigma", 0)
    if family == "lognormal" and (
        mu > math.log(_LARGEST_MEDIAN) or (mu > 2 * sigma > 2) or min(mu, sigma) >= 2
    ):
        slips.append(
            f"has mu: {mu:g}, which gives a median of {math.exp(min(mu, 709)):.3g}, since mu and "
            "sigma are those of log(x). For the moments of x itself, give mean and std."
        )
    return slips


def _percent_spread(family: str, written: Mapping[str, Any], numbers: Mapping[str, float]) -> list[str]:
    key = "sigma" if family == "normal" and "sigma" in written else "std"
    if key not in numbers or not _in_percent(spread := written[key]):
        return []
    quantiles = written.get("quantiles") or {}
    positions = [written[name] for name in ("mean", "mu") if name in written] + list(quantiles.values())
    if all(map(_in_percent, positions)):
        return []
    meaning = f"{key}: {spread}, which is {numbers[key]:g} and not a share of the mean"
    fix = f"For that, write {'mean and ' * (key == 'sigma')}cov: {spread}."
    with contextlib.suppress(ValueError):
        if all(abs(to_number(position)) <= 1 for position in positions):
            return [f"has {meaning}. {fix}"]
    raise SettingError(f"Found {meaning}. {fix} Otherwise write {key}: {numbers[key]:g}.", key)


def _in_percent(value: object) -> bool:
    return isinstance(value, str) and value.strip().endswith("%")


class InputSettings(Sparse):
    """One input: its distribution, by mean with std or cov, or by its own parameters.

    A parameter may be a formula of other inputs.
    """

    distribution: Distribution
    mean: Parameter | None = None
    std: Parameter | None = None
    """Standard deviation."""
    cov: Parameter | None = None
    """Coefficient of variation, std / |mean|, as 0.1 or 10%."""
    mu: Parameter | None = None
    """Lognormal: the mean of log(x). Normal: the mean."""
    sigma: Parameter | None = None
    """Lognormal: the standard deviation of log(x). Normal: the standard deviation."""
    location: Parameter | None = None
    scale: Parameter | None = None
    shape: Parameter | None = None
    rate: Parameter | None = None
    """Exponential and gamma: 1 / scale."""
    alpha: Parameter | None = None
    beta: Parameter | None = None
    lower: Bound = None
    """The lower end of a uniform, triangular or beta input. It truncates any other."""
    mode: Parameter | None = None
    upper: Bound = None
    """The upper end of a uniform, triangular or beta input. It truncates any other."""
    value: Parameter | None = None
    """The value of a constant, the list of a constant vector, or a formula of other inputs."""
    shapes: SkipJsonSchema[dict[str, Parameter] | None] = None  # of a scipy family; written beside the others
    quantiles: Quantiles | None = None
    """Values by the probability of lying below them, as in {5%: 355}. Each replaces a parameter."""
    data: DataKey | None = None
    """Measured values that the distribution is fitted to, as in {file: cubes.csv, column: strength}."""
    fit: Fit | None = None
    """predictive makes the error of the fitted parameters part of P_F. The default leaves it out."""
    values: list[Number] | None = None
    """The states of a discrete input, or the values of a hazard curve."""
    probabilities: list[Number] | None = None
    """Of each state; in a hazard curve, that of exceeding each value."""
    return_periods: list[Number] | None = None
    """Of a hazard curve: one over the probability of exceeding each value."""
    edges: list[Number] | None = None
    """The ends of a histogram's bins: one more than there are counts."""
    counts: list[Number] | None = None
    file: ConfigPath | None = None
    """A CSV file with a histogram's lower edges, upper edges and counts, or a table's two columns."""
    truncate: TruncationKey = None
    """Cuts the distribution to an interval. The other keys describe it before the cut."""
    occurrence: Parameter | None = None
    """The probability that the input acts. Otherwise it is 0."""
    maximum_of: Parameter | None = None
    """Makes it the largest of this many independent values, such as 50 years' annual maxima."""
    minimum_of: Parameter | None = None
    """Makes it the smallest of this many independent values."""
    size: Annotated[Integer, Field(ge=1, le=MAX_DIMENSION)] | None = None
    """Makes a vector of this many inputs, each with this distribution."""
    field: FieldSettings | None = None
    """Makes a random field: a vector with an entry for each point, correlated by distance."""
    process: ProcessSettings | None = None
    """Makes a Gaussian process in time, such as a ground motion. It needs no distribution."""
    unit: Annotated[Text, Field(max_length=40)] | None = None
    """Shown in reports; nothing is converted."""
    description: Annotated[Text, Field(max_length=500)] | None = None
    characteristic: CharacteristicKey = None
    """The value, or {quantile: 5%}, that the reported partial factor refers to."""

    _slips: list[str] = PrivateAttr(default_factory=list)

    @property
    def slips(self) -> list[str]:
        return self._slips

    @model_validator(mode="wrap")
    @classmethod
    def _check(cls, written: Any, validate: Any) -> Self:
        entry = validate(written)
        if isinstance(written, Mapping):
            entry._check_keys()
            entry._slips = find_slips(entry.distribution, written)
        return entry

    @model_serializer(mode="wrap")
    def _only_what_applies(self, serialise: Any) -> Any:
        stated = {key: value for key, value in serialise(self).items() if value is not None}
        return {key: value for key, value in stated.items() if key != "shapes"} | stated.get("shapes", {})

    def parameters(self) -> dict[str, Any]:
        """The keys that may be formulas, with a truncation under `CUT_KEYS`."""
        given = {key: getattr(self, key) for key in (*_PARAMETERS, *COMPOUND_KEYS)}
        cut = self.truncate or Truncation()
        if self._bounds_truncate:
            cut = Truncation(lower=given.pop("lower"), upper=given.pop("upper"))
        given |= dict(zip(CUT_KEYS, (cut.lower, cut.upper), strict=True)) | (self.shapes or {})
        return {key: value for key, value in given.items() if value is not None}

    def marginal(self) -> Marginal | float:
        """The law of an input that its own numbers state, or a constant's value. Raises `SettingError`."""
        values = self.parameters()
        is_stated = not (self.data or self.quantiles) and all(type(each) is float for each in values.values())
        if not is_stated or self.distribution not in (*FAMILIES, "constant"):
            raise SettingError("This input is more than a family with numbers. Take it from build_inputs.")
        if self.distribution == "constant":
            return values.popitem()[1]
        try:
            return fixed_marginal(self.distribution, values)
        except ParameterError as error:
            raise SettingError(str(error), *self.path_of(error.key)) from None

    def path_of(self, key: str | None) -> KeyPath:
        """Where a key of `parameters` was written; nowhere if it follows from others."""
        if key in CUT_KEYS:
            return tuple(key.split(".")[self._bounds_truncate :])
        return (key,) if key and (key in (self.shapes or {}) or getattr(self, key, None) is not None) else ()

    @property
    def _bounds_truncate(self) -> bool:
        stated = (self.lower, self.upper) != (None, None)
        return stated and "lower" not in own_keys(self.distribution)

    def _check_keys(self) -> None:
        stated = [key for key, value in self if value is not None]
        if self.process or self.distribution == "process":
            if not self.process:
                raise SettingError("Missing key 'process', as in {step: 0.02, steps: 400, spectrum: 0.03}.")
            allowed = ["process", "unit", "description", *["distribution"] * (self.distribution == "process")]
            if unused := [key for key in stated if key not in allowed]:
                fix = "A process is Gaussian with a mean of 0, and its spectrum gives its size."
                raise SettingError(f"Unused key '{unused[0]}'. {fix}", unused[0])
        if (kind := self.distribution) in BY_VALUE:
            key = "mean" if "mean" in stated and "value" not in stated else "value"
            if key not in stated:
                raise SettingError(f"Missing key 'value', which a {kind} needs.")
            labels = ["unit", "description", *["characteristic"] * (kind == "formula")]
            if unused := [other for other in stated if other not in (key, "distribution", "size", *labels)]:
                raise SettingError(f"Unused key '{unused[0]}'. A {kind} has only a value.", unused[0])
        for key in (*_LISTS, "file"):
            if key in stated and key not in own_keys(self.distribution):
                fix = (
                    "To fit a file, write data: {file: ...}."
                    if key == "file"
                    else f"It belongs to {' or '.join(name for name in TABLE_KEYS if key in own_keys(name))}."
                )
                raise SettingError(f"Unused key '{key}'. {fix}", key)
        if self.fit and (not self.data or self.distribution in TABLE_KEYS):
            raise SettingError("Unused key 'fit'. It says how a family is fitted to data.", "fit")
        if self.fit == "predictive" and self.field:
            raise SettingError(
                "A field can't have a predictive fit, since its points would share the unknown parameters. "
                "State an uncertain mean as another input, or give fit: maximum-likelihood.",
                "fit",
            )
        if self.truncate and self._bounds_truncate:
            raise SettingError("lower and upper truncate too. Give them or truncate, not both.", "truncate")
        for first, second in (("maximum_of", "minimum_of"), ("data", "quantiles")):
            if first in stated and second in stated:
                raise SettingError(f"Give {first} or {second}, not both.", second)
