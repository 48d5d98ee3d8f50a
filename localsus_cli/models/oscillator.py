"""A Bouc-Wen oscillator under white-noise ground motion: Example 4 of Šehić and Karamehmedović."""

import math
from functools import cache

import numpy as np

from localsus_cli.arrays import Array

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
    """u(8 s) from rest, under the load `basis @ point` at `LOAD_TIMES`.

    The hysteretic variable follows ż = rate · (u̇ − |u̇| |z|² z / 2 − u̇ |z|³ / 2).
    """
    chunks = np.array_split(points, max(1, math.ceil(len(points) / POINTS_PER_CHUNK)))
    return np.concatenate([integrate(basis @ chunk.T, hysteresis_rate) for chunk in chunks])


def integrate(load: Array, hysteresis_rate: float) -> Array:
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
    for start, middle, end in zip(load[:-1:2], load[1::2], load[2::2], strict=True):
        first = slope(state, start)
        second = slope(state + step / 2 * first, middle)
        third = slope(state + step / 2 * second, middle)
        fourth = slope(state + step * third, end)
        state = state + step / 6 * (first + 2 * (second + third) + fourth)
    return state[0]
