"""The problems of the accuracy benchmark, and the targets that `local` is held to."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.load import load_config
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Formula

CONFIGS = Path(__file__).parent.parent / "configs"

# Benchmark, dimension, most mean calls, largest relative RMSE.
TARGETS = [
    ("linear", 2, 60, 0.07),
    ("linear", 10, 100, 0.10),
    ("linear", 100, 250, 0.10),
    ("nonlinear", 2, 70, 0.07),
    ("nonlinear", 100, 350, 0.12),
    ("four-branch", 2, 110, 0.07),
    ("hypersphere", 2, 100, 0.07),
    ("oscillator", 300, 500, 0.10),
    ("nonlinear-rotated", 100, 800, 0.15),
    ("four-branch-embedded", 50, 1200, 0.15),
    ("oscillator-hysteretic", 300, 3700, 0.30),
]

# The smooth problems of six to ten inputs, and the same two figures with `probes: 0`.
UNPROBED_TARGETS = {
    "linear-10": (60, 0.10),
    "damped-oscillator": (40, 0.10),
    "rp8": (40, 0.10),
    "beam-column": (40, 0.10),
    "borehole": (40, 0.10),
    "bridge-truss": (60, 0.10),
    "cantilever-tube": (40, 0.10),
    "fatigue-crack": (40, 0.10),
    "lognormal-sum-10": (60, 0.10),
    "roof-truss": (44, 0.10),
    "undamped-oscillator": (40, 0.10),
}

# For the peers' active learning, which is slow: smooth problems, then ones with several or hidden modes.
ACTIVE_PROBLEMS = [
    *("rp22", "footing", "roof-truss", "undamped-oscillator", "cantilever-tube", "bridge-truss"),
    *("four-branch-2", "island", "rp110", "series"),
]


@dataclass(frozen=True)
class Problem:
    name: str
    group: str
    source: Path | dict[str, Any]
    dimension: int
    reference: float
    target: tuple[int, float] | None = None

    def black_box(self) -> tuple[Formula, Inputs]:
        """g of the physical inputs, as one number: localsus would split a bare expression at its `min`."""
        config = load_config(self.source, {})
        inputs = build_inputs(config)
        model = build_model(config, inputs)
        assert callable(model)
        return lambda physical: model(physical), inputs

    def limit_state(self) -> Formula:
        """g in standard normal space."""
        model, inputs = self.black_box()

        def evaluate(points: Array) -> Array:
            return model(inputs.to_physical(points))

        return evaluate


def load_problem(name: str, group: str, source: Any, target: tuple[int, float] | None = None) -> Problem:
    config = load_config(source, {})
    return Problem(
        name, group, source, build_inputs(config).dimension, config.resolved()["reference"], target
    )


def all_problems() -> list[Problem]:
    problems = [
        load_problem(
            f"{name}-{dimension}",
            "built-in",
            {"limit_state": {"benchmark": name, "dimension": dimension}},
            (calls, error),
        )
        for name, dimension, calls, error in TARGETS
    ]
    for group in ("validation", "engineering", "stress"):
        problems += [
            load_problem(path.stem, group, path) for path in sorted((CONFIGS / group).glob("*.yaml"))
        ]
    return problems


@cache
def problems_by_name() -> dict[str, Problem]:
    return {problem.name: problem for problem in all_problems()}
