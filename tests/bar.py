"""A bar's stress s = F/A, as a function that counts its calls, and tables of its runs."""

import csv
import math
import os

import numpy as np
from scipy import stats

from localsus_cli import analyse

INPUTS = {
    "F": {"distribution": "lognormal", "mu": math.log(100), "sigma": 0.1},
    "A": {"distribution": "lognormal", "mu": 0, "sigma": 0.1},
}
KNOWN_ERROR = 0.02  # of `local`, as on `rod-2` in docs/benchmarks.md
ANOTHER_CPU = os.environ | {
    "OPENBLAS_CORETYPE": "Sandybridge",
    "ATEN_CPU_CAPABILITY": "default",
    "MKL_CBWR": "COMPATIBLE",
}


def exact(limit):
    return stats.norm.sf(math.log(limit / 100) / math.hypot(0.1, 0.1))


class Bar:
    def __init__(self, output, model=lambda F, A: [F / A, 5e-6 * F], **settings):
        self.output = output
        self.calls = calls = []
        self.function = lambda x: calls.append(tuple(x)) or model(*x)
        self.settings = {
            "inputs": INPUTS,
            "responses": ["s", "e"],
            "g": "130 - s",
            "method": "standard",
            "samples_per_level": 20,
            "p0": 0.2,
            "output": output,
        } | settings

    def run(self, overrides=None, **settings):
        return analyse(self.function, overrides, **self.settings | settings)

    def start_from(self, *paths, **settings):
        return self.run({"earlier_runs": [str(path) for path in paths]}, **settings)

    def table(self):
        return read_table(self.output / "evaluations.csv")


def columns_of_runs(count=60, seed=0):
    F, A = np.exp(np.random.default_rng(seed).normal([math.log(100), 0], 0.15, (count, 2))).T
    return {"F": F, "A": A, "s": F / A, "e": 5e-6 * F}


def write_table(path, columns, form=".17g"):
    rows = zip(*columns.values(), strict=True)
    lines = [",".join(cell if isinstance(cell, str) else format(cell, form) for cell in row) for row in rows]
    path.write_text("\n".join([",".join(columns), *lines]) + "\n")
    return path


def read_table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def checks(result):
    return sum(run["calls_by_purpose"].get("verification", 0) for run in result.report["runs"])


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
