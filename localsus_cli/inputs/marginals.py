"""One random quantity, as an increasing function of a standard normal variable z."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.families import FAMILIES, Family, Form
from localsus_cli.inputs.fits import ParameterError, Parameters
from localsus_cli.inputs.laws import Law, Truncated, quantile

Interval = tuple[float, float]
UNBOUNDED: Interval = (-math.inf, math.inf)

# The trapezoidal rule converges geometrically under a Gaussian weight, and it reaches the heavy tails.
GRID = np.linspace(-37, 37, 3701)
GRID_WEIGHTS = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


@dataclass(frozen=True)
class Marginal:
    """Build one with `make_marginal`."""

    family: str
    parameter_items: tuple[tuple[str, float], ...]
    truncation: Interval = UNBOUNDED

    @property
    def parameters(self) -> Parameters:
        return dict(self.parameter_items)

    @property
    def is_normal(self) -> bool:
        return self.family == "normal" and self.truncation == UNBOUNDED

    def to_physical(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._gaussian:
                centre, spread, start = self._gaussian
                return centre + spread * z if self.is_normal else start + np.exp(centre + spread * z)
            from scipy.special import ndtr

            tail = ndtr(-np.abs(z))
            return quantile(self.law, np.where(z <= 0, tail, 1 - tail), np.where(z <= 0, 1 - tail, tail))

    def to_standard(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._gaussian:
                centre, spread, start = self._gaussian
                return ((x if self.is_normal else np.log(np.maximum(x - start, 0))) - centre) / spread
            from scipy.special import ndtri

            below, above = self.law.cdf(x), self.law.sf(x)
            return np.where(below <= above, ndtri(below), -ndtri(above))

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            if not self._gaussian:
                return self.law.logpdf(x)
            _, spread, start = self._gaussian
            slope = spread if self.is_normal else spread * (x - start)
            return -(self.to_standard(x) ** 2) / 2 - np.log(slope * math.sqrt(2 * math.pi))

    @cached_property
    def support(self) -> Interval:
        start, end = (self._gaussian[2], math.inf) if self._gaussian else self.law.support()
        return float(start), float(end)

    @cached_property
    def parent_moments(self) -> tuple[float, float]:
        """Mean and std before any truncation; infinite where they don't exist."""
        given = self.parameters
        if self.family == "normal":
            return given["mean"], given["std"]
        with np.errstate(all="ignore"):
            if self.family == "lognormal":
                excess = np.exp(given["mu"] + np.square(given["sigma"]) / 2)
                mean, std = given["location"] + excess, excess * np.sqrt(np.expm1(np.square(given["sigma"])))
            else:
                mean, std = self._parent.mean(), self._parent.std()
        # Only moments of an order below the tail index exist, whatever scipy's formulas return.
        index = {"frechet": given.get("shape", 0), "gev": 1 / max(given.get("shape", 0), 1e-9)}.get(
            self.family, 3
        )
        return float(mean) if index > 1 else math.inf, float(std) if index > 2 else math.inf

    @cached_property
    def moments(self) -> tuple[float, float]:
        if self.truncation == UNBOUNDED:
            return self.parent_moments
        values = self.to_physical(GRID)
        with np.errstate(all="ignore"):
            mean = float((GRID_WEIGHTS * values).sum())
            std = math.hypot(*(np.sqrt(GRID_WEIGHTS) * (values - mean)))
        if self.support[1] < math.inf:
            return mean, std
        parent_mean, parent_std = self.parent_moments
        return mean if parent_mean < math.inf else math.inf, std if parent_std < math.inf else math.inf

    def with_moments(self, mean: float, std: float) -> "Marginal":
        """The same family with other `parent_moments`. A third parameter and the truncation stay."""
        form = FAMILIES[self.family].forms[0]
        given = self.parameters | {"mean": mean, "std": std}
        parameters = form.to_parameters(**{key: given[key] for key in form.keys})
        return replace(self, parameter_items=tuple(sorted(parameters.items())))

    @cached_property
    def law(self) -> Law:
        return self._parent if self.truncation == UNBOUNDED else Truncated(self._parent, *self.truncation)

    @cached_property
    def _parent(self) -> Any:
        return FAMILIES[self.family].law(**self.parameters)

    @cached_property
    def _gaussian(self) -> tuple[float, float, float] | None:
        """Centre, spread and start of a normal or lognormal variable, which needs no probabilities."""
        given = self.parameters
        if self.is_normal:
            return given["mean"], given["std"], -math.inf
        if self.family == "lognormal" and self.truncation == UNBOUNDED:
            return given["mu"], given["sigma"], given["location"]
        return None


def make_marginal(family: str, given: Mapping[str, float], truncation: Interval = UNBOUNDED) -> Marginal:
    """A marginal from any of its family's forms, with `cov` for `std` if wanted. Raises `ParameterError`."""
    stated = _cov_to_std(given)
    form = _find_form(family, stated)
    _check_values(FAMILIES[family], stated)
    try:
        with np.errstate(all="ignore"):
            parameters = form.to_parameters(**(form.defaults | stated))
            _check_values(FAMILIES[family], parameters)
            items = tuple(sorted((key, float(value)) for key, value in parameters.items()))
            marginal = Marginal(family, items, truncation)
            _check_truncation(marginal)
            low, high = marginal.to_physical(np.array([-5.0, 5.0]))
    except (OverflowError, ZeroDivisionError):
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        fix = " mu and sigma are those of log(x); or give mean and std." if family == "lognormal" else ""
        raise ParameterError(f"These parameters give values beyond the limit of floating point.{fix}")
    if low == high:
        raise ParameterError("The spread is lost in rounding. For a fixed value use distribution: constant.")
    return marginal


def _cov_to_std(given: Mapping[str, float]) -> Parameters:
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
    ways = (", ".join(form.required).replace("std", "std (or cov)") for form in FAMILIES[family].forms)
    return f"Give {family} by {'; or '.join(ways)}."


def _find_form(family: str, stated: Parameters) -> Form:
    forms = FAMILIES[family].forms
    for form in forms:
        if set(form.required) <= set(stated) <= set(form.keys):
            return form
    nearest = max(forms, key=lambda form: len(set(form.keys) & set(stated)))
    advice = ways_to_give(family)
    if unused := [key for key in stated if key not in nearest.keys]:
        raise ParameterError(f"Unused key '{unused[0]}'. {advice}", unused[0])
    missing = next(key for key in nearest.required if key not in stated)
    raise ParameterError(f"Missing key '{missing}'. {advice}")


def _check_values(family: Family, values: Parameters) -> None:
    for key in family.positive:
        if values.get(key, 1) <= 0:
            fix = " For a fixed value use distribution: constant." if values[key] == 0 else ""
            raise ParameterError(f"{key} must be greater than 0.{fix}", key)
    lower, upper = values.get("lower", -math.inf), values.get("upper", math.inf)
    if lower >= upper:
        raise ParameterError(f"lower ({lower:g}) must be less than upper ({upper:g}).", "lower")
    if not lower <= values.get("mode", lower) <= upper:
        raise ParameterError(f"mode must lie between lower ({lower:g}) and upper ({upper:g}).", "mode")


def _check_truncation(marginal: Marginal) -> None:
    lower, upper = marginal.truncation
    if lower >= upper:
        raise ParameterError(f"lower ({lower:g}) must be less than upper ({upper:g}).", "truncate")
    if marginal.truncation != UNBOUNDED and not getattr(marginal.law, "mass", 0) > 1e-250:
        raise ParameterError(
            f"The distribution has no probability between {lower:g} and {upper:g}.", "truncate"
        )
