"""Calls, error and coverage where the model returns several outputs: python -m benchmarks.by_output"""

import time
from typing import Any

import numpy as np

from benchmarks import seeded
from benchmarks.ledger import Row
from benchmarks.pages import markdown_table
from benchmarks.systems import SYSTEMS
from localsus_cli import analyse

SEEDS = (
    dict.fromkeys(SYSTEMS, 20)
    | {"island": 100}
    | dict.fromkeys(["slope-factors", "strengths-inside", "free-vibration-margins"], 5)
)


def measure(problem: str, seed: int) -> dict[str, Any]:
    system, started = SYSTEMS[problem](), time.process_time()
    result = analyse(system.model, vectorized=True, seed=seed, **system.keys)
    held = [
        criterion["ci95"][0] <= system.criteria[criterion["name"]] <= criterion["ci95"][1]
        for criterion in result.report["criteria"]
        if criterion["name"] in system.criteria
    ]
    return {
        **seeded.figures(result, system.reference),
        "criteria": len(held),
        "criteria_covered": sum(held),
        "cpu_seconds": time.process_time() - started,
    }


def coverages(rows: list[Row]) -> list[str]:
    count, held = (seeded.column(rows, name).sum() for name in ("criteria", "criteria_covered"))
    return [f"{seeded.column(rows, 'covered').mean():.0%}", f"{held / count:.0%}" if count else ""]


def tables(rows: list[Row]) -> dict[str, str]:
    lines = [
        [
            f"`{name}`" + f" ({len(own)} runs)" * (len(own) != 20),
            seeded.cost_of(own),
            *coverages(own),
            f"{np.median(seeded.column(own, 'cpu_seconds')):.0f}",
        ]
        for name, own in seeded.by_problem(rows, SYSTEMS).items()
    ]
    lines.append(["all", "", *coverages(rows), ""])
    header = ["Problem", "Calls (error)", "Coverage", "Of the criteria", "CPU s"]
    return {"by-output": markdown_table(header, lines)}


if __name__ == "__main__":
    seeded.main(__doc__, "by_output", SEEDS, measure, tables)
