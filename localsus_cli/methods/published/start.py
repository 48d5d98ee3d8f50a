"""The first level (Algorithm 7): a Latin hypercube, evaluated only where predictions are doubtful."""

import math

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.methods.published.refiner import START, Refiner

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
