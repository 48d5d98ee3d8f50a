"""The law of the next value, given some data: the mean of a family's members over their posterior."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.laws import Inverted, settled_moments
from localsus_cli.inputs.distributions.scipy_laws import Integrated, has_slow_tails, is_slow
from localsus_cli.inputs.fitting.likelihood import Problem
from localsus_cli.inputs.fitting.posterior import Members, posterior_members

# The logarithm of each has a location and a scale, and no shape; nor does it overflow.
_OF_LOGARITHM = {"lognorm": "norm", "weibull_min": "gumbel_l", "invweibull": "gumbel_r"}
_SCORES = np.linspace(-40, 40, 16_001)
_WIDEST_STEP = 0.25  # between the scores that are computed; the rest are interpolated
_LARGEST_LOG = 345.0  # so that a square is still a float


@dataclass(frozen=True)
class _Opening:
    """Takes a range to the whole line. One with an end has it at the start."""

    start: float = -math.inf
    end: float = math.inf

    def open(self, x: Array) -> Array:
        if math.isinf(self.start):
            return x
        x = np.clip(x, self.start, self.end)
        return np.log(x - self.start) - (np.log(self.end - x) if math.isfinite(self.end) else 0)

    def close(self, y: Array) -> tuple[Array, Array]:
        """x, and the logarithm of dx/dy."""
        if math.isinf(self.start):
            return y, np.zeros_like(y)
        y = np.clip(y, -_LARGEST_LOG, _LARGEST_LOG)
        if math.isinf(self.end):
            return self.start + np.exp(y), y
        width = self.end - self.start
        return self.start + width / (1 + np.exp(-y)), math.log(width) - np.logaddexp(0, y) - np.logaddexp(
            0, -y
        )


@dataclass(frozen=True, eq=False)
class Predictive(Inverted):
    """A table over the normal scores, of s = asinh((y - centre) / width), where y is the opened value."""

    opening: _Opening
    centre: float
    width: float
    table: Array
    identity: str = "predictive"

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import ndtri

        s = np.interp(np.where(below <= above, 1, -1) * ndtri(np.minimum(below, above)), _SCORES, self.table)
        return self.opening.close(self.centre + self.width * np.sinh(s))[0]

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(np.interp(self._stretch(x), self.table, _SCORES))

    def sf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(-np.interp(self._stretch(x), self.table, _SCORES))

    def logpdf(self, x: Array) -> Array:
        s = self._stretch(x)
        slope = np.interp(s, self.table, np.gradient(self.table, _SCORES)) * self.width * np.cosh(s)
        normal = -(np.interp(s, self.table, _SCORES) ** 2 + math.log(2 * math.pi)) / 2
        return normal - np.log(slope) - self.opening.close(self.centre + self.width * np.sinh(s))[1]

    def support(self) -> tuple[float, float]:
        return self.opening.start, self.opening.end

    def mean(self) -> float:
        return settled_moments(self)[0]

    def std(self) -> float:
        return settled_moments(self)[1]

    def _stretch(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.arcsinh((self.opening.open(x) - self.centre) / self.width)


def predictive_law(problem: Problem, fitted: Parameters, repeats: float) -> Predictive:
    """With `repeats`, the law whose maximum or minimum of so many is right. Raises `ParameterError`."""
    inner = outer = _Opening()
    if problem.name in _OF_LOGARITHM:
        outer = _Opening(problem.fixed["location"])
        problem, fitted = _in_logarithms(problem, fitted)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        members, depth = posterior_members(problem, fitted)
        starts, ends = (
            members.location + members.scale * end for end in problem.family.support(*members.shapes)
        )
        if np.ptp(starts) == 0:
            inner = outer = _Opening(starts.item(0), ends.item(0) if np.ptp(ends) == 0 else math.inf)
        own = [fitted[key] for key in (*problem.shapes, "location", "scale")]
        mixture = _Mixture(problem.family, members, own, inner, repeats)
        low, centre, high = inner.open(mixture.ppf([0.25, 0.5, 0.75]))
        width = (high - low) / 2
        # Where the members are cut off, the rarest probabilities lack a part.
        reach = math.sqrt(2 * depth) - 0.8
        s, z = _trace(lambda s: mixture.scores(inner.close(centre + width * np.sinh(s))[0]), reach)
    return Predictive(outer, centre, width, _tabulate(s, z))


def _in_logarithms(problem: Problem, fitted: Parameters) -> tuple[Problem, Parameters]:
    (shape,), start = problem.shapes, problem.fixed["location"]
    own = {"location": math.log(fitted["scale"]), "scale": fitted[shape] ** (1 if shape == "sigma" else -1)}
    fixed = {
        key: own[key] for key, held in (("location", "scale"), ("scale", shape)) if held in problem.fixed
    }
    data = (np.log(each - start) for each in (problem.values, problem.below, problem.above))
    return Problem(_OF_LOGARITHM[problem.name], (), fixed, *data), own


@dataclass(frozen=True)
class _Mixture:
    family: Any
    members: Members
    fitted: list[float]
    opening: _Opening
    repeats: float

    def scores(self, x: Array) -> Array:
        from scipy.special import ndtri

        if is_slow(self.family) or has_slow_tails(self.family):
            below, above = self._integrated.cdf(x), self._integrated.sf(x)
        else:
            # A probability near 1 has no digits to give, so each value gets only its own tail.
            sides = x > self._median
            below, above = np.empty((2, len(x)))
            for is_upper in (False, True):
                for rows in np.array_split(np.flatnonzero(sides == is_upper), len(x) // 32 + 1):
                    below[rows], above[rows] = self._tails(x[rows], is_upper)
        return np.where(below <= above, ndtri(below), -ndtri(above))

    def _tails(self, x: Array, is_upper: bool) -> tuple[Array, ...]:
        """The probabilities below and above. Repetitions share their member, so they come before the mean."""
        from scipy.special import logsumexp

        members, count = self.members, abs(self.repeats)
        tails = (self.family.sf if is_upper else self.family.cdf)(members.standardised(x), *members.shapes)
        tails, is_maximum = np.nan_to_num(tails).clip(0, 1), self.repeats > 0
        powers = count * (np.log1p(-tails) if is_upper == is_maximum else np.log(tails))
        lost = -(np.exp(members.log_weights) * np.expm1(powers)).sum(axis=0)
        root = np.where(lost < 0.5, np.log1p(-lost), logsumexp(members.log_weights + powers, axis=0)) / count
        return (np.exp(root), -np.expm1(root))[:: 1 if is_maximum else -1]

    @cached_property
    def _median(self) -> float:
        return float(self.ppf([0.5])[0])

    @cached_property
    def _integrated(self) -> Integrated:
        return Integrated(self, step=0.2, reach=40, tolerance=0.02)

    def logpdf(self, x: Array) -> Array:
        members = self.members
        found = [
            np.nansum(
                np.exp(self.family.logpdf(members.standardised(part), *members.shapes) + members.log_weights)
                / members.scale,
                axis=0,
            )
            for part in np.array_split(np.ravel(x), np.size(x) // 32 + 1)
        ]
        return np.log(np.concatenate(found)).reshape(np.shape(x))

    def ppf(self, probabilities: list[float]) -> Array:
        """Those of the fitted member, which are near enough to set a scale."""
        return self.family.ppf(probabilities, *self.fitted)

    def support(self) -> tuple[float, float]:
        return self.opening.start, self.opening.end


def _trace(score_at: Callable[[Array], Array], reach: float) -> tuple[Array, Array]:
    """Rising values of s, with their scores at close steps up to `reach`."""
    s = np.sinh(np.linspace(-6, 6, 25))
    z = score_at(s)
    for _ in range(14):
        if not len(wide := np.flatnonzero(np.diff(np.clip(z, -reach, reach)) > _WIDEST_STEP)):
            break
        middles = (s[wide] + s[wide + 1]) / 2
        s, z = np.insert(s, wide + 1, middles), np.insert(z, wide + 1, score_at(middles))
    s, z = s[kept := np.abs(z) < reach], z[kept]
    rising = np.diff(np.maximum.accumulate(z), prepend=-np.inf) > 1e-6
    if not (z.min(initial=0) < -3 and z.max(initial=0) > 3):
        raise ParameterError(
            "The data leave this fit all but open. Hold a parameter, or give more data.", "fit"
        )
    return s[rising], z[rising]


def _tabulate(s: Array, z: Array) -> Array:
    """s at `_SCORES`. Beyond those that were computed, y goes on in a straight line."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    inner = np.clip(_SCORES, z[0], z[-1])
    table = CubicSpline(z, s)(inner)
    if (np.diff(table) < 0).any():
        table = PchipInterpolator(z, s)(inner)
    y = np.sinh(s)
    slopes = np.where(_SCORES < 0, (y[3] - y[0]) / (z[3] - z[0]), (y[-1] - y[-4]) / (z[-1] - z[-4]))
    return np.arcsinh(np.sinh(table) + slopes * (_SCORES - inner))
