"""Problems of design under reliability targets, with their least costs, and the true beta of any design."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize, special

from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
from localsus_cli.config.settings import Config
from localsus_cli.studies.design.space import EDGE, DesignSpace

JUDGING_SAMPLES = 2_000_000  # they give a beta of 3 to 0.006


@dataclass(frozen=True)
class Problem:
    """The model gets every input, constants too, and returns the margins of the criteria."""

    model: Callable[[Array], list[Array]]  # of the columns
    inputs: dict[str, Any]
    betas: dict[str, float]
    design: dict[str, Any]
    least_cost: float
    more: dict[str, Any] = field(default_factory=dict)

    def function(self, x: Array) -> Array:
        return np.column_stack(self.model(x.T))

    def settings(self) -> dict[str, Any]:
        ends = np.cumsum([0, *self._widths]).tolist()
        responses = [f"margin{index}" for index in range(ends[-1])]
        own = [responses[start:stop] for start, stop in pairwise(ends)]
        texts = [f"min({', '.join(each)})" if each[1:] else each[0] for each in own]
        return {
            "inputs": self.inputs,
            "responses": responses,
            "g": dict(zip(self.betas, texts, strict=True)),
            "targets": {name: {"beta": beta} for name, beta in self.betas.items()},
            "design": self.design,
            "vectorized": True,
            **self.more,
        }

    def config(self, variables: dict[str, Any] | None = None) -> Config:
        """With a manual model, for the inputs and the design alone."""
        stated = {"inputs": self.inputs | (variables or {}), "design": self.design, **self.more}
        return load_config({"limit_state": {"manual": True}, **stated})

    def margins(self, x: Array) -> Array:
        """A column for each criterion."""
        return np.column_stack([each.reshape(len(x), -1).min(axis=1) for each in self.model(x.T)])

    @property
    def _widths(self) -> list[int]:
        inputs = build_inputs(self.config())
        return [each.size for each in self.model(inputs.to_physical(np.zeros((1, inputs.dimension))).T)]

    def true_betas(self, variables: dict[str, Any], samples: int = JUDGING_SAMPLES) -> Array:
        """By Monte Carlo on the model itself."""
        inputs, generator = build_inputs(self.config(variables)), np.random.default_rng(1)
        chunks = (generator.standard_normal((samples // 40, inputs.dimension)) for _ in range(40))
        with np.errstate(all="ignore"):
            shares = [(self.margins(inputs.to_physical(u)) <= 0).mean(axis=0) for u in chunks]
        return -special.ndtri(np.mean(shares, axis=0))


def least_cost_near(problem: Problem, variables: dict[str, Any], samples: int = JUDGING_SAMPLES) -> float:
    """How `least_cost` was found: SLSQP on Monte Carlo with common numbers, from a design nearby."""
    config = problem.config(variables)
    space, generator = DesignSpace(config, build_inputs(config)), np.random.default_rng(2)
    start, targets = space.scores(space.start), special.ndtr(-np.array([*problem.betas.values()]))

    def margins(design: Array, u: Array) -> Array:
        return problem.margins(space.inputs.to_physical(space.points(design, u)))

    # Only the samples near a limit at the start can fail at a design nearby.
    usual = margins(start, generator.standard_normal((20_000, space.dimension)))
    near = np.diag(np.quantile(usual, np.minimum(5 * targets, 1), axis=0))
    chunks = (generator.standard_normal((samples // 40, space.dimension)) for _ in range(40))
    kept = np.vstack([u[(margins(start, u) < np.maximum(near, 0)).any(axis=1)] for u in chunks])

    def slacks(design: Array) -> Array:
        shares = special.ndtr(-margins(design, kept) / (0.04 * usual.std(axis=0))).sum(axis=0) / samples
        return np.append(1 - shares / targets, space.cost_and_required(design[None])[1])

    found = optimize.minimize(
        lambda design: 30 * space.cost(design[None])[0] / space.start_cost,
        start,
        method="SLSQP",
        bounds=np.clip(start[:, None] + [-0.3, 0.3], -EDGE, EDGE - 1e-6),
        constraints={"type": "ineq", "fun": slacks},
        options={"ftol": 1e-4, "eps": 1e-6, "maxiter": 40},
    )
    assert slacks(found.x).min() > -0.01
    return float(space.cost(found.x[None])[0])


def normal(mean: float | str, std: float | str) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean: float | str, cov: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "cov": cov}


def gumbel(mean: float, cov: float) -> dict[str, Any]:
    return {"distribution": "gumbel", "mean": mean, "cov": cov}


def column(x: Array) -> list[Array]:
    b, h, k, e, length = x
    return [k * np.pi**2 * e * b * h**3 / (12 * length**2) - 1.4622e6]


def short_column(x: Array) -> list[Array]:
    b, h, p, m, y = x
    return [1 - 4 * m / (b * h**2 * y) - (p / (b * h * y)) ** 2]


def youn_choi(x: Array) -> list[Array]:
    _, _, a, b = x
    return [
        a**2 * b / 20 - 1,
        (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        80 / (a**2 + 8 * b + 5) - 1,
    ]


def cantilever(x: Array) -> list[Array]:
    w, t, r, e, sideways, down = x
    stress = 600 * down / (w * t**2) + 600 * sideways / (w**2 * t)
    return [r - stress, 2.2535 - 4e6 / (e * w * t) * np.hypot(down / t**2, sideways / w**2)]


def wavy(x: Array) -> list[Array]:
    _, _, a, b = x
    return [-a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), a + b - 3]


def bracket(x: Array) -> list[Array]:
    """A beam of width b and depth h on a square strut of side s, under its own weight and a tip load."""
    b, h, s, load, extra, e, fy, density, length, model, buckling_length = x
    weight, force, angle = density * 9.81 * b * h, load + extra, np.radians(60)
    moment = force * length / 3 + weight * length**2 / 18
    strut = (1.5 * force + 0.75 * weight * length) / np.cos(angle)
    critical = np.pi**2 * e * s**4 / 12 / (buckling_length * 2 * length / (3 * np.sin(angle))) ** 2
    tip = force * length**3 / 27 / (e * b * h**3 / 12)
    return [fy - model * 6 * moment / (b * h**2), critical - model * strut, 0.025 - tip]


_NODES = np.array([[720, 360], [720, 0], [360, 360], [360, 0], [0, 360], [0, 0]], float)
_BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
_SPANS = _NODES[_BARS[:, 1]] - _NODES[_BARS[:, 0]]
_LENGTHS = np.linalg.norm(_SPANS, axis=1)
_ENDS = (np.eye(6)[_BARS[:, 1]] - np.eye(6)[_BARS[:, 0]])[:, :4]
_STRETCH = (_ENDS[:, :, None] * (_SPANS / _LENGTHS[:, None])[:, None]).reshape(10, 8)
_FORCES = np.linalg.pinv(_STRETCH.T)  # a set that carries each load
_SELF_STRESS = np.linalg.svd(_STRETCH.T)[2][8:]


def truss(x: Array) -> list[Array]:
    """The ten-bar truss, by the force method. Each bar has its own modulus, and each kind its strength."""
    areas, moduli, (first, second, sideways, chord, post, diagonal, *models) = x[:10].T, x[10:20].T, x[20:]
    loads = np.zeros((len(areas), 8))
    loads[:, 3], loads[:, 7], loads[:, 0] = -first, -second, sideways
    flexibility, forces = _LENGTHS / (areas * moduli), loads @ _FORCES.T
    one, other = _SELF_STRESS
    a, b, c = (flexibility @ each for each in (one * one, one * other, other * other))
    p, q = _SELF_STRESS @ (flexibility * forces).T
    forces -= (np.outer(c * p - b * q, one) + np.outer(a * q - b * p, other)) / (a * c - b * b)[:, None]
    stresses, tip = np.abs(forces) / areas, -(flexibility * forces) @ _FORCES[:, 3]
    strengths = np.column_stack([chord] * 4 + [post] * 2 + [diagonal] * 4)
    usage = models[0][:, None] * stresses / (strengths * models[2][:, None])
    return [1 - usage, 4 * models[3] - models[1] * tip]


PROBLEMS = {
    "column": Problem(
        column,
        {"b": 300, "h": 300, "k": lognormal(0.6, 0.1), "E": lognormal(1e4, 0.05), "L": lognormal(3000, 0.01)},
        {"buckling": 1.64485},
        {"variables": {"b": [150, 350], "h": [150, 350]}, "minimise": "b*h", "require": ["b - h"]},
        238.45**2,
    ),
    "short-column": Problem(
        short_column,
        {"b": 5, "h": 15, "P": normal(500, 100), "M": normal(2000, 400), "Y": lognormal(5, 0.1)},
        {"strength": 2.5},
        {"variables": {"b": [5, 15], "h": [15, 25]}, "minimise": "b*h"},
        8.647 * 25,
        {"correlation": [["P", "M", 0.5]]},
    ),
    "youn-choi": Problem(
        youn_choi,
        {"d1": 5, "d2": 5, "X1": normal("d1", 0.3), "X2": normal("d2", 0.3)},
        {"first": 3, "second": 3, "third": 3},
        {"variables": {"d1": [0, 10], "d2": [0, 10]}, "minimise": "d1 + d2"},
        6.729,
    ),
    "cantilever": Problem(
        cantilever,
        {"w": 4, "t": 4, "R": normal(40000, 2000), "E": normal(2.9e7, 1.45e6)}
        | {"X": normal(500, 100), "Y": normal(1000, 100)},
        {"stress": 3, "displacement": 3},
        {"variables": {"w": [1, 10], "t": [1, 10]}, "minimise": "w*t"},
        9.52,
    ),
    "wavy": Problem(
        wavy,
        {"d1": 1.0, "d2": 2.5, "X1": normal("d1", 0.1), "X2": normal("d2", 0.1)},
        {"wave": 2, "plane": 2},
        {"variables": {"d1": [0, 3.7], "d2": [0, 4]}, "minimise": "(d1 - 3.7)^2 + (d2 - 4)^2"},
        1.326,
    ),
    "bracket": Problem(
        bracket,
        {
            "b": 0.2,
            "h": 0.2,
            "s": 0.2,
            "P": gumbel(1e5, 0.15),
            "G": normal(3e4, 3e3),
            "E": lognormal(2e11, 0.08),
        }
        | {"fy": lognormal(2.25e8, 0.08), "rho": normal(7860, 400), "L": normal(5, 0.15)}
        | {"theta": lognormal(1, 0.05), "k": normal(1, 0.04)},
        {"bending": 3, "buckling": 3, "deflection": 2},
        {
            "variables": {"b": [0.05, 0.3], "h": [0.05, 0.4], "s": [0.05, 0.3]},
            "minimise": "7860*5*(b*h + 0.77*s^2)",
            "require": ["4*b - h"],
        },
        1372.1,
    ),
    "truss": Problem(
        truss,
        {
            "A": [15.0] * 10,
            "E": lognormal(1e4, 0.05) | {"size": 10},
            "P1": gumbel(80, 0.1),
            "P2": gumbel(80, 0.1),
        }
        | {
            "H": normal(0, 10),
            "f": lognormal(25, 0.07) | {"size": 3},
            "theta": lognormal(1, 0.03) | {"size": 4},
        },
        {"stress": 3, "tip": 2.5},
        {"variables": {"A": [1, 35]}, "minimise": "36*sum(A[:6]) + 50.912*sum(A[6:])"},
        2952.9,
    ),
}


# The same truss, whose model gives only the worst of its ten bars.
PROBLEMS["truss-worst"] = replace(PROBLEMS["truss"], model=lambda x: [*PROBLEMS["truss"].margins(x.T).T])
