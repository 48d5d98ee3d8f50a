"""Distributions that keep their precision in both tails, built from those of scipy.stats."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from localsus_cli.arrays import Array

# The trapezoidal rule converges geometrically under a Gaussian weight, and it reaches the heavy tails.
GRID = np.linspace(-37, 37, 3701)
GRID_WEIGHTS = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()
_FAR, _UNSETTLED = 7.0, 1e-3  # a moment doesn't exist if it owes this share to the scores beyond


class Law(Protocol):
    """The part of a frozen scipy.stats distribution that the transform uses."""

    def cdf(self, x: Any) -> Any: ...
    def sf(self, x: Any) -> Any: ...
    def ppf(self, probability: Any) -> Any: ...
    def isf(self, probability: Any) -> Any: ...
    def logpdf(self, x: Any) -> Any: ...
    def support(self) -> tuple[float, float]: ...


def scipy_law(name: str, *shapes: float, location: float = 0.0, scale: float = 1.0) -> Any:
    from scipy import stats  # slow to import, and normal and lognormal inputs do without it

    return getattr(stats, name)(*shapes, loc=location, scale=scale)


class Bounded:
    """A law on an interval, whose upper tail is the lower tail of -X. scipy would round 1 - p."""

    def __init__(
        self, name: str, shapes: tuple[float, ...], mirrored: tuple[float, ...], lower: float, upper: float
    ):
        self._law = scipy_law(name, *shapes, location=lower, scale=upper - lower)
        self._mirror = scipy_law(name, *mirrored, location=-upper, scale=upper - lower)
        self._bounds = lower, upper
        self.cdf, self.logpdf = self._law.cdf, self._law.logpdf
        self.mean, self.std = self._law.mean, self._law.std

    def sf(self, x: Array) -> Array:
        return self._mirror.cdf(-x)

    def ppf(self, probability: Array) -> Array:
        return self._law.ppf(probability)

    def isf(self, probability: Array) -> Array:
        return -self._mirror.ppf(probability)

    def support(self) -> tuple[float, float]:
        return self._bounds


class Beta(Bounded):
    def __init__(self, alpha: float, beta: float, lower: float, upper: float) -> None:
        super().__init__("beta", (alpha, beta), (beta, alpha), lower, upper)
        self._shapes = alpha, beta

    def ppf(self, probability: Array) -> Array:
        lower, upper = self.support()
        return lower + (upper - lower) * _beta_quantile(*self._shapes, probability)

    def isf(self, probability: Array) -> Array:
        lower, upper = self.support()
        return upper - (upper - lower) * _beta_quantile(*self._shapes[::-1], probability)


def _beta_quantile(alpha: float, beta: float, probability: Array) -> Array:
    from scipy.special import betaincinv, betaln

    # Close to 0, scipy's root search can give NaN, while two terms of the series are exact to rounding.
    leading = np.exp((np.log(probability) + np.log(alpha) + betaln(alpha, beta)) / alpha)
    values = leading * (1 + leading * (beta - 1) / (alpha + 1))
    inner = leading * (beta + 1) > 1e-8
    values[inner] = betaincinv(*(each[inner] for each in np.broadcast_arrays(alpha, beta, probability)))
    return values


class Inverted(ABC):
    """A law that finds a quantile from the probabilities on both of its sides at once."""

    @abstractmethod
    def quantile(self, below: Array, above: Array) -> Array: ...

    def ppf(self, probability: Array) -> Array:
        return self.quantile(probability, 1 - probability)

    def isf(self, probability: Array) -> Array:
        return self.quantile(1 - probability, probability)


class Varying(Inverted):
    """A law whose parameters are arrays, so that its values can't be split by tail."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self.cdf, self.sf, self.logpdf, self.support = law.cdf, law.sf, law.logpdf, law.support

    def quantile(self, below: Array, above: Array) -> Array:
        smaller = np.maximum(np.minimum(below, above), np.finfo(float).tiny)
        return np.where(below <= above, self._law.ppf(smaller), self._law.isf(smaller))


class Truncated(Inverted):
    """A law cut to an interval. Each sum is taken in the tail where its terms are small."""

    def __init__(self, parent: Law, lower: float, upper: float) -> None:
        start, end = parent.support()
        self._parent, self._lower, self._upper = parent, np.maximum(lower, start), np.minimum(upper, end)
        with np.errstate(all="ignore"):
            self._cdf_lower, self._sf_lower = parent.cdf(self._lower), parent.sf(self._lower)
            self._cdf_upper, self._sf_upper = parent.cdf(self._upper), parent.sf(self._upper)
            mass = between(parent, self._lower, self._upper)
        self.mass = np.where(mass > 0, mass, np.nan)

    def cdf(self, x: Array) -> Array:
        return between(self._parent, self._lower, np.clip(x, *self.support())) / self.mass

    def sf(self, x: Array) -> Array:
        return between(self._parent, np.clip(x, *self.support()), self._upper) / self.mass

    def quantile(self, below: Array, above: Array) -> Array:
        low = below <= above
        share = np.maximum(np.minimum(below, above), np.finfo(float).tiny) * self.mass
        below = np.where(low, self._cdf_lower + share, self._cdf_upper - share)
        above = np.where(low, self._sf_lower - share, self._sf_upper + share)
        return quantile(self._parent, below, above).clip(*self.support())

    def logpdf(self, x: Array) -> Array:
        return self._parent.logpdf(x) - np.log(self.mass)

    def support(self) -> tuple[float, float]:
        return self._lower, self._upper


