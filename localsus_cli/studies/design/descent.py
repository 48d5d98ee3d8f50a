"""The cheapest design near a given one, on margins that cost no model call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from localsus_cli.arrays import Array
from localsus_cli.studies.design.space import EDGE, ROUNDING, DesignSpace
from localsus_cli.studies.design.tails import QUICK_SAMPLES, Aim, Margins, Tail, tail_at

PENALTY = 30.0  # spreads of the cost for a unit of beta that is lacking: more than any would cost
NOISE = 0.03  # in beta, of a quick tail
STEP = 1e-4
MOST_PASSES = 6
REMEMBERED = 2  # passes whose tails still bind, so that two failure modes don't take turns

Cut = tuple[Tail, float]  # and the slack that it must have


@dataclass(frozen=True)
class Trial:
    """A design, and how it stands against each aim."""

    design: Array
    cost: float
    tails: list[Tail]

    @property
    def shortfall(self) -> float:
        return float(np.maximum(-_tamed(np.array([each.slack for each in self.tails])) - NOISE, 0).sum())

    @property
    def rank(self) -> tuple[float, float]:
        """A sound design comes before any that falls short."""
        return round(self.shortfall, 2), self.cost


def _tamed(slacks: Array) -> Array:
    """Far from 0 a slack says little more than its sign, and would swamp the other constraints."""
    return 3 * np.arcsinh(np.nan_to_num(slacks, nan=-1e3) / 3)


@dataclass(frozen=True)
class Descent:
    space: DesignSpace
    margins: Margins
    aims: Sequence[Aim]

    def assess(self, design: Array, guide: Trial | None = None, samples: int = QUICK_SAMPLES) -> Trial:
        guides = guide.tails if guide else [None] * len(self.aims)
        tails = [
            tail_at(self.margins, self.space, design, aim, each, samples)
            for aim, each in zip(self.aims, guides, strict=True)
        ]
        return Trial(design, float(self.space.cost(design[None])[0]), tails)

    def descend(self, start: Trial, radius: float = 2 * EDGE, samples: int = QUICK_SAMPLES) -> Trial:
        """Each pass optimises with the tails' points held, and then finds the tails anew."""
        box = self._box(start.design, radius)
        trials, noise = [start], NOISE * math.sqrt(QUICK_SAMPLES / samples)
        for _ in range(MOST_PASSES):
            last = trials[-1]
            cuts = [(tail, 0.0) for tail in last.tails] + _still_binding(trials[-1 - REMEMBERED : -1], last)
            design = cheapest(self.space, cuts, last.design, box)
            if not self.space.allows(design[None])[0]:
                break
            trials.append(trial := self.assess(design, last, samples))
            foreseen = [tail.slacks(design[None])[0] for tail in last.tails]
            pairs = zip(foreseen, trial.tails, strict=True)
            missed = [abs(old - new.slack) for old, new in pairs if min(old, new.slack) < NOISE]
            if max(missed, default=0) < noise and np.abs(design - last.design).max() < 0.3:
                return trial
        return min(trials, key=lambda each: each.rank)

    def prices(self, trial: Trial, raised: Array) -> list[float | None]:
        """What each row, added to the aims, adds to the least cost. None if no design near reaches that."""

        def cost_with(slacks: Array) -> float | None:
            cuts = list(zip(trial.tails, slacks.tolist(), strict=True))
            design = cheapest(self.space, cuts, trial.design, self._box(trial.design, 1.0))[None]
            is_met = all(tail.slacks(design)[0] > needed - NOISE for tail, needed in cuts)
            return float(self.space.cost(design)[0]) if is_met else None

        if not len(raised) or (here := cost_with(np.zeros(len(trial.tails)))) is None:
            return [None] * len(raised)
        return [None if there is None else there - here for there in map(cost_with, raised)]

    def _box(self, design: Array, radius: float) -> Array:
        """The lower and the upper scores. A catalogue's are entries of it, and take in the neighbours."""
        box = np.clip([design - radius, design + radius], -EDGE, EDGE)
        for index, axis in enumerate(self.space.axes):
            if axis.catalogue:
                box[:, index] = _enclosing(axis.law.mark_scores, *box[:, index])
        return box


def _still_binding(earlier: Sequence[Trial], last: Trial) -> list[Cut]:
    """Not a tail that has since been shown to ask too much."""
    return [
        (old, -NOISE)
        for trial in earlier
        for old, new in zip(trial.tails, last.tails, strict=True)
        if old.slack < 1 and old.slacks(last.design[None])[0] > min(new.slack, 0.0) - NOISE
    ]


