"""Rounds against `asynchronous: true`, with workers that sleep.

python -m benchmarks.asynchronous [--seeds 10] [--seconds 1] [--at-once 4]
"""

import argparse
import itertools
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.pages import cost, markdown_table, update_page
from localsus_cli import analyse

FIRST_SEED = 7000
# Whether a run is slow depends on the far digits of its first input, and so on nothing that matters.
SOLVER = """\
#!/bin/sh
awk -v usual={usual} -v slow={slow} '{{
  for (i = 1; i <= NF; i++) {{ along += $i / sqrt(NF) }}
  across = ($1 - $2) / sqrt(2)
  system("sleep " (int(($1 < 0 ? -$1 : $1) * 1e7) % 10 == 0 ? slow : usual))
  printf "%.17g\\n", 3.5 - along - 0.1 * across * across }}'
"""
EXACT = float(np.mean(stats.norm.sf(3.5 - 0.1 * stats.norm.ppf((np.arange(10**6) + 0.5) / 10**6) ** 2)))


class Case(NamedTuple):
    slowdown: int
    workers: int
    asynchronous: bool


def measure(case: Case, seed: int, seconds: float) -> tuple[float, float, float, float]:
    """Half of the seeds have 2 inputs, and half 10."""
    import localsus_cli.methods.local.run  # noqa: F401  (torch's import is no part of either way)

    with tempfile.TemporaryDirectory() as folder:
        (solver := Path(folder, "solver.sh")).write_text(
            SOLVER.format(usual=seconds, slow=case.slowdown * seconds)
        )
        solver.chmod(0o755)
        inputs = {"x": {"distribution": "normal", "mean": 0, "std": 1, "size": 10 if seed % 2 else 2}}
        config = {"limit_state": {"command": str(solver)}, "inputs": inputs, "output": f"{folder}/out"}
        started = time.perf_counter()
        result = analyse(config, seed=seed, workers=case.workers, asynchronous=case.asynchronous)
        elapsed = time.perf_counter() - started
    busy = result.report["runs"][0]["seconds"]["busy_share"]
    return elapsed / seconds, result.calls, busy, ((result.pf or 0) / EXACT - 1) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=1.0, help="of a usual run")
    parser.add_argument("--at-once", type=int, default=4, help="analyses, which mostly sleep")
    options = parser.parse_args()
    cases = [Case(*each) for each in itertools.product((10, 1), (8, 32), (False, True))]
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    lines = []
    with ProcessPoolExecutor(options.at_once) as pool:
        jobs = {case: [pool.submit(measure, case, seed, options.seconds) for seed in seeds] for case in cases}
        for case, futures in jobs.items():
            elapsed, calls, busy, square = np.mean([future.result() for future in futures], axis=0)
            slow, way = "one in ten" if case.slowdown > 1 else "none", str(case.asynchronous).lower()
            lines.append([slow, case.workers, way, f"{elapsed:.1f}", cost(calls, square**0.5), f"{busy:.0%}"])
    header = ["Slow runs", "Workers", "`asynchronous`", "Time, in usual runs", "Calls (error)", "Busy"]
    update_page("benchmarks.md", {"slow-runs": markdown_table(header, lines)})


if __name__ == "__main__":
    main()