def between(law: Law, start: Array | float, end: Array | float) -> Array:
    """The probability above `start`, up to and including `end`."""
    below = law.cdf(start)
    return np.where(below > 0.5, law.sf(start) - law.sf(end), law.cdf(end) - below)


def quantile(law: Law, below: Array, above: Array) -> Array:
    """The values with these probabilities below and above them, each from the smaller of the two."""
    if isinstance(law, Inverted):
        return law.quantile(below, above)
    lower_tail = below <= above
    smaller = np.maximum(np.minimum(below, above), np.finfo(float).tiny)
    values = np.empty(smaller.shape)
    values[lower_tail] = law.ppf(smaller[lower_tail])
    values[~lower_tail] = law.isf(smaller[~lower_tail])
    return values


def settled_moments(law: Law) -> tuple[float, float]:
    """Mean and std by quadrature; infinite where the far tails decide them."""
    from scipy.special import ndtr

    def settled(terms: Array) -> float:
        is_settled = np.abs(terms[np.abs(GRID) > _FAR]).sum() < _UNSETTLED * np.abs(terms).sum()
        return float(terms.sum()) if is_settled else math.inf

    with np.errstate(all="ignore"):
        values = quantile(law, ndtr(GRID), ndtr(-GRID))
        deviations = values - (median := float(values[len(GRID) // 2]))
        shift, square = settled(GRID_WEIGHTS * deviations), settled((GRID_WEIGHTS**0.5 * deviations) ** 2)
    return median + shift, math.sqrt(square - shift**2) if math.isfinite(square + shift) else math.inf


class Occasional(Inverted):
    """The parent with this probability, and otherwise 0."""

    def __init__(self, parent: Law, probability: float) -> None:
        self._parent, self._probability = parent, probability
        self._negative, self._positive = probability * parent.cdf(0.0), probability * parent.sf(0.0)

    def cdf(self, x: Array) -> Array:
        return self._probability * self._parent.cdf(x) + (1 - self._probability) * (x >= 0)

    def sf(self, x: Array) -> Array:
        return self._probability * self._parent.sf(x) + (1 - self._probability) * (x < 0)

    def quantile(self, below: Array, above: Array) -> Array:
        negative, positive = below < self._negative, above < self._positive
        tail = np.where(negative | positive, np.where(negative, below, above) / self._probability, 0.5)
        values = quantile(
            self._parent, np.where(negative, tail, 1 - tail), np.where(negative, 1 - tail, tail)
        )
        return np.where(negative | positive | np.isnan(values), values, 0.0)

    def logpdf(self, x: Array) -> Array:
        return self._parent.logpdf(x) + np.log(self._probability)

    def support(self) -> tuple[float, float]:
        start, end = self._parent.support()
        return np.minimum(start, 0), np.maximum(end, 0)


class Extreme(Inverted):
    """The largest of `repeats` independent values; with a negative number, the smallest."""

    def __init__(self, parent: Law, repeats: float) -> None:
        self._parent, self._count = parent, np.abs(repeats)
        self._order = 1 if np.any(repeats > 0) else -1  # a minimum is a maximum with the tails swapped
        self.support = parent.support

    def cdf(self, x: Array) -> Array:
        return self._power(self._parent.cdf(x), self._parent.sf(x), self._count)[0]

    def sf(self, x: Array) -> Array:
        return self._power(self._parent.cdf(x), self._parent.sf(x), self._count)[1]

    def quantile(self, below: Array, above: Array) -> Array:
        return quantile(self._parent, *self._power(below, above, 1 / self._count))

    def logpdf(self, x: Array) -> Array:
        others = (self._count - 1) * self._log_inner(self._parent.cdf(x), self._parent.sf(x))
        return np.log(self._count) + others + self._parent.logpdf(x)

    def _power(self, below: Array, above: Array, power: float) -> tuple[Array, ...]:
        logarithm = power * self._log_inner(below, above)
        return (np.exp(logarithm), -np.expm1(logarithm))[:: self._order]

    def _log_inner(self, below: Array, above: Array) -> Array:
        inner, outer = (below, above)[:: self._order]
        with np.errstate(divide="ignore"):
            return np.where(inner <= outer, np.log(inner), np.log1p(-np.minimum(outer, 1)))
