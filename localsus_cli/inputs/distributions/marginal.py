"""One random quantity, as an increasing function of a standard normal variable z."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.families import (
    FAMILIES,
    check_values,
    cov_to_std,
    family_of,
    find_form,
)
from localsus_cli.inputs.distributions.laws import (
    GRID,
    GRID_WEIGHTS,
    Extreme,
    Law,
    Occasional,
    Truncated,
    Varying,
    between,
    quantile,
)
from localsus_cli.inputs.distributions.tabulated import Table

Interval = tuple[float, float]
UNBOUNDED: Interval = (-math.inf, math.inf)


def moments_by_quadrature(law: Law, table: Table | None, atoms: tuple[Array, Array]) -> tuple[float, float]:
    pieces = [atoms]
    if table is None:
        pieces += _smooth_pieces(law, split=len(atoms[0]) > 0)
    elif not table.is_discrete:
        pieces.append(_over_bins(law, np.unique(np.clip(table.points, *law.support()))))
    values, weights = map(np.concatenate, zip(*pieces, strict=True))
    mean = float((weights * values).sum())
    return mean, math.hypot(*(np.sqrt(weights) * (values - mean)))


def _smooth_pieces(law: Law, split: bool) -> list[tuple[Array, Array]]:
    """With an atom at 0, each side has a rule of its own, since one across the jump would be coarse."""
    from scipy.special import ndtr

    low, high = ndtr(GRID), ndtr(-GRID)
    if not split:
        return [(quantile(law, low, high), GRID_WEIGHTS)]
    negative, positive = law.cdf(np.nextafter(0.0, -1)), law.sf(np.float64(0))
    return [
        (quantile(law, negative * low, 1 - negative * low), negative * GRID_WEIGHTS),
        (quantile(law, 1 - positive * high, positive * high), positive * GRID_WEIGHTS),
    ]


def _over_bins(law: Law, edges: Array) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(200)
    halves = np.diff(edges)[:, None] / 2
    values = (edges[:-1, None] + halves * (nodes + 1)).ravel()
    return values, (halves * weights).ravel() * np.nan_to_num(np.exp(law.logpdf(values)))


class Curve(Law, Protocol):
    """A law that no parameters describe."""

    @property
    def identity(self) -> str: ...
    def mean(self) -> float: ...
    def std(self) -> float: ...


@dataclass(frozen=True)
class Marginal:
    """Build one with `make_marginal`. The family's law is cut, then made occasional, then repeated."""

    family: str
    parameter_items: tuple[tuple[str, float], ...]
    truncation: Interval = UNBOUNDED
    occurrence: float = 1.0  # the probability that it isn't 0 instead
    repeats: float = 1.0  # it is the largest of so many; if negative, the smallest
    table: Table | None = None  # in place of parameters
    curve: Curve | None = None  # likewise; or beside fitted parameters, the law that allows for their error

    @property
    def parameters(self) -> Parameters:
        return dict(self.parameter_items)

    @property
    def is_predictive(self) -> bool:
        return bool(self.curve and self.parameter_items)

    @cached_property
    def as_fitted(self) -> "Marginal":
        """With its parameters taken as known. A Pearson correlation refers to this law."""
        return replace(self, curve=None) if self.is_predictive else self

    @property
    def is_normal(self) -> bool:
        return self.family == "normal" and self.is_plain and not self.curve

    @cached_property
    def is_plain(self) -> bool:
        return not (self._is_cut or self.is_occasional or np.any(self.repeats != 1))

    @cached_property
    def is_occasional(self) -> bool:
        return bool(np.any(self.occurrence != 1))

    @property
    def is_discrete(self) -> bool:
        return self.table is not None and self.table.is_discrete

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """The values that have a probability of their own, and those probabilities."""
        listed = self.table.points if self.table and self.is_discrete else ()
        values = np.unique([*listed, *[0.0] * self.is_occasional])
        if not len(values):
            return values, values
        with np.errstate(all="ignore"):
            return values, between(self.law, np.nextafter(values, -np.inf), values)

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
            if self.is_discrete or self.is_occasional:  # the middle of a state
                before = np.nextafter(x, -np.inf)
                below, above = (below + self.law.cdf(before)) / 2, (above + self.law.sf(before)) / 2
            return np.where(below <= above, ndtri(below), -ndtri(above))

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.is_occasional:
                values, masses = self.atoms
                return np.where(x == 0, np.log(masses[values == 0]), self.law.logpdf(x))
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
        """Mean and std of the family's own law, as the user states them; infinite where they don't exist."""
        given = self.parameters
        if self.curve:
            return self.curve.mean(), self.curve.std()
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
        return (
            float(mean) if index > 1 and not math.isnan(mean) else math.inf,
            float(std) if index > 2 and not math.isnan(std) else math.inf,
        )

    @cached_property
    def moments(self) -> tuple[float, float]:
        if self.is_plain:
            return self.parent_moments
        with np.errstate(all="ignore"):
            mean, std = moments_by_quadrature(self.law, self.table, self.atoms)
        # The built-in families are heavy only above.
        light_above = self.support[1] < math.inf or self.repeats < 0
        if light_above and ((self.family in FAMILIES and not self.curve) or self.support[0] > -math.inf):
            return mean, std
        parent_mean, parent_std = self.parent_moments
        return mean if parent_mean < math.inf else math.inf, std if parent_std < math.inf else math.inf

    def with_moments(self, mean: float, std: float) -> "Marginal":
        """The same family with other `parent_moments`. A third parameter and the truncation stay."""
        form = family_of(self.family).forms[0]
        given = self.parameters | {"mean": mean, "std": std}
        parameters = form.to_parameters(**{key: given[key] for key in form.keys})
        return replace(self, parameter_items=tuple(sorted(parameters.items())))

    @cached_property
    def law(self) -> Law:
        numbers = [*self.parameters.values(), *self.truncation]
        law: Any = Varying(self._parent) if any(map(np.ndim, numbers)) else self._parent
        law = Truncated(law, *self.truncation) if self._is_cut else law
        law = Occasional(law, self.occurrence) if self.is_occasional else law
        return Extreme(law, self.repeats) if np.any(self.repeats != 1) else law

    @cached_property
    def _is_cut(self) -> bool:
        return any(np.isfinite(end).any() for end in self.truncation) and not self.is_discrete

    @cached_property
    def _parent(self) -> Any:
        return self.curve or (
            self.table.law() if self.table else family_of(self.family).law(**self.parameters)
        )

    @cached_property
    def _gaussian(self) -> tuple[float, float, float] | None:
        """Centre, spread and start of a normal or lognormal variable, which needs no probabilities."""
        given = self.parameters
        if self.is_normal:
            return given["mean"], given["std"], -math.inf
        if self.family == "lognormal" and self.is_plain and not self.curve:
            return given["mu"], given["sigma"], given["location"]
        return None


