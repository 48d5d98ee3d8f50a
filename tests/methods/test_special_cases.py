"""Gradients, stopping at the verdict, and models that crash, can't fail or are random."""

import json

import numpy as np
import pytest

from benchmarks.special_cases import CASES, plane
from benchmarks.studies import lognormal
from localsus_cli import ModelError, analyse
from localsus_cli.methods.contract import MethodSettings, enough_cov
from localsus_cli.methods.local import messages
from localsus_cli.methods.registry import WRONG_SIGN
from tests.answers import LOCAL_ERROR, assert_holds, assert_within, normals, tail
from tests.support import NORMAL


def run(name, **keys):
    case = CASES[name]
    return analyse(case.model, vectorized=True, **case.keys | keys), case


def crashed(result):
    return result.report["summary"]["crashed_probability"]


@pytest.mark.parametrize(("name", "most_calls"), [("linear-100", 85), ("four-branch-embedded-50", 150)])
def test_gradients_save_calls_and_are_journalled(tmp_path, name, most_calls):
    result, case = run(name, output=tmp_path)
    assert_holds(result, case.reference)
    assert (result.warnings, result.calls <= most_calls) == ([], True)
    last = json.loads((tmp_path / "journal.jsonl").read_text().splitlines()[-1])
    assert len(last["gradients"]["g"]) == len(last["inputs"])


def test_gradients_pass_through_skewed_and_correlated_inputs():
    weights = np.linspace(0.5, 1.5, 30)
    keys = {
        "inputs": {"x": lognormal(1, 0.3, size=30)},
        "correlation": [["x[0]", "x[29]", 0.6]],
        "vectorized": True,
    }
    result = analyse(lambda x: (35 - x @ weights, -np.tile(weights, (len(x), 1))), gradient=True, **keys)
    exact = analyse(
        {
            "limit_state": {"expression": f"35 - sum(x*{weights.tolist()})"},
            "method": "monte-carlo",
            "target_cov": 0.03,
        },
        inputs=keys["inputs"],
        correlation=keys["correlation"],
    )
    assert_within(result.pf, exact.pf, np.hypot(LOCAL_ERROR, 0.03), np.hypot(result.cov, exact.cov))
    assert result.warnings == []
    assert result.report["runs"][0]["calls_by_purpose"]["design"] < 30


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(np.negative, "wrong sign"), (np.flip, "another order"), (lambda slope: 1000 * slope, "1e+03 times")],
)
def test_a_wrong_gradient_is_named_and_does_no_harm(spoil, words):
    slope = np.array([6.0, 3, 2, 0, 0, 0]) / 7
    result = analyse(
        lambda x: (3 - x @ slope, spoil(-slope)), inputs={"x": NORMAL | {"size": 6}}, gradient=True
    )
    assert_holds(result, tail(3))
    assert words in result.warnings[0]


def test_a_far_target_takes_fewer_calls_but_all_the_probes():
    (full, case), (short, _) = (
        run("100 inputs, without stop_at_verdict"),
        run("100 inputs, target 50 times P_F"),
    )
    assert (full.verdict, short.verdict) == ("meets", "meets")
    assert short.calls <= 0.8 * full.calls
    probes = [each.report["runs"][0]["calls_by_purpose"]["probes"] for each in (short, full)]
    assert probes[0] >= probes[1]
    assert_holds(short, case.reference)


def test_a_verdict_loosens_the_target_only_far_from_it():
    settings = MethodSettings(verdict_pf=1e-4)
    assert [enough_cov(settings, pf) for pf in (1e-4, 1.5e-4, 1e-9, 0.0)] == [0.1, 0.1, 0.4, 0.1]
    keys = {"limit_state": {"expression": "2.5 - a"}, "inputs": normals("a"), "method": "monte-carlo"}
    result = analyse(keys | {"target_pf": 1e-4, "stop_at_verdict": True})
    assert (result.verdict, result.calls < 5000) == ("fails", True)
    assert "stopped at the verdict" in result.report["notes"][0]


def test_all_of_a_probability_may_rest_on_crashes():
    result, case = run("diverges wherever it fails, on_error: fail")
    assert_holds(result, case.reference)
    assert (crashed(result), result.calls <= 60) == (result.pf, True)


def test_crashes_apart_from_failure_are_weighed():
    result, case = run("crashes apart from failure, on_error: safe")
    assert_holds(result, case.reference)
    assert 0.5 < crashed(result) / case.crashed < 2
    assert result.calls <= 215


def test_crashes_beyond_failure_are_told_early():
    events = []
    result, case = run("crashes just beyond failure, on_error: safe", progress=events.append, target_pf=0.01)
    told = [event.notice for event in events].index(messages.CRASHES_BEYOND_FAILURE.text)
    assert max(event.calls for event in events[:told]) < 60
    assert messages.CRASHES_BEYOND_FAILURE.text in result.warnings
    assert (result.calls < 200, result.verdict) == (True, "undecided")
    assert 0.5 < crashed(result) / case.crashed < 2


def test_a_crash_at_a_probe_is_explained():
    with pytest.raises(ModelError, match=r"(?s)extreme on purpose.*chance.*on_error: fail.*With safe"):
        analyse(lambda x: np.nan if x[1] < -4 else 3 - x[0], inputs=normals(*"abcd"))


def test_a_model_that_cannot_fail_is_bounded_cheaply():
    result, _ = run("has bounded inputs, and can't fail")
    assert (result.status, result.calls <= 50) == ("not-reached", True)
    assert "rests on that surrogate" in result.warnings[0]


def test_a_model_that_falls_only_far_out_is_still_found():
    result, case = run("is flat, and falls only far out")
    assert_holds(result, case.reference)


def test_a_random_model_is_recognised():
    result, case = run("is random")
    assert messages.RANDOM_MODEL.text in result.warnings
    assert result.calls < 200
    assert_holds(result, case.reference, error=0.42)


def test_no_probes_are_made_on_request():
    result = analyse(plane, {"probes": 0}, inputs=normals("a", "b"), vectorized=True)
    assert "probes" not in result.report["runs"][0]["calls_by_purpose"]
    assert (result.status, result.report["notes"]) == ("ok", [messages.NO_PROBES])
    assert_holds(result, tail(3))


def test_a_hollow_between_the_runs_is_visited():
    def island(x):
        return np.minimum(4 - x[:, 0], 2 * np.hypot(x[:, 0] + 2, x[:, 1] - 2) - 0.8)

    # With this seed three runs lie evenly round the disc, and the surrogate is level across it.
    assert_holds(analyse(island, inputs=normals("a", "b"), vectorized=True, seed=36), 1.6742e-3)


@pytest.mark.parametrize("method", ["local", "standard"])
def test_a_design_that_fails_at_its_medians_is_asked_about_its_sign(method):
    result = analyse({"limit_state": {"expression": "a - 2"}, "inputs": normals("a"), "method": method})
    assert WRONG_SIGN.text in result.warnings
