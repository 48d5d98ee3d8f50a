"""What a further question costs after a first: python -m benchmarks.follow_ups"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import seeded
from benchmarks.ledger import Row
from benchmarks.pages import markdown_table
from benchmarks.studies import DESIGNS
from localsus_cli import Result, analyse, solve_for, sweep_over

CHANGES = {"limit": {"limit": 1.05}, "std": {"std": 1.3}, "mean": {"mean": 0.93}}
TARGET_BETA = 4.2
OTHER_CPU = {"OPENBLAS_CORETYPE": "Sandybridge", "ATEN_CPU_CAPABILITY": "default", "MKL_CBWR": "COMPATIBLE"}
CASES = {
    "first": "the first question",
    "limit": "the limit 5% higher",
    "std": "a load's std 30% higher",
    "mean": "a load's mean 7% lower",
    "table": "the same, from an imported table",
    "resumed": "killed at 80%, resumed on another CPU (in all)",
    "curve": "a curve of 11 values, from 1e-2 to 1e-7",
    "solve": f"the size for β = {TARGET_BETA}",
}


@cache
def reference(problem: str, **changes: float) -> float:
    return DESIGNS[problem].reference(**changes)


@cache
def sizes(problem: str) -> list[float]:
    return np.linspace(*map(DESIGNS[problem].size_for, (1e-2, 1e-7)), 11).round(4).tolist()


def ask(problem: str, seed: int, folder: Path | str, **changes: float) -> Result:
    design = DESIGNS[problem]
    return analyse(design.model, seed=seed, output=folder, **design.keys(**changes))


def resumed(problem: str, seed: int, first: Path, folder: Path) -> Result:
    lines = (first / "journal.jsonl").read_bytes().splitlines(keepends=True)
    folder.mkdir()
    (folder / "journal.jsonl").write_bytes(b"".join(lines[: 1 + round(0.8 * (len(lines) - 1))]))
    code = f"from benchmarks.follow_ups import ask; ask({problem!r}, {seed}, {str(folder)!r})"
    subprocess.run([sys.executable, "-c", code], env=os.environ | OTHER_CPU, check=True)
    return ask(problem, seed, folder)  # the stored answer


def measure(problem: str, seed: int) -> dict[str, Any]:
    design = DESIGNS[problem]
    with tempfile.TemporaryDirectory() as name:
        first = Path(name, "first")
        cells = {"first": seeded.figures(ask(problem, seed, first), reference(problem))}
        for case, changes in CHANGES.items():
            result = ask(problem, seed, shutil.copytree(first, Path(name, case)), **changes)
            cells[case] = seeded.figures(result, reference(problem, **changes))
        table = [str(first / "evaluations.csv")]
        imported = analyse(design.model, {"earlier_runs": table}, seed=seed, **design.keys())
        cells["table"] = seeded.figures(imported, reference(problem))
        cells["resumed"] = seeded.figures(
            resumed(problem, seed, first, Path(name, "killed")), reference(problem)
        )
    values = sizes(problem)
    curve = sweep_over(design.model, "inputs.t", values, seed=seed, **design.keys())
    points = [
        seeded.figures(result, reference(problem, t=t))
        for t, result in zip(values, curve.results, strict=True)
    ]
    cells["curve"] = {
        "calls": curve.calls,
        "worst": max(abs(point["ratio"] - 1) for point in points),
        "covered": float(np.mean([point["covered"] for point in points])),
    }
    solution = solve_for(design.model, "inputs.t", values[::10], beta=TARGET_BETA, seed=seed, **design.keys())
    assert solution.value and solution.ci95
    low, found, high = (
        stats.norm.isf(design.reference(t=t)) for t in np.insert(solution.ci95, 1, solution.value)
    )
    covered = int(low <= TARGET_BETA <= high)
    cells["solve"] = {"calls": solution.calls, "worst": abs(found - TARGET_BETA), "covered": covered}
    return {
        f"{case}_{key}": cell for case, own in cells.items() for key, cell in own.items() if key != "status"
    }


def cell(rows: list[Row], case: str) -> str:
    calls = seeded.column(rows, f"{case}_calls").mean()
    cost = (
        f"{calls:.0f} calls"
        if case == "first"
        else f"{calls / seeded.column(rows, 'first_calls').mean():.2f}"
    )
    if case == "solve":
        return f"{cost} ({seeded.column(rows, 'solve_worst').max():.3f})"
    if case == "curve":
        return f"{cost} ({seeded.column(rows, 'curve_worst').max():.1%})"
    return f"{cost} ({np.sqrt(np.mean((seeded.column(rows, f'{case}_ratio') - 1) ** 2)):.1%})"


def tables(rows: list[Row]) -> dict[str, str]:
    problems = seeded.by_problem(rows, DESIGNS)
    lines = [
        [
            label,
            *(cell(own, case) for own in problems.values()),
            f"{seeded.column(rows, f'{case}_covered').mean():.0%}",
        ]
        for case, label in CASES.items()
    ]
    names = [f"`{name}` ({len(own)} run{'s' * (len(own) > 1)})" for name, own in problems.items()]
    return {"follow-ups": markdown_table(["Question", *names, "Coverage"], lines)}


if __name__ == "__main__":
    seeded.main(__doc__, "follow_ups", dict.fromkeys(DESIGNS, 20), measure, tables)
