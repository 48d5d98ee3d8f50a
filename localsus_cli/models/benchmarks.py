"""Built-in limit states of independent standard normal inputs, with their reference probabilities."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.criteria.dynamics import Dynamics
from localsus_cli.errors import ConfigError
from localsus_cli.text import name_hint, quoted

MASS = 6e4
STIFFNESS = 5e6
DAMPING_RATIO = 0.05
YIELD_DISPLACEMENT = 0.04
ELASTIC_SHARE = 0.1
NOISE_INTENSITY = 0.03
DURATION = 8.0
FOURIER_TERMS = 300
PCA_TIMES = 110
STEPS = 400  # Runge-Kutta; within 2e-4 m of eight times as many
POINTS_PER_CHUNK = 4096

# The load is needed at the ends and the middle of every step.
LOAD_TIMES = np.linspace(0, DURATION, 2 * STEPS + 1)

HYPERSPHERE_PROBABILITY = math.exp(-(5.26**2) / 2)  # the χ² tail at radius 5.26 in two dimensions
DIRECTIONS_SEED = 2020


def fourier_basis(times: Array) -> Array:
    """The load per unit mass that each standard normal coefficient gives, as `(times, 300)`."""
    spacing = 30 * math.pi / FOURIER_TERMS
    phases = np.outer(times, spacing * np.arange(1, FOURIER_TERMS // 2 + 1))
    return -math.sqrt(2 * NOISE_INTENSITY * spacing) * np.hstack([np.cos(phases), np.sin(phases)])


@cache
def white_noise_basis() -> Array:
    return fourier_basis(LOAD_TIMES)


@cache
def principal_basis() -> Array:
    """The load from its standardised principal components at 110 even times, linear between them."""
    times = np.linspace(0, DURATION, PCA_TIMES)
    components, deviations, _ = np.linalg.svd(fourier_basis(times), full_matrices=False)
    components *= np.copysign(deviations, components[0])  # LAPACK leaves each sign open
    return np.column_stack([np.interp(LOAD_TIMES, times, component) for component in components.T])


def final_displacement(points: Array, basis: Array, hysteresis_rate: float) -> Array:
    """u(8 s) from rest, under the load `basis @ point` at `LOAD_TIMES`."""
    chunks = np.array_split(points, max(1, math.ceil(len(points) / POINTS_PER_CHUNK)))
    return np.concatenate([integrate(basis @ chunk.T, hysteresis_rate) for chunk in chunks])


def integrate(load: Array, hysteresis_rate: float) -> Array:
    return deque(displacements(load, hysteresis_rate), maxlen=1)[0]


def displacements(load: Array, hysteresis_rate: float) -> Iterator[Array]:
    """At rest, and after each step.

    The hysteretic variable follows ż = rate · (u̇ − |u̇| |z|² z / 2 − u̇ |z|³ / 2).
    """
    frequency_squared = STIFFNESS / MASS
    damping = 2 * DAMPING_RATIO * math.sqrt(frequency_squared)
    elastic = ELASTIC_SHARE * frequency_squared
    hysteretic = (1 - ELASTIC_SHARE) * YIELD_DISPLACEMENT * frequency_squared

    def slope(state: Array, force: Array) -> Array:
        displacement, velocity, z = state
        acceleration = force - damping * velocity - elastic * displacement - hysteretic * z
        yielding = 0.5 * z * z * (np.abs(velocity) * z + velocity * np.abs(z))
        return np.array([velocity, acceleration, hysteresis_rate * (velocity - yielding)])

    step = DURATION / STEPS
    state = np.zeros((3, load.shape[1]))
    yield state[0]
    for start, middle, end in zip(load[:-1:2], load[1::2], load[2::2], strict=True):
        first = slope(state, start)
        second = slope(state + step / 2 * first, middle)
        third = slope(state + step / 2 * second, middle)
        fourth = slope(state + step * third, end)
        state = state + step / 6 * (first + 2 * (second + third) + fourth)
        yield state[0]


@dataclass(frozen=True)
class Oscillator:
    """It fails if it ends beyond the limit, on the negative side."""

    basis: Callable[[], Array]
    hysteresis_rate: float
    limit: float

    def __call__(self, points: Array) -> Array:
        return final_displacement(points, self.basis(), self.hysteresis_rate) + self.limit

    def dynamics(self, dimension: int) -> Dynamics:
        return Dynamics(
            steps=STEPS + 1,
            interval=DURATION / STEPS,
            loads=("load",),
            parameters=0,
            load_sources=np.arange(dimension),
            drive=self._load,
            responses=("displacement",),
            judged=(0,),
            outputs=self._g,
            replay=self._records,
        )

    def _load(self, points: Array) -> Array:
        return points @ self.basis()[::2].T

    def _g(self, history: Array) -> Array:
        return history[:, -1:] + self.limit

    def _records(self, points: Array) -> Array:
        history = displacements(self.basis() @ points.T, self.hysteresis_rate)
        return np.column_stack([self._load(points), *history])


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


paper_oscillator = Oscillator(white_noise_basis, 1.0, 0.3)
principal_oscillator = Oscillator(principal_basis, 1.0, 0.3)
hysteretic_oscillator = Oscillator(white_noise_basis, 1 / YIELD_DISPLACEMENT, 0.1)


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
    dynamics: Dynamics | None = field(default=None, compare=False)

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
    dynamics = spec.function.dynamics(dimension) if isinstance(spec.function, Oscillator) else None
    return Benchmark(spec.function, dimension, spec.reference, dynamics)
