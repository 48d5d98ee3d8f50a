"""Service life and observations, against answers that are computed without localsus."""

import csv

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.life_problems import FORMULAS, PROBLEMS, as_formula, law
from localsus_cli import analyse, solve_for
from tests.answers import assert_holds, tail
from tests.support import NORMAL

TOTAL_ERROR, PERIOD_ERROR = 0.04, 0.08  # those at which the sampling of lives stops
# R - t/10 - S: a strength for life, and a load for each of six years.
SHORT = {
    "inputs": {"R": law("normal", 4.5, 0.6), "S": NORMAL, "t": 0},
    "service_life": {"time": "t", "end": 6, "renewed": ["S"]},
}


def formula(expression, tmp_path, method="standard", **keys):
    return analyse({"limit_state": {"expression": expression}, **keys}, method=method, output=tmp_path)


def hazards(result):
    return np.array([period["hazard"] for period in result.report["periods"]])


def short_hazards(likelihood=lambda strength: 1.0, survived=0):
    strength = np.arange(0.0005, 9, 0.001)
    standing = stats.norm.pdf(strength, 4.5, 0.6) * likelihood(strength)
    chances = tail(strength[:, None] - np.arange(1, 7) / 10)
    totals = standing @ np.cumprod(np.column_stack([np.ones(len(strength)), 1 - chances]), axis=1)
    return (1 - totals[1:] / totals[:-1])[survived:]


def assert_life(result, exact, total_error=TOTAL_ERROR):
    assert_holds(result, 1 - np.prod(1 - exact), total_error)
    assert np.abs(np.log(hazards(result) / exact)).max() < 4 * PERIOD_ERROR


@pytest.mark.parametrize("name", FORMULAS)
def test_standard_gives_the_known_answers(name, tmp_path):
    problem, result = PROBLEMS[name], analyse(as_formula(name), method="standard", output=tmp_path)
    assert result.status == "ok"
    if "service_life" in problem.keys:
        assert_life(result, problem.hazards())
    else:
        assert_holds(result, problem.pf, TOTAL_ERROR)
        assert "periods" not in result.report
    if name == "linear-measured":
        first, prior = result.report["posterior"][0], result.report["prior"]
        assert (first["input"], first["prior_mean"], first["prior_std"]) == ("x[0]", 10, 2)
        assert (first["mean"], first["std"]) == pytest.approx((10, 1.281), abs=0.1)
        assert_holds(prior, 2.384e-2, PERIOD_ERROR)


def test_a_paid_life_is_reused_by_a_load_test_and_then_stored(tmp_path):
    given = []

    def model(x):
        given.append(x.tolist())
        return [x[0] - x[2] / 10 - x[1], x[1] / x[0]]

    keys = {**SHORT, "responses": ["margin", "sag"], "g": "margin", "output": tmp_path}
    first = analyse(model, **keys)
    assert_life(first, short_hazards(), 0.05)
    assert first.calls == len(given) < 75
    assert {t for *_, t in given} <= {1, 2, 3, 4, 5, 6}

    # The test's load lies far outside its distribution, and its time between two periods.
    keys["observations"] = [{"at": {"t": 0.5, "S": 12}, "measured": "sag", "value": 2.5, "std": 0.15}]
    second = analyse(model, **keys)
    assert_life(second, short_hazards(lambda strength: stats.norm.pdf(2.5, 12 / strength, 0.15)), 0.07)
    assert_holds(second.report["prior"], 1 - np.prod(1 - short_hazards()))
    assert second.report["summary"]["reused"] >= first.calls > second.calls / 1.2
    assert [12, 0.5] in [row[1:] for row in given]
    paid = len(given)
    assert analyse(model, **keys).report["periods"] == second.report["periods"]
    assert len(given) == paid


def test_monte_carlo_weighs_plain_lives(tmp_path):
    seen = [{"at": {"t": 2, "S": 4}, "survived": False}]
    result = formula("R - t/10 - S", tmp_path, "monte-carlo", **SHORT, observations=seen)
    assert_holds(result, 1 - np.prod(1 - short_hazards(lambda strength: strength <= 4.2)))


