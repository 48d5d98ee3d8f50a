"""A member of each kind of problem that `local` has found hard. The seed turns those with a direction."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import yaml
from scipy import optimize, special, stats

from benchmarks import systems
from benchmarks.pages import CONFIGS
from benchmarks.systems import NODES, WEIGHTS, normals, tail
from localsus_cli.arrays import Array


@dataclass(frozen=True)
class Case:
    model: Callable[[Array], Any] | dict[str, Any]  # vectorized, or a config
    keys: dict[str, Any]  # for `analyse`
    reference: float


def rotation(seed: int, dimension: int, count: int) -> Array:
    return np.linalg.qr(np.random.default_rng([seed, 2]).standard_normal((dimension, count)))[0]


def by_importance(g: Callable[[Array], Array], dimension: int, samples: int = 100_000) -> float:
    """For one smooth mode: unit normals round its most likely point. To about 1%."""
    limit = {"type": "eq", "fun": lambda point: g(point[None])[0]}
    centre = optimize.minimize(
        lambda point: point @ point / 2, np.zeros(dimension), jac=lambda point: point, constraints=limit
    ).x
    steps = np.random.default_rng(0).standard_normal((samples // 2000, 2000, dimension))
    return float(np.mean([(g(centre + each) <= 0) * np.exp(-(each + centre / 2) @ centre) for each in steps]))


def hidden_mode(seed: int, dimension: int = 50, curvature: float = 0.0, steepness: float = 30.0) -> Case:
    """About half of P_F lies in a mode so steep that it shows only just before it fails."""
    directions = rotation(seed, dimension, 3)

    def model(x: Array) -> Array:
        known, hidden, across = (x @ directions).T
        return np.minimum(3.3 - known, steepness * (3.3 + curvature * (across**2 - 1) - hidden))

    return Case(
        model,
        {"inputs": normals(dimension)},
        1 - tail(-3.3) * (WEIGHTS @ tail(-3.3 - curvature * (NODES**2 - 1))),
    )


def two_hidden_modes(seed: int) -> Case:
    """Two steep modes beside a known one, each with a third of P_F. The same probes tend to meet both."""
    directions, steepness = rotation(seed, 8, 3), np.array([1, 6, 12])
    return Case(
        lambda x: (steepness * (3.5 - x @ directions)).min(axis=1),
        {"inputs": normals(8)},
        1 - tail(-3.5) ** 3,
    )


def cliff(seed: int, dimension: int) -> Case:
    """Half of P_F lies beyond a plane where g drops to a constant, and so has no slope to learn."""
    directions = rotation(seed, dimension, 2)

    def model(x: Array) -> Array:
        known, hidden = (x @ directions).T
        return np.where(hidden > 3.3, -1.0, 3.3 - known)

    return Case(model, {"inputs": normals(dimension)}, 1 - tail(-3.3) ** 2)


def island(seed: int) -> Case:
    """Most of P_F lies in a small ball, in two or three inputs, at the bottom of a cone in a plane g."""
    generator, dimension = np.random.default_rng([seed, 3]), 2 + seed % 2
    distance, radius, steepness = generator.uniform([2.2, 0.3, 1.0], [3.2, 0.6, 2.5])
    centre = generator.standard_normal(dimension)
    centre[0] = -abs(centre[0])
    centre *= distance / np.linalg.norm(centre)

    def model(x: Array) -> Array:
        return np.minimum(4 - x[:, 0], steepness * (np.linalg.norm(x - centre, axis=1) - radius))

    reference = tail(4) + stats.ncx2.cdf(radius**2, dimension, distance**2)
    return Case(model, {"inputs": normals(dimension)}, reference)


def levelling_off(seed: int) -> Case:
    """Two opposite curved modes in five of 40 directions, under a g that is almost flat where it is safe."""
    directions, curvatures = rotation(seed, 40, 5), np.array([0.1, 0.06, -0.04, 0.08])

    def model(x: Array) -> Array:
        along = x @ directions
        return np.tanh((3.6 + along[:, 1:] ** 2 @ curvatures - np.abs(along[:, 0])) / 2)

    across = np.random.default_rng(0).standard_normal((400_000, 4))
    return Case(model, {"inputs": normals(40)}, 2 * tail(3.6 + across**2 @ curvatures).mean())


@cache
def rough_field(gradient: bool, length: float = 0.1, limit: float = 1.25) -> Case:
    """The temperature of a heated wall whose log conductivity has 100 terms of an exponential covariance."""
    places, orders = (np.arange(200) + 0.5) / 200, np.arange(100)
    variances = 2 * length / (1 + (math.pi * length * orders) ** 2) * np.where(orders, 2, 1)
    shapes = 0.5 * np.sqrt(variances)[:, None] * np.cos(math.pi * np.outer(orders, places))

    def temperature(x: Array) -> tuple[Array, Array]:
        parts = np.exp(-x @ shapes) * places / len(places)
        return parts.sum(axis=1), -parts @ shapes.T

    def model(x: Array) -> Any:
        value, slopes = temperature(x)
        return (limit - value, -slopes) if gradient else limit - value

    reference = by_importance(lambda x: limit - temperature(x)[0], 100)
    return Case(model, {"inputs": normals(100), "gradient": gradient}, reference)


@cache
def frame() -> Case:
    """The sway of a frame of five storeys, from three loads, two moduli and eight sections, all correlated.

    A storey's stiffness is that of its columns and beams in series, and the columns' areas add bending.
    """
    means = np.array([133, 89, 71, 21.7e6, 23.8e6, 8.1e-3, 11.5e-3, 21.4e-3, 26e-3, 10.8e-3, 14.1e-3])
    means = np.append(means, [23.3e-3, 26e-3, 0.31, 0.37, 0.51, 0.56, 0.25, 0.29, 0.37, 0.42])
    covs = np.repeat([0.35, 0.09, 0.13, 0.18], [3, 2, 8, 8])
    kinds = np.repeat([0, 1, 2, 2], [3, 2, 8, 8])
    matrix = (kinds[:, None] == kinds) * np.array([0.5, 0.9, 0.13])[kinds]
    sections = np.arange(5, 13)
    matrix[sections, sections + 8] = matrix[sections + 8, sections] = 0.95
    np.fill_diagonal(matrix, 1)
    heights = np.array([4.9, 3.7, 3.7, 3.7, 3.7])
    outer, inner, beam = np.array([[2, 2, 1, 1, 0], [3, 3, 2, 2, 1], [7, 6, 6, 5, 4]])

    def model(x: Array) -> Array:
        loads, inertia, area = x[:, [2, 1, 1, 1, 0]], x[:, 5:13], x[:, 13:]
        shears = np.cumsum(loads[:, ::-1], axis=1)[:, ::-1]
        columns = 2 * x[:, 4:5] * (inertia[:, outer] + inertia[:, inner]) / heights
        beams = x[:, 3:4] * (2 * inertia[:, beam] / 7.6 + inertia[:, beam - 1] / 9.1)
        racking = shears * heights**2 / 12 * (1 / columns + 1 / beams)
        moments = np.cumsum((shears * heights)[:, ::-1], axis=1)[:, ::-1]
        bending = moments * heights * np.cumsum(heights[::-1])[::-1] / (x[:, 4:5] * area[:, outer] * 295)
        return 0.06 - (racking + bending).sum(axis=1)

    names = [f"x{index}" for index in range(21)]
    inputs = {
        name: {"distribution": "lognormal" if kind == 0 else "normal", "mean": mean, "std": mean * cov}
        for name, kind, mean, cov in zip(names, kinds, means.tolist(), covs.tolist(), strict=True)
    }
    sigma, scores = math.sqrt(math.log1p(0.35**2)), matrix.copy()
    scores[:3, :3] = np.log1p(matrix[:3, :3] * 0.35**2) / sigma**2
    factor = np.linalg.cholesky(scores)

    def g(points: Array) -> Array:
        z = points @ factor.T
        return model(means * np.where(kinds == 0, np.exp(sigma * z - sigma**2 / 2), 1 + covs * z))

    keys = {"inputs": inputs, "correlation": {"inputs": names, "matrix": matrix.tolist()}}
    return Case(model, keys, by_importance(lambda points: 100 * g(points), 21))


@cache
def slope(in_normals: bool) -> Case:
    """Hundreds of factors of safety. With `in_normals` the model hides that its inputs are lognormal."""
    problem = systems.slope_factors()
    if not in_normals:
        return Case(problem.model, problem.keys, problem.reference)
    strength, weight = systems.lognormal(38, 11.4), systems.lognormal(23, 2.3)
    sigmas = np.append(np.full(19, strength.args[0]), weight.args[0])
    medians = np.append(np.full(19, strength.median()), weight.median())
    keys = {**problem.keys, "inputs": normals(20)}
    return Case(lambda x: problem.model(medians * np.exp(sigmas * x)), keys, problem.reference)


@cache
def fibres(count: int = 20, load: float = 9.7) -> Case:
    """Brittle fibres share a load (Daniels, 1945). They fail if no number of survivors can carry it."""
    survivors = np.arange(count, 0, -1)
    # The chance that each i-th weakest lies under load / survivors, by how many lie under the latest bound.
    log_above = np.append(0.0, special.log_ndtr((1 - load / survivors) / 0.2))
    chances, placed = np.eye(count + 1)[0], np.arange(count + 1)
    for rank in range(1, count + 1):
        share = -math.expm1(log_above[rank] - log_above[rank - 1])
        chances = chances @ stats.binom.pmf(placed - placed[:, None], count - placed[:, None], share)
        chances[:rank] = 0
    inputs = {"r": {"distribution": "normal", "mean": 1, "std": 0.2, "size": count}}
    keys = {"inputs": inputs, "responses": ["margins"], "g": "max(margins)"}
    return Case(lambda x: {"margins": np.sort(x, axis=1) * survivors - load}, keys, float(chances.sum()))


def thin_band(count: int, low: float, high: float, **keys: Any) -> Case:
    """Both criteria fail only where b, less the squares of `count` other inputs, lies between two limits."""

    def model(x: Array) -> dict[str, Array]:
        excess = x[:, -1] - (x[:, :-1] ** 2).sum(axis=1)
        return {"under": low - excess, "over": excess - high}

    squares = stats.chi2.ppf((np.arange(200_000) + 0.5) / 200_000, count) if count > 1 else NODES**2
    reference = np.average(tail(low + squares) - tail(high + squares), weights=None if count > 1 else WEIGHTS)
    return Case(
        model, systems.of_margins(normals(count + 1), ["under", "over"], system="all", **keys), reference
    )


def named(name: str, **keys: Any) -> Case:
    """One of the configs, as it stands."""
    config = yaml.safe_load(next(CONFIGS.glob(f"*/{name}.yaml")).read_text(encoding="utf-8"))
    return Case(config, keys, float(config["reference"]))


def _fixed(make: Callable[..., Case], *arguments: Any, **keys: Any) -> Callable[[int], Case]:
    return lambda seed: make(*arguments, **keys)


HARD_KINDS: dict[str, Callable[[int], Case]] = {
    "hidden-50": hidden_mode,
    "hidden-curved-50": partial(hidden_mode, curvature=0.1),
    "hidden-10": partial(hidden_mode, dimension=10),
    "hidden-convex-8": partial(hidden_mode, dimension=8, curvature=0.3, steepness=3.0),
    "two-hidden-8": two_hidden_modes,
    **{f"cliff-{dimension}": partial(cliff, dimension=dimension) for dimension in (3, 12, 30)},
    "islands": island,
    "levelling-off-40": levelling_off,
    "rough-field-gradients": _fixed(rough_field, True),
    "rougher-field-gradients": _fixed(rough_field, True, 0.02, 0.85),
    "rougher-field": _fixed(rough_field, False, 0.02, 0.85),
    "rough-field": _fixed(rough_field, False),
    "frame-21": _fixed(frame),
    "slope-factors": _fixed(slope, False),
    "slope-normals": _fixed(slope, True),
    "fibres-20": _fixed(fibres),
    "band-2": _fixed(thin_band, 1, 3, 3.002),
    "band-5": _fixed(thin_band, 4, 3.5, 3.52, max_calls=5000),
    **{
        f"{name}-unprobed": _fixed(named, name, probes=0)
        for name in ("borehole", "beam-column", "fatigue-crack", "damped-oscillator")
    },
}
