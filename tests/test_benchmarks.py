"""The scripts behind docs/benchmarks.md, and the problems that they run."""

import csv

import numpy as np
import pytest

from benchmarks import accuracy, accuracy_report
from benchmarks.pages import DOCS
from benchmarks.problems import Problem, all_problems
from tests.methods.running import assert_near, estimate

PROBLEMS = {problem.name: problem for problem in all_problems()}


@pytest.mark.parametrize("name", [name for name, each in PROBLEMS.items() if each.group != "built-in"])
def test_each_shipped_problem_has_its_reference(name):
    problem = PROBLEMS[name]
    # Plain sampling can't be led astray; the rarest problems are beyond it.
    if problem.reference > 3e-4:
        result, _ = estimate("monte-carlo", problem.limit_state(), problem.dimension, target_cov=0.05)
    else:
        result, _ = estimate("local", problem.limit_state(), problem.dimension)
    assert_near(result, problem.reference)


@pytest.mark.parametrize("tool", ["standard", "openturns", "egra"])
def test_each_tool_is_asked_for_the_same_probability(tool):
    row = accuracy.measure(tool, PROBLEMS["linear-2"], 0)
    # Three standard errors of subset simulation on this problem, whose CoV is about 0.35.
    assert abs(np.log(float(row["pf"]) / PROBLEMS["linear-2"].reference)) < 3 * 0.35
    assert int(row["calls"]) > 5


def test_a_run_without_a_failure_scores_as_zero_and_one_without_an_answer_is_counted():
    cells = {"calls": "10", "cov": "0.1", "cpu_seconds": "1", "low": "0.4", "high": "0.6"}
    rows = [
        {**cells, "status": "ok", "pf": "0.5"},
        {**cells, "status": "not-reached", "pf": "", "low": "0", "high": "0.1"},
        {**cells, "status": "time-limit", "pf": ""},
    ]
    score = accuracy_report.score(Problem("a", "stress", {}, 1, 0.5), rows)
    assert (score.bias, score.coverage, str(score)) == (-0.5, 0.5, "10 / 0.71 (2 of 3)")


def test_the_page_shows_the_stored_results():
    rows = list(csv.DictReader(accuracy.RESULTS.read_text().splitlines()))
    page = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    for name, problem in PROBLEMS.items():
        runs = [row for row in rows if (row["tool"], row["problem"]) == ("local", name)]
        assert f"| `{name}` | {accuracy_report.score(problem, runs)} |" in page
