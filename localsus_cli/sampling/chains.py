"""Adaptive conditional sampling (Papaioannou et al., 2015), with all chains in lock step."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, Indices

INITIAL_STEP_SIZE = 0.6
TARGET_ACCEPTANCE = 0.44
WALK_STEPS, WALK_TRIES = 12, 8  # at the boundary one move in ten stays inside, and half a dozen are needed


@dataclass(frozen=True)
class Samples:
    points: Array
    values: Array
    ancestors: Indices  # the first-level sample that each one descends from

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Indices | slice) -> "Samples":
        return Samples(self.points[rows], self.values[rows], self.ancestors[rows])


@dataclass(frozen=True)
class Chains:
    """The states of a level's chains, step after step. Only the last step may be short."""

    samples: Samples
    count: int
    acceptance_rate: float | None
    step_size: float


def propose(generator: np.random.Generator, points: Array, step_size: float) -> Array:
    """A move that leaves the standard normal invariant, so only the level's event can reject it."""
    proposals = generator.standard_normal(points.shape)
    proposals *= step_size
    proposals += math.sqrt(1 - step_size**2) * points
    return proposals


def walk_in(
    generator: np.random.Generator, points: Array, g: Callable[[Array], Array], step_size: float
) -> Array:
    """Failing points, each moved towards the likeliest part of its own failure mode. They are no sample."""
    for _ in range(WALK_STEPS if len(points) else 0):
        moves = propose(generator, np.repeat(points[None], WALK_TRIES, axis=0), step_size)
        fails = g(moves.reshape(-1, points.shape[1])).reshape(WALK_TRIES, -1) <= 0
        nearest = np.where(fails, (moves**2).sum(axis=2), np.inf).argmin(axis=0)
        points = np.where(
            np.any(fails.T, axis=1, keepdims=True), moves[nearest, np.arange(len(points))], points
        )
    return points


def run_chains(
    generator: np.random.Generator,
    seeds: Samples,
    threshold: float,
    total: int,
    step_size: float,
    respond: Callable[[Samples, Array, int], Array],
) -> Chains:
    """Grow `seeds` into `total` samples of g <= threshold; `respond(states, proposals, step)` gives g."""
    # The first chains may take one more step than the rest, so their order must not depend on g.
    states = [seeds.take(generator.permutation(len(seeds)))]
    missing = total - len(seeds)
    accepted = 0
    while missing > 0:
        step = len(states)
        current = states[-1].take(slice(missing))
        proposals = propose(generator, current.points, step_size)
        values = respond(current, proposals, step)
        rejected = values > threshold
        points = np.where(rejected[:, None], current.points, proposals)
        states.append(Samples(points, np.where(rejected, current.values, values), current.ancestors))
        rate = 1 - float(rejected.mean())
        step_size = min(1.0, step_size * math.exp((rate - TARGET_ACCEPTANCE) / math.sqrt(step)))
        accepted += int(np.count_nonzero(~rejected))
        missing -= len(current)
    samples = Samples(
        np.concatenate([state.points for state in states]),
        np.concatenate([state.values for state in states]),
        np.concatenate([state.ancestors for state in states]),
    )
    proposed = total - len(seeds)
    return Chains(samples, len(seeds), accepted / proposed if proposed else None, step_size)
