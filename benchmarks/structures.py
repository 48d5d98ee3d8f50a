"""Structures under a load in time, for dynamics.py. Each takes `(runs, steps)` and starts at rest."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from localsus_cli.arrays import Array

Slope = Callable[[Array, Array], Array]


def runge_kutta(slope: Slope, shape: tuple[int, ...], ground: Array, step: float, parts: int) -> Array:
    """The first row of a state of this shape, as `(..., runs, steps)`. The load is linear between samples."""
    state, part = np.zeros((*shape, len(ground)), ground.dtype), step / parts
    history = [state[0]]
    for before, after in pairwise(np.ascontiguousarray(ground.T)):
        rise = (after - before) / parts
        for index in range(parts):
            load = before + index * rise
            first = slope(state, load)
            second = slope(state + part / 2 * first, load + rise / 2)
            third = slope(state + part / 2 * second, load + rise / 2)
            fourth = slope(state + part * third, load + rise)
            state = state + part / 6 * (first + 2 * (second + third) + fourth)
        history.append(state[0].copy())
    return np.moveaxis(history, 0, -1)


def single_mass(force: Callable[[Array, Array], Array], ground: Array, step: float, parts: int = 2) -> Array:
    def slope(state: Array, load: Array) -> Array:
        return np.array([state[1], -load - force(*state)])

    return runge_kutta(slope, (2,), ground, step, parts)


def yielding_mass(ground: Array) -> Array:
    """The built-in `oscillator-hysteretic`."""
    stiffness = 5e6 / 6e4

    def slope(state: Array, load: Array) -> Array:
        u, v, z = state
        force = 0.1 * stiffness**0.5 * v + stiffness * (0.1 * u + 0.9 * 0.04 * z)
        return np.array([v, -load - force, (v - z * z * (np.abs(v) * z + v * np.abs(z)) / 2) / 0.04])

    return runge_kutta(slope, (3,), ground, 0.02, 1)


def viscous_damper(ground: Array) -> Array:
    """Xian and Wang, arXiv 2310.00261."""
    return single_mass(lambda u, v: v + 100 * u + 4 / 15 * np.sign(v) * np.abs(v) ** 0.3, ground, 0.01, 1)


def hardening_spring(ground: Array) -> Array:
    return single_mass(lambda u, v: 0.8 * v + 64 * u * (1 + 60 * u * u), ground, 0.02)


def friction(ground: Array) -> Array:
    return single_mass(lambda u, v: 0.4 * v + 64 * u + 0.4 * np.clip(v / 0.005, -1, 1), ground, 0.02, 3)


def gap(ground: Array) -> Array:
    """Beyond 8 cm on either side, a stop makes it five times as stiff."""
    return single_mass(lambda u, v: 0.8 * v + 64 * u + 256 * (u - np.clip(u, -0.08, 0.08)), ground, 0.02)


def two_wells(ground: Array) -> Array:
    """Lightly damped, it jumps between its wells chaotically."""
    return single_mass(lambda u, v: 0.1 * v + 400 * u * (400 * u * u - 1), ground, 0.02)


def drift_accelerations(shears: Array, load: Array) -> Array:
    """Of a shear frame with floors of unit mass."""
    floors = -shears
    floors[:-1] += shears[1:]
    floors[1:] -= floors[:-1].copy()
    floors[0] -= load
    return floors


def bilinear_frame(ground: Array, strength: Array | float = 1.0, stiffness: Array | float = 1.0) -> Array:
    """The drifts of three storeys with 10% kinematic hardening, by central differences."""
    parts, part = 4, 0.005
    springs = np.array([[600.0], [500.0], [350.0]]) * stiffness
    yields = np.array([[9.0], [7.5], [4.5]]) * strength
    dashpots = np.array([[4.8], [4.0], [2.8]])
    drifts, velocities, plastic = np.zeros((3, 3, len(ground)))
    history = [drifts]
    for before, after in pairwise(np.ascontiguousarray(ground.T)):
        for index in range(parts):
            shears = 0.1 * springs * drifts + 0.9 * plastic + dashpots * velocities
            velocities = velocities + part * drift_accelerations(
                shears, before + (after - before) * index / parts
            )
            drifts = drifts + part * velocities
            plastic = np.clip(plastic + springs * part * velocities, -yields, yields)
        history.append(drifts)
    return np.moveaxis(history, 0, -1)


def bouc_wen_frame(ground: Array) -> Array:
    """The drifts of six equal storeys that yield smoothly, at about 5 mm."""

    def slope(state: Array, load: Array) -> Array:
        u, v, z = state
        shears = 1250 * (0.1 * u + 0.9 * z) + 10 * v
        return np.array([v, drift_accelerations(shears, load), v - (np.abs(v) * z + v * np.abs(z)) / 0.01])

    return runge_kutta(slope, (3, 6), ground, 0.01, 1)


def tower(gusts: Array) -> Array:
    """Under the drag of a wind of 25 m/s, from its static sway. Its tuned mass of 3% is not returned."""

    def slope(state: Array, gust: Array) -> Array:
        u, v, p, q = state
        speed, pull = 1 + (gust - v) / 25, 3.8 * (p - u) + 0.4 * (q - v)
        return np.array([v, speed * np.abs(speed) - 1 - 4 * u - 0.04 * v + 0.03 * pull, q, -pull])

    return 0.25 + runge_kutta(slope, (4,), gusts, 0.2, 1)


def moored_body(flow: Array) -> Array:
    """Under the drag of the water's speed relative to its own, on a mooring that softens."""

    def slope(state: Array, water: Array) -> Array:
        u, v = state
        return np.array([v, 0.25 * (water - v) * np.abs(water - v) - 0.1 * v - 4 * u / (1 + 0.1 * u * u)])

    return runge_kutta(slope, (2,), flow, 0.3, 1)
