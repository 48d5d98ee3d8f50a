"""The first level (Algorithm 7): a Latin hypercube, evaluated only where predictions are doubtful."""

import math

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.methods.published.learner import START, Learner

BLOCKS = 20  # each block is one round, and learns from the blocks before it


def latin_hypercube(generator: np.random.Generator, count: int, dimension: int) -> Array:
    """Standard normal points, with one in each of `count` equally likely slices of every input."""
    slices = generator.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
    return special.ndtri((slices + generator.random((count, dimension))) / count)


def local_start(learner: Learner, generator: np.random.Generator, count: int) -> tuple[Array, Array]:
    points = latin_hypercube(generator, count, learner.limit_state.dimension)
    initial = max(math.ceil(learner.settings.initial_share * count), learner.approximation.size)
    values = [learner.evaluate(points[:initial], START)]
    learner.approximation.calibrate()
    block_size = math.ceil(count / BLOCKS)
    for first in range(initial, count, block_size):
        block = points[first : first + block_size]
        learner.approximation.tune(block)
        prediction = learner.approximation.predict(block)
        doubtful = prediction.indicator >= learner.settings.gamma_t_start
        values.append(prediction.mean)
        values[-1][doubtful] = learner.verify(block[doubtful], prediction.take(doubtful), START)
        learner.accept(block, values[-1])
    return points, np.concatenate(values)
