"""The spectra that have names. Each is two-sided, in radians per unit of time."""

import inspect
import math
from collections.abc import Callable

import numpy as np

from localsus_cli.arrays import Array

Value = Array | float  # a column, where it differs from point to point

# Simpson's rule over the ratios of frequency at which JONSWAP's peak stands out.
_RATIOS = np.linspace(0.5, 1.7, 121)
_WEIGHTS = 0.01 / 3 * np.array([1, *[4, 2] * 59, 4, 1])


def _resonance(w: Array, frequency: Value, damping: Value) -> tuple[Array, Array, Array]:
    square = (w / frequency) ** 2
    viscous = 4 * damping**2 * square
    return square, viscous, (1 - square) ** 2 + viscous


def kanai_tajimi(w: Array, intensity: Value, frequency: Value, damping: Value) -> Array:
    _, viscous, divisor = _resonance(w, frequency, damping)
    return intensity * (1 + viscous) / divisor


def clough_penzien(
    w: Array,
    intensity: Value,
    frequency: Value,
    damping: Value,
    filter_frequency: Value,
    filter_damping: Value,
) -> Array:
    square, _, divisor = _resonance(w, filter_frequency, filter_damping)
    return kanai_tajimi(w, intensity, frequency, damping) * square**2 / divisor


def _sea(ratio: Array, gamma: Value) -> Array:
    """By the frequency over that of the peak. Its area is one where gamma is."""
    sharpening = np.exp(-(((ratio - 1) / np.where(ratio < 1, 0.07, 0.09)) ** 2) / 2)
    return 5 / ratio**5 * np.exp(-1.25 / ratio**4) * gamma**sharpening


def jonswap(w: Array, height: Value, period: Value, gamma: Value = 3.3) -> Array:
    """The significant height is four stds, for any gamma."""
    area = 1 + ((_sea(_RATIOS, gamma) - _sea(_RATIOS, 1.0)) * _WEIGHTS).sum(axis=-1, keepdims=True)
    peak = 2 * math.pi / period
    return (height / 4) ** 2 * _sea(w / peak, gamma) / (2 * peak * area)


def kaimal(w: Array, std: Value, length: Value, speed: Value) -> Array:
    passage = length / speed
    return std**2 * passage / math.pi / (1 + 3 / math.pi * w * passage) ** (5 / 3)


SPECTRA: dict[str, Callable[..., Array]] = {
    "kanai-tajimi": kanai_tajimi,
    "clough-penzien": clough_penzien,
    "jonswap": jonswap,
    "kaimal": kaimal,
}


def keys_of(name: str) -> dict[str, bool]:
    """Each with whether it must be given."""
    _, *parameters = inspect.signature(SPECTRA[name]).parameters.values()
    return {each.name: each.default is each.empty for each in parameters}
