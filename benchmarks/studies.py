"""Designs for follow-up questions. Each takes a size `t`, and returns an `s` that must stay under a limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config

SAMPLES = 200_000  # of the importance sampling, which is then good to about 0.7%


@dataclass(frozen=True)
class Design:
    model: Callable[[Array], Array]  # vectorized; `t` is its last column
    inputs: dict[str, dict[str, Any]]
    limit: float
    load: str  # the input whose mean and std a follow-up changes

    def keys(self, limit: float = 1.0, mean: float = 1.0, std: float = 1.0, t: float = 1.0) -> dict[str, Any]:
        """For `analyse`, with the limit and the load's mean and std multiplied by these."""
        load = self.inputs[self.load]
        inputs = self.inputs | {
            self.load: load | {"mean": load["mean"] * mean, "std": load["std"] * std},
            "t": t,
        }
        return {"inputs": inputs, "responses": ["s"], "g": f"{self.limit * limit!r} - s", "vectorized": True}

    def margin(self, **changes: float) -> tuple[Callable[[Array], Array], int]:
        """In standard normal space, with its dimension."""
        config = load_config({"limit_state": {"manual": True}, "inputs": self.keys(**changes)["inputs"]})
        inputs, limit = build_inputs(config), self.limit * changes.get("limit", 1.0)
        return lambda points: limit - self.model(inputs.to_physical(points)), inputs.dimension

    def reference(self, samples: int = SAMPLES, **changes: float) -> float:
        """By importance sampling round the most likely point, of which these designs have one."""
        margin, dimension = self.margin(**changes)
        centre, generator = np.zeros(dimension), np.random.default_rng(0)
        for _ in range(40):
            values = margin(centre + np.vstack([np.zeros(dimension), 1e-5 * np.eye(dimension)]))
            slope = (values[1:] - values[0]) / 1e-5
            centre += ((slope @ centre - values[0]) / (slope @ slope) * slope - centre) / 2
        points = centre + generator.standard_normal((samples, dimension))
        return float(np.mean((margin(points) <= 0) * np.exp(centre @ centre / 2 - points @ centre)))

    def size_for(self, probability: float) -> float:
        def excess(t: float) -> float:
            return stats.norm.isf(min(self.reference(5000, t=t), 0.99)) - stats.norm.isf(probability)

        return round(optimize.brentq(excess, 0.8, 2.0, xtol=1e-3), 3)


def lognormal(mean: float, std: float, **keys: int) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": mean, "std": std, **keys}


def rod(x: Array) -> Array:
    return x[:, 0] / (x[:, 1] * x[:, 2])


def tube(x: Array) -> Array:
    """The von Mises stress of a thin tube under a force, a bending moment and a torque."""
    force, moment, torque, radius, wall = x[:, :5].T
    area = 2 * math.pi * radius * wall * x[:, 5]
    return np.hypot(force / area + 2 * moment / (area * radius), math.sqrt(3) * torque / (area * radius))


def truss(x: Array) -> Array:
    """The sag of `bridge-truss`, with `t` on the area of its chords alone."""
    chords = x[:, 4:10] @ [36, 100, 140, 140, 100, 36] / (x[:, 0] * x[:, 2] * x[:, 10])
    return chords + math.sqrt(2) * x[:, 4:10] @ [2, 6, 10, 10, 6, 2] / (x[:, 1] * x[:, 3])


def support(x: Array) -> Array:
    """One large load and 99 small ones, over an area."""
    return x[:, :100].sum(axis=1) / x[:, 100] ** 0.5


DESIGNS = {
    "rod-2": Design(rod, {"F": lognormal(100, 10), "A": lognormal(1, 0.1)}, 160, "F"),
    "tube-5": Design(
        tube,
        {
            "F": {"distribution": "normal", "mean": 12e3, "std": 1.2e3},
            "M": {"distribution": "gumbel", "mean": 6e5, "std": 7e4},
            "T": {"distribution": "normal", "mean": 4e5, "std": 5e4},
            "r": {"distribution": "normal", "mean": 20, "std": 0.4},
            "w": lognormal(5, 0.3),
        },
        190,
        "M",
    ),
    "truss-10": Design(
        truss,
        {
            "E1": lognormal(2.1e11, 2.1e10),
            "E2": lognormal(2.1e11, 2.1e10),
            "A1": lognormal(2e-3, 2e-4),
            "A2": lognormal(1e-3, 1e-4),
            "P": {"distribution": "gumbel", "mean": 5e4, "std": 7500, "size": 6},
        },
        0.125,
        "P",
    ),
    "support-100": Design(support, {"Q": lognormal(30, 4), "q": lognormal(1, 0.3, size=99)}, 148, "Q"),
}
