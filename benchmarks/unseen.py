"""`local` on generated problems and on hard kinds, beside another version: python -m benchmarks.unseen

Each version's runs are kept under its --label, so the same command resumes. For a baseline, give a checkout
of it: --label release --checkout PATH. Versions get the same problems and seeds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks import seeded
from benchmarks.generator import generate
from benchmarks.hard_kinds import HARD_KINDS, Case
from benchmarks.ledger import Ledger, add_flags
from localsus_cli import analyse

ROOT = Path(__file__).parent.parent
TUNING_PROBLEMS = range(40)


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
    add_flags(parser)
    arguments = parser.parse_args()
    problems = arguments.problems or [f"{number:04}" for number in TUNING_PROBLEMS]
    tasks = [{"problem": each, "seed": seed} for each in problems for seed in range(arguments.seeds or 1)]
    Ledger(seeded.RESULTS / "unseen" / f"{arguments.label}.csv", ["problem", "seed"]).fill(
        measure, tasks, arguments.workers
    )


if __name__ == "__main__":
    main()
