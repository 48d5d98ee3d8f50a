"""How long an analysis takes to make its first new call from many earlier runs.

    python -m benchmarks.earlier_runs [--runs 10000] [--inputs 10]

The times are CPU seconds, without importing torch. They end when the method, having learned from the
earlier runs, asks for its first own point.
"""

import argparse
import contextlib
import importlib
import tempfile
import time
from pathlib import Path

from localsus_cli import analyse
from localsus_cli.evaluation.earlier.verification import ROWS_CHECKED


class Started(BaseException):
    pass


def g(x):
    return 14 - x.sum(axis=1) - 0.1 * x[:, 0] ** 2


def seconds_to_start(overrides: dict, checks: int, **settings) -> float:
    def stop(event):
        if event.calls > checks:
            raise Started

    start = time.process_time()
    with contextlib.suppress(Started):
        analyse(g, overrides, progress=stop, **settings)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--inputs", type=int, default=10)
    arguments = parser.parse_args()
    importlib.import_module("localsus_cli.methods.local.run")
    x = {"distribution": "normal", "mean": 0, "std": 1, "size": arguments.inputs}
    with tempfile.TemporaryDirectory() as folder:
        first, model = Path(folder, "first"), {"inputs": {"x": x}, "vectorized": True}
        analyse(g, method="monte-carlo", max_calls=arguments.runs, output=first, **model)
        cases = {
            "a table": ({"earlier_runs": str(first / "evaluations.csv")}, ROWS_CHECKED, Path(folder, "a")),
            "another folder": ({"earlier_runs": str(first)}, 0, Path(folder, "b")),
            "the same folder": ({"inputs.x.mean": 0.1}, 0, first),
        }
        for name, (overrides, checks, output) in cases.items():
            print(f"{name}: {seconds_to_start(overrides, checks, output=output, **model):.1f} s")


if __name__ == "__main__":
    main()
