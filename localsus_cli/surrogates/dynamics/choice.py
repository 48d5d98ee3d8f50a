"""Chooses a step's lags and units by its free runs on histories that no fit sees.

The error of a single step would mislead: one lag too many fits better, and then diverges.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.dynamics import Histories
from localsus_cli.surrogates.dynamics.fitting import Lesson, find_scales, fit_step
from localsus_cli.surrogates.dynamics.network import MOST_WEIGHTS
from localsus_cli.surrogates.dynamics.polishing import period_of, polished
from localsus_cli.surrogates.dynamics.step import Scales, Step

GOOD_MISS = 0.02  # of a history's peak; a smaller one seldom saves a check
POOR_MISS = 0.05
PLANE_LAGS = (2, 1, 3, 4, 6)  # a linear structure makes up for each hidden mode with two more
UNIT_LAGS = (2, 3)  # an elastic structure needs two, and one that yields a third for its forces
RARER_LAGS = (4, 1)  # for a hidden mass, and for outputs that are the whole state
FIRST_UNITS = 5  # a response; a yield point takes two
MOST_UNITS = 64
STAGES = 3
RIVAL = 2.0  # times the best miss, up to which other lags stay in the race
PROGRESS = 0.85  # of the miss, that more units must reach to stay
HORIZONS = (0.25, 1.0)  # periods
SMALLEST_PEAK = 0.3  # of the usual one, that a miss is measured against


@dataclass(frozen=True)
class Exam:
    """True histories to judge by."""

    runs: Histories
    matters: Mask
    offsets: Array  # of each response: the value that it swings about
    peaks: Array  # how far it swings near failure
    judged: list[int]

    def misses(self, responses: Array) -> Array:
        """For each run the largest error, as a share of that response's peak, and at most one."""
        true, matters = self.runs.responses[:, self.judged], self.matters[:, None]
        swings = np.abs(true - self.offsets[self.judged, None]) * matters
        peaks = np.maximum(swings.max(axis=2), SMALLEST_PEAK * self.peaks[self.judged])
        errors = np.abs((responses[:, self.judged] - true) * matters).max(axis=2)
        misses: Array = np.minimum((errors / peaks).max(axis=1), 1.0)
        return misses

    def miss(self, step: Step) -> float:
        return float(self.misses(step.run(self.runs)).mean())


@dataclass(frozen=True)
class _Tried:
    step: Step
    miss: float


class _Search:
    """It stops trying once a step misses by no more than is `wanted`."""

    def __init__(
        self, lesson: Lesson, exam: Exam, wanted: float, generator: np.random.Generator, best: Step | None
    ) -> None:
        self._lesson, self._exam, self._wanted, self._generator = lesson, exam, wanted, generator
        self.best, self.miss = best, exam.miss(best) if best else math.inf

    def _judged(self, step: Step) -> _Tried:
        miss = self._exam.miss(step)
        if miss < (PROGRESS if self.best and step.units > self.best.units else 1) * self.miss:
            self.best, self.miss = step, miss
        return _Tried(step, miss)

    def _fresh(self, scales: Scales, lags: int, units: int, is_mixed: bool = False) -> _Tried:
        return self._judged(fit_step(self._lesson, scales, lags, units, self._generator, None, is_mixed))

    def resumed(self, step: Step, units: int, is_mixed: bool) -> _Tried:
        kept = step.network.inner
        return self._judged(
            fit_step(self._lesson, step.scales, step.lags, units, self._generator, kept, is_mixed)
        )

    def first_race(self, scales: Scales) -> list[_Tried]:
        """Small steps with units, one for each likely number of lags."""
        for lags in PLANE_LAGS:
            if self.miss > self._wanted / 3:
                self._fresh(scales, lags, 0)
        units = min(FIRST_UNITS * len(scales.responses) + 1, MOST_UNITS)
        race = [self._fresh(scales, lags, units) for lags in UNIT_LAGS if self.miss > self._wanted]
        race = self._advanced(race, self._mixed)
        is_mixed = any(each.step.is_mixed for each in race) and len(scales.responses) == 1
        rarer = (lags for lags in RARER_LAGS if self.miss > POOR_MISS)
        return race + [self._fresh(scales, lags, units, is_mixed) for lags in rarer]

    def _mixed(self, step: Step) -> _Tried | None:
        if step.is_mixed or len(step.network.plane) * step.units > MOST_WEIGHTS:
            return None
        return self.resumed(step, step.units, is_mixed=True)

    def _larger(self, step: Step) -> _Tried | None:
        units = min(2 * step.units, MOST_UNITS, MOST_WEIGHTS // len(step.network.inner))
        return self.resumed(step, units, step.is_mixed) if units > step.units else None

    def _advanced(self, race: list[_Tried], change: Callable[[Step], _Tried | None]) -> list[_Tried]:
        """The leader and its rivals, each changed where that is clearly better."""
        race = sorted(race, key=lambda each: each.miss)
        for place, tried in enumerate(race):
            is_rival = self.miss > self._wanted and tried.miss <= RIVAL * race[0].miss
            if is_rival and (changed := change(tried.step)) and changed.miss < PROGRESS * tried.miss:
                race[place] = changed
        return race

    def winner(self, race: list[_Tried]) -> Step:
        """Grows the steps while that helps, and polishes the best. It is returned as it was before that."""
        leader = min(race, key=lambda each: each.miss)
        for _ in range(STAGES):
            race, before = self._advanced(race, self._larger), leader
            if (leader := min(race, key=lambda each: each.miss)) is before:
                break
        tried, period = leader, period_of(self._lesson, leader.step)
        for horizon in HORIZONS:
            if self.miss > self._wanted:
                step = polished(tried.step, self._lesson, max(horizon * period, 2), self._generator)
                tried = min(tried, self._judged(step), key=lambda each: each.miss)
        return leader.step


class StepChoice:
    """`present` are the parameters at the question's medians, and `of_load` those that make the loads."""

    def __init__(self, present: Array, of_load: Sequence[int] = ()) -> None:
        self._present, self._of_load = present, np.isin(np.arange(len(present)), of_load)
        self._is_lean = True
        self._generator = np.random.default_rng(0)  # the same runs must give the same step
        self._leader: Step | None = None  # the best with units, to go on from
        self._best: Step | None = None

    def refit(self, lesson: Lesson, exam: Exam, wanted: float) -> Step:
        """The step so far, unless a new one misses by less."""
        search = _Search(lesson, exam, wanted, self._generator, self._best)
        if (leader := self._leader) and search.miss <= POOR_MISS:
            race = [search.resumed(leader, leader.units, leader.is_mixed)]
        else:
            race = search.first_race(self._scales(lesson, exam))
        self._leader, self._best = search.winner(race) if race else None, search.best
        assert self._best
        return self._best

    def _scales(self, lesson: Lesson, exam: Exam) -> Scales:
        """A parameter of the load seldom acts on the structure too, so only every other race reads it."""
        scales = find_scales(lesson, exam.offsets, exam.peaks, self._present, self._generator)
        unread = (self._of_load | scales.gains.any(axis=0)) & self._is_lean
        self._is_lean = not self._is_lean
        return replace(scales, is_read=~unread)
