"""What the scripts that analyse seeded problems through the public API share: flags, figures and tables."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.ledger import Ledger, Measure, Row, add_flags
from benchmarks.pages import cost, update_page
from localsus_cli import Result

FIRST_SEED = 6000  # apart from the seeds that the method was developed on
RESULTS = Path(__file__).with_name("results")


def figures(result: Result, reference: float) -> dict[str, Any]:
    low, high = result.ci95
    return {
        "status": result.status,
        "calls": result.calls,
        "ratio": (result.pf or 0.0) / reference,
        "covered": int(low <= reference <= high),
    }


def column(rows: Iterable[Row], name: str) -> np.ndarray:
    return np.array([float(row[name]) for row in rows if row.get(name)])


def error(rows: Sequence[Row]) -> float:
    """The relative RMSE of one run."""
    return float(np.sqrt(np.mean((column(rows, "ratio") - 1) ** 2)))


def cost_of(rows: Sequence[Row]) -> str:
    calls = column(rows, "calls").mean()
    return cost(calls, error(rows)) if rows[0].get("ratio") else f"{calls:.0f}"


def by_problem(rows: Sequence[Row], names: Iterable[str]) -> dict[str, list[Row]]:
    found = {name: [row for row in rows if row["problem"] == name] for name in names}
    return {name: own for name, own in found.items() if own}


def ledger_of(name: str) -> Ledger:
    return Ledger(RESULTS / f"{name}.csv", ["problem", "seed"])


def main(
    description: str | None,
    name: str,
    seeds: dict[str, int],
    measure: Measure,
    tables: Callable[[list[Row]], dict[str, str]],
    page: str = "benchmarks.md",
) -> None:
    """`seeds` says how many each problem gets. Measured rows are kept, so the same command resumes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--again", action="store_true", help="forget the stored runs of the problems")
    add_flags(parser)
    arguments = parser.parse_args()
    problems = arguments.problems or list(seeds)
    if unknown := [problem for problem in problems if problem not in seeds]:
        parser.error(f"no problem is called {unknown[0]}; choose from {', '.join(seeds)}")
    ledger = ledger_of(name)
    ledger.forget(lambda row: arguments.again and row["problem"] in problems)
    tasks = [
        {"problem": problem, "seed": FIRST_SEED + index}
        for problem in problems
        for index in range(seeds[problem])[: arguments.seeds]
    ]
    update_page(page, tables(ledger.fill(measure, tasks, arguments.workers)))
