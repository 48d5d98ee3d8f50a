"""The search on a paid model: optimise on the surrogate, pay for runs that could change that, repeat."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Observations
from localsus_cli.methods.contract import Gate
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local.selection import first_design, refinement
from localsus_cli.methods.local.study import sort_out
from localsus_cli.studies.design.descent import Trial
from localsus_cli.studies.design.search import RESERVE_COVS, SETTLED, Search
from localsus_cli.studies.design.space import EDGE
from localsus_cli.studies.design.tails import Tail
from localsus_cli.surrogates.system_learner import SystemLearner
from localsus_cli.surrogates.system_surrogate import SystemSurrogate

SURE = 2.5  # standard deviations
SMALLEST_BATCH = 3
STALLED_ROUNDS = 3
DEAREST = 2.5  # times the usual reserve
CRASHED_NEIGHBOURS = 3
SHORT_STEP = 0.15  # in scores


@dataclass
class PaidSearch:
    """Teaches one surrogate of the outputs, over the random inputs and the design."""

    search: Search
    gate: Gate
    generator: np.random.Generator
    batch_size: int
    keeps_crashes: bool  # False where a crash is said to be safe, and so tells nothing of the design
    report: Callable[[Trial], None]
    is_settled: bool = False

    def __post_init__(self) -> None:
        self.space = self.search.space
        self._own = self.gate.recall(np.empty((0, self.gate.dimension)), np.empty(0))
        self._begin()
        self._refined = len(self._learner.runs) // 2

    @property
    def size(self) -> int:
        return self.gate.composition.space.dimension

    @property
    def designs_run(self) -> Array:
        return self._own.points[:, self.space.inputs.design_dimensions]

    @property
    def calls_left(self) -> int:
        return int(min(self.gate.remaining, 100 + 25 * self.size + 8 * self.batch_size - self.gate.calls))

    def learn_first_design(self) -> SystemSurrogate | None:
        """None if nothing that the model returns varies."""
        wanted = max(2 * self.size + 2, 10, self.batch_size)
        for size in (wanted, 2 * wanted):
            if (count := min(size - len(self._learner.runs), self.calls_left)) > 0:
                designs = self.search.rivals.spread(self.generator, count)
                u = first_design(self.generator, count, self.space.dimension)
                self._pay(self.space.points(designs, u), "design", typical=False)
            if self._learner.surrogate:
                break
        return self._learner.surrogate

    def step_back(self) -> SystemSurrogate:
        """From a design that has just been analysed. A short step needs no runs but the next checks."""
        search, surrogate = self.search, self._learner.trained()
        descent = search.descent(surrogate)
        search.best = descent.descend(descent.assess(search.start), SHORT_STEP)
        if search.best.shortfall:
            return self.run()
        self.report(search.best)
        search.radius, self.is_settled = SHORT_STEP / 2, True
        return surrogate

    def run(self) -> SystemSurrogate:
        search, paid_at = self.search, None
        costs: list[float] = []
        while True:
            # Where runs teach slowly, the checks correct the surrogate, and fewer do with a wider reserve.
            search.dearness = float(np.clip(min(self.size / 8, self._refined / 50), 1, DEAREST))
            surrogate = self._learner.trained()
            last, best = search.step(surrogate)
            self.report(best)
            if paid_at:
                search.radius = _next_radius(search.radius, paid_at, last)
            count, costs = min(self._batch(), self.calls_left), [*costs[1 - STALLED_ROUNDS :], best.cost]
            has_moved = not paid_at or abs(best.cost - last.cost) > SETTLED * search.dearness * abs(best.cost)
            doubtful = [] if self._has_stalled(costs) else self._doubtful(surrogate, best, has_moved)
            far = search.rivals.worth_running(surrogate, best, count - count // 2 * bool(doubtful))
            near = far[:0]
            if doubtful and len(far) < count:
                near = self._near(surrogate, best, last, doubtful, count - len(far))
            self.is_settled = not doubtful and not len(far)
            calls, self._refined = self.gate.calls, self._refined + len(near)
            if count > 0 and not self.is_settled:
                self._pay(np.vstack([near, far]), "search", typical=True)
            if self.gate.calls == calls:
                return surrogate
            paid_at = best

    def _has_stalled(self, costs: Sequence[float]) -> bool:
        has_tried = self._refined > 20 + 4 * self.size and len(costs) == STALLED_ROUNDS
        return has_tried and max(costs) - min(costs) <= 2 * SETTLED * abs(costs[-1])

    def _batch(self) -> int:
        return max(self.batch_size, SMALLEST_BATCH, math.ceil(max(self.gate.calls, self._refined) / 9))

    def _begin(self) -> None:
        earlier = self.gate.inherit().runs
        self._learner = SystemLearner(self.gate.composition, self.gate.dimension)
        near, far, _ = sort_out(earlier, self.gate.composition.space, has_far_probes=True)
        self._add(near.joined(self._own.observations()) if len(self._own) else near, typical=False)
        self._add(far, typical=False, far=True)

    def _add(self, runs: Observations, typical: bool, far: bool = False) -> None:
        telling = np.isfinite(runs.values) | self.keeps_crashes
        if not telling.all() and len(self._own):
            # Even a crash that is safe counts against a design that can't be run at all.
            gaps = cdist(runs.points[:, self.space.inputs.design_dimensions], self.designs_run)
            nearest = np.argsort(gaps, axis=1, kind="stable")[:, :CRASHED_NEIGHBOURS]
            telling |= np.isinf(self._own.values[nearest]).all(axis=1)
        self._learner.add(runs.take(telling), typical, far)

    def _pay(self, points: Array, purpose: str, typical: bool) -> None:
        runs = self.gate.run(points, purpose).joined(self.gate.adopt())
        self._own = self._own.joined(runs)
        if self.gate.composition is self._learner.composition:
            self._add(runs.observations(), typical)
        else:
            self._begin()

    def _doubtful(self, surrogate: SystemSurrogate, best: Trial, has_moved: bool) -> list[Tail]:
        """The tails that may hold the design, and that the surrogate doesn't know well. The worst first."""
        ranked = []
        for tail, allowed in zip(best.tails, self.search.reserves / RESERVE_COVS, strict=True):
            error = beta_error(surrogate, tail)
            is_near = tail.slack < SURE * error + 0.1
            is_hopeless = tail.slack < -2 * SURE * error - 0.1 and not has_moved
            if is_near and not is_hopeless and (has_moved or error * tail.aim.hazard > allowed):
                ranked.append((error * tail.aim.hazard, tail))
        return [tail for _, tail in sorted(ranked, key=lambda pair: -pair[0])]

    def _near(
        self, surrogate: SystemSurrogate, best: Trial, last: Trial, tails: Sequence[Tail], count: int
    ) -> Array:
        """Points in the tails. Half may have a design a little off, since its slopes decide the optimum."""
        size = len(best.design)
        moved = best.design - 0.01 * np.diag(np.where(best.design > 0, 1.0, -1.0))
        slopes = np.max([np.abs(tail.slacks(moved) - tail.slack) / 0.01 for tail in tails], axis=0)
        reach = np.minimum(1 / (math.sqrt(size) * slopes + 1e-9), 0.3)
        reach = np.maximum(reach, np.minimum(np.abs(best.design - last.design) / 3, 0.3))
        chosen = []
        for tail, share in zip(tails, np.array_split(np.arange(count), len(tails)), strict=True):
            if len(share):
                u = np.tile(tail.band, (2, 1))
                designs = self.space.listed(best.design + reach * self.generator.normal(size=(len(u), size)))
                designs[~self.space.allows(designs) | (np.arange(len(u)) < len(tail.band))] = best.design
                even = np.full(len(u), 1 / len(u))
                pool = Pool(self.space.points(designs, u), even, 0 * even, even, np.arange(len(u)), 1, 1, 0)
                chosen.append(refinement(self.generator, pool, surrogate.narrowed(tail.aim.name), len(share)))
        return np.vstack(chosen)


def beta_error(surrogate: SystemSurrogate, tail: Tail) -> float:
    """How far beta would move if the surrogate were out by a standard deviation throughout the tail."""
    mean, deviation = surrogate.margins(tail.space.points(tail.design, tail.points))
    low, high = (tail.margins.combine((mean + side * deviation) / tail.scales) for side in (-1, 1))
    return float(tail.weights @ (high - low)) / (2 * tail.slope)


def _next_radius(radius: float, before: Trial, after: Trial) -> float:
    """By how well the surrogate had foreseen the design at which it then learned."""
    pairs = zip(before.tails, after.tails, strict=True)
    miss = max(abs(min(old.slack, 1.0) - min(new.slack, 1.0)) for old, new in pairs)
    return max(radius / 2, 0.25) if miss > 1 else min(2 * radius, 2 * EDGE) if miss < 0.3 else radius
