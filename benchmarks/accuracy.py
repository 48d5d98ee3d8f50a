"""Calls, error and coverage of localsus and its peers: python -m benchmarks.accuracy

Runs that benchmarks/accuracy_results.csv already holds are kept, so the same command resumes.
After a change to a method, measure it again with --again TOOL.
"""

import argparse
import csv
import io
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, fields
from pathlib import Path

from benchmarks.accuracy_report import Row, publish
from benchmarks.peers import Outcome, dakota_egra, openturns_subset
from benchmarks.problems import Problem, all_problems
from localsus_cli.config.load import load_config
from localsus_cli.evaluation.gate import Gate
from localsus_cli.execution.repeats import Recipe, run_repeat
from localsus_cli.files import write_atomically

RESULTS = Path(__file__).with_name("accuracy_results.csv")
COLUMNS = ["problem", "tool", "seed", *(field.name for field in fields(Outcome)), "cpu_seconds"]
FIRST_SEED = 2000
FIRST_LOCAL_SEED = 3000  # apart from the seeds that it was developed on
PEERS = {"openturns": openturns_subset, "egra": dakota_egra}
TOOLS = ["local", "standard", "published", *PEERS]


def seeds(tool: str, problem: Problem) -> range:
    first = FIRST_LOCAL_SEED if tool == "local" else FIRST_SEED
    return range(first, first + run_count(tool, problem))


def run_count(tool: str, problem: Problem) -> int:
    """Fewer for the slow tools; docs/paper.md has `published` in full."""
    if tool == "egra":
        return 3 if problem.dimension <= 10 and problem.group != "stress" else 0
    if tool == "published":
        return 20 if problem.dimension == 2 and problem.group == "built-in" else 0
    return 20


def run_localsus(method: str, problem: Problem, seed: int) -> Outcome:
    recipe = Recipe.of(load_config(problem.source, {"method": method, "seed": seed}))
    repeat = run_repeat(recipe, 0, Gate(problem.limit_state(), problem.dimension), lambda _: None)
    estimate = repeat.estimate
    return Outcome(estimate.status, estimate.pf, *estimate.ci95, estimate.cov, repeat.calls, repeat.rounds)


def measure(tool: str, problem: Problem, seed: int) -> Row:
    started = time.process_time()
    if tool in PEERS:
        outcome = PEERS[tool](problem.limit_state(), problem.dimension, seed)
    else:
        outcome = run_localsus(tool, problem, seed)
    # EGRA's time is spent in another process.
    seconds = None if tool == "egra" else time.process_time() - started
    cells = {"problem": problem.name, "tool": tool, "seed": seed, **asdict(outcome), "cpu_seconds": seconds}
    return {
        key: f"{cell:.4g}" if isinstance(cell, float) else "" if cell is None else str(cell)
        for key, cell in cells.items()
    }


def save(rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(sorted(rows, key=lambda row: (row["tool"], row["problem"], row["seed"])))
    write_atomically(RESULTS, text.getvalue())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--again", nargs="+", default=[], choices=TOOLS, help="forget these tools' runs")
    parser.add_argument("--tools", nargs="+", default=TOOLS, choices=TOOLS, help="run only these")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    stored = csv.DictReader(RESULTS.read_text().splitlines()) if RESULTS.exists() else []
    rows = [row for row in stored if row["tool"] not in arguments.again]
    done = {(row["tool"], row["problem"], int(row["seed"])) for row in rows}
    problems = all_problems()
    waiting = [
        (tool, problem, seed)
        for tool in arguments.tools
        for problem in problems
        for seed in seeds(tool, problem)
        if (tool, problem.name, seed) not in done
    ]
    waiting.sort(key=lambda task: task[2])  # so that a partial run covers every problem
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        for count, future in enumerate(as_completed([pool.submit(measure, *task) for task in waiting]), 1):
            rows.append(row := future.result())
            save(rows)
            print(f"{count}/{len(waiting)} {row['tool']} {row['problem']}: {row['status']}", file=sys.stderr)
    publish(problems, rows)


if __name__ == "__main__":
    main()
