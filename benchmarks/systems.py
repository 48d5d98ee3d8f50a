"""Models that return several outputs, each with the probabilities of its system and of its criteria."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import yaml
from scipy import stats

from benchmarks.pages import CONFIGS
from localsus_cli.arrays import Array

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
tail = stats.norm.sf
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(150)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@dataclass(frozen=True)
class SystemProblem:
    model: Callable[[Array], dict[str, Array]]  # vectorized
    keys: dict[str, Any]  # for `analyse`
    reference: float
    criteria: dict[str, float] = field(default_factory=dict)  # their own probabilities, where known


def normals(count: int) -> dict[str, Any]:
    return {"x": {**NORMAL, "size": count}}


def lognormal(mean: float, std: float) -> Any:
    sigma = math.sqrt(math.log1p((std / mean) ** 2))
    return stats.lognorm(sigma, scale=mean * math.exp(-(sigma**2) / 2))


def of_margins(inputs: dict[str, Any], names: list[str], **keys: Any) -> dict[str, Any]:
    """For a model whose every output is a criterion."""
    return {"inputs": inputs, "responses": names, "g": {name: name for name in names}, **keys}


def series() -> SystemProblem:
    def model(x: Array) -> dict[str, Array]:
        return {
            "a": 3.5 - x[:, :4].sum(axis=1) / 2,
            "b": 3.6 - (x[:, 0] - x[:, 1]) / math.sqrt(2),
            "c": 2 * (3.7 - x[:, 4]),
            "d": 3.5 + x[:, 5],
        }

    criteria = dict(zip("abcd", tail([3.5, 3.6, 3.7, 3.5]), strict=True))
    return SystemProblem(model, of_margins(normals(6), [*"abcd"]), 7.3197e-4, criteria)


def steep() -> SystemProblem:
    def model(x: Array) -> dict[str, Array]:
        first, second = x[:, :10].sum(axis=1) / math.sqrt(20), x[:, 10:].sum(axis=1) / math.sqrt(20)
        return {"a": 3.5 - first - second, "b": 8 * (3.5 - first + second)}

    criteria = dict.fromkeys("ab", tail(3.5))
    return SystemProblem(model, of_margins(normals(20), [*"ab"]), 4.652e-4, criteria)


def four_branch() -> SystemProblem:
    def model(x: Array) -> dict[str, Array]:
        along, across = (x[:, 0] + x[:, 1]) / math.sqrt(2), x[:, 0] - x[:, 1]
        bend, side = 3 + 0.1 * across**2, 7 / math.sqrt(2)
        return {"a": bend - along, "b": bend + along, "c": side - across, "d": side + across}

    criteria = dict.fromkeys("ab", WEIGHTS @ tail(3 + 0.2 * NODES**2)) | dict.fromkeys("cd", tail(3.5))
    return SystemProblem(model, of_margins(normals(2), [*"abcd"]), 2.2228e-3, criteria)


def island() -> SystemProblem:
    def model(x: Array) -> dict[str, Array]:
        return {"plane": 4 - x[:, 0], "disc": 2 * np.hypot(x[:, 0] + 2, x[:, 1] - 2) - 0.8}

    criteria = {"plane": tail(4), "disc": stats.ncx2.cdf(0.4**2, 2, 8)}
    return SystemProblem(model, of_margins(normals(2), [*criteria]), 1.6742e-3, criteria)


def portal_frame() -> SystemProblem:
    def model(x: Array) -> dict[str, Array]:
        work = np.array([[1, 1, 0, 1, 1, -5, 0], [0, 1, 2, 1, 0, 0, -5], [1, 0, 2, 2, 1, -5, -5]])
        return dict(zip(["sway", "beam", "combined"], work @ x.T, strict=True))

    config = yaml.safe_load((CONFIGS / "engineering" / "portal-frame.yaml").read_text())
    keys = of_margins(config["inputs"], ["sway", "beam", "combined"], correlation=config["correlation"])
    return SystemProblem(model, keys, float(config["reference"]))


def two_units() -> SystemProblem:
    """One criterion is in pascals, and one in metres."""
    inputs = {
        "fy": {"distribution": "lognormal", "mean": 355e6, "std": 25e6},
        "s": {"distribution": "normal", "mean": 230e6, "std": 25e6},
        "d": {"distribution": "lognormal", "mean": 0.012, "std": 0.003},
    }

    def model(x: Array) -> dict[str, Array]:
        return {"stress": x[:, 0] - x[:, 1], "sag": 0.03 - x[:, 2]}

    criteria = {"stress": 1.197e-4, "sag": 6.04e-5}
    return SystemProblem(model, of_margins(inputs, [*criteria]), 1.801e-4, criteria)


def strengths_outside() -> SystemProblem:
    """The model is given a force and an area. Thirty strengths enter g alone."""
    inputs = {
        "F": {"distribution": "lognormal", "mu": math.log(100), "sigma": 0.1},
        "A": {"distribution": "lognormal", "mu": 0, "sigma": 0.1},
        "r": {"distribution": "normal", "mean": 175, "std": 60, "size": 30},
    }
    keys = {"inputs": inputs, "responses": ["s"], "g": "sum(r)/30 - s", "model_inputs": ["F", "A"]}
    stresses = 100 * np.exp(0.1 * math.sqrt(2) * NODES)
    reference = WEIGHTS @ stats.norm(175, 60 / math.sqrt(30)).cdf(stresses)
    return SystemProblem(lambda x: {"s": x[:, 0] / x[:, 1]}, keys, reference)


def linear_history(rows: Array, limit: float) -> SystemProblem:
    keys = {"inputs": normals(rows.shape[1]), "responses": ["u"], "g": f"{limit} - abs(u)"}
    return SystemProblem(lambda x: {"u": x @ rows.T}, keys, first_passage(rows, limit))


def first_passage(rows: Array, limit: float, samples: int = 40_000) -> float:
    """By drawing from the half-spaces and counting how many hold each draw (Au and Beck, 2001). To 0.5%."""
    generator = np.random.default_rng(0)
    rows = rows[np.linalg.norm(rows, axis=1) > 0]
    lengths = np.linalg.norm(rows, axis=1)
    masses, shares = tail(limit / lengths), []
    for _ in range(samples // 1000):
        plane = generator.choice(len(rows), 1000, p=masses / masses.sum())
        x, normal = generator.standard_normal((1000, rows.shape[1])), rows[plane] / lengths[plane, None]
        depth = stats.norm.isf(masses[plane] * generator.random(1000))
        x += (depth - (x * normal).sum(axis=1))[:, None] * normal
        shares.append(1 / np.maximum((np.abs(x @ rows.T) >= limit).sum(axis=1), 1))
    return float(2 * masses.sum() * np.mean(shares))


def free_vibration() -> SystemProblem:
    times = np.linspace(0, 12, 60)
    rows = np.exp(-0.05 * times)[:, None] * np.column_stack([np.cos(times), np.sin(times)])
    return linear_history(rows, 3.6)


def autoregression() -> SystemProblem:
    lags = np.subtract.outer(np.arange(100), np.arange(100))
    return linear_history(np.where(lags >= 0, math.sqrt(0.19) * 0.9 ** np.abs(lags), 0), 4)


def impulse_responses(steps: int, pulses: int = 300) -> Array:
    """Of a lightly damped oscillator, scaled so that its last displacement has unit variance."""
    lags = np.subtract.outer(np.linspace(0, 15, steps + 1)[1:], np.arange(pulses) * 15 / pulses).clip(0)
    rows = np.exp(-0.02 * 2 * math.pi * lags) * np.sin(2 * math.pi * lags)
    return rows / np.linalg.norm(rows[-1])


def oscillator(steps: int = 300) -> SystemProblem:
    return linear_history(impulse_responses(steps), 4.3)


def slope(as_ratio: bool = False) -> SystemProblem:
    """Resistance less load on 400 slip surfaces through 19 layers, under an uncertain weight."""
    centres, widths = np.meshgrid(np.linspace(0, 18, 40), np.linspace(0.8, 4, 10))
    lengths = np.exp(-(((np.arange(19) - centres.reshape(-1, 1)) / widths.reshape(-1, 1)) ** 2))
    lengths *= (1 + 0.5 / widths.reshape(-1, 1)) / lengths.sum(axis=1, keepdims=True)
    inputs = {
        "c": {"distribution": "lognormal", "mean": 38, "std": 11.4, "size": 19},
        "w": {"distribution": "lognormal", "mean": 23, "std": 2.3},
    }
    generator = np.random.default_rng(0)
    strengths = (lognormal(38, 11.4).rvs((20_000, 19), generator) for _ in range(40))
    reference = np.mean([lognormal(23, 2.3).sf((each @ lengths.T).min(axis=1)) for each in strengths])
    keys = {"inputs": inputs, "responses": ["safety"], "g": "safety - 1" if as_ratio else "safety"}
    combine = np.divide if as_ratio else np.subtract
    return SystemProblem(lambda x: {"safety": combine(x[:, :19] @ lengths.T, x[:, 19:])}, keys, reference)


def slope_factors() -> SystemProblem:
    """The same as factors of safety, which are not linear in the inputs."""
    return slope(as_ratio=True)


def parallel() -> SystemProblem:
    """Twenty members under one load, all of which must fail."""
    names = [f"m{index}" for index in range(20)]

    def model(x: Array) -> dict[str, Array]:
        return dict(zip(names, 2.3 - (x[:, :20].T + x[:, 20]) / math.sqrt(2), strict=True))

    reference = WEIGHTS @ tail(2.3 * math.sqrt(2) - NODES) ** 20
    keys = of_margins(normals(21), names, system="all")
    return SystemProblem(model, keys, reference, dict.fromkeys(names[:3], tail(2.3)))


def as_margins(problem: SystemProblem, margins: Callable[[Array], Array]) -> SystemProblem:
    """The same problem with its criteria inside the model, so that the margins are what is learned."""
    keys = {"inputs": problem.keys["inputs"], "responses": ["margins"], "g": "margins"}
    return SystemProblem(lambda x: {"margins": margins(x)}, keys, problem.reference)


def strengths_inside() -> SystemProblem:
    return as_margins(strengths_outside(), lambda x: x[:, 2:].mean(axis=1) - x[:, 0] / x[:, 1])


def free_vibration_margins() -> SystemProblem:
    problem = free_vibration()
    return as_margins(problem, lambda x: 3.6 - np.abs(problem.model(x)["u"]))


SYSTEMS = {
    problem.__name__.replace("_", "-"): cache(problem)
    for problem in (
        series,
        steep,
        four_branch,
        island,
        portal_frame,
        two_units,
        strengths_outside,
        strengths_inside,
        free_vibration,
        free_vibration_margins,
        autoregression,
        oscillator,
        slope,
        slope_factors,
        parallel,
    )
}
