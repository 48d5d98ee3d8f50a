"""The best of several local optima, on margins that cost no call, and how far under its targets it aims."""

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

    def aims(self, reserve: float) -> list[Aim]:
        pairs = zip(self.targets, self.floors, strict=True)
        return [Aim(each.name, max(each.beta + reserve / each.hazard, floor)) for each, floor in pairs]

    def reserve(self, descent: Descent, trial: Trial, dearness: float = 1.0) -> float:
        """As much as is cheap. A model that is dear to learn may take so many times more."""
        reserve = RESERVES[0]
        # Between the entries of a catalogue, any reserve may cost a whole step.
        if not any(axis.catalogue for axis in descent.space.axes):
            price = descent.price(trial, [0.1 / aim.hazard for aim in self.targets])
            if price is not None:
                reserve = 0.1 * RESERVE_COST * abs(trial.cost) / max(price, 1e-100)
        return dearness * min(float(np.clip(reserve, *RESERVES)), RESERVE_COVS * self.target_cov)


@dataclass
class Search:
    space: DesignSpace
    goal: Goal
    rivals: Rivals
    start: Array
    reserve: float = RESERVES[0]
    radius: float = 2 * EDGE  # how far one step may take the design
    best: Trial | None = None

    def descent(self, margins: Margins) -> Descent:
        return Descent(self.space, margins, self.goal.aims(self.reserve))

    def step(self, margins: Margins, starts: int = 2) -> tuple[Trial, Trial]:
        """The last design as these margins see it, and the next."""
        descent = self.descent(margins)
        last = descent.assess(self.best.design if self.best else self.start, self.best)
        best = descent.descend(last, self.radius)
        for design in self.rivals.promising(margins, best, starts):
            rival = descent.descend(descent.assess(design), self.radius)
            if rival.rank < (best.rank[0], best.cost - SETTLED * abs(best.cost)):
                best = rival
        self.best, self.reserve = best, self.goal.reserve(descent, best)
        return last, best

    def polished(self, margins: Margins) -> Trial:
        assert self.best
        descent = self.descent(margins)
        start = descent.assess(self.best.design, self.best, PRECISE_SAMPLES)
        return descent.descend(start, min(self.radius, 0.3), PRECISE_SAMPLES)
