"""Calls, error and coverage of localsus and its peers: python -m benchmarks.accuracy

Runs that benchmarks/accuracy_results.csv already holds are kept, so the same command resumes.
After a change to a method, measure it again with --again TOOL.
"""

import argparse
import os
import sys
from dataclasses import asdict
from pathlib import Path

from benchmarks.accuracy_report import publish
from benchmarks.active_peers import NO_PYSTRA, has_pystra, openturns_active, pystra_active
from benchmarks.ledger import Ledger, Row, add_flags, as_row
from benchmarks.peers import Outcome, dakota_egra, openturns_subset
from benchmarks.problems import ACTIVE_PROBLEMS, UNPROBED_PROBLEMS, Problem, problems_by_name
from localsus_cli.config.load import load_config
from localsus_cli.execution.formulas import FormulaJob
from localsus_cli.execution.repeats import Recipe

RESULTS = Path(__file__).with_name("accuracy_results.csv")
FIRST_SEED = 2000
FIRST_LOCAL_SEED = 6000  # apart from the seeds that it was developed on
MORE_RUNS = {"island": 100, "opposite-steep": 40}  # where a rare miss or the coverage is in question
OWN = {
    "local": {"method": "local"},
    "local-unprobed": {"method": "local", "probes": 0},
    "standard": {"method": "standard"},
    "published": {"method": "published"},
}
PEERS = {"openturns": openturns_subset, "egra": dakota_egra}
ACTIVE_PEERS = {"pystra": pystra_active, "openturns-active": openturns_active}
TOOLS = [*OWN, *PEERS, *ACTIVE_PEERS]


def seeds(tool: str, problem: Problem) -> range:
    first = FIRST_LOCAL_SEED if tool.startswith("local") else FIRST_SEED
    return range(first, first + run_count(tool, problem))


def run_count(tool: str, problem: Problem) -> int:
    """Fewer for the slow tools; docs/paper.md has `published` in full."""
    if tool == "local":
        return MORE_RUNS.get(problem.name, 20)
    if tool == "local-unprobed":
        return 20 if problem.name in UNPROBED_PROBLEMS else 0
    if tool in ACTIVE_PEERS:
        return 3 if problem.name in ACTIVE_PROBLEMS else 0
    if tool == "egra":
        return 3 if problem.dimension <= 10 and problem.group in ("built-in", "validation") else 0
    if tool == "published":
        return 20 if problem.dimension == 2 and problem.group == "built-in" else 0
    return 20


def run_localsus(tool: str, problem: Problem, seed: int) -> Outcome:
    recipe = Recipe.of(load_config(problem.source, {**OWN[tool], "seed": seed}))
    repeat = FormulaJob.of(recipe, *problem.black_box(), "abort")(0, lambda _: None)
    estimate = repeat.estimate
    return Outcome(estimate.status, estimate.pf, *estimate.ci95, estimate.cov, repeat.calls, repeat.rounds)


def cpu_seconds() -> float:
    """With those of finished child processes, where some peers run."""
    return sum(os.times()[:4])


def measure(tool: str, problem: Problem, seed: int) -> Row:
    started = cpu_seconds()
    if tool in PEERS:
        outcome = PEERS[tool](problem.limit_state(), problem.dimension, seed)
    elif tool in ACTIVE_PEERS:
        outcome = ACTIVE_PEERS[tool](problem, seed)
    else:
        outcome = run_localsus(tool, problem, seed)
    return as_row({**asdict(outcome), "cpu_seconds": cpu_seconds() - started})


def measure_by_name(problem: str, tool: str, seed: int) -> Row:
    return measure(tool, problems_by_name()[problem], seed)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--again", nargs="+", default=[], choices=TOOLS, help="forget these tools' runs of the problems"
    )
    parser.add_argument("--tools", nargs="+", default=TOOLS, choices=TOOLS, help="run only these")
    add_flags(parser)
    arguments = parser.parse_args()
    problems = problems_by_name()
    names = arguments.problems or list(problems)
    if unknown := [name for name in names if name not in problems]:
        parser.error(f"no problem is called {unknown[0]}; choose from {', '.join(problems)}")
    missing = set() if has_pystra() else {"pystra"}
    if missing & {*arguments.tools, *arguments.again}:
        print(NO_PYSTRA, file=sys.stderr)
    again = set(arguments.again) - missing
    ledger = Ledger(RESULTS, ["tool", "problem", "seed"])
    ledger.forget(lambda row: row["tool"] in again and row["problem"] in names)
    tasks = [
        {"problem": name, "tool": tool, "seed": seed}
        for tool in arguments.tools
        if tool not in missing
        for name in names
        for seed in seeds(tool, problems[name])[: arguments.seeds]
    ]
    publish(list(problems.values()), ledger.fill(measure_by_name, tasks, arguments.workers))


if __name__ == "__main__":
    main()
