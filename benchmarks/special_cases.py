"""Gradients, stopping at the verdict, and models that crash, can't fail or are random.

python -m benchmarks.special_cases
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import seeded
from benchmarks.ledger import Row
from benchmarks.pages import markdown_table
from benchmarks.systems import normals
from localsus_cli import analyse
from localsus_cli.arrays import Array
from localsus_cli.models.benchmarks import make_benchmark

tail = stats.norm.sf


@dataclass(frozen=True)
class Case:
    model: Callable[[Array], Any]  # vectorized
    reference: float
    keys: dict[str, Any] = field(default_factory=lambda: {"inputs": normals(2)})
    crashed: float | None = None  # the probability of its crashes
    seeds: int = 20


def with_gradient(name: str, dimension: int) -> Case:
    """Differences stand in for an adjoint solver."""
    problem, steps = make_benchmark(name, dimension), 1e-6 * np.eye(dimension)

    def model(x: Array) -> tuple[Array, Array]:
        values = problem(x)
        return values, np.array(
            [problem(point + steps) - value for point, value in zip(x, values, strict=True)]
        ) / 1e-6

    return Case(model, problem.reference, {"inputs": normals(dimension), "gradient": True})


def for_verdict(dimension: int, factor: float, seeds: int, stops: bool = True) -> Case:
    """The target is `factor` times the true P_F."""
    problem = make_benchmark("linear" if dimension > 2 else "nonlinear", dimension)
    keys = {"inputs": normals(dimension), "target_pf": factor * problem.reference, "stop_at_verdict": stops}
    return Case(problem, problem.reference, keys, seeds=seeds)


def plane(x: Array) -> Array:
    return 3 - 0.6 * x[:, 0] - 0.8 * x[:, 1]


def crashing_apart(dimension: int) -> Case:
    def model(x: Array) -> Array:
        return np.where(x[:, 1:].sum(axis=1) > 3 * math.sqrt(dimension - 1), np.nan, 3.4 - x[:, 0])

    keys = {"inputs": normals(dimension), "on_error": "safe"}
    return Case(model, tail(3.4) * tail(-3), keys, tail(3))


def random_model(x: Array) -> Array:
    """It draws from the last digits of its input, so that the benchmark can be repeated."""
    return plane(x) + [0.5 * np.random.default_rng(point.view(np.uint64)).standard_normal() for point in x]


UNIFORM = {"x": {"distribution": "uniform", "lower": 0, "upper": 1, "size": 2}}
GRADIENTS = {
    "linear-100": with_gradient("linear", 100),
    "nonlinear-rotated-100": with_gradient("nonlinear-rotated", 100),
    "oscillator-300": with_gradient("oscillator", 300),
    "four-branch-embedded-50": with_gradient("four-branch-embedded", 50),
}
VERDICTS = {
    "100 inputs, without stop_at_verdict": for_verdict(100, 50, 20, stops=False),
    "100 inputs, target 50 times P_F": for_verdict(100, 50, 20),
    "100 inputs, target P_F/50": for_verdict(100, 1 / 50, 20),
    "2 inputs, target 1.05 times P_F": for_verdict(2, 1.05, 40),
    "2 inputs, target P_F/1.05": for_verdict(2, 1 / 1.05, 40),
    "2 inputs, target P_F/2": for_verdict(2, 1 / 2, 40),
}
FRAGILE = {
    "diverges wherever it fails, on_error: fail": Case(
        lambda x: np.where(plane(x) < 0, np.nan, plane(x)),
        tail(3),
        {"inputs": normals(2), "on_error": "fail"},
        tail(3),
    ),
    "crashes apart from failure, on_error: safe": crashing_apart(2),
    "the same in 6 inputs": crashing_apart(6),
    "crashes just beyond failure, on_error: safe": Case(
        lambda x: np.where(plane(x) < -0.07, np.nan, plane(x)),
        tail(3) - tail(3.07),
        {"inputs": normals(2), "on_error": "safe"},
        tail(3.07),
    ),
    "has bounded inputs, and can't fail": Case(lambda x: 2.5 - x.sum(axis=1), 0.0, {"inputs": UNIFORM}),
    "is flat, and falls only far out": Case(lambda x: np.minimum(1, 4 * (4.5 - x[:, 0])), tail(4.5)),
    "is random": Case(random_model, tail(3 / math.sqrt(1.25))),
}
CASES = GRADIENTS | VERDICTS | FRAGILE


def measure(problem: str, seed: int) -> dict[str, Any]:
    case = CASES[problem]
    result = analyse(case.model, vectorized=True, seed=seed, **case.keys)
    cells = seeded.figures(result, case.reference) if case.reference else {"calls": result.calls}
    crashed = case.crashed and result.report["summary"]["crashed_probability"] / case.crashed
    return {**cells, "status": result.status, "verdict": result.verdict, "crashed_ratio": crashed}


def coverage(rows: list[Row]) -> str:
    return f"{seeded.column(rows, 'covered').mean():.0%}" if rows[0].get("ratio") else ""


def verdict_counts(name: str, rows: list[Row]) -> list[int]:
    case, verdicts = CASES[name], [row["verdict"] for row in rows]
    right, wrong = ("meets", "fails")[:: 1 if case.reference < case.keys["target_pf"] else -1]
    return [verdicts.count(verdict) for verdict in (right, "undecided", wrong)]


def crash_range(rows: list[Row]) -> str:
    ratios = seeded.column(rows, "crashed_ratio")
    return f"{ratios.min():.2f} to {ratios.max():.2f}" if len(ratios) else ""


def tables(rows: list[Row]) -> dict[str, str]:
    gradients, verdicts, fragile = (
        seeded.by_problem(rows, cases).items() for cases in (GRADIENTS, VERDICTS, FRAGILE)
    )
    return {
        "gradients": markdown_table(
            ["Problem", "Calls (error)", "Coverage"],
            [[f"`{name}`", seeded.cost_of(own), coverage(own)] for name, own in gradients],
        ),
        "verdicts": markdown_table(
            ["Case", "Calls (error)", "Right, undecided, wrong"],
            [
                [name, seeded.cost_of(own), ", ".join(map(str, verdict_counts(name, own)))]
                for name, own in verdicts
            ],
        ),
        "fragile": markdown_table(
            ["The model", "Calls (error)", "Coverage", "Crashed, over the truth"],
            [[name, seeded.cost_of(own), coverage(own), crash_range(own)] for name, own in fragile],
        ),
    }


if __name__ == "__main__":
    seeded.main(__doc__, "special_cases", {name: case.seeds for name, case in CASES.items()}, measure, tables)
