"""No design meets its target on a fit whose error would overturn that, and none is held back in vain."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from localsus_cli import analyse
from localsus_cli.reports.result import assemble
from tests.answers import assert_holds
from tests.support import NORMAL

TEN = np.array([341, 352, 329, 366, 348, 337, 359, 344, 371, 355.0])
NOISE = 0.4  # of the factor: four errors of subset simulation with 3000 samples a level
QUICK = {"method": "standard", "samples_per_level": 5000}


def fitted(data=TEN, **keys):
    return {"distribution": "normal", "data": list(map(float, data)), **keys}


def asked(g, x, **settings):
    return analyse({"limit_state": {"expression": g}, "inputs": {"a": NORMAL, "x": x}}, **QUICK | settings)


def doubt(result):
    return next((each for each in result.diagnostics if each.code == "fit-error"), None)


def predicted(limit, entries=1):
    return stats.t(9, TEN.mean(), TEN.std(ddof=1) * math.sqrt(1 / entries + 1 / 10)).cdf(limit)


def test_ten_values_meet_only_if_the_config_accepts_their_fit_and_asking_again_is_free(tmp_path):
    calls = []

    def ask(**keys):
        inputs = {"x": fitted(**keys)}
        return analyse(
            lambda x: calls.append(x) or x[0] - 295, inputs=inputs, target_beta=3.8, output=tmp_path / "out"
        )

    accepted = ask(fit="maximum-likelihood")
    paid, plain = len(calls), ask()
    assert (accepted.verdict, doubt(accepted), plain.verdict, len(calls)) == (
        "meets",
        None,
        "undecided",
        paid,
    )
    assert_holds(plain, 4.26e-6)
    assert doubt(plain).casts_doubt and "x (10 values)" in doubt(plain).text
    assert doubt(plain).factor == pytest.approx(1.494e-3 / 4.26e-6, rel=NOISE)
    honest = ask(fit="predictive")
    assert_holds(honest, 1.494e-3)
    assert (honest.verdict, doubt(honest)) == ("fails", None)


@pytest.mark.parametrize(
    ("g", "x", "plain", "wider"),
    [
        ("min(0.001*(4.5 - a), x - 260)", fitted(), special.ndtr(-4.5), special.ndtr(-4.5) + predicted(260)),
        (
            "sum(x)/20 - 338",
            fitted(size=20),
            stats.norm(TEN.mean(), TEN.std() / 20**0.5).cdf(338),
            predicted(338, 20),
        ),
        (
            "sum(x)/3 - 320",
            fitted(field={"points": [0, 50, 100], "length": 1}),
            stats.norm(TEN.mean(), TEN.std() / 3**0.5).cdf(320),
            predicted(320, 3),
        ),
    ],
    ids=["a mode that only the wider law reaches", "a vector", "a field"],
)
def test_the_factor_is_that_of_the_predictive_law(g, x, plain, wider):
    result = asked(g, x, target_pf=4e-5)
    assert (result.verdict, doubt(result).factor) == ("undecided", pytest.approx(wider / plain, rel=NOISE))


def test_a_large_sample_or_an_idle_input_or_a_distant_target_meets():
    many = TEN.mean() + TEN.std() * special.ndtri((np.arange(1000) + 0.5) / 1000)
    for result in (
        asked("x - 295", fitted(many), target_pf=1e-5),
        asked("4.5 - a + x/1e4", fitted(), target_pf=1e-5),
    ):
        assert (result.verdict, doubt(result)) == ("meets", None)
    distant = asked("x - 295", fitted(), target_pf=0.01)
    assert (distant.verdict, doubt(distant).casts_doubt) == ("meets", False)


def test_without_a_surrogate_both_sides_are_seen():
    result = analyse(
        lambda x: 55 - abs(x[:, 0] - 350.2), vectorized=True, inputs={"x": fitted()}, method="standard"
    )
    assert doubt(result).factor == pytest.approx(predicted(295.2) / special.ndtr(-55 / TEN.std()), rel=0.6)


@pytest.mark.parametrize("settings", [{}, {"method": "standard", "samples_per_level": 100}])
def test_failure_beyond_the_end_of_a_fit_is_not_ruled_out(settings):
    x = fitted(stats.genextreme(0.3).rvs(25, random_state=2), distribution="gev")
    result = analyse(lambda x: 5 - x[0], inputs={"x": x}, target_pf=1e-4, **settings)
    exact = asked("5 - x", x | {"fit": "predictive"}).pf
    assert (result.pf, result.verdict) == (None, "undecided")
    assert result.ci95[1] * doubt(result).factor == pytest.approx(exact, rel=0.6)


def test_a_criterion_with_a_target_of_its_own_is_held_to_its_own_factor():
    g, targets = {"sway": "2 - a", "stress": "x - 295"}, {"sway": {"pf": 0.05}, "stress": {"pf": 1e-4}}
    config = {"limit_state": {"expression": g}, "inputs": {"a": NORMAL, "x": fitted()}, "targets": targets}
    result = analyse(config, **QUICK)
    assert result.verdict == "undecided" and "P_F of stress" in result.warnings[-1]
    assert [each["verdict"] for each in result.report["criteria"]] == ["meets", "undecided"]


def test_an_answer_stored_without_the_factor_assumes_the_worst():
    result = asked("x - 295", fitted(), target_beta=3.8)
    evidence = result.typed_evidence
    old = replace(evidence, repeats=[replace(each, fit_factors=None) for each in evidence.repeats])
    again = assemble(result.report["config"], result.typed_report.runs, old)
    assert (again.verdict, doubt(again).factor) == ("undecided", pytest.approx(1.494e-3 / 4.26e-6, rel=NOISE))
