"""Built-in limit states of independent standard normal inputs, with their reference probabilities."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.errors import ConfigError
from localsus_cli.models import oscillator
from localsus_cli.text import name_hint, quoted

HYPERSPHERE_PROBABILITY = math.exp(-(5.26**2) / 2)  # the χ² tail at radius 5.26 in two dimensions
DIRECTIONS_SEED = 2020


def linear(points: Array) -> Array:
    return 4 - points.sum(axis=1) / math.sqrt(points.shape[1])


def nonlinear(points: Array) -> Array:
    return linear(points) - 0.05 * (points[:, 0] - points[:, 1]) ** 2


def four_branch(points: Array) -> Array:
    along, across = np.abs(points[:, 0] + points[:, 1]), np.abs(points[:, 0] - points[:, 1])
    return np.minimum(3 + 0.1 * across**2 - along / math.sqrt(2), 7 / math.sqrt(2) - across)


def hypersphere(points: Array) -> Array:
    radius = math.sqrt(special.chdtri(points.shape[1], HYPERSPHERE_PROBABILITY))
    ratio = (points**2).sum(axis=1) / radius**2
    return 1 - ratio - points[:, 0] / radius * (1 - ratio) / (1 + ratio)


@cache
def hidden_directions(dimension: int) -> Array:
    """Two fixed orthonormal rows that favour no axis."""
    draws = np.random.default_rng(DIRECTIONS_SEED).standard_normal((dimension, 2))
    return np.linalg.qr(draws)[0].T.copy()


def hidden_plane(points: Array) -> Array:
    # Unlike a BLAS product, this gives a point the same bits in any batch.
    return np.einsum("nd,kd->nk", points, hidden_directions(points.shape[1]))


def nonlinear_rotated(points: Array) -> Array:
    """`nonlinear` depends on two orthogonal directions only, so rotating those rotates it all."""
    return nonlinear(hidden_plane(points))


def four_branch_embedded(points: Array) -> Array:
    return four_branch(hidden_plane(points))


def paper_oscillator(points: Array) -> Array:
    return oscillator.final_displacement(points, oscillator.white_noise_basis(), 1.0) + 0.3


def principal_oscillator(points: Array) -> Array:
    return oscillator.final_displacement(points, oscillator.principal_basis(), 1.0) + 0.3


def hysteretic_oscillator(points: Array) -> Array:
    rate = 1 / oscillator.YIELD_DISPLACEMENT
    return oscillator.final_displacement(points, oscillator.white_noise_basis(), rate) + 0.1


@dataclass(frozen=True)
class BenchmarkSpec:
    description: str
    function: Callable[[Array], Array]
    reference: float
    dimension: int  # the default
    lowest_dimension: int | None = None  # None where the dimension is fixed


BENCHMARKS = {
    "linear": BenchmarkSpec("a plane at distance 4", linear, float(special.ndtr(-4)), 2, 1),
    "nonlinear": BenchmarkSpec("the plane, bent towards the origin", nonlinear, 6.4065e-5, 2, 2),
    "four-branch": BenchmarkSpec("a series system with four failure modes", four_branch, 2.2228e-3, 2),
    "hypersphere": BenchmarkSpec("failure in every direction", hypersphere, HYPERSPHERE_PROBABILITY, 2, 1),
    "oscillator": BenchmarkSpec("an almost linear oscillator in white noise", paper_oscillator, 7.91e-4, 300),
    "oscillator-pca": BenchmarkSpec(
        "the oscillator on its load's principal components", principal_oscillator, 7.52e-4, 110
    ),
    "oscillator-hysteretic": BenchmarkSpec("the oscillator, yielding", hysteretic_oscillator, 1.18e-3, 300),
    "nonlinear-rotated": BenchmarkSpec("nonlinear, off the axes", nonlinear_rotated, 6.4065e-5, 100, 2),
    "four-branch-embedded": BenchmarkSpec(
        "four-branch on two hidden directions", four_branch_embedded, 2.2228e-3, 50, 2
    ),
}


@dataclass(frozen=True)
class Benchmark:
    function: Callable[[Array], Array]
    dimension: int
    reference: float

    def __call__(self, points: Array) -> Array:
        return self.function(points)


def make_benchmark(name: str, dimension: int | None = None) -> Benchmark:
    if name not in BENCHMARKS:
        raise ConfigError(f"Unknown benchmark {quoted(name)}. {name_hint(name, BENCHMARKS)}")
    spec = BENCHMARKS[name]
    if dimension is None:
        dimension = spec.dimension
    if spec.lowest_dimension is None and dimension != spec.dimension:
        raise ConfigError(f"'{name}' always has {spec.dimension} inputs. Leave out the dimension.")
    if spec.lowest_dimension is not None and dimension < spec.lowest_dimension:
        raise ConfigError(f"'{name}' needs a dimension of {spec.lowest_dimension} or more.")
    return Benchmark(spec.function, dimension, spec.reference)
