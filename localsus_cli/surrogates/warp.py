"""The monotone map from an output to what its process learns. It keeps the sign."""

import math
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array

POLE_GAPS = np.exp(np.linspace(-8, 2, 31))  # over the range of the values
LEAST_FREEDOM = 3  # points beyond those that a plane takes
BLOWN_UP = 10.0  # times the usual size
POLE_EVIDENCE = 2.0  # in log likelihood, over a plane through the plain values
LEVELLING_GAIN = 0.1  # for each point, where no plane fits; a kink or a bend gains less
MOST_UNEXPLAINED = 0.1  # of the logarithms' variance; kinks and several modes leave more


def saturated(values: Array, ceiling: float) -> Array:
    """On its side they tend to `ceiling` as their reciprocal falls to 0, which is smooth at a blow-up."""
    if math.isinf(ceiling):
        return values
    ratios = (values / ceiling).clip(0, 1e300)
    return np.where(ratios > 0, ceiling * ratios / (1 + ratios), values)


def log_saturation(values: Array, ceiling: float) -> Array:
    """The logarithm of the slope of `saturated`."""
    return np.zeros_like(values) if math.isinf(ceiling) else -2 * np.log1p((values / ceiling).clip(0))


def find_ceiling(values: Array, unit: float) -> float | None:
    """If some values are far larger than is usual, as when a crack runs away or a column buckles."""
    usual, extreme = max(unit, float(np.median(np.abs(values)))), values[np.abs(values).argmax()]
    return math.copysign(usual, extreme) if abs(extreme) > BLOWN_UP * usual else None


@dataclass(frozen=True)
class Warp:
    """Linear within `width` of `shift` and logarithmic beyond, which tames exponential limit states."""

    shift: float
    width: float
    spread: float
    ceiling: float = math.inf  # of `saturated`, which comes first

    @classmethod
    def standardising(cls, values: Array, shift: float, width: float) -> "Warp":
        """The warp that leaves `values` with unit standard deviation."""
        return cls(shift, width, np.arcsinh((values - shift) / width).std(ddof=1))

    def apply(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            inner = np.arcsinh((saturated(values, self.ceiling) - self.shift) / self.width)
        return (inner + np.arcsinh(self.shift / self.width)) / self.spread

    def invert(self, warped: Array) -> Array:
        # The clip keeps a wild prediction finite.
        inner = (warped * self.spread - math.asinh(self.shift / self.width)).clip(-100, 100)
        with np.errstate(over="ignore"):
            values = np.sinh(inner) * self.width + self.shift
        return (
            values if math.isinf(self.ceiling) else values / (1 - (values / self.ceiling).clip(0, 1 - 1e-6))
        )

    def log_slope(self, values: Array) -> Array:
        tamed = saturated(values, self.ceiling)
        return log_saturation(values, self.ceiling) - np.log(
            np.hypot(tamed - self.shift, self.width) * self.spread
        )


@dataclass(frozen=True)
class Pole:
    """The value that g would have if its load effect, or its resistance, were zero."""

    value: float
    gap: float  # from the nearest value, or from zero if that is nearer


def find_pole(points: Array, values: Array) -> Pole | None:
    """By the search of Box and Cox.

    Either log |g − pole| is close to a plane, as for a limit less a product of powers, or g levels off at it.
    """
    count, dimension = points.shape
    lowest, highest = min(values.min(), 0), max(values.max(), 0)
    gaps = (highest - lowest) * POLE_GAPS
    poles = np.append(lowest - gaps, highest + gaps)

    if (freedom := count - dimension - 1) < LEAST_FREEDOM:
        return None
    basis = np.linalg.qr(np.column_stack([np.ones(count), points]))[0]

    def unexplained(columns: Array) -> Array:
        return ((columns - basis @ (basis.T @ columns)) ** 2).sum(axis=0) / freedom

    with np.errstate(all="ignore"):
        logarithms = np.log(np.abs(values[:, None] - poles))
        variances = unexplained(logarithms)
        gains = freedom * (np.log(unexplained(values) / variances) / 2 - logarithms.mean(axis=0))
        best = int(gains.argmax())
        is_plane = variances[best] < MOST_UNEXPLAINED * logarithms[:, best].var(ddof=1)
    is_level = poles[best] > 0 and gains[best] > POLE_EVIDENCE + LEVELLING_GAIN * freedom
    if not (is_level or (is_plane and gains[best] > POLE_EVIDENCE)):
        return None
    return Pole(float(poles[best]), float(gaps[best % len(gaps)]))
