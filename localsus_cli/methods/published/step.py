"""The local start (Algorithm 7), and the local step (Algorithm 3) for all chains at once."""

import math

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Mask
from localsus_cli.methods.published.approximation import Prediction
from localsus_cli.methods.published.refiner import (
    ERROR_REFINEMENT,
    NESTEDNESS,
    RANDOM_REFINEMENT,
    START,
    Refiner,
)
from localsus_cli.methods.published.settings import PublishedSettings

BLOCKS = 20  # each block is one round, and learns from the blocks before it


def latin_hypercube(generator: np.random.Generator, count: int, dimension: int) -> Array:
    """Standard normal points, with one in each of `count` equally likely slices of every input."""
    slices = generator.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
    return special.ndtri((slices + generator.random((count, dimension))) / count)


def local_start(refiner: Refiner, generator: np.random.Generator, count: int) -> tuple[Array, Array]:
    points = latin_hypercube(generator, count, refiner.limit_state.dimension)
    initial = max(math.ceil(refiner.settings.initial_share * count), refiner.approximation.size)
    values = [refiner.evaluate(points[:initial], START)]
    refiner.approximation.calibrate()
    block_size = math.ceil(count / BLOCKS)
    for first in range(initial, count, block_size):
        block = points[first : first + block_size]
        refiner.approximation.tune(block)
        prediction = refiner.approximation.predict(block)
        doubtful = prediction.indicator >= refiner.settings.gamma_t_start
        values.append(prediction.mean)
        values[-1][doubtful] = refiner.verify(block[doubtful], prediction.take(doubtful), START)
        refiner.accept(block, values[-1])
    return points, np.concatenate(values)


def random_refinement_chance(settings: PublishedSettings, step: int, level: int) -> float:
    """β_T."""
    return settings.beta_1 * step ** (-settings.beta_0 * level**settings.beta_2)


def local_step(
    refiner: Refiner,
    generator: np.random.Generator,
    states: Array,
    proposals: Array,
    threshold: float,
    random_chance: float,
) -> Array:
    """The values that decide whether each proposal is accepted. A chain refines at most once."""
    settings = refiner.settings
    refiner.approximation.tune(proposals)
    prediction = refiner.approximation.predict(proposals)
    drawn = (generator.random(len(proposals)) < random_chance) & ~prediction.unusable
    refine_at_random(refiner, generator, states[drawn], proposals[drawn], threshold)

    promising = (prediction.mean <= (1 + settings.threshold_margin) * threshold) & ~prediction.unusable
    rows = promising & ~drawn
    refine_errors(refiner, generator, states[rows], proposals[rows], prediction.indicator[rows])

    stale = (promising | drawn) & (prediction.indicator >= settings.gamma_t)
    prediction.put(stale, refiner.approximation.predict(proposals[stale]))
    values = prediction.mean
    undecided = breaks_nestedness(prediction, threshold, settings)
    values[undecided] = refiner.evaluate(proposals[undecided], NESTEDNESS)
    refiner.accept(proposals[values <= threshold], values[values <= threshold])
    return values


def refine_at_random(
    refiner: Refiner, generator: np.random.Generator, states: Array, proposals: Array, threshold: float
) -> None:
    centres = np.where(generator.random((len(states), 1)) < 0.5, states, proposals)
    points = refiner.approximation.refinement_points(centres, -threshold, generator)
    refiner.evaluate(points, RANDOM_REFINEMENT)


def refine_errors(
    refiner: Refiner, generator: np.random.Generator, states: Array, proposals: Array, at_proposals: Array
) -> None:
    """Refine near the state or the proposal, whichever has the larger error, if that reaches γ_T."""
    approximation, gamma_t = refiner.approximation, refiner.settings.gamma_t
    at_states = approximation.indicators(states, recompute_from=gamma_t)
    centres = np.where((at_proposals >= at_states)[:, None], proposals, states)
    errors = np.maximum(at_proposals, at_states)
    worst_first = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors >= gamma_t)]
    points = approximation.refinement_points(centres[worst_first], 0.0, generator)
    refiner.evaluate(points, ERROR_REFINEMENT)


def breaks_nestedness(prediction: Prediction, threshold: float, settings: PublishedSettings) -> Mask:
    """The proposals that refinement left too uncertain to place inside or outside the level."""
    if not settings.nestedness_check:
        return prediction.unusable
    straddles = np.abs(prediction.mean - threshold) <= settings.confidence_factor * prediction.std
    return prediction.unusable | (straddles & (prediction.indicator >= settings.gamma_t))
