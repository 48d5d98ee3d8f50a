"""The scripts behind docs/benchmarks.md, and the problems that they run."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import (
    accuracy,
    accuracy_report,
    accuracy_tables,
    active_peers,
    by_output,
    follow_ups,
    planted,
    seeded,
    special_cases,
)
from benchmarks.accuracy_scores import score_all
from benchmarks.ledger import Ledger
from benchmarks.pages import DOCS, with_tables
from benchmarks.problems import ACTIVE_PROBLEMS, Problem, all_problems
from tests.methods.running import assert_near, estimate

PROBLEMS = {problem.name: problem for problem in all_problems()}


def names_in(*groups):
    return [name for name, problem in PROBLEMS.items() if problem.group in groups]


def design_point(limit_state, dimension):
    steps = 0.1 * np.eye(dimension)  # wide enough to step over a solver's noise
    point = np.zeros(dimension)
    for _ in range(30):
        slope = (limit_state(point + steps) - limit_state(point - steps)) / 0.2
        move = (slope @ point - limit_state(point[None])) * slope / (slope @ slope) - point
        point += move / max(2, np.linalg.norm(move))
    return point


# The slope has twenty modes; configs/engineering/reference.py integrates over them.
@pytest.mark.parametrize("name", [name for name in names_in("engineering") if name != "clay-slope"])
def test_importance_sampling_confirms_each_engineering_reference(name):
    problem = PROBLEMS[name]
    limit_state = problem.limit_state()
    # A common failure may have several modes, and needs no shift.
    is_rare = problem.reference < 0.01
    centre = design_point(limit_state, problem.dimension) if is_rare else np.zeros(problem.dimension)
    generator = np.random.default_rng(0)
    for _ in range(2):  # the second time around the mean of the failures, which lies deeper in a corner
        points = centre + generator.standard_normal((20_000, problem.dimension))
        terms = (limit_state(points) <= 0) * np.exp(centre @ centre / 2 - points @ centre)
        centre = is_rare * terms @ points / terms.sum()
    error = stats.sem(terms)
    assert abs(terms.mean() - problem.reference) < 4 * error < 0.3 * problem.reference


@pytest.mark.parametrize("name", names_in("validation", "stress"))
def test_each_shipped_problem_has_its_reference(name):
    problem = PROBLEMS[name]
    # Plain sampling can't be led astray; the rarest problems are beyond it.
    if problem.reference > 3e-4:
        result, _ = estimate("monte-carlo", problem.limit_state(), problem.dimension, target_cov=0.05)
    else:
        result = accuracy.run_localsus("local", problem, 0)
    assert_near(result, problem.reference, error=0.05)


# Pystra needs another Python, which only `make benchmark` sets up.
@pytest.mark.parametrize(
    "tool", ["standard", "openturns", "egra", "openturns-active", *["pystra"] * active_peers.has_pystra()]
)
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
    assert (score.bias, score.coverage, str(score)) == (-0.5, 0.5, "10 (71%), 2 of 3")


def test_the_page_shows_the_stored_results():
    problems = list(PROBLEMS.values())
    tables = accuracy_tables.tables(problems, score_all(problems, Ledger(accuracy.RESULTS, []).rows()))
    for script in (by_output, follow_ups, planted, special_cases):
        tables |= script.tables(seeded.ledger_of(script.__name__.rpartition(".")[2]).rows())
    page = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    assert all(f"<!-- table: {name} -->" in page for name in tables)
    assert with_tables(page, tables) == page


def test_the_tables_compare_on_the_same_problems_and_mark_a_peers_win():
    cells = {"status": "ok", "cov": "0.1", "cpu_seconds": "1", "low": "0", "high": "1"}
    rows = [
        {**cells, "problem": name, "tool": tool, "calls": calls, "pf": ratio * PROBLEMS[name].reference}
        for name, tool, calls, ratios in [
            ("roof-truss", "local", 60, (0.8, 1.2)),
            ("footing", "local", 100, (0.6, 1.4)),
            ("roof-truss", "pystra", 30, (0.2, 1)),
            ("roof-truss", "egra", 40, (0.95, 1.05)),
        ]
        for ratio in ratios
    ]
    problems = list(PROBLEMS.values())
    tables = accuracy_tables.tables(problems, score_all(problems, rows))
    assert "local | 2 | 80 (30%) |" in tables["overall"]
    assert "| 1 | 30 (57%) | 57% | 100.0%, 100% | 60 (20%) |" in tables["overall"]
    assert "| 30 (57%), lowest 0.2 |  | **40 (5.0%)** |" in tables["few-inputs"]
    assert "footing" in tables["others"]


@pytest.mark.parametrize("name", ACTIVE_PROBLEMS)
def test_openturns_gets_the_problems_own_distributions(name):
    _, inputs = PROBLEMS[name].black_box()
    laws = map(active_peers.openturns_law, inputs.marginals)
    quantiles = [law.computeQuantile(stats.norm.cdf(3))[0] for law in laws]
    assert quantiles == pytest.approx(inputs.to_physical(np.full(inputs.dimension, 3.0)))


def test_a_ledger_keeps_the_rows_before_a_crash_and_measures_only_the_rest(tmp_path):
    ledger = Ledger(tmp_path / "rows.csv", ["name", "seed"])
    tasks = [{"name": "a", "seed": seed} for seed in (1, 2, 4)]
    with pytest.raises(ZeroDivisionError):
        ledger.fill(lambda name, seed: {"value": 1 / (4 - seed)}, tasks, workers=1)
    ledger.forget(lambda row: row["seed"] == "2")
    rows = ledger.fill(lambda name, seed: {"value": seed}, tasks, workers=1)
    assert [row["value"] for row in rows] == ["0.3333", "2", "4"]
