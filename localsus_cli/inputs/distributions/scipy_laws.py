"""Any family of scipy.stats, made precise and quick in both tails."""

import math
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.laws import Inverted, Law, quantile, settled_moments
from localsus_cli.inputs.distributions.tabulated import Table, discrete_table

_STEP = 0.01
_REACH = 120  # e^120 quartile ranges hold all but 1e-26 of even a Lévy tail
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)

SCIPY = "scipy."

_MOST_STATES = 100_000
_NEGLIGIBLE = 1e-20
_SLOW_TAILS = ("genhyperbolic", "geninvgauss", "rice")
_UNUSABLE = {
    **dict.fromkeys(["levy_stable", "studentized_range", "kstwo", "ksone"], "is too slow to sample"),
    "vonmises": "lives on a circle; scipy.vonmises_line is the same on an interval",
    "poisson_binom": "takes a list; give its states as distribution: discrete",
}


class Integrated(Inverted):
    """Works in a stretched variable s, which takes equal steps through the body and any tail."""

    def __init__(self, law: Any, step: float = _STEP, reach: float = _REACH, tolerance: float = 1e-4) -> None:
        from scipy.interpolate import PchipInterpolator
        from scipy.special import ndtri

        self.logpdf = law.logpdf
        low, self._median, high = law.ppf([0.25, 0.5, 0.75])
        self._width = (high - low) / 2
        self._start, self._end = (_true_end(law, self._median, self._width, end) for end in law.support())
        reach /= 1 + np.isfinite(self.support()).all()
        edges = np.arange(-reach, reach, step)
        x, slope = self._unstretch(edges[:-1, None] + step * (_NODES + 1) / 2)
        density = np.nan_to_num(np.exp(law.logpdf(x)) * slope, posinf=0)
        masses = _without_noise(density @ _WEIGHTS * step / 2)
        if not abs(masses.sum() - 1) < tolerance:
            raise ParameterError("scipy can't give the tails of this distribution precisely. Take another.")
        below = np.append(0, np.cumsum(masses)) / masses.sum()
        above = np.append(np.cumsum(masses[::-1])[::-1], 0) / masses.sum()
        z = np.where(below <= above, ndtri(below), -ndtri(above))
        kept = np.flatnonzero(np.abs(z) < 30)
        kept = kept[np.diff(z[kept], prepend=-np.inf) > 1e-12]
        self._z, self._s = z[kept], edges[kept]
        self._s_of_z, self._z_of_s = PchipInterpolator(self._z, self._s), PchipInterpolator(self._s, self._z)

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(self._score(x))

    def sf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(-self._score(x))

    def quantile(self, below: Array, above: Array) -> Array:
        from scipy.special import ndtri

        z = np.where(below <= above, 1, -1) * ndtri(np.minimum(below, above))
        return self._unstretch(self._s_of_z(np.clip(z, self._z[0], self._z[-1])))[0]

    def support(self) -> tuple[float, float]:
        return self._start, self._end

    def _score(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            s = self._stretch(np.clip(x, self._start, self._end))
        z = self._z_of_s(np.clip(s, self._s[0], self._s[-1]))
        return np.where(x <= self._start, -np.inf, np.where(x >= self._end, np.inf, z))

    def _stretch(self, x: Array) -> Array:
        if np.isinf([self._start, self._end]).all():
            return np.arcsinh((x - self._median) / self._width)
        if np.isinf(self._end):
            return _lengthen(np.log((x - self._start) / (self._median - self._start)), self._pace)
        if np.isinf(self._start):
            return _lengthen(-np.log((self._end - x) / (self._end - self._median)), self._pace)
        return np.log((x - self._start) / (self._end - x))

    def _unstretch(self, s: Array) -> tuple[Array, Array]:
        """x and dx/ds."""
        if np.isinf([self._start, self._end]).all():
            return self._median + self._width * np.sinh(s), self._width * np.cosh(s)
        if np.isfinite([self._start, self._end]).all():
            low, high, width = 1 / (1 + np.exp(-s)), 1 / (1 + np.exp(s)), self._end - self._start
            return np.where(s < 0, self._start + width * low, self._end - width * high), width * low * high
        end, sign = (self._start, 1) if np.isinf(self._end) else (self._end, -1)
        inner = self._pace * np.sinh(s)
        distance = abs(self._median - end) * np.exp(sign * np.arcsinh(inner))
        return end + sign * distance, distance * self._pace * np.cosh(s) / np.hypot(1, inner)

    @property
    def _pace(self) -> float:
        """Slows the steps near the median, where the body is narrow beside its distance from the end."""
        return min(1.0, self._width / min(self._median - self._start, self._end - self._median))


def _true_end(law: Any, median: float, width: float, end: float) -> float:
    """scipy declares no end for pearson3, whose density stops all the same."""
    inside, outside = median, median + np.sign(end) * 10 * width
    if np.isfinite(end) or law.logpdf(outside) > -np.inf:
        return end
    for _ in range(60):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if law.logpdf(middle) > -np.inf else (inside, middle)
    return outside


def _lengthen(logarithm: Array, pace: float) -> Array:
    return np.arcsinh(np.sinh(logarithm) / pace)


def _without_noise(masses: Array) -> Array:
    """Far beyond where a density has vanished, its formula may overflow into numbers again."""
    middle = len(masses) // 2
    for side in (masses[middle:], masses[middle::-1]):
        vanished = (side < 1e-200) & (np.maximum.accumulate(side) > 1e-6)
        side[np.logical_or.accumulate(vanished)] = 0
    return masses


def scipy_names() -> list[str]:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    return [name for name, family in vars(stats).items() if isinstance(family, kinds)]


def scipy_family(name: str) -> Any:
    from scipy import stats

    name = name.removeprefix(SCIPY)
    if name in _UNUSABLE:
        raise ParameterError(f"scipy.{name} {_UNUSABLE[name]}.", "distribution")
    return getattr(stats, "gamma" if name == "erlang" else name)  # the same law, without its warnings


def shape_names(name: str) -> tuple[str, ...]:
    return tuple((scipy_family(name).shapes or "").replace(",", " ").split())


def is_counting(family: str) -> bool:
    return family.startswith(SCIPY) and hasattr(scipy_family(family), "pmf")


class ScipyLaw:
    def __init__(self, name: str, location: float, scale: float, **shapes: float) -> None:
        self._location, self._scale = location, scale
        self._frozen = _freeze(name, shapes)
        self._name, self._shapes = name, shapes
        self._standard: Law = self._frozen if _vary(shapes) else _standard(name, tuple(shapes.items()))

    def cdf(self, x: Array) -> Array:
        return self._standard.cdf((x - self._location) / self._scale)

    def sf(self, x: Array) -> Array:
        return self._standard.sf((x - self._location) / self._scale)

    def ppf(self, probability: Array) -> Array:
        return self._location + self._scale * self._standard.ppf(probability)

    def isf(self, probability: Array) -> Array:
        return self._location + self._scale * self._standard.isf(probability)

    def logpdf(self, x: Array) -> Array:
        return self._frozen.logpdf((x - self._location) / self._scale) - np.log(self._scale)

    def support(self) -> tuple[float, float]:
        start, end = self._standard.support()
        return self._location + self._scale * start, self._location + self._scale * end

    def mean(self) -> float:
        return self._location + self._scale * _moments(self._name, self._shapes)[0]

    def std(self) -> float:
        return self._scale * _moments(self._name, self._shapes)[1]


def by_moments(name: str, mean: float, std: float, **shapes: float) -> Parameters:
    centre, spread = _moments(name, shapes)
    if np.ndim(spread) == 0 and not np.isfinite(spread):
        raise ParameterError("With these shapes there is no std. Give location and scale.", "std")
    return {"location": mean - std / spread * centre, "scale": std / spread, **shapes}


def counting_table(family: str, given: Parameters) -> Table:
    """The states of a discrete family, but for those too rare to matter."""
    shapes = shape_names(family)
    if set(given) - {"location"} != set(shapes):
        raise ParameterError(f"Give {family} by {', '.join(shapes)}.")
    law = _freeze(family, {key: given[key] for key in shapes})
    start, end = law.support()
    median, reach = law.median(), 16
    while reach <= _MOST_STATES:
        values = np.arange(max(start, median - reach), min(end, median + reach) + 1)
        masses = law.pmf(values)
        cut = [
            mass for mass, value in zip(masses[[0, -1]], values[[0, -1]], strict=True) if start < value < end
        ]
        if max(cut, default=0) < _NEGLIGIBLE:
            kept = masses > _NEGLIGIBLE
            return discrete_table((values[kept] + given.get("location", 0)).tolist(), masses[kept].tolist())
        reach *= 2
    raise ParameterError(f"It has over {_MOST_STATES:,} likely values. Take a continuous distribution.")


def can_vary(family: str, shapes: Parameters) -> bool:
    """Shapes that vary need scipy's own quantiles, so those must be precise."""
    return not isinstance(_standard(family.removeprefix(SCIPY), tuple(shapes.items())), Integrated)


def is_slow(family: Any) -> bool:
    """Whether scipy searches for its quantiles, or integrates for its probabilities, one at a time."""
    from scipy import stats

    return type(family)._ppf is stats.rv_continuous._ppf or family.name == "skewnorm"


def has_slow_tails(family: Any) -> bool:
    """Whether scipy integrates or sums for each probability, which can take a millisecond."""
    from scipy import stats

    return type(family)._cdf is stats.rv_continuous._cdf or family.name in _SLOW_TAILS


def _vary(shapes: Parameters) -> bool:
    return any(map(np.ndim, shapes.values()))


def _moments(name: str, shapes: Parameters) -> tuple[Any, Any]:
    # Some families integrate for seconds.
    compute = _standard_moments.__wrapped__ if _vary(shapes) else _standard_moments
    return compute(name, tuple(sorted(shapes.items())))


@lru_cache(maxsize=64)
def _standard_moments(name: str, shapes: tuple[tuple[str, float], ...]) -> tuple[Any, Any]:
    law = _freeze(name, dict(shapes))
    index = math.inf if _vary(dict(shapes)) else _tail_index(law)
    # Only moments of an order below the tail index exist, whatever scipy's formulas return.
    if index <= 2:
        return law.mean() if index > 1 else math.inf, math.inf
    mean, variance = law.stats("mv")
    if not _vary(dict(shapes)) and np.isnan(variance):  # for some families that means "not worked out"
        return settled_moments(_standard(name, shapes))
    return mean[()], np.sqrt(variance)


def _tail_index(law: Any) -> float:
    """The power at which the heavier tail's probability falls; infinite if it is no power."""
    places = np.array([1e20, 1e30, 1e40]) * [[-1], [1]]
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        near, far = (np.diff(law.logpdf(places)) / -math.log(1e10) - 1).T
        return float(np.min(far, initial=math.inf, where=(np.abs(near - far) < 1e-3) & (far > 0))) - 1e-9


def _freeze(name: str, shapes: Parameters) -> Any:
    law = scipy_family(name)(**shapes)
    start = law.support()[0]
    if np.ndim(start) == 0 and np.isnan(start):
        stated = ", ".join(f"{key} = {value:g}" for key, value in shapes.items())
        raise ParameterError(
            f"scipy.stats.{name.removeprefix(SCIPY)} doesn't allow {stated}. See its manual."
        )
    return law


@lru_cache(maxsize=64)
def _standard(name: str, shapes: tuple[tuple[str, float], ...]) -> Law:
    law = _freeze(name, dict(shapes))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return law if _is_precise(law) else Integrated(law)


def _is_precise(law: Any) -> bool:
    """Many families find a quantile by a slow search, or an upper one from 1 - p."""
    from scipy.special import ndtr

    if is_slow(law.dist):
        return False
    z = np.array([-37, -12, *range(-8, 9), 12, 37])
    try:
        # Not as errors: Boost can't pass an exception on, and Python then raises a SystemError.
        with warnings.catch_warnings(record=True, action="always") as complaints:
            x = quantile(law, ndtr(z), ndtr(-z))
    except (OverflowError, RuntimeError):
        return False
    if complaints:
        return False
    returned = np.where(z <= 0, law.cdf(x), law.sf(x))
    at_an_end = np.abs(x[:, None] - law.support()).min(axis=1) < 1e-7 * (x[11] - x[9])
    agrees = np.isclose(returned, ndtr(-np.abs(z)), rtol=1e-6, atol=0) | at_an_end | (np.abs(z) > 8)
    return bool(np.isfinite(x).all() and (np.diff(x) >= 0).all() and agrees.all())
