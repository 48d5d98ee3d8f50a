"""Limit states with known answers, drawn from a seed, so that `local` can be tried on what nobody tuned for.

A mode fails where one coordinate passes a height over some others. Given those the modes are independent or
exclusive, so P_F is a plain mean of normal tails.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from localsus_cli.arrays import Array

DIMENSIONS = 2, 3, 4, 6, 8, 10, 15, 20, 30, 50, 100
DIMENSION_SHARES = np.array([3, 2, 2, 3, 2, 3, 2, 2, 1.5, 1.5, 1])
SHAPES = "curved", "rippled", "kinked", "skewed"
MOST_BENDS = 4  # directions that a height depends on
QUADRATURE_POINTS = 2**14
WIDENING = 1.6  # of the quadrature's normals, since a concave height fails far out
LOGNORMAL = {"distribution": "lognormal", "mu": 0, "sigma": 0.3}
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@dataclass(frozen=True)
class Mode:
    axis: int
    side: int
    steepness: float
    growth: float  # the margin is a difference of exponentials with this rate; 0 for a plain difference
    curvatures: Array
    ripples: Array
    phases: Array
    kinks: Array
    skews: Array
    offset: float = 0.0

    def height(self, across: Array) -> Array:
        bends = (
            self.curvatures / 2 * across**2
            + self.ripples * np.sin(2 * across + self.phases)
            + self.kinks * np.abs(across - np.cos(self.phases))
            + self.skews * (np.exp(0.4 * across) - 1)
        )
        return self.offset + bends.sum(axis=1)

    def margin(self, along: Array, across: Array) -> Array:
        height, load = self.height(across), self.side * along[:, self.axis]
        if not self.growth:
            return self.steepness * (height - load)
        return self.steepness * (np.exp(self.growth * height) - np.exp(self.growth * load)) / self.growth


@dataclass(frozen=True)
class Generated:
    modes: tuple[Mode, ...]
    directions: Array  # orthonormal columns: the modes' axes, then those that the heights depend on
    shapes: tuple[str, ...]
    is_rotated: bool
    by_output: bool

    @property
    def dimension(self) -> int:
        return len(self.directions)

    @property
    def is_lognormal(self) -> bool:
        return "skewed" in self.shapes

    @property
    def label(self) -> str:
        marks = ["rotated"] * self.is_rotated + ["by-output"] * self.by_output
        return " ".join([f"d={self.dimension}", f"modes={len(self.modes)}", *self.shapes, *marks])

    @property
    def keys(self) -> dict[str, Any]:
        """For `analyse`."""
        inputs = {"x": {**(LOGNORMAL if self.is_lognormal else NORMAL), "size": self.dimension}}
        names = [f"m{index}" for index in range(len(self.modes))]
        outputs = {"responses": names, "g": {name: name for name in names}} if self.by_output else {}
        return {"inputs": inputs, **outputs}

    @property
    def reference(self) -> float:
        return probability(self.modes)

    def margins(self, normals: Array) -> list[Array]:
        along, across = np.hsplit(normals @ self.directions, [self.modes[-1].axis + 1])
        return [mode.margin(along, across) for mode in self.modes]

    def model(self, x: Array) -> Array | dict[str, Array]:
        margins = self.margins(np.log(x) / LOGNORMAL["sigma"] if self.is_lognormal else x)
        if self.by_output:
            return {f"m{index}": margin for index, margin in enumerate(margins)}
        return np.min(margins, axis=0)


def quadrature(size: int) -> tuple[Array, Array]:
    """Points and weights of the standard normal."""
    points = WIDENING * special.ndtri(stats.qmc.Sobol(size, seed=0).random(QUADRATURE_POINTS))
    weights = np.exp((points**2).sum(axis=1) * (WIDENING**-2 - 1) / 2)
    return points, weights / weights.sum()


def probability(modes: tuple[Mode, ...], nodes: tuple[Array, Array] | None = None) -> float:
    across, weights = nodes or quadrature(len(modes[0].curvatures))
    log_safe = np.zeros(len(weights))
    for axis in {mode.axis for mode in modes}:
        tails = sum(special.ndtr(-mode.height(across)) for mode in modes if mode.axis == axis)
        log_safe += np.log1p(-np.minimum(tails, 1 - 1e-16))
    return float(weights @ -np.expm1(log_safe))


def holding(mode: Mode, wanted: float) -> Mode:
    """The mode, moved until it has that probability."""
    nodes = quadrature(len(mode.curvatures))

    def excess(offset: float) -> float:
        return math.log(probability((replace(mode, offset=offset),), nodes) / wanted)

    return replace(mode, offset=optimize.brentq(excess, -5, 15, xtol=1e-4))


def generate(seed: int) -> Generated:
    generator = np.random.default_rng([seed, 1])
    dimension = int(generator.choice(DIMENSIONS, p=DIMENSION_SHARES / DIMENSION_SHARES.sum()))
    count = min(int(generator.choice([1, 2, 3], p=[0.45, 0.35, 0.2])), dimension)
    is_opposed = count > 1 and (count == dimension or generator.random() < 0.4)
    places = [(0, 1), (0, -1), (1, 1)] if is_opposed else [(0, 1), (1, 1), (2, 1)]
    axes = places[count - 1][0] + 1
    bends = int(generator.integers(1, min(MOST_BENDS, dimension - axes) + 1))
    shapes = tuple(shape for shape in SHAPES if generator.random() < (0.7 if shape == "curved" else 0.3))
    shares = generator.dirichlet(np.full(count, 3.0)) * 10 ** generator.uniform(-8, -2)

    def draw(shape: str, low: float, high: float, most: int = bends) -> Array:
        return generator.uniform(low, high, bends) * (shape in shapes) * (np.arange(bends) < most)

    modes = []
    for (axis, side), share in zip(places, shares, strict=False):
        mode = Mode(
            axis,
            side,
            steepness=math.exp(generator.uniform(0, math.log(6))) if modes else 1.0,
            growth=generator.uniform(0.1, 0.3) * ("skewed" in shapes),
            curvatures=draw("curved", -0.12, 0.35),
            ripples=draw("rippled", 0.05, 0.25, most=2),
            phases=generator.uniform(0, 2 * math.pi, bends),
            kinks=draw("kinked", -0.3, 0.5, most=1),
            skews=draw("skewed", -0.4, 0.8),
        )
        modes.append(holding(mode, share))
    is_rotated = bool(generator.random() < 0.6)
    directions = np.linalg.qr(generator.standard_normal((dimension, axes + bends)))[0]
    if not is_rotated:
        directions = np.eye(dimension)[:, generator.permutation(dimension)[: axes + bends]]
    return Generated(tuple(modes), directions, shapes, is_rotated, count > 1 and generator.random() < 0.4)
