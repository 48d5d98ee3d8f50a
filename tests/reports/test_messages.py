"""Side figures and warnings on inputs that invite a wrong one."""

import re

import numpy as np
import pytest
import yaml
from scipy.stats import norm

from localsus_cli import analyse
from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
from localsus_cli.evaluation.known_runs import KnownRuns
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.reports.text.explanations import insight_lines
from tests.answers import normals
from tests.estimates import by_rejection
from tests.support import NORMAL, localsus


def lines(result):
    return dict(insight_lines(result.typed_report))


@pytest.mark.parametrize("beta", [8.5, 10])
def test_a_target_beyond_the_digits_of_one_minus_pf_gets_a_verdict(beta):
    keys = {"target_beta": beta, "stop_at_verdict": True, "method": "monte-carlo"}
    result = analyse({"limit_state": {"expression": "2 - a"}, "inputs": normals("a")}, **keys)
    assert result.verdict == "fails"
    assert result.report["summary"]["target_pf"] == pytest.approx(norm.sf(beta), rel=1e-12, abs=0)


def test_a_steep_derivative_is_given_for_a_step_over_which_it_holds():
    uniform = {"distribution": "uniform", "lower": 0.25, "upper": 2}
    result = by_rejection(lambda x: x - 0.26, exact=True, inputs={"x": uniform})
    pattern = r"P_F (\S+)% if the mean of x rises by (\S+) std"
    change, step = re.match(pattern, lines(result)["Sensitivity"]).groups()
    exact = -100 * float(step) * 1.75 / 12**0.5 / 0.01
    assert -30 < exact < -3
    assert float(change) == pytest.approx(exact, rel=0.35)  # four errors of a density from 500 samples


def peak(x):
    response, largest = 0, 0
    for noise in x[:, 1:].T:
        response = 0.8 * response + noise
        largest = np.maximum(largest, abs(response))
    return 300 - x[:, 0] * largest


def root_mean_square(x):
    return 60 - x[:, 0] * np.sqrt(np.mean(x[:, 1:] ** 2, axis=1))


@pytest.mark.parametrize(
    ("g", "terms", "method"),
    [
        (peak, 60, "standard"),
        (root_mean_square, 20, "standard"),
        pytest.param(peak, 60, "local", marks=pytest.mark.long),
        pytest.param(root_mean_square, 20, "local", marks=pytest.mark.long),
    ],
)
def test_under_noise_the_most_likely_point_fails_and_lies_on_one_side(g, terms, method):
    intensity = {"distribution": "lognormal", "mu": 0, "sigma": 1.4}
    keys = {"inputs": {"im": intensity, "w": NORMAL | {"size": terms}}, "method": method}
    result = analyse(g, vectorized=True, max_calls=250 if method == "local" else None, **keys)
    (mode,) = result.typed_report.insights.modes
    assert g(np.array([list(mode.point.values())])) <= 0
    assert re.match(r"im \S+ \(high\)", lines(result)["Drivers"])
    assert "around" not in lines(result)["Mode"]


@pytest.mark.parametrize(
    ("g", "surrounds"),
    [
        (lambda im, *w: 3.9 - np.exp(im / 4) * np.abs(w).max(axis=0), False),
        (lambda *x: 1.5 - np.sum(x, axis=0) / 61**0.5, False),
        (lambda *x: 3.2 - np.abs(x).max(axis=0), True),
        (lambda *x: 78 - np.sum(np.square(x), axis=0), True),
    ],
    ids=["intensity", "plane", "peak", "sphere"],
)
def test_likely_failure_among_many_inputs_lies_all_around_only_if_it_does(g, surrounds):
    result = by_rejection(g, 4000, inputs={"x": NORMAL | {"size": 61}})
    assert 0.04 < result.pf < 0.1
    assert ("all around" in str(lines(result))) == surrounds


def test_one_response_keeps_the_units_of_g():
    result = analyse(lambda x: 3000 + 600 * x[0], inputs=normals("a"), responses=["s"], g="5000 - s")
    (run,), (seen,) = result.typed_report.runs, result.typed_evidence.repeats
    beneath = np.cumprod([level.probability for level in run.levels])
    exact = 2000 - 600 * norm.isf(beneath)
    assert [level.threshold for level in run.levels] == pytest.approx(exact, abs=0.15 * 600)
    assert seen.predictions.mean == pytest.approx(seen.predictions.truth, abs=6)
    assert not run.in_spreads and "spreads" not in lines(result)["Surrogate"]


def test_several_margins_are_said_to_be_in_spreads():
    config = {"limit_state": {"expression": "max(2000 - 1000 * a, 1 - b)"}, "inputs": normals("a", "b")}
    assert analyse(config, method="standard").report["runs"][0]["in_spreads"]


@pytest.mark.parametrize(("earlier", "codes"), [([210.5, 80.25], []), ([0.5, -7654.321], ["cliff"])])
def test_a_follow_up_judges_a_cliff_by_all_the_runs(earlier, codes):
    inputs = build_inputs(load_config({"limit_state": {"manual": True}, "inputs": normals("a")}))

    def runs(values):
        return [Run(("a",), np.array([g]), {"g": g}) for g in values]

    known = KnownRuns(inputs, Signature.of(inputs.names), "abort", runs(earlier), [])
    known.inherit()
    own = np.array([[0.001], [-0.002], [-12.345]])
    known.keep(own, runs(own[:, 0].tolist()))
    known.judged(own, own)
    assert [each.code for each in known.diagnostics(was_probed=True)] == codes


@pytest.mark.parametrize(("listed", "codes"), [(["a", "b"], []), (["b", "a"], ["input-order"])])
def test_model_inputs_in_another_order_are_warned_of(listed, codes):
    keys = {"inputs": normals("a", "b", "c"), "method": "monte-carlo", "target_cov": 0.3, "target_pf": 0.9}
    result = analyse(lambda x: 2 - x @ [1, 2], vectorized=True, model_inputs=listed, **keys)
    assert [each.code for each in result.diagnostics] == codes
    assert result.verdict == ("undecided" if codes else "meets")
    assert all("gets a before b" in text for text in result.warnings)


def test_check_warns_of_the_order_before_a_call_is_spent(tmp_path):
    model = {"command": "awk '{print 3 - $1}'", "model_inputs": ["b", "a"]}
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"limit_state": model, "inputs": normals("a", "b")}))
    assert "gets a before b" in localsus("check", "case.yaml", cwd=tmp_path).stderr
