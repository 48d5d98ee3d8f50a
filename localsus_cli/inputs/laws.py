"""Distributions that keep their precision in both tails, built from those of scipy.stats."""

from typing import Any, Protocol

import numpy as np

from localsus_cli.arrays import Array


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
    values[inner] = betaincinv(alpha, beta, probability[inner])
    return values


class Truncated:
    """A law cut to an interval. Each sum is taken in the tail where its terms are small."""

    def __init__(self, parent: Law, lower: float, upper: float) -> None:
        start, end = parent.support()
        self._parent, self._lower, self._upper = parent, max(lower, start), min(upper, end)
        with np.errstate(all="ignore"):
            self._cdf_lower, self._sf_lower = parent.cdf(self._lower), parent.sf(self._lower)
            self._cdf_upper, self._sf_upper = parent.cdf(self._upper), parent.sf(self._upper)
            self.mass = float(self._between(self._lower, self._upper))

    def cdf(self, x: Array) -> Array:
        return self._between(self._lower, np.clip(x, *self.support())) / self.mass

    def sf(self, x: Array) -> Array:
        return self._between(np.clip(x, *self.support()), self._upper) / self.mass

    def ppf(self, probability: Array) -> Array:
        share = probability * self.mass
        return quantile(self._parent, self._cdf_lower + share, self._sf_lower - share).clip(*self.support())

    def isf(self, probability: Array) -> Array:
        share = probability * self.mass
        return quantile(self._parent, self._cdf_upper - share, self._sf_upper + share).clip(*self.support())

    def logpdf(self, x: Array) -> Array:
        return self._parent.logpdf(x) - np.log(self.mass)

    def support(self) -> tuple[float, float]:
        return self._lower, self._upper

    def _between(self, start: Array | float, end: Array | float) -> Array:
        cdf, sf = self._parent.cdf, self._parent.sf
        below = cdf(start)
        return np.where(below > 0.5, sf(start) - sf(end), cdf(end) - below)


def quantile(law: Law, below: Array, above: Array) -> Array:
    """The values with these probabilities below and above them, each from the smaller of the two."""
    lower_tail = below <= above
    smaller = np.maximum(np.minimum(below, above), np.finfo(float).tiny)
    values = np.empty(smaller.shape)
    values[lower_tail] = law.ppf(smaller[lower_tail])
    values[~lower_tail] = law.isf(smaller[~lower_tail])
    return values
