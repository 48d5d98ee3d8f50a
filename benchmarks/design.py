"""`optimise` beside Dakota, with each design judged by Monte Carlo: python -m benchmarks.design"""

import tempfile
import time
from typing import Any

import numpy as np

from benchmarks import seeded
from benchmarks.design_peers import STUDIES, dakota_design
from benchmarks.design_problems import PROBLEMS
from benchmarks.ledger import Ledger, Row
from benchmarks.pages import markdown_table
from localsus_cli import optimise

DAKOTA = Ledger(seeded.RESULTS / "design_dakota.csv", ["problem", "study"])
SHORT = 0.03  # in beta


def judged(problem: str, variables: dict[str, Any], cost: float) -> dict[str, Any]:
    known = PROBLEMS[problem]
    slack = float((known.true_betas(variables) - list(known.betas.values())).min())
    return {"excess": cost / known.least_cost - 1, "slack": slack}


def measure(problem: str, seed: int) -> dict[str, Any]:
    known, started = PROBLEMS[problem], time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        found = optimise(known.function, seed=seed, output=folder, **known.settings())
    seconds = time.process_time() - started
    cells = {"verdict": found.verdict, "calls": found.new_calls, "seconds": seconds}
    return (
        cells
        | {"search_calls": found.report["design"]["search_calls"]}
        | judged(problem, found.variables, found.cost)
    )


def measure_dakota(problem: str, study: str, seed: int) -> dict[str, Any]:
    answer = dakota_design(PROBLEMS[problem], study)
    if answer.variables is None or answer.cost is None:
        return {}
    cells = {"evaluations": answer.evaluations, "calls": answer.calls}
    return cells | judged(problem, answer.variables, answer.cost)


def _ours(name: str, rows: list[Row]) -> list[object]:
    calls, excess, slack, seconds = (
        seeded.column(rows, key) for key in ("calls", "excess", "slack", "seconds")
    )
    return [
        f"`{name}`",
        len(rows),
        f"{calls.mean():.0f} ({calls.max():.0f})",
        f"{excess.mean():+.1%} ({excess.max():+.1%})",
        f"{slack.min():+.2f}",
        sum(row["verdict"] == "meets" for row in rows),
        f"{seconds.mean():.0f}",
    ]


def _dakota(row: Row) -> str:
    if not row.get("calls"):
        return "no answer"
    slack = float(np.clip(float(row["slack"]), -9.99, 9.99))
    shown = f"**{slack:+.2f}**" if slack < -SHORT else f"{slack:+.2f}"
    return f"{row['calls']} ({row['evaluations']}), {float(row['excess']):+.1%}, {shown}"


def tables(rows: list[Row]) -> dict[str, str]:
    header = [
        "Problem",
        "Seeds",
        "Calls (most)",
        "Over the least cost (most)",
        "Least β over target",
        "`meets`",
    ]
    ours = [_ours(name, own) for name, own in seeded.by_problem(rows, PROBLEMS).items()]
    theirs = [
        [f"`{name}`", *(_dakota(row) for study in STUDIES for row in own if row["study"] == study)]
        for name, own in seeded.by_problem(DAKOTA.rows(), PROBLEMS).items()
    ]
    return {
        "design": markdown_table([*header, "Own CPU s"], ours),
        "design-dakota": markdown_table(["Problem", *STUDIES], theirs),
    }


def with_dakota(rows: list[Row]) -> dict[str, str]:
    """Dakota's studies draw no random numbers. It is given the worst bar in both trusses, so one will do."""
    names = [name for name in seeded.by_problem(rows, PROBLEMS) if name != "truss-worst"]
    DAKOTA.fill(
        measure_dakota,
        [{"problem": name, "study": study, "seed": 0} for name in names for study in STUDIES],
        1,
    )
    return tables(rows)


if __name__ == "__main__":
    seeded.main(__doc__, "design", dict.fromkeys(PROBLEMS, 20), measure, with_dakota)