def test_a_renewed_input_that_was_measured_keeps_that_value_in_its_period(tmp_path):
    seen = [{"at": {"t": 3}, "measured": "S", "value": 3, "std": 0.01}]
    result = formula("R - t/10 - S", tmp_path, **SHORT, observations=seen)
    assert hazards(result)[2] == pytest.approx(tail(1.2 / 0.6), rel=4 * PERIOD_ERROR)
    assert hazards(result)[1] == pytest.approx(short_hazards()[1], rel=4 * PERIOD_ERROR)


def test_a_field_in_time_remembers_a_measurement(tmp_path):
    inputs = {"S": {**NORMAL, "field": {"points": "t", "length": 2}}, "t": 0}
    seen = [{"at": {"t": 1}, "measured": "S", "value": 2, "std": 0.01}]
    life = {"time": "t", "end": 2, "survived": 1}
    result = formula("3.5 - S", tmp_path, inputs=inputs, service_life=life, observations=seen)
    assert_holds(result, tail((3.5 - 2 * np.exp(-0.5)) / np.sqrt(1 - np.exp(-1))), TOTAL_ERROR)


def test_setting_an_input_leaves_those_that_are_correlated_with_it(tmp_path):
    inputs = {"R": law("normal", 4, 1), "S": NORMAL}
    seen = [{"at": {"S": 3}, "survived": True}]
    result = formula("R - S", tmp_path, inputs=inputs, correlation=[["S", "R", -0.5]], observations=seen)
    strength = np.arange(3.0005, 10, 0.001)
    density = stats.norm.pdf(strength, 4)
    exact = density @ tail((strength + (strength - 4) / 2) / np.sqrt(0.75)) / density.sum()
    assert_holds(result, exact, TOTAL_ERROR)


def test_one_number_sets_a_whole_vector_and_a_lognormal_error_has_mean_one(tmp_path):
    inputs = {"R": {"distribution": "lognormal", "mu": 1.5, "sigma": 0.3}, "P": [1, 2]}
    seen = [{"at": {"P": 5}, "measured": "sum(P)/R", "value": 2.5, "cov": 0.2}]
    result = formula("R - sum(P)", tmp_path, inputs=inputs, observations=seen)
    error = np.log1p(0.2**2)
    variance = 1 / (1 / 0.09 + 1 / error)
    mean = variance * (1.5 / 0.09 + (np.log(4) - error / 2) / error)
    assert_holds(result, tail((mean - np.log(3)) / np.sqrt(variance)), TOTAL_ERROR)


def test_criteria_and_insights_are_given_what_is_known(tmp_path):
    seen = [{"measured": "a", "value": 1, "std": 0.5}]  # a is then normal, of mean 0.8 and variance 0.2
    criteria = {"first": "4 - a - c", "second": "3.2 - b"}
    result = formula(criteria, tmp_path, inputs=dict.fromkeys("abc", NORMAL), observations=seen)
    first, second = tail(beta := 3.2 / np.sqrt(1.2)), tail(3.2)
    for criterion, exact in zip(result.report["criteria"], (first, second), strict=True):
        assert_holds(criterion, exact)
    insights = result.report["insights"]
    assert insights["importance"][0]["input"] == "c"
    point = insights["modes"][0]["point"]
    assert [point["a"], point["c"]] == pytest.approx([0.8 + 3.2 / 6, 3.2 / 1.2], abs=0.25)
    # The prior's mean moves the posterior's by a fifth.
    slope = stats.norm.pdf(beta) / np.sqrt(1.2) / 5
    row = insights["sensitivities"][0]
    assert row["dpf_dmean"] == pytest.approx(
        slope, abs=4 * result.pf * np.hypot(row["mean_effect_error"], 0.03)
    )


