"""The subset-simulation driver. A `Response` decides where the values of g come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.sampling.chains import INITIAL_STEP_SIZE, Chains, Samples, run_chains

Ending = Literal["reached", "budget", "stalled", "level-cap"]

FLAT_LEVELS = 3  # levels in a row on one plateau before giving up
STALLED_PROGRESS = 1e-4  # of the threshold, per level


class OutOfCalls(Exception):
    """Raised by a response that can't pay for the level in progress."""


@dataclass(frozen=True)
class Level:
    chains: Chains
    mass: float  # the probability of the region that the samples fill
    threshold: float  # the next region is g <= threshold

    @property
    def samples(self) -> Samples:
        return self.chains.samples

    @property
    def inside(self) -> Mask:
        return self.samples.values <= self.threshold

    @property
    def probability(self) -> float:
        return float(self.inside.mean())


@dataclass(frozen=True)
class SubsetRun:
    levels: list[Level]
    ending: Ending


class Response:
    """Takes every value from one function. Methods override the steps that they do differently."""

    def __init__(self, function: Callable[[Array], Array], dimension: int) -> None:
        self.function = function
        self.dimension = dimension

    def start(self, generator: np.random.Generator, count: int) -> tuple[Array, Array]:
        """The points and values of the first level."""
        points = generator.standard_normal((count, self.dimension))
        return points, self.function(points)

    def step(self, states: Samples, proposals: Array, levels: list[Level], step: int) -> Array:
        """The values at a step's proposals, to be held against `levels[-1].threshold`."""
        return self.function(proposals)

    def settle(self, samples: Samples, levels: list[Level]) -> Array:
        """The values of a level's samples, just before its threshold is taken from them."""
        return samples.values

    def finished(self, levels: list[Level]) -> None:
        """Called when `levels[-1]` has its threshold."""


def choose_threshold(values: Array, p0: float) -> float:
    """The next threshold: about the p0 quantile, or 0 once failure is that common.

    The event is "strictly below the first sample left out", which keeps the product of the fractions
    unbiased (Bréhier et al., 2016) and steps off a plateau when any sample lies under it.
    """
    ordered = np.sort(values)
    wanted = min(max(round(p0 * len(values)), 1), len(values) - 1)
    boundary = float(ordered[wanted])
    below = int(np.searchsorted(ordered, boundary, side="left"))
    through = int(np.searchsorted(ordered, boundary, side="right"))
    keep_ties = below == 0 or (2 * below < wanted and 2 * through <= len(values))
    if ordered[(through if keep_ties else below) - 1] <= 0:
        return 0.0
    return boundary if keep_ties else float(np.nextafter(boundary, -np.inf))


def has_stalled(levels: list[Level]) -> bool:
    """Whether the thresholds sit on a plateau, or close in on a minimum above zero."""
    if len(levels) >= FLAT_LEVELS and all(level.probability == 1 for level in levels[-FLAT_LEVELS:]):
        return True
    thresholds = [level.threshold for level in levels if level.probability < 1][-4:]
    if len(thresholds) < 4:
        return False
    progress = -np.diff(thresholds)
    return bool((np.diff(progress) < 0).all() and progress[-2] < STALLED_PROGRESS * thresholds[-1])


def subset_simulation(
    generator: np.random.Generator, response: Response, samples_per_level: int, p0: float, max_levels: int
) -> SubsetRun:
    levels: list[Level] = []
    try:
        points, values = response.start(generator, samples_per_level)
        chains = Chains(Samples(points, values, np.arange(len(values))), len(values), None, INITIAL_STEP_SIZE)
        mass = 1.0
        while True:
            chains.samples.values[:] = response.settle(chains.samples, levels)
            level = Level(chains, mass, choose_threshold(chains.samples.values, p0))
            levels.append(level)
            response.finished(levels)
            if level.threshold <= 0:
                return SubsetRun(levels, "reached")
            if has_stalled(levels):
                return SubsetRun(levels, "stalled")
            if len(levels) >= max_levels:
                return SubsetRun(levels, "level-cap")
            mass *= level.probability
            chains = run_chains(
                generator,
                level.samples.take(np.flatnonzero(level.inside)),
                level.threshold,
                samples_per_level,
                chains.step_size,
                lambda states, proposals, step: response.step(states, proposals, levels, step),
            )
    except OutOfCalls:
        return SubsetRun(levels, "budget")


def strata(levels: list[Level]) -> list[tuple[Samples, float]]:
    """The samples that each level leaves behind, with the weight of one. Together they cover the space."""
    left = [level.samples.take(np.flatnonzero(~level.inside)) for level in levels[:-1]]
    return [
        (samples, level.mass / len(level.samples))
        for samples, level in zip([*left, levels[-1].samples], levels, strict=True)
    ]
