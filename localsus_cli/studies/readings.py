"""Answers as `solve` sees them: beta and its error at a value, and the lines and jumps that several show."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.figures import Z95, reliability_index
from localsus_cli.reports.report import Summary

_LEAST_ERROR = 1e-4
_CLEARLY = 2.5  # standard errors of each of two readings; wide, since many pairs are compared

_JUMP_WIDTH, _NARROWEST = 0.005, 1e-7  # of the range
_JUMP_STEEPNESS, _STALLING_STEEPNESS = 20, 3  # times the slope beside
_BESIDE = 30  # widths of the gap
_UNKNOWN_RISE = 2.0  # of beta, up to a value at which nothing fails, or down to one at which all does

# A reading that is b from the target may lie BEND * b² off the line, but no more than MOST_BEND * b.
BEND, MOST_BEND = 0.15, 0.3
_STRICT = 0.1  # of that, while the scale is chosen on which the readings are straightest
_WARPS = np.linspace(-3, 3, 25)  # in standard deviations of what is usual
_USUAL_WARP, _MOST_WARP = 2.0, 20.0
_STEPS = np.geomspace(1e-9, 1, 3000)  # of the way to an end of the range, where the interval may end


@dataclass(frozen=True)
class Reading:
    value: float
    beta: float  # infinite where no failure was reached, or where all fails
    error: float  # its standard error
    least_beta: float = -math.inf  # the bound, where no failure was reached

    @classmethod
    def of(cls, value: float, summary: Summary) -> Self:
        summary = summary.aimed
        bounds = [reliability_index(bound) for bound in summary.ci95]
        if not summary.pf:
            return cls(value, math.inf, 0.0, -math.inf if bounds[1] is None else bounds[1])
        if (beta := summary.beta) is None:
            return cls(value, -math.inf, 0.0)
        widest = max((abs(bound - beta) for bound in bounds if bound is not None), default=Z95)
        return cls(value, beta, max(widest / Z95, _LEAST_ERROR))

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.beta)

    def is_clearly_above(self, other: "Reading") -> bool:
        lowest = self.least_beta if self.beta == math.inf else self.beta - _CLEARLY * self.error
        return lowest > other.beta + _CLEARLY * other.error


def turning_point(readings: Sequence[Reading]) -> Reading | None:
    """Of readings in order, the clearest peak or trough that their errors cannot explain."""
    turns = []
    for index, middle in enumerate(readings):
        sides = readings[:index], readings[index + 1 :]
        if all(any(map(middle.is_clearly_above, side)) for side in sides):
            turns.append((1, middle))
        elif all(any(other.is_clearly_above(middle) for other in side) for side in sides):
            turns.append((-1, middle))
    first_kind = itertools.takewhile(lambda turn: turn[0] == turns[0][0], turns)
    return max(first_kind, key=lambda turn: turn[0] * turn[1].beta)[1] if turns else None


@dataclass(frozen=True)
class Scale:
    """Places run from 0 to 1: in the logarithm of a positive range, and else in the value itself.

    A `warp` makes that a power of the value, or an exponential of it.
    """

    low: float
    high: float
    warp: float = 0.0

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0

    @property
    def width(self) -> float:
        return math.log(self.high / self.low) if self.is_logarithmic else self.high - self.low

    def places(self, values: Array | list[float]) -> Array:
        values = np.asarray(values, dtype=float)
        plain = (np.log(values / self.low) if self.is_logarithmic else values - self.low) / self.width
        return np.expm1(self.warp * plain) / math.expm1(self.warp) if self.warp else plain

    def value(self, place: float) -> float:
        """An end of the range, for a place beyond it."""
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        plain = math.log1p(place * math.expm1(self.warp)) / self.warp if self.warp else place
        return (
            self.low * math.exp(plain * self.width) if self.is_logarithmic else self.low + plain * self.width
        )

    def distance(self, first: float, second: float) -> float:
        return float(np.ptp(self.places([first, second])))


def is_jump(readings: Sequence[Reading], first: Reading, last: Reading, scale: Scale) -> bool:
    width = scale.distance(first.value, last.value)
    rises = _rises_beside(readings, first, last, scale)
    is_steep = bool(rises) and _rise(first, last) > _JUMP_STEEPNESS * max(rises)
    return width < _NARROWEST or (width < _JUMP_WIDTH and is_steep)


def defies_a_line(readings: Sequence[Reading], first: Reading, last: Reading, scale: Scale) -> bool:
    """Then halving the gap gains more than following a line, which would creep along the flat side."""
    rises = _rises_beside(readings, first, last, scale)
    return (
        first.is_finite
        and last.is_finite
        and _rise(first, last) > _STALLING_STEEPNESS * min(rises, default=math.inf)
    )


def _rise(first: Reading, last: Reading) -> float:
    return abs(last.beta - first.beta) if first.is_finite and last.is_finite else _UNKNOWN_RISE


def _rises_beside(readings: Sequence[Reading], first: Reading, last: Reading, scale: Scale) -> list[float]:
    """On each side that has readings, the most that beta may change there over the width of the gap."""
    width, rises = scale.distance(first.value, last.value), []
    for edge, side in (
        (first, readings[: readings.index(first)][::-1]),
        (last, readings[readings.index(last) + 1 :]),
    ):
        widths = {each: scale.distance(each.value, edge.value) / width for each in side if each.is_finite}
        beside = [each for rank, each in enumerate(widths) if not rank or widths[each] <= _BESIDE]
        if beside and edge.is_finite:
            rises.append(
                min(
                    (_rise(each, edge) + Z95 * math.hypot(each.error, edge.error)) / widths[each]
                    for each in beside
                )
            )
    return rises


@dataclass(frozen=True)
class LocalLine:
    """Beta less the target, by weighted least squares."""

    scale: Scale
    places: Array
    offsets: Array
    errors: Array  # each reading's own
    bends: Array  # how far the true curve may be off the line there

    @cached_property
    def _precisions(self) -> Array:
        return 1 / (self.errors**2 + self.bends**2)

    @cached_property
    def _shares(self) -> Array:
        return self._precisions / self._precisions.sum()

    @cached_property
    def _centre(self) -> float:
        return float(self._shares @ self.places)

    @cached_property
    def _slope_weights(self) -> Array:
        arms = self.places - self._centre
        return self._shares * arms / (self._shares @ arms**2)

    def _weights(self, places: Array) -> Array:
        return self._shares + (places - self._centre)[:, None] * self._slope_weights

    @property
    def slope(self) -> float:
        return float(self._slope_weights @ self.offsets)

    @property
    def crossing(self) -> float:
        """An end of the range, if it lies beyond."""
        return self.scale.value(self._centre - float(self._shares @ self.offsets) / self.slope)

    @property
    def misfit(self) -> float:
        return float(self._precisions @ (self.offsets - self._weights(self.places) @ self.offsets) ** 2)

    def offset_at(self, value: float) -> float:
        return float(self._weights(self.scale.places([value]))[0] @ self.offsets)

    def interval(self, value: float) -> tuple[float, float]:
        """The values of the range at which beta may be the target (Fieller, 1954), and `value` itself.

        Answers share their seed and their runs, so their errors are added as if they could all agree.
        """
        scatter = max(1.0, np.sqrt(self.misfit / max(len(self.places) - 2, 1)) / Z95)
        ends = []
        for end in (self.scale.low, self.scale.high):
            values = self.crossing + (end - self.crossing) * _STEPS
            weights = self._weights(self.scale.places(values))
            errors = scatter * np.hypot(np.abs(weights) @ self.errors, np.abs(weights) @ self.bends)
            excluded = np.abs(weights @ self.offsets) > Z95 * errors
            ends.append(float(values[np.argmax(excluded)]) if excluded.any() else end)
        return min(ends[0], value), max(ends[1], value)


def fit_line(readings: Sequence[Reading], target: float, scale: Scale) -> LocalLine | None:
    """None unless the readings, which are finite, show a slope."""
    if not any(first.is_clearly_above(second) for first in readings for second in readings):
        return None
    usual = min(max(_USUAL_WARP, scale.width * scale.is_logarithmic), _MOST_WARP / _WARPS.max())
    lines = [_fit(readings, target, replace(scale, warp=usual * warp)) for warp in _WARPS]
    misfits = [replace(line, bends=_STRICT * line.bends).misfit for line in lines]
    line = lines[np.argmin(misfits + _WARPS**2)]
    return line if line.slope else None


def _fit(readings: Sequence[Reading], target: float, scale: Scale) -> LocalLine:
    places = scale.places([reading.value for reading in readings])
    offsets = np.array([reading.beta - target for reading in readings])
    errors = np.array([reading.error for reading in readings])
    return LocalLine(scale, places, offsets, errors, np.minimum(BEND * offsets**2, MOST_BEND * abs(offsets)))
