"""Hazard curves."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.inputs.stating import refusal, stated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CURVE = "values: [0.1, 0.2, 0.4], probabilities: [2e-2, 4e-3, 5e-4]"


def curve(keys):
    return stated(f"pga: {{distribution: exceedance, {keys}}}")


def test_a_power_law_is_paretos_beyond_both_ends_and_gives_the_known_risk():
    values = np.array([0.3, 0.5, 1.0])
    (law,) = curve(f"values: {values.tolist()}, probabilities: {(1e-4 * values**-2.5).tolist()}").marginals
    exact, z = stats.pareto(2.5, scale=1e-4**0.4), np.linspace(-5, 20, 26)
    assert (x := law.to_physical(z)) == pytest.approx(exact.isf(special.ndtr(-z)), rel=1e-12)
    assert (law.to_standard(x), law.log_density(x)) == (
        pytest.approx(z, abs=1e-7),
        pytest.approx(exact.logpdf(x)),
    )
    assert law.moments == pytest.approx((exact.mean(), exact.std()))
    assert stats.lognorm(0.4, scale=0.8).expect(law.law.sf) == pytest.approx(2.880e-4, rel=2e-4)


def test_the_lines_pass_through_the_points_and_are_straight_on_log_axes():
    (law,) = curve(CURVE + ", maximum_of: 50").marginals
    yearly = np.array([2e-2, math.sqrt(2e-2 * 4e-3), 4e-3, 5e-4, 5e-4 / 8])
    assert law.law.sf(np.array([0.1, math.sqrt(0.02), 0.2, 0.4, 0.8])) == pytest.approx(
        1 - (1 - yearly) ** 50
    )
    (law,) = curve(CURVE).marginals
    mean = integrate.quad(law.law.sf, 0, 1, points=[law.support[0], 0.1, 0.2])[0] + 5e-4 * 0.4**3 / 2
    assert law.moments[0] == pytest.approx(mean)
    assert curve("values: [1, 10], return_periods: [10, 500]").describe()[0].std is None


@pytest.mark.parametrize(
    "text",
    [
        "pga,probability\n0.1,2e-2\n0.2,4e-3\n0.4,5e-4\n",
        "0.4 0.0005\n0.2 0.004\n0.1 0.02\n",
        "Annual exceedance;PGA (g)\n2%;0,1\n0,4%;0,2\n0,05%;0,4\n",
        "pga,annual probability (%)\n0.1,2\n0.2,0.4\n0.4,0.05\n",
        "Return period (years),PGA (g)\n50,0.1\n250,0.2\n2000,0.4\n",
        "pga,T\n0.1,50\n0.2,250\n0.4,2000\n",
    ],
)
def test_every_way_of_writing_a_curve_is_one_question(text):
    Path("site.csv").write_text(text)
    forms = "file: site.csv", CURVE, "values: [0.4, 0.2, 0.1], return_periods: [2000, 250, 50]"
    assert len({curve(keys).fingerprint() for keys in forms}) == 1
    assert curve(CURVE.replace("5e-4", "6e-4")).fingerprint() != curve(CURVE).fingerprint()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("values: [1, 2], probabilities: [0.9, 0.99]", "not of lying below it"),
        ("values: [1, 2, 3], probabilities: [0.1, 0.01, 0]", "can't be 0. Leave that value out"),
        ("values: [0, 2], probabilities: [1, 0.01]", "no value can be 0"),
        ("values: [1, 2], probabilities: [50, 475]", "give return_periods"),
        ("values: [1, 2], return_periods: [0.1, 0.01]", "at least 1"),
        ("values: [1, 2], probabilities: [0.1]", "2 values but 1 probabilities"),
        ("values: [1], probabilities: [0.1]", "at least two"),
        (CURVE + ", return_periods: [1, 2, 3]", "Give exceedance by"),
        (CURVE + ", mean: 3", "Found mean"),
        ("file: site.csv", "Both columns rise"),
    ],
)
def test_a_curve_that_cannot_be_is_refused(keys, words):
    Path("site.csv").write_text("50 2\n250 3\n")
    assert words in refusal(f"pga: {{distribution: exceedance, {keys}}}")


def test_failure_beyond_the_curve_is_named():
    inputs = curve(CURVE)
    (warning,) = inputs.extrapolation_warnings(np.array([[3.0], [4.0]]), np.ones(2))
    assert warning.text.startswith("50% of P_F lies above 0.4")
    assert inputs.extrapolation_warnings(np.array([[3.0]]), np.ones(1)) == []
    assert "below 0.1" in inputs.extrapolation_warnings(np.array([[1.5]]), np.ones(1))[0].text
    assert inputs.extrapolation_warnings(np.linspace(-1, 1, 9)[:, None], np.ones(9)) == []
