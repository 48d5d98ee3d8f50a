"""The best of several local optima, on margins that cost no call, and how far under its targets it aims."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.studies.design.descent import Descent, Trial
from localsus_cli.studies.design.rivals import Rivals
from localsus_cli.studies.design.space import EDGE, DesignSpace
from localsus_cli.studies.design.tails import PRECISE_SAMPLES, Aim, Margins, reliability

# `meets` needs the whole interval under the target, so the search aims under it, by a reserve in log P_F.
RESERVE_COST = 0.007  # the share of the cost that the reserve may take
RESERVES = (0.12, 0.35)  # less would take too many checks, and more gains few
RESERVE_COVS = 3.0  # the reserve, in CoVs of the analysis that checks the design
SETTLED = 0.004  # of the cost: a smaller move needs no further round


@dataclass(frozen=True)
class Goal:
    targets: Sequence[Aim]
    target_cov: float
    floors: Sequence[float]  # of the aims, after a design that did not meet its targets

    def stepped_back(self, margins: Margins, search: "Search", lacking: Sequence[float]) -> "Goal":
        """With each beta higher by what was `lacking` at the start, whatever these margins make of it."""
        floors = list(self.floors)
        for index in np.flatnonzero(lacking).tolist():
            tail = reliability(margins, search.space, search.start, self.targets[index], PRECISE_SAMPLES)
            floors[index] = max(floors[index], tail.aim.beta + lacking[index])
        return replace(self, floors=floors)

    def aims(self, reserves: Array) -> list[Aim]:
        triples = zip(self.targets, reserves.tolist(), self.floors, strict=True)
        return [replace(aim, beta=max(aim.beta + own / aim.hazard, floor)) for aim, own, floor in triples]

    def reserves(self, descent: Descent, trial: Trial, dearness: float) -> Array:
        """For each target as much as is cheap. A model that is dear to learn may take so many times more."""
        least, most = np.minimum(RESERVES, RESERVE_COVS * self.target_cov) * dearness
        reserves = np.full(len(self.targets), most)
        near = [index for index, tail in enumerate(trial.tails) if tail.slack < 0.1]
        # Between the entries of a catalogue, any reserve may cost a whole step.
        if trial.shortfall or any(axis.catalogue for axis in descent.space.axes):
            return np.full(len(reserves), least)
        steps = np.diag([0.1 / aim.hazard for aim in self.targets])
        prices = dict(zip(near, descent.prices(trial, steps[near]), strict=True))
        rates = {
            index: math.inf if each is None else max(10 * each, 1e-100) for index, each in prices.items()
        }
        left = dearness * RESERVE_COST * abs(trial.cost)
        for place, index in enumerate(sorted(near, key=rates.__getitem__)):
            reserves[index] = np.clip(left / (len(near) - place) / rates[index], least, most)
            left = max(left - reserves[index] * rates[index], 0.0)
        return reserves


@dataclass
class Search:
    space: DesignSpace
    goal: Goal
    rivals: Rivals
    start: Array
    reserves: Array
    dearness: float = 1.0
    radius: float = 2 * EDGE  # how far one step may take the design
    best: Trial | None = None

    def descent(self, margins: Margins) -> Descent:
        return Descent(self.space, margins, self.goal.aims(self.reserves))

    def step(self, margins: Margins, starts: int = 2) -> tuple[Trial, Trial]:
        """The last design as these margins see it, and the next."""
        descent = self.descent(margins)
        last = descent.assess(self.best.design if self.best else self.start, self.best)
        best = descent.descend(last, self.radius)
        for design in self.rivals.promising(margins, best, starts):
            rival = descent.descend(descent.assess(design), self.radius)
            if rival.rank < (best.rank[0], best.cost - SETTLED * abs(best.cost)):
                best = rival
        self.best, self.reserves = best, self.goal.reserves(descent, best, self.dearness)
        return last, best

    def polished(self, margins: Margins) -> Trial:
        assert self.best
        descent = self.descent(margins)
        start = descent.assess(self.best.design, self.best, PRECISE_SAMPLES)
        return descent.descend(start, min(self.radius, 0.3), PRECISE_SAMPLES)