def _enclosing(marks: Array, low: float, high: float) -> tuple[float, float]:
    below, above = marks[marks <= low + 1e-6], marks[marks >= high - 1e-6]
    return below[-1] if len(below) else marks[0], above[0] if len(above) else marks[-1]


def cheapest(space: DesignSpace, cuts: Sequence[Cut], start: Array, box: Array) -> Array:
    """Catalogues are searched by branch and bound, depth first, for a few branches each."""
    listed = sum(bool(axis.catalogue) for axis in space.axes)
    best, least, waiting = space.listed(start), math.inf, [(start, box)]
    for _ in range(1 + 3 * listed + 10 * bool(listed)):
        if not waiting:
            break
        near, box = waiting.pop()
        design = _relaxed(space, cuts, near, box)
        if (merit := _merit(space, cuts, design)) >= least:
            continue
        gaps = design - space.listed(design)
        if abs(gaps[index := int(np.abs(gaps).argmax())]) < 1e-6:
            best, least = space.listed(design), merit
            continue
        down, up = box.copy(), box.copy()
        down[1, index], up[0, index] = _enclosing(
            space.axes[index].law.mark_scores, design[index], design[index]
        )
        waiting += [(design, each) for each in ((up, down) if gaps[index] > 0 else (down, up))]
    return best


def _constraints(space: DesignSpace, cuts: Sequence[Cut], designs: Array) -> Array:
    """The cost, and then each margin that should be at least 0. No beta makes up for a requirement."""
    cost, required = space.cost_and_required(designs)
    slacks = [_tamed(tail.slacks(designs) - needed) for tail, needed in cuts]
    plain = np.column_stack([cost / space.spreads[0], 100 * required / space.spreads[1]])
    plain[:, 0] = np.nan_to_num(plain[:, 0], nan=1e6, posinf=1e6, neginf=1e6)
    return np.column_stack([np.nan_to_num(plain, nan=-1e3, posinf=1e3, neginf=-1e3), *slacks])


def _merit(space: DesignSpace, cuts: Sequence[Cut], design: Array) -> float:
    cost, *margins = _constraints(space, cuts, design[None])[0]
    return cost - PENALTY * np.minimum(margins, 0).sum()


def _relaxed(space: DesignSpace, cuts: Sequence[Cut], start: Array, box: Array) -> Array:
    """With catalogues as ranges. Each margin may fall short at a penalty, so there is always an answer."""
    size, start = len(start), start.clip(*box)

    @lru_cache(maxsize=2)
    def table(key: bytes) -> tuple[Array, Array]:
        design = np.frombuffer(key)
        steps = np.where(design > EDGE - STEP, -STEP, STEP)
        rows = _constraints(space, cuts, np.vstack([design, design + np.diag(steps)]))
        return rows[0], (rows[1:] - rows[0]).T / steps

    def values(x: Array) -> Array:
        return table(x[:size].tobytes())[0]

    def slopes(x: Array) -> Array:
        return table(x[:size].tobytes())[1]

    lacking = np.maximum(-values(start)[1:], 0)
    count = len(lacking)
    found = optimize.minimize(
        lambda x: values(x)[0] + PENALTY * x[size:].sum(),
        np.concatenate([start, lacking]),
        jac=lambda x: np.concatenate([slopes(x)[0], np.full(count, PENALTY)]),
        method="SLSQP",
        bounds=[*box.T, *[(0, None)] * count],
        constraints={
            "type": "ineq",
            "fun": lambda x: values(x)[1:] + x[size:],
            "jac": lambda x: np.hstack([slopes(x)[1:], np.eye(count)]),
        },
        options={"maxiter": 20 + 2 * size, "ftol": 1e-5},
    )
    design = nearest_allowed(space, np.nan_to_num(found.x[:size]).clip(*box), box)
    return min(design, start, key=lambda each: _merit(space, cuts, each))


def nearest_allowed(space: DesignSpace, design: Array, box: Array) -> Array:
    """The nearest design that meets `require`, if one is found."""
    if space.allows(design[None])[0] or not space.requirements:
        return design
    return optimize.minimize(
        lambda x: ((x - design) ** 2).sum(),
        design,
        jac=lambda x: 2 * (x - design),
        method="SLSQP",
        bounds=box.T,
        constraints={"type": "ineq", "fun": lambda x: _constraints(space, (), x[None])[0, 1:]},
        options={"maxiter": 30, "ftol": ROUNDING / 10},
    ).x.clip(*box)
