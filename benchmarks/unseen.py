"""`local` on generated problems and on hard kinds, beside another version: python -m benchmarks.unseen

Each version's runs are kept under its --label, so the same command resumes. For a baseline, give a checkout
of it: --label release --checkout PATH. Versions get the same problems and seeds.
Tune on the default problems. Those of --held-out are for a version that is final, and are run once.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import seeded
from benchmarks.generator import generate
from benchmarks.hard_kinds import HARD_KINDS, Case
from benchmarks.ledger import Ledger, Row, add_flags
from benchmarks.pages import cost, markdown_table, update_page
from localsus_cli import analyse

ROOT = Path(__file__).parent.parent
TUNING_PROBLEMS = range(39)
HELD_OUT_PROBLEMS = range(3000, 3060)


def case_of(problem: str, seed: int) -> Case:
    if problem in HARD_KINDS:
        return HARD_KINDS[problem](seed)
    generated = generate(int(problem))
    return Case(generated.model, generated.keys, generated.reference)


def measure(problem: str, seed: int) -> dict[str, Any]:
    case, started = case_of(problem, seed), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        keys = {"vectorized": True} if callable(case.model) else {"output": folder}
        result = analyse(case.model, seed=seed, **keys, **case.keys)
    return seeded.figures(result, case.reference) | {"cpu_seconds": time.process_time() - started}


def ledger_of(label: str) -> Ledger:
    return seeded.ledger_of(f"unseen/{label}")


def generated_table(rows: list[Row], baseline: list[Row]) -> str:
    """Problems count only where both versions have run them."""
    old = {(row["problem"], row["seed"]): row for row in baseline}
    lines = []
    for name, numbers in (("tuning", TUNING_PROBLEMS), ("held out", HELD_OUT_PROBLEMS)):
        names = {f"{number:04}" for number in numbers}
        own = [row for row in rows if row["problem"] in names and (row["problem"], row["seed"]) in old]
        if not own:
            continue
        paired = [old[row["problem"], row["seed"]] for row in own]
        ratios = seeded.column(own, "calls") / seeded.column(paired, "calls")
        compared = f"{np.median(ratios):.2f}, {ratios.max():.2f}, {(ratios > 1.2).sum()}"
        for label, each, ratio in (("now", own, compared), ("0.2.0", paired, "")):
            errors = np.abs(seeded.column(each, "ratio") - 1)
            is_ok = np.array([row["status"] == "ok" for row in each])
            medians = cost(np.median(seeded.column(each, "calls")), np.median(errors))
            wrong = f"{(errors > 0.15).sum()} ({(is_ok & (errors > 0.15)).sum()})"
            lines.append([f"{name}, {label}", medians, wrong, covered(each), ratio])
    header = ["Problems, version", "Median calls (error)", "Over 15% out (with status `ok`)", "Covered"]
    return markdown_table([*header, "Calls over 0.2.0's: median, worst, runs over 1.2"], lines)


def kinds_table(rows: list[Row]) -> str:
    lines = []
    for name, own in seeded.by_problem(rows, HARD_KINDS).items():
        ratios = seeded.column(own, "ratio")
        lines.append(
            [f"`{name}`", seeded.cost_of(own), f"{ratios.min():.2f} to {ratios.max():.2f}", covered(own)]
        )
    return markdown_table(["Kind", "Calls (error)", "Estimate / truth", "Covered"], lines)


def covered(rows: list[Row]) -> str:
    return f"{seeded.column(rows, 'covered').sum():.0f} of {len(rows)}"


def run_in(checkout: Path, flags: list[str]) -> int:
    """This script again, on the package of another checkout."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "localsus_cli").symlink_to(checkout.resolve() / "localsus_cli")
        command = [sys.executable, "-m", "benchmarks.unseen", *flags]
        return subprocess.call(command, cwd=folder, env={**os.environ, "PYTHONPATH": str(ROOT)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkout", type=Path)
    known, flags = parser.parse_known_args()
    if known.checkout:
        sys.exit(run_in(known.checkout, flags))
    parser.add_argument("--label", default="current")
    parser.add_argument("--held-out", action="store_true")
    add_flags(parser)
    arguments = parser.parse_args()
    numbers = HELD_OUT_PROBLEMS if arguments.held_out else TUNING_PROBLEMS
    problems = arguments.problems or [f"{number:04}" for number in numbers]
    tasks = [{"problem": each, "seed": seed} for each in problems for seed in range(arguments.seeds or 1)]
    rows = ledger_of(arguments.label).fill(measure, tasks, arguments.workers)
    if arguments.label == "current":
        generated = generated_table(rows, ledger_of("release").rows())
        update_page("benchmarks.md", {"generated": generated, "hard-kinds": kinds_table(rows)})


if __name__ == "__main__":
    main()
