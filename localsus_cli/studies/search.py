"""Which value to try next, for the one at which beta is the target.

The choice follows from the readings alone, whatever their order, so a resumed search goes on as it was.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.figures import Z95
from localsus_cli.studies.readings import (
    LocalLine,
    Reading,
    Scale,
    defies_a_line,
    fit_line,
    is_jump,
    turning_point,
)

_CLEAR_BEND = 3  # standard errors
_SHORT_OF_END = 0.02  # of the range, since a model may be undefined at a thickness of 0

_MOST_FITTED = 4
_SHORT_STEP = 0.15  # of the range
_OUTLIER = 3  # standard errors from the target, which chance may still explain
_MOST_NEAR = 8  # readings that are all about the target; more would only chase their noise
_PEAK_SHARE = 0.1  # of the range, to which a peak that falls short of the target is narrowed down


@dataclass(frozen=True)
class Goal:
    low: float
    high: float
    beta: float
    error: float  # of beta, in an answer that is as precise as was asked for
    is_whole: bool = False  # whether only whole numbers can be tried
    start: float | None = None
    is_safer_when_higher: bool | None = None  # a guess


@dataclass(frozen=True)
class Finding:
    kind: Literal["found", "jump", "none"]
    reading: Reading  # the solution; the safe side of a jump; or else the nearest to the target
    ci95: tuple[float, float]  # of the solution; the two sides of the jump; or else the range


def values_to_check(goal: Goal, readings: Sequence[Reading], is_free: bool) -> list[float]:
    """Near the ends of the range: both if they cost no paid call, and else one that there is cause for."""
    margin = 0 if goal.is_whole else _SHORT_OF_END * (goal.high - goal.low)
    tried = [reading.value for reading in readings]
    sides = {-1, 1} if is_free else _suspect_sides(goal, [each for each in readings if each.is_finite])
    lower = [goal.low + margin] * (-1 in sides and min(tried) > goal.low + 2 * margin)
    upper = [goal.high - margin] * (1 in sides and max(tried) < goal.high - 2 * margin)
    return [float(f"{value:.12g}") for value in lower + upper]


def _suspect_sides(goal: Goal, readings: Sequence[Reading]) -> set[int]:
    """A bend that the logarithm takes away, or that it alone brings, is no cause."""
    if len(readings) < 3:
        return set()
    values = np.array([reading.value for reading in readings])
    axes = Scale(goal.low, goal.high).places(values), (values - goal.low) / (goal.high - goal.low)
    return set.intersection(*(_turning_side(goal, readings, places) for places in axes))


def _turning_side(goal: Goal, readings: Sequence[Reading], places: Array) -> set[int]:
    """The side of the readings on which a parabola through them turns, if it crosses the target twice."""
    offsets = np.array([reading.beta - goal.beta for reading in readings])
    errors = np.array([reading.error for reading in readings])
    solver = np.linalg.pinv(np.vander(places, 3) / errors[:, None])
    parabola = solver @ (offsets / errors)
    bend = parabola[0]
    if abs(bend) < _CLEAR_BEND * np.linalg.norm(solver[0]) or (np.polyval(parabola, [0, 1]) * bend < 0).any():
        return set()
    return {1 if -parabola[1] / (2 * bend) > places[np.argmin(np.abs(offsets))] else -1}


class Search:
    def __init__(self, goal: Goal, readings: Iterable[Reading]) -> None:
        self._goal = goal
        self._readings = sorted(readings, key=lambda reading: reading.value)
        self._tried = [reading.value for reading in self._readings]
        self._scale = Scale(goal.low, goal.high)

    def step(self) -> float | Finding:
        goal = self._goal
        if not self._readings:
            is_inside = goal.start is not None and goal.low <= goal.start <= goal.high
            return goal.start if is_inside and goal.start is not None else self._between(goal.low, goal.high)
        if found := self._found():
            return self._third_value(found.reading) if self._needs_a_third() else found
        if not self._bracket:
            return self._widen()
        return self._narrow_to_whole(*self._bracket) if goal.is_whole else self._narrow(*self._bracket)

    def _offset(self, reading: Reading) -> float:
        return reading.beta - self._goal.beta

    def _meets(self, reading: Reading) -> bool:
        return reading.beta >= self._goal.beta

    def _tolerance(self, reading: Reading) -> float:
        """To come closer than an answer's own error would be to pay for noise."""
        return max(reading.error, self._goal.error)

    def _is_near(self, reading: Reading, errors: float = Z95) -> bool:
        return abs(self._offset(reading)) <= errors * self._tolerance(reading)

    @cached_property
    def _bracket(self) -> tuple[Reading, Reading] | None:
        """Readings that lie surely on either side of the target, with only near ones between them."""
        sure = [each for each in self._readings if self._goal.is_whole or not self._is_near(each)]
        pairs = [pair for pair in itertools.pairwise(sure) if self._meets(pair[0]) != self._meets(pair[1])]
        return min(pairs, key=lambda pair: abs(self._offset(self._nearest(*pair))), default=None)

    def _within(self, first: Reading, last: Reading) -> list[Reading]:
        return [reading for reading in self._readings if first.value <= reading.value <= last.value]

    def _nearest(self, first: Reading, last: Reading) -> Reading:
        return min(self._within(first, last), key=lambda reading: abs(self._offset(reading)))

    @cached_property
    def _anchor(self) -> Reading:
        overall = self._nearest(self._readings[0], self._readings[-1])
        return self._nearest(*self._bracket) if self._bracket and not self._is_near(overall) else overall

    @cached_property
    def _line(self) -> LocalLine | None:
        """Through the anchor's neighbours, as far as the curve keeps its direction."""
        finite = [reading for reading in self._readings if reading.is_finite]
        ends = self._bracket if self._bracket and self._anchor in self._within(*self._bracket) else None
        chosen = [each for each in (self._within(*ends) if ends else [self._anchor]) if each.is_finite]
        for reading in sorted(finite, key=lambda each: self._scale.distance(each.value, self._anchor.value)):
            wider = sorted({*chosen, reading}, key=lambda each: each.value)
            is_wanted = sum(not self._is_near(each) for each in chosen) < _MOST_FITTED
            if is_wanted and not turning_point(self._within(wider[0], wider[-1])):
                chosen = wider
        return fit_line(chosen, self._goal.beta, self._scale)

    def _found(self) -> Finding | None:
        goal, line = self._goal, self._line
        near = [reading for reading in self._readings if self._is_near(reading, _OUTLIER)]
        if goal.is_whole or not near:
            return None
        if line is None:
            is_flat = self._bracket or {goal.low, goal.high} <= {*self._tried}
            return self._finding(self._anchor) if is_flat and self._is_near(self._anchor) else None
        best = min(near, key=lambda reading: abs(line.offset_at(reading.value)))
        is_close = abs(line.offset_at(best.value)) <= self._tolerance(best) or len(near) >= _MOST_NEAR
        is_at_end = best.value == line.crossing and self._is_near(best)
        return self._finding(best) if is_close or is_at_end else None

    def _needs_a_third(self) -> bool:
        """The slope to a lone far reading may not be the slope at the solution, nor even have its sign."""
        return len(self._tried) == 2 and self._scale.distance(*self._tried) > _SHORT_STEP

    def _third_value(self, solution: Reading) -> float:
        other = max(self._tried, key=lambda value: abs(value - solution.value))
        return self._between(solution.value, other, 0.3)

    def _finding(self, solution: Reading) -> Finding:
        """The interval ends no later than at a reading that is clearly off the target."""
        low, high = self._line.interval(solution.value) if self._line else (self._goal.low, self._goal.high)
        off = [each.value for each in self._readings if not self._is_near(each, _OUTLIER)]
        below, above = ([value for value in off if side * (value - solution.value) > 0] for side in (-1, 1))
        return Finding("found", solution, (max([low, *below]), min([high, *above])))

    def _narrow(self, first: Reading, last: Reading) -> float | Finding:
        inside = self._within(first, last)
        gap = self._readings, first, last, self._scale
        if len(inside) == 2 and is_jump(*gap):
            return Finding("jump", max(inside, key=lambda reading: reading.beta), (first.value, last.value))
        if self._line and (len(inside) > 2 or not defies_a_line(*gap)):
            value = self._rounded(self._line.crossing)
            if first.value < value < last.value and value not in self._tried:
                return value
        left, right = max(itertools.pairwise(inside), key=lambda pair: pair[1].value - pair[0].value)
        if left.is_finite != right.is_finite and math.inf in (left.beta, right.beta):
            # A value at which nothing fails is dear and tells little, so keep away from that side.
            return self._between(left.value, right.value, 0.3 if left.is_finite else 0.7)
        return self._between(left.value, right.value)

    def _narrow_to_whole(self, first: Reading, last: Reading) -> float | Finding:
        """To the first whole number that meets the target. By the errors it may be a neighbour."""
        if last.value - first.value > 1:
            is_led = not defies_a_line(self._readings, first, last, self._scale)
            value = self._line.crossing if self._line and is_led else self._between(first.value, last.value)
            return min(max(round(value), first.value + 1), last.value - 1)
        safe = last if self._meets(last) else first
        low, high = self._finding(safe).ci95
        if safe is last:
            ends = (
                min(math.floor(low) + 1, safe.value),
                math.ceil(high) if self._is_near(safe) else safe.value,
            )
        else:
            ends = (
                math.floor(low) if self._is_near(safe) else safe.value,
                max(math.ceil(high) - 1, safe.value),
            )
        return Finding("found", safe, ends)

    def _widen(self) -> float | Finding:
        """No reading is surely beyond the target yet."""
        goal, anchor, turn = self._goal, self._anchor, turning_point(self._readings)
        if self._line and not turn and (value := self._rounded(self._line.crossing)) not in self._tried:
            return value
        for end in self._ends_by_promise():
            if end not in self._tried:
                # An end may be so safe that it never fails, which is dear, so it isn't the first guess.
                nearest = min(self._tried, key=lambda value: abs(value - end))
                is_lucky = len(self._tried) == 1 and self._is_near(anchor)  # and only the slope is wanted
                value = self._between(nearest, end, 0.9 * _SHORT_STEP if is_lucky else 0.5)
                return value if len(self._tried) < 3 and value not in self._tried else end
        if turn and anchor.value not in (goal.low, goal.high):
            index = self._tried.index(anchor.value)
            widths = {
                each: self._scale.distance(each, anchor.value) for each in self._tried[index - 1 : index + 2]
            }
            farther = max(widths, key=widths.__getitem__)
            if (
                widths[farther] > _PEAK_SHARE
                and (value := self._between(farther, anchor.value)) not in self._tried
            ):
                return value
        is_close = self._is_near(anchor, errors=1) and not goal.is_whole
        return self._finding(anchor) if is_close else Finding("none", anchor, (goal.low, goal.high))

    def _ends_by_promise(self) -> list[float]:
        goal, first, last = self._goal, self._readings[0], self._readings[-1]
        if first.is_clearly_above(last) or last.is_clearly_above(first) or first.is_finite != last.is_finite:
            is_higher = abs(self._offset(last)) < abs(self._offset(first))
        elif first is last and goal.is_safer_when_higher is not None and not self._is_near(first):
            is_higher = goal.is_safer_when_higher == (self._offset(first) < 0)
        else:
            is_higher = (
                self._scale.distance(last.value, goal.high)
                > self._scale.distance(goal.low, first.value) - 0.02
            )
        return [goal.high, goal.low] if is_higher else [goal.low, goal.high]

    def _between(self, first: float, second: float, share: float = 0.5) -> float:
        start, end = self._scale.places([first, second]).tolist()
        return self._rounded(self._scale.value(start + share * (end - start)), coarseness=10)

    def _rounded(self, value: float, coarseness: float = 1) -> float:
        """To no more digits than matter, so that it reads well, and another CPU chooses the same."""
        goal = self._goal
        distance = min(abs(value - other) for other in self._tried or (goal.low, goal.high))
        if goal.is_whole:
            return round(value)
        if distance and goal.low < value < goal.high:
            step = min(distance, value if goal.low > 0 else math.inf) * coarseness / 200
            value = min(max(round(value, -math.floor(math.log10(step))), goal.low), goal.high)
        return value