def make_marginal(family: str, given: Mapping[str, float], truncation: Interval = UNBOUNDED) -> Marginal:
    """A marginal from any of its family's forms, with `cov` for `std` if wanted. Raises `ParameterError`."""
    stated = cov_to_std(given)
    form = find_form(family, stated)
    check_values(family_of(family), stated)
    try:
        with np.errstate(all="ignore"):
            parameters = form.to_parameters(**(form.defaults | stated))
            check_values(family_of(family), parameters)
            items = tuple(sorted((key, float(value)) for key, value in parameters.items()))
            marginal = Marginal(family, items, truncation)
            check_truncation(marginal)
            low, high = marginal.to_physical(np.array([-5.0, 5.0]))
    except (OverflowError, ZeroDivisionError):
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        fix = " mu and sigma are those of log(x); or give mean and std." if family == "lognormal" else ""
        raise ParameterError(f"These parameters give values beyond the limit of floating point.{fix}")
    if low == high:
        raise ParameterError("The spread is lost in rounding. For a fixed value use distribution: constant.")
    return marginal


def check_truncation(marginal: Marginal) -> None:
    lower, upper = marginal.truncation
    if lower >= upper:
        raise ParameterError(f"lower ({lower:g}) must be less than upper ({upper:g}).", "truncate")
    if marginal.truncation != UNBOUNDED and not getattr(marginal.law, "mass", 0) > 1e-250:
        raise ParameterError(
            f"The distribution has no probability between {lower:g} and {upper:g}.", "truncate"
        )
