"""Designs all over the bounds, among which a cheaper one than the best so far may hide."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special
from scipy.stats import qmc

from localsus_cli.arrays import Array, Indices
from localsus_cli.config.fields import SettingError
from localsus_cli.studies.design.descent import Trial, nearest_allowed
from localsus_cli.studies.design.space import EDGE, DesignSpace
from localsus_cli.studies.design.tails import Margins, Tail

if TYPE_CHECKING:  # a formula needs no torch
    from localsus_cli.surrogates.system_surrogate import SystemSurrogate

FEW = 3  # variables, whose whole range can be searched; or random inputs, whose axes can all be tried
SMALLEST_SAVING = 0.01  # of the cost
LEAST_GAIN = 0.003  # of the cost: the saving times its chance, for which a run is worth paying
APART = 0.4  # in scores, between two rivals that are tried at once


class Rivals:
    """Raises `SettingError` if `require` allows no design."""

    def __init__(self, space: DesignSpace, generator: np.random.Generator) -> None:
        self._space, size = space, len(space.axes)
        spread = qmc.Sobol(size, seed=generator).random_base2(10 if size <= FEW else 8)
        designs = space.listed((2 * spread - 1) * EDGE)
        if space.allows(designs).sum() < 32:
            box = np.outer([-EDGE, EDGE], np.ones(size))
            moved = [nearest_allowed(space, each, box) for each in designs[:64]]
            designs = np.vstack([designs, space.listed(np.array(moved))])
        designs = designs[np.sort(np.unique(designs, axis=0, return_index=True)[1])]
        self.designs = designs[space.allows(designs)]
        if not len(self.designs):
            if not np.isfinite(space.cost(designs)).any():
                raise SettingError("The cost is no finite number within the bounds.", "design", "minimise")
            raise SettingError("No design within the bounds meets all of these.", "design", "require")
        self._costs = space.cost(self.designs)
        self._runs_left = 90 if size <= FEW else 3 * size  # in many variables no search is exhaustive

    def spread(self, generator: np.random.Generator, count: int) -> Array:
        """A stretch of the sequence, which covers the bounds evenly."""
        first = int(generator.integers(max(len(self.designs) - count, 1)))
        return self.designs[np.arange(first, first + count) % len(self.designs)]

    def nearest(self, design: Array) -> Array:
        """This design if it is allowed, and else the rival most like it."""
        if self._space.allows((listed := self._space.listed(design))[None])[0]:
            return listed
        return self.designs[np.linalg.norm(self.designs - design, axis=1).argmin()]

    def promising(self, margins: Margins, best: Trial, count: int) -> Array:
        """Starts for a descent: the cheapest that seem sound, or while none is sound the nearest to it."""
        rows = self._cheaper(best)
        least = np.full(len(rows), np.inf)
        for tail in best.tails if len(rows) else ():
            points = self._space.points(self.designs[rows, None], _trial_points(tail))
            values = tail.margins.combine(margins.mean_margins(points) / tail.scales)
            least = np.minimum(least, values.reshape(len(rows), -1).min(axis=1))
        order = np.lexsort([self._costs[rows], -np.minimum(least, 0)])
        order = order if best.shortfall else order[least[order] > 0]
        return self.designs[self._apart(rows[order], best, count)]

    def worth_running(self, surrogate: "SystemSurrogate", best: Trial, count: int) -> Array:
        """Points at which cheaper designs seem to fail, though the surrogate is not sure of it."""
        rows, space = self._cheaper(best), self._space
        if not (len(rows) and (count := min(count, self._runs_left)) > 0):
            return space.points(self.designs[:0], np.zeros(space.dimension))
        trials = [_trial_points(tail) for tail in best.tails]
        sureness = []
        for tail, u in zip(best.tails, trials, strict=True):
            mean, deviation = surrogate.margins(space.points(self.designs[rows, None], u))
            sureness.append(tail.margins.combine(mean / deviation).reshape(len(rows), -1))
        least, worst = np.hstack(sureness).min(axis=1), np.hstack(sureness).argmin(axis=1)
        gains = self._savings(best)[rows] * special.ndtr(least) * (least < 0)
        order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > LEAST_GAIN)]
        chosen = self._apart(rows[order], best, count)
        self._runs_left -= len(chosen)
        return space.points(self.designs[chosen], np.vstack(trials)[worst[np.searchsorted(rows, chosen)]])

    def _savings(self, best: Trial) -> Array:
        """Until a design is sound, any that is would be all gain."""
        if best.shortfall:
            return np.ones(len(self._costs))
        return np.minimum((best.cost - self._costs) / max(abs(best.cost), self._space.spreads[0] / 100), 1.0)

    def _cheaper(self, best: Trial) -> Indices:
        return np.flatnonzero(self._savings(best) > SMALLEST_SAVING)

    def _apart(self, rows: Indices, best: Trial, count: int) -> Indices:
        """The first rows that are not near the best design or one another."""
        chosen: list[int] = []
        near = best.design
        while len(chosen) < count:
            if not len(rows := rows[np.linalg.norm(self.designs[rows] - near, axis=1) > APART]):
                break
            chosen.append(rows[0])
            near = self.designs[rows[0]]
        return np.array(chosen, np.intp)


def _trial_points(tail: Tail) -> Array:
    """A design that fails at any of these is unlikely to reach the aim."""
    size, beta = tail.space.dimension, max(tail.aim.beta, 0.0)
    if size > FEW:
        return tail.points[:: math.ceil(len(tail.points) / 4)]
    centre = tail.band.mean(axis=0)
    return beta * np.vstack([centre / (np.linalg.norm(centre) + 1e-300), np.eye(size), -np.eye(size)])
