"""How often the probes meet a second failure mode that g gives no hint of: python -m benchmarks.planted

Until a run lands in such a mode, `local` goes as if it weren't there. So one analysis without it tells, for
thousands of places where it could be, whether it would have been met. A few are also planted for real.
"""

import math
from typing import Any

import numpy as np
from scipy import stats

from benchmarks import seeded
from benchmarks.ledger import Row
from benchmarks.pages import markdown_table
from localsus_cli import analyse
from localsus_cli.arrays import Array

BETA = 3.3
SHARES = 0.5, 0.1
DIRECTIONS = 4000
APART = 0.5  # the largest cosine with the known mode, so that the two hardly overlap
DIMENSIONS = 2, 10, 50
SETTINGS = "default", "0", "10", "20", "100", "planted"
SEEDS = {
    f"{d} {setting}": 20 if setting in ("default", "planted") else 5
    for d in DIMENSIONS
    for setting in SETTINGS
}


def distance_for(share: float) -> float:
    return stats.norm.isf(stats.norm.sf(BETA) * share / (1 - share))


def measure(problem: str, seed: int) -> dict[str, Any]:
    size, setting = problem.split()
    dimension = int(size)
    directions = np.random.default_rng(seed).standard_normal((DIRECTIONS, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions = directions[directions.sum(axis=1) / math.sqrt(dimension) < APART]
    safe = []

    def model(x: Array) -> Array:
        g = BETA - x.sum(axis=1) / math.sqrt(dimension)
        safe.append(x[g > 0])
        # Steep, so that it shows only just before it fails.
        return np.minimum(g, 30 * (BETA - x @ directions[0])) if setting == "planted" else g

    inputs = {"x": {"distribution": "normal", "mean": 0, "std": 1, "size": dimension}}
    overrides = {"probes": int(setting)} if setting.isdigit() else {}
    result = analyse(model, overrides, inputs=inputs, vectorized=True, seed=seed)
    if setting == "planted":
        cosine = directions[0].sum() / math.sqrt(dimension)
        both_safe = stats.multivariate_normal(cov=[[1, cosine], [cosine, 1]], allow_singular=True).cdf(
            [BETA] * 2
        )
        return seeded.figures(result, 1 - both_safe)
    farthest = (np.concatenate(safe) @ directions.T).max(axis=0)
    return {"calls": result.calls} | {
        f"met_{share}": float(np.mean(farthest > distance_for(share))) for share in SHARES
    }


def cell(rows: list[Row]) -> str:
    calls = f"{seeded.column(rows, 'calls').mean():.0f} calls"
    if rows[0].get("ratio"):
        return f"{seeded.column(rows, 'covered').sum():.0f} of {len(rows)} hold, {calls}"
    return " / ".join(f"{seeded.column(rows, f'met_{share}').mean():.1%}" for share in SHARES) + f", {calls}"


def tables(rows: list[Row]) -> dict[str, str]:
    runs = seeded.by_problem(rows, SEEDS)
    labels = {"planted": "default, planted"}
    lines = [
        [
            labels.get(setting, setting),
            *(cell(runs[key]) if (key := f"{d} {setting}") in runs else "" for d in DIMENSIONS),
        ]
        for setting in SETTINGS
    ]
    return {"planted": markdown_table(["`probes`", *(f"{d} inputs" for d in DIMENSIONS)], lines)}


if __name__ == "__main__":
    seeded.main(__doc__, "planted", SEEDS, measure, tables)
