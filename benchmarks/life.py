"""Service life and observations, with a paid model and with `standard`: python -m benchmarks.life"""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import seeded
from benchmarks.ledger import Row
from benchmarks.life_problems import FORMULAS, PROBLEMS, Problem, as_formula
from benchmarks.pages import cost, markdown_table
from localsus_cli import Result, analyse

# Each chain is asked in one folder, in its order.
CHAINS = {
    "girder-year-50": {"girder-year-50": "a girder, its last year alone"},
    "girder": {"girder": "its life of 50 years", "girder-proof": "then a proof load"},
    "weibull": {"weibull": "a Weibull strength", "weibull-measured": "then a measurement: P_F / 2250"},
    "linear": {"linear": "a plane in 8 inputs", "linear-measured": "then three measurements"},
    "crack": {"crack": "a fatigue crack, 30 years"},
    "crack-inspected": {"crack-inspected": "that crack with two inspections"},
    "load-in-time": {"load-in-time": "a load correlated in time, 50 years"},
    "deck-10": {"deck-10": "10 inputs, 3 criteria, 100 periods", "deck-10-measured": "then 10 load tests"},
    "deck-50": {"deck-50-measured": "50 inputs, 3 criteria, 30 periods, 10 gauges"},
}


def figures(result: Result, problem: Problem, seconds: float) -> dict[str, Any]:
    cells = seeded.figures(result, problem.pf) | {"seconds": seconds}
    if periods := result.typed_report.periods:
        exact = problem.hazards()
        errors = np.array([each.hazard for each in periods]) / exact - 1
        low, high = np.array([each.hazard_ci95 for each in periods]).T
        cells |= {
            "first": errors[0],
            "square": np.mean(errors**2),
            "inside": np.mean((low <= exact) & (exact <= high)),
        }
    return cells


def measure(problem: str, seed: int) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        for place, name in enumerate(CHAINS[problem]):
            own, started = PROBLEMS[name], time.process_time()
            result = analyse(own.model, seed=seed, output=folder, **own.keys)
            found = {f"{place}": figures(result, own, time.process_time() - started)}
            if name in FORMULAS:
                baseline = analyse(
                    as_formula(name), method="standard", seed=seed, output=Path(folder, "formula")
                )
                found[f"{place}_standard"] = figures(baseline, own, 0.0)
            cells |= {f"{kind}_{key}": cell for kind, each in found.items() for key, cell in each.items()}
    return cells


def line(rows: Sequence[Row], place: int) -> list[str]:
    def mean(key: str, power: int = 1, centre: float = 0.0) -> float:
        values = seeded.column(rows, f"{place}_{key}")
        return float(np.mean((values - centre) ** power)) if len(values) else np.nan

    cells = [
        str(len(rows)),
        cost(mean("calls"), mean("ratio", 2, 1) ** 0.5),
        f"{mean('square') ** 0.5:.1%}, {mean('first', 2) ** 0.5:.1%}",
        f"{mean('covered'):.0%}" + f", {mean('inside'):.0%}" * bool(np.isfinite(mean("inside"))),
        f"{mean('seconds'):.0f}",
        cost(mean("standard_calls"), mean("standard_ratio", 2, 1) ** 0.5),
    ]
    return ["–" if "nan" in cell else cell for cell in cells]


def tables(rows: list[Row]) -> dict[str, str]:
    lines = [
        [label, *line(own, place)]
        for name, own in seeded.by_problem(rows, CHAINS).items()
        for place, label in enumerate(CHAINS[name].values())
    ]
    header = [
        "Question",
        "Runs",
        "Calls (error)",
        "Hazards: all, first",
        "Coverage: P_F, hazards",
        "CPU s",
        "`standard`",
    ]
    return {"life": markdown_table(header, lines)}


if __name__ == "__main__":
    seeded.main(__doc__, "life", dict.fromkeys(CHAINS, 20), measure, tables)
