from dataclasses import replace

import numpy as np
import pytest

from localsus_cli.methods.contract import Predictions
from localsus_cli.reports.result import name_repeats, summarise
from tests.estimates import estimate_of, not_reached, result_of

TRIALS = 400


def test_one_repeat_is_reported_as_it_is():
    estimate = estimate_of(1e-3)
    result = result_of(estimate, reference=2e-3)
    assert (result.status, result.pf, result.ci95, result.cov) == ("ok", 1e-3, estimate.ci95, 0.1)
    assert (result.beta, result.calls) == (pytest.approx(3.0902, abs=1e-4), 10)
    assert result.report["summary"]["relative_error"] == -0.5
    assert "pf_std" not in result.report["summary"]


def test_repeats_are_averaged():
    summary = result_of(estimate_of(1e-3), estimate_of(3e-3), reference=2e-3).report["summary"]
    expected = {"pf": 2e-3, "pf_std": 2**0.5 * 1e-3, "relative_error": 0, "relative_rmse": 0.5}
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert (summary["calls_mean"], summary["calls_total"]) == (10, 20)


@pytest.mark.parametrize(("repeats", "claimed_cov"), [(2, 0.3), (5, 0.3), (200, 0.3), (20, 0.05)])
def test_the_interval_holds_the_truth_without_needless_width(repeats, claimed_cov):
    """The true CoV of a repeat is 0.3, whatever it claims."""
    generator = np.random.default_rng(2)
    run = result_of(estimate_of(1e-3, claimed_cov)).typed_report.runs[0]
    hits, covs = 0, []
    for _ in range(TRIALS):
        factors = generator.gamma(1 / 0.09, 0.09, repeats).tolist()
        runs = [replace(run, pf=1e-3 * each, ci95=[bound * each for bound in run.ci95]) for each in factors]
        summary = summarise(runs, None)
        hits += summary.ci95[0] <= 1e-3 <= summary.ci95[1]
        covs.append(summary.cov)
    assert hits / TRIALS > 0.95 - 3 * np.sqrt(0.05 * 0.95 / TRIALS)
    assert np.median(covs) == pytest.approx(0.3 / np.sqrt(repeats), rel=0.15)


def test_repeats_that_agree_by_chance_keep_their_own_error():
    assert result_of(estimate_of(1e-3), estimate_of(1e-3)).cov == pytest.approx(0.1 / np.sqrt(2))


@pytest.mark.parametrize("bound", [1e-12, 1e-2])
def test_a_repeat_without_failure_widens_the_result_and_never_lowers_it(bound):
    reached = estimate_of(1e-4)
    result = result_of(reached, not_reached(bound), not_reached(bound))
    assert (result.status, result.pf) == ("imprecise", 1e-4)
    assert result.ci95[0] <= reached.ci95[0] / 3 * (1 + 1e-9)
    assert result.ci95[1] >= max(reached.ci95[1], bound * 2 / 3)
    assert "2 of 3 repeats did not reach failure (repeats 1, 2)" in result.warnings[0]


def test_no_failure_gives_a_bound():
    result = result_of(not_reached(1e-6), not_reached(1e-5), reference=1e-7)
    assert (result.status, result.pf, result.ci95, result.beta) == ("not-reached", None, (0, 1e-5), None)


def test_one_imprecise_repeat_marks_the_whole():
    assert result_of(estimate_of(0.1), replace(estimate_of(0.1), status="imprecise")).status == "imprecise"


def test_warnings_that_differ_in_figures_alone_are_given_once():
    texts = [["CoV is 0.31."], [], ["CoV is 1.2e-01.", "Another."], ["CoV is 0.4."]]
    result = result_of(*(estimate_of(0.1, warnings=warnings) for warnings in texts))
    assert result.warnings == ["CoV is 0.31. (repeats 0, 2, 3)", "Another. (repeat 2)"]
    assert [run["warnings"] for run in result.report["runs"]] == texts


@pytest.mark.parametrize(("policy", "words"), [("fail", "25% of P_F"), ("safe", "to 0.005")])
def test_crashes_are_weighed(policy, words):
    limit_state = {"manual": True, "on_error": policy}
    result = result_of(estimate_of(4e-3, crashed_probability=1e-3), failed_calls=3, limit_state=limit_state)
    assert result.report["summary"]["crashed_probability"] == 1e-3
    assert "3 of 10 model calls crashed" in result.warnings[0]
    assert words in result.warnings[0]


def test_crashes_of_unknown_weight_are_not_called_harmless():
    result = result_of(not_reached(1e-8), failed_calls=3, limit_state={"manual": True, "on_error": "safe"})
    assert result.warnings[0].endswith("run with on_error: fail.")


def test_the_surrogate_is_scored_on_what_it_had_not_seen():
    predictions = Predictions(np.array([1, 1, -1, 0.0]), np.full(4, 0.6), np.array([1, 2, 1, -np.inf]))
    score = result_of(estimate_of(0.1, predictions=predictions)).report["summary"]["surrogate"]
    expected = {
        "points": 3,
        "coverage95": 2 / 3,
        "median_error": 1,
        "rmse": (5 / 3) ** 0.5,
        "sign_mistakes": 1,
    }
    assert score == pytest.approx(expected)


def test_repeats_are_named_in_ranges():
    assert name_repeats([7, 0, 1, 2, 4]) == "repeats 0-2, 4, 7"
    assert name_repeats(range(0, 10, 2), most=2) == "repeats 0, 2 and 3 more"
