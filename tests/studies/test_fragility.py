"""A sweep over an intensity, against an exactly lognormal capacity."""

import json
import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from localsus_cli import solve_for, sweep_over
from localsus_cli.cli.app import app
from localsus_cli.studies.fragility import fit_fragility
from tests.estimates import estimate_of, not_reached, result_of

MEDIAN, DISPERSION = math.exp(-0.5), 0.5
FRAME = {
    "limit_state": {"expression": "R - S * pga"},
    "inputs": {
        "R": {"distribution": "lognormal", "mu": 0, "sigma": 0.3},
        "S": {"distribution": "lognormal", "mu": 0.5, "sigma": 0.4},
        "pga": {"distribution": "lognormal", "mean": 0.1, "cov": 0.6},
    },
    "method": "standard",
}


def summaries(estimates):
    return {value: result_of(each).typed_report.summary for value, each in estimates.items()}


def fitted(pf, values, key="inputs.pga"):
    return fit_fragility(key, summaries({x: estimate_of(pf(x), 0.01) for x in values}))


def lognormal(x):
    return norm.cdf(math.log(x / MEDIAN) / DISPERSION)


def test_the_summary_the_json_and_the_page_give_the_exact_fragility(tmp_path, capsys):
    (tmp_path / "frame.yaml").write_text(yaml.safe_dump(FRAME | {"samples_per_level": 4000}))
    out = tmp_path / "out"
    line = ["sweep", str(tmp_path / "frame.yaml"), "--vary", "inputs.pga=0.2,0.4,0.8,1.6", "-o", str(out)]
    app([*line, "--html", "-q"], standalone_mode=False)
    printed, fit = capsys.readouterr(), json.loads((out / "sweep.json").read_text())["fragility"]
    # Each beta has an error of about 0.03, and they span 4.
    assert fit["median"] == pytest.approx(MEDIAN, rel=0.05)
    assert fit["dispersion"] == pytest.approx(DISPERSION, rel=0.05)
    assert (fit["fits"], fit["extrapolated"]) == (True, False)
    page = (out / "sweep.html").read_text()
    assert f"{fit['median']:.4g}" in printed.out and f"{fit['median']:.4g}" in page
    assert 'id="fragility"' in page
    assert "sign of g" not in printed.err + page

    app(["report", str(out), "--json"], standalone_mode=False)
    assert [(each["fragility"], each["warnings"]) for each in json.loads(capsys.readouterr().out)] == [
        (fit, [])
    ] * 4


def test_the_sign_of_g_is_doubted_only_where_every_value_fails_at_its_medians():
    assert [each.code for each in sweep_over(FRAME, "inputs.pga", [1, 1.5]).diagnostics] == [
        "fails-at-medians"
    ]
    assert not solve_for(FRAME, "inputs.pga", (0.1, 2), pf=0.6).curve.warnings


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e9), st.floats(0.02, 2))
def test_an_exact_curve_gives_its_parameters_back_in_any_unit(median, dispersion):
    values = (median * np.exp(dispersion * np.array([-4, -2, 0.5]))).tolist()
    fit = fitted(lambda x: norm.cdf(math.log(x / median) / dispersion), values)
    assert (fit.median, fit.dispersion) == pytest.approx((median, dispersion), rel=1e-6)
    assert fit.pf(values[0]) == pytest.approx(norm.cdf(-4), rel=1e-5)


@pytest.mark.parametrize("correlation", [0, 1])
def test_the_intervals_cover_whether_or_not_the_answers_err_alike(correlation):
    generator, values, covered = np.random.default_rng(0), [0.1, 0.2, 0.3, 0.5], []
    for _ in range(100):
        errors = 0.1 * generator.standard_normal(1 if correlation else 4) * np.ones(4)
        answers = {x: estimate_of(lognormal(x) * math.exp(e)) for x, e in zip(values, errors, strict=True)}
        fit = fit_fragility("inputs.pga", summaries(answers))
        pairs = (fit.median_ci95, MEDIAN), (fit.dispersion_ci95, DISPERSION)
        covered.append([low < exact < high for (low, high), exact in pairs] + [fit.fits])
    assert (np.mean(covered, axis=0) > 0.95 - 2 * math.sqrt(0.95 * 0.05 / 100)).all()


def test_another_shape_is_not_called_lognormal():
    fit = fitted(lambda x: 1 - math.exp(-(x**2)), [0.01, 0.05, 0.3, 1, 1.5])  # Weibull's
    assert not fit.fits and fit.largest_gap > 0.3
    answers = {x: estimate_of(lognormal(x), 0.01) for x in (0.4, 0.6, 0.8)} | {0.2: not_reached(1e-6)}
    fit = fit_fragility("inputs.pga", summaries(answers))
    assert (fit.fits, fit.largest_gap_at) == (False, 0.2)
    assert fit.largest_gap == pytest.approx(norm.isf(1e-6) - norm.isf(lognormal(0.2)))


def test_a_curve_that_is_no_fragility_gets_none():
    rare = [0.05, 0.1, 0.15]
    assert fitted(lognormal, rare).extrapolated
    assert fitted(lognormal, rare, "inputs.Q.cov") is None
    assert fitted(lognormal, [0.2, 0.4]) is None
    assert fitted(lambda x: lognormal(0.02 / x), rare) is None
    assert fitted(lambda x: 0.1, rare) is None
    assert fitted(lambda x: norm.cdf(x - 3), [-1, 1, 2, 3]) is None
