"""The problems of the accuracy benchmark."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.pages import CONFIGS
from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.load import load_config
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Formula

BUILT_IN = [
    *(("linear", 2), ("linear", 10), ("linear", 100), ("nonlinear", 2), ("nonlinear", 100)),
    *(("four-branch", 2), ("hypersphere", 2), ("oscillator", 300), ("nonlinear-rotated", 100)),
    *(("four-branch-embedded", 50), ("oscillator-hysteretic", 300)),
]

# For `probes: 0`: the smooth problems of six to ten inputs.
UNPROBED_PROBLEMS = [
    *("linear-10", "damped-oscillator", "rp8", "beam-column", "borehole", "bridge-truss", "cantilever-tube"),
    *("fatigue-crack", "lognormal-sum-10", "roof-truss", "undamped-oscillator"),
]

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


def load_problem(name: str, group: str, source: Any) -> Problem:
    config = load_config(source, {})
    return Problem(name, group, source, build_inputs(config).dimension, config.resolved()["reference"])


def all_problems() -> list[Problem]:
    problems = [
        load_problem(
            f"{name}-{dimension}",
            "built-in",
            {"limit_state": {"benchmark": name, "dimension": dimension}},
        )
        for name, dimension in BUILT_IN
    ]
    for group in ("validation", "engineering", "stress"):
        problems += [
            load_problem(path.stem, group, path) for path in sorted((CONFIGS / group).glob("*.yaml"))
        ]
    return problems


@cache
def problems_by_name() -> dict[str, Problem]:
    return {problem.name: problem for problem in all_problems()}