def test_the_verdict_is_on_the_hazards_and_the_files_agree(tmp_path):
    exact = short_hazards(survived=1)
    life = SHORT["service_life"] | {"survived": 1, "target_pf": float(exact[2] ** 0.2 * exact[3] ** 0.8)}
    keys = {"inputs": SHORT["inputs"], "service_life": life, "target_pf": 0.1, "repeats": 3}
    report = formula("R - t/10 - S", tmp_path, **keys).report
    summary, periods = report["summary"], report["periods"]
    assert (summary["verdict"], summary["meets_until"], summary["target_pf"]) == ("fails", 4, 0.1)
    assert (periods[-1]["cumulative"], periods[-1]["cumulative_ci95"]) == (summary["pf"], summary["ci95"])
    rows = list(csv.DictReader((tmp_path / "periods.csv").read_text().splitlines()))
    assert [(float(row["time"]), float(row["hazard"])) for row in rows] == [
        (time, period["hazard"]) for time, period in zip(range(2, 7), periods, strict=True)
    ]
    formula("R - S", tmp_path, inputs=SHORT["inputs"])
    assert not (tmp_path / "periods.csv").exists()


def test_a_fit_to_few_values_meets_no_yearly_target_that_its_error_would_miss(tmp_path):
    strength = {"distribution": "normal", "data": [341, 352, 329, 366, 348, 337, 359, 344, 371, 355]}
    keys = {"service_life": {"time": "t", "end": 3, "target_pf": 1e-4}}
    for stated, until in (({}, 0), ({"fit": "maximum-likelihood"}, 3)):
        result = formula("x - 292 - t", tmp_path, inputs={"x": strength | stated, "t": 0}, **keys)
        assert result.report["summary"]["meets_until"] == until


def test_a_proof_load_above_every_load_leaves_only_a_bound(tmp_path):
    inputs = {"R": law("normal", 4, 1), "S": {"distribution": "uniform", "lower": 1, "upper": 2}}
    for method in ("standard", "local"):
        result = formula(
            "R - S", tmp_path, method, inputs=inputs, observations=[{"at": {"S": 3}, "survived": True}]
        )
        assert (result.status, result.pf) == ("not-reached", None)
        assert result.ci95[1] < 1e-2


@pytest.mark.parametrize(
    "target",
    [
        pytest.param({"target_pf": 1e-4}, marks=pytest.mark.long),
        {"service_life": SHORT["service_life"] | {"target_pf": 3e-5}},
    ],
)
def test_solve_finds_the_proof_load_that_buys_a_target(target, tmp_path):
    config = {"limit_state": {"expression": "R - t/10 - S"}, **SHORT, **target}
    config["observations"] = [{"at": {"S": 4}, "survived": True}]
    found = solve_for(config, "observations.0.at.S", (3, 5.5), method="standard", output=tmp_path)
    exact = short_hazards(lambda strength: strength > found.value)
    reached = exact.sum() if "target_pf" in target else exact.max()
    assert -special.ndtri(reached) == pytest.approx(found.target_beta, abs=0.06)


@pytest.mark.long
@pytest.mark.parametrize("name", ["girder-proof", "crack-inspected", "load-in-time", "deck-10-measured"])
def test_local_gives_the_known_answers(name):
    problem = PROBLEMS[name]
    result = analyse(problem.model, **problem.keys)
    assert_life(result, problem.hazards(), 0.06)
    assert result.calls < 400


def test_ten_measurements_of_fifty_inputs(tmp_path):
    """All is linear and normal, so the posterior is exact."""
    gauges = np.random.default_rng(0).normal(size=(10, 50)).round(3)
    readings, spread = gauges @ np.full(50, 0.4), 1.5
    covariance = np.linalg.inv(np.eye(50) + gauges.T @ gauges / spread**2)
    mean = covariance @ gauges.T @ readings / spread**2
    seen = [
        {"measured": f"sum({row}*x)", "value": value, "std": spread}
        for row, value in zip(gauges.tolist(), readings.tolist(), strict=True)
    ]
    result = formula("30 - sum(x)", tmp_path, inputs={"x": law("normal", 0, 1, size=50)}, observations=seen)
    assert_holds(result, special.ndtr((mean.sum() - 30) / np.sqrt(covariance.sum())), 0.05)


def test_standard_tells_the_criteria_of_a_life_apart(tmp_path):
    result = formula({"near": "R - t/10 - S", "far": "R + 9 - S"}, tmp_path, **SHORT)
    near, far = result.report["criteria"]
    assert (near["pf"], far["pf"] or 0) == pytest.approx((result.pf, 0), rel=0.05, abs=1e-6)
