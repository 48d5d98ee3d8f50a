"""The table of distributions, and which of a family's forms some keys fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from localsus_cli.inputs.distributions import conversions
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.laws import Beta, Bounded, scipy_law
from localsus_cli.inputs.distributions.scipy_laws import SCIPY, ScipyLaw, by_moments, shape_names

MOMENTS = ("mean", "std")

_FROM_ZERO = {"location": 0.0}
_UNSCALED = {"scale": 1.0, "location": 0.0}
_UNIT_INTERVAL = {"lower": 0.0, "upper": 1.0}

ALIASES = {
    "gaussian": "normal",
    "gauss": "normal",
    "gumbel-max": "gumbel",
    "gumbel-largest": "gumbel",
    "gumbel-smallest": "gumbel-min",
    "fréchet": "frechet",
    "generalized-extreme-value": "gev",
    "generalised-extreme-value": "gev",
    "rectangular": "uniform",
    "categorical": "discrete",
    "hazard": "exceedance",
    "hazard-curve": "exceedance",
    "exceedence": "exceedance",
    "deterministic": "constant",
}


@dataclass(frozen=True)
class Form:
    """One way of stating a distribution: the keys that it needs, and those with defaults."""

    required: tuple[str, ...]
    to_parameters: Callable[..., Parameters] = dict
    defaults: Parameters = field(default_factory=dict)

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.required, *self.defaults)


@dataclass(frozen=True)
class Family:
    law: Callable[..., Any]  # from the family's own parameters
    forms: tuple[Form, ...]  # the first is by mean and std
    positive: tuple[str, ...] = ("std", "sigma", "scale", "rate", "shape", "alpha", "beta")

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for form in self.forms for key in form.keys))


def _scipy(name: str) -> Callable[..., Any]:
    def law(location: float, scale: float, **shapes: float) -> Any:
        return scipy_law(name, *shapes.values(), location=location, scale=scale)

    return law


def _lognormal(mu: float, sigma: float, location: float) -> Any:
    return scipy_law("lognorm", sigma, location=location, scale=np.exp(mu))


def _gev(location: float, scale: float, shape: float) -> Any:
    # scipy's sign of the shape is the opposite of the usual one.
    return scipy_law("genextreme", -shape, location=location, scale=scale)


def _triangular(lower: float, mode: float, upper: float) -> Bounded:
    width = upper - lower
    return Bounded("triang", ((mode - lower) / width,), ((upper - mode) / width,), lower, upper)


_LOCATION_SCALE = Form(("location", "scale"))
_SHAPE_SCALE = Form(("shape", "scale"), defaults=_FROM_ZERO)
_SCALE = Form(("scale",), defaults=_FROM_ZERO)

FAMILIES = {
    "normal": Family(
        lambda mean, std: scipy_law("norm", location=mean, scale=std),
        (Form(MOMENTS), Form(("mu", "sigma"), lambda mu, sigma: {"mean": mu, "std": sigma})),
    ),
    "lognormal": Family(
        _lognormal,
        (Form(MOMENTS, conversions.lognormal, _FROM_ZERO), Form(("mu", "sigma"), defaults=_FROM_ZERO)),
    ),
    "gumbel": Family(_scipy("gumbel_r"), (Form(MOMENTS, conversions.gumbel), _LOCATION_SCALE)),
    "gumbel-min": Family(_scipy("gumbel_l"), (Form(MOMENTS, conversions.gumbel_min), _LOCATION_SCALE)),
    "weibull": Family(_scipy("weibull_min"), (Form(MOMENTS, conversions.weibull, _FROM_ZERO), _SHAPE_SCALE)),
    "frechet": Family(_scipy("invweibull"), (Form(MOMENTS, conversions.frechet, _FROM_ZERO), _SHAPE_SCALE)),
    "gev": Family(
        _gev,
        (Form((*MOMENTS, "shape"), conversions.gev), Form(("location", "scale", "shape"))),
        ("std", "scale"),
    ),
    "gamma": Family(
        _scipy("gamma"),
        (
            Form(MOMENTS, conversions.gamma, _FROM_ZERO),
            _SHAPE_SCALE,
            Form(("shape", "rate"), conversions.gamma_by_rate, _FROM_ZERO),
        ),
    ),
    "beta": Family(
        Beta,
        (Form(MOMENTS, conversions.beta, _UNIT_INTERVAL), Form(("alpha", "beta"), defaults=_UNIT_INTERVAL)),
    ),
    "exponential": Family(
        _scipy("expon"),
        (
            Form(MOMENTS, conversions.exponential),
            Form(("mean",), conversions.exponential_by_mean, _FROM_ZERO),
            Form(("rate",), conversions.exponential_by_rate, _FROM_ZERO),
            _SCALE,
        ),
    ),
    "rayleigh": Family(
        _scipy("rayleigh"),
        (
            Form(MOMENTS, conversions.rayleigh),
            Form(("mean",), conversions.rayleigh_by_mean, _FROM_ZERO),
            _SCALE,
        ),
    ),
    "uniform": Family(
        lambda lower, upper: Bounded("uniform", (), (), lower, upper),
        (Form(MOMENTS, conversions.uniform), Form(("lower", "upper"))),
    ),
    "triangular": Family(
        _triangular, (Form((*MOMENTS, "mode"), conversions.triangular), Form(("lower", "mode", "upper")))
    ),
}


@cache
def family_of(name: str) -> Family:
    """One of `FAMILIES`, or a continuous family of scipy.stats, as in `scipy.genpareto`."""
    if name in FAMILIES:
        return FAMILIES[name]
    name = name.removeprefix(SCIPY)
    shapes = shape_names(name)
    forms = Form((*MOMENTS, *shapes), partial(by_moments, name)), Form(shapes, defaults=_UNSCALED)
    return Family(partial(ScipyLaw, name), forms, ("std", "scale"))


def cov_to_std(given: Mapping[str, float]) -> Parameters:
    stated = dict(given)
    if (cov := stated.pop("cov", None)) is None:
        return stated
    if "std" in stated:
        raise ParameterError("Give std or cov, not both.", "cov")
    if "mean" not in stated:
        raise ParameterError("cov is std divided by the mean, so it needs 'mean'.", "cov")
    if stated["mean"] == 0:
        raise ParameterError("With a mean of 0, cov gives no spread. Give std instead.", "cov")
    if cov <= 0:
        raise ParameterError(
            "cov must be greater than 0. For a fixed value use distribution: constant.", "cov"
        )
    return stated | {"std": cov * abs(stated["mean"])}


def ways_to_give(family: str) -> str:
    ways = (
        ", ".join(form.required or form.keys).replace("std", "std (or cov)")
        for form in family_of(family).forms
    )
    last = family_of(family).forms[-1]
    optional = ", with loc and scale if wanted" if last.required and "scale" in last.defaults else ""
    return f"Give {family} by {'; or '.join(ways)}{optional}."


def find_form(family: str, stated: Parameters) -> Form:
    forms = family_of(family).forms
    for form in forms:
        if set(form.required) <= set(stated) <= set(form.keys):
            return form
    nearest = max(forms, key=lambda form: len(set(form.keys) & set(stated)))
    advice = ways_to_give(family)
    if unused := [key for key in stated if key not in nearest.keys]:
        raise ParameterError(f"Unused key '{unused[0]}'. {advice}", unused[0])
    missing = next(key for key in nearest.required if key not in stated)
    raise ParameterError(f"Missing key '{missing}'. {advice}")


def check_values(family: Family, values: Parameters) -> None:
    for key in family.positive:
        if values.get(key, 1) <= 0:
            fix = " For a fixed value use distribution: constant." if values[key] == 0 else ""
            raise ParameterError(f"{key} must be greater than 0.{fix}", key)
    lower, upper = values.get("lower", -math.inf), values.get("upper", math.inf)
    if lower >= upper:
        raise ParameterError(f"lower ({lower:g}) must be less than upper ({upper:g}).", "lower")
    if not lower <= values.get("mode", lower) <= upper:
        raise ParameterError(f"mode must lie between lower ({lower:g}) and upper ({upper:g}).", "mode")
