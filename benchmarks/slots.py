"""Calls, rounds and wall time against the number of slots, with a model that sleeps.

    python -m benchmarks.slots [--seconds 0.5] [--slots 1 8 32 128]

The model is the four-branch function as an external program. Each slot is a worker, and `batch_size`
is left at its default, the number of slots.
"""

import argparse
import json
import math
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.pages import markdown_table, update_page
from localsus_cli import analyse
from localsus_cli.evaluation.journal.format import JOURNAL_FILE
from localsus_cli.models.benchmarks import make_benchmark

SOLVER = """\
#!/bin/sh
sleep "$1"
exec awk 'function abs(x) { return x < 0 ? -x : x }
  { curved = 3 + 0.1 * ($1 - $2) ^ 2 - abs($1 + $2) / sqrt(2)
    straight = 7 / sqrt(2) - abs($1 - $2)
    printf "%.17g\\n", curved < straight ? curved : straight }'
"""
HEADER = [
    "Slots",
    "Calls",
    "Rounds",
    "Wall time (s)",
    "Hours, at one hour a call",
    "Slots busy",
    "Error of P_F",
]


def measure(folder: Path, slots: int, seconds: float) -> list[object]:
    solver = folder / "solver.sh"
    solver.write_text(SOLVER)
    solver.chmod(0o755)
    config = {
        "limit_state": {"command": [str(solver), str(seconds)]},
        "inputs": {"x": {"distribution": "normal", "mean": 0, "std": 1, "size": 2}},
        "reference": make_benchmark("four-branch").reference,
    }
    start = time.perf_counter()
    result = analyse(config, workers=slots, output=folder)
    wall = time.perf_counter() - start
    lines = (folder / JOURNAL_FILE).read_text().splitlines()[1:]
    round_sizes = Counter(json.loads(line)["round"] for line in lines)
    # A round with more points than slots takes several turns.
    turns = sum(math.ceil(size / slots) for size in round_sizes.values())
    error = result.report["summary"]["relative_error"]
    busy = result.calls / (turns * slots)
    return [slots, result.calls, len(round_sizes), f"{wall:.1f}", turns, f"{busy:.0%}", f"{error:+.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=0.5, help="how long one call sleeps")
    parser.add_argument("--slots", type=int, nargs="+", default=[1, 8, 32, 128])
    arguments = parser.parse_args()
    import gpytorch  # noqa: F401  (or the first row alone would pay for it)

    rows = []
    for slots in arguments.slots:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(Path(folder), slots, arguments.seconds))
    update_page("clusters.md", {"slots": markdown_table(HEADER, rows)})


if __name__ == "__main__":
    main()
