"""The Gumbel, Clayton and Frank copulas, against their definitions in high precision."""

import math
import pickle
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from localsus_cli import analyse
from localsus_cli.inputs.dependence.archimedean import FAMILIES, Archimedean
from tests.inputs.stating import NORMAL, plane, refusal, stated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SKEWED = "{distribution: lognormal, mu: 0, sigma: 0.6}"
GENERATORS = {  # ψ, and its inverse
    "gumbel": (lambda t, a: mp.exp(-(t ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    "clayton": (lambda t, a: (1 + t) ** (-1 / a), lambda u, a: u**-a - 1),
    "frank": (
        lambda t, a: -mp.log(1 + mp.expm1(-a) * mp.exp(-t)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
}


def joining(family, pairs, kind="kendall"):
    return f"copula: {family}\ncorrelation_kind: {kind}\ncorrelation: {pairs}\n"


def exact_given(family, theta, scores):
    """The probabilities below and above the last score, given the others."""
    psi, inverse = GENERATORS[family]
    *known, own = (inverse(mp.ncdf(z), mp.mpf(theta)) for z in scores)
    total = mp.fsum(known)
    before, after = (
        mp.diff(lambda t: psi(t, mp.mpf(theta)), s, len(known), h=s * mp.mpf(10) ** -60)
        for s in (total, total + own)
    )
    return float(after / before), float(1 - after / before)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tau", [0.01, 0.8])
def test_every_conditional_probability_keeps_its_digits_in_both_tails(family, tau):
    copula = Archimedean(family, tau, "abcd", range(4))
    u = np.array([[0.3, -1, 2, 0], [12, 12, -9, 9], [-12, -12, 9, -9], [9, -12, 12, 0], [-9, 12, 0, -12]])
    z = copula.mix(u)
    with mp.workdps(400):
        for row, count in np.ndindex(5, 3):
            found = exact_given(family, copula.generator.theta, z[row, : count + 2])
            wanted = special.ndtr(u[row, count + 1] * np.array([1, -1]))
            assert found == pytest.approx(wanted, rel=1e-8, abs=0)


@settings(max_examples=25)
@given(st.sampled_from(FAMILIES), st.floats(1e-4, 0.99), st.lists(st.floats(-8, 8), min_size=2, max_size=6))
def test_the_transform_inverts_and_does_not_depend_on_the_batch(family, tau, point):
    copula, u = Archimedean(family, tau, "abcdef"[: len(point)], range(len(point))), np.array([point])
    z = copula.mix(u)
    assert copula.unmix(z) == pytest.approx(u, abs=1e-6)
    batch = copula.mix(np.vstack([5 * u, u, -50 * u]))
    assert np.isfinite(batch).all() and (batch[1] == z[0]).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_each_group_has_its_tau_and_keeps_its_marginals(family):
    pairs = [[*pair, 0.5] for pair in combinations("ace", 2)] + [
        ["d", "b", -0.3 if family == "frank" else 0.2]
    ]
    lines = [f"{name}: {NORMAL}" for name in "abcdef"]
    inputs = pickle.loads(pickle.dumps(stated(*lines, rest=joining(family, pairs))))
    x = dict(
        zip("abcdef", inputs.to_physical(np.random.default_rng(0).normal(size=(4000, 6))).T, strict=True)
    )
    for first, second, tau in [*pairs, ("a", "b", 0), ("e", "f", 0)]:
        assert stats.kendalltau(x[first], x[second])[0] == pytest.approx(tau, abs=4 * math.sqrt(4 / 9 / 4000))
    assert min(stats.kstest(column, "norm").pvalue for column in x.values()) > 1e-3
    assert inputs.sources([2]).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("family", "kind", "value"),
    [("gumbel", "pearson", 0.6), ("clayton", "spearman", 0.7), ("frank", "pearson", -0.3)],
)
def test_other_kinds_of_correlation_are_met(family, kind, value):
    inputs = stated(f"a: {SKEWED}", f"b: {SKEWED}", rest=joining(family, [["a", "b", value]], kind))
    points, weights = plane(91)
    x = inputs.to_physical(points)
    covariance = np.cov((x if kind == "pearson" else special.ndtr(np.log(x) / 0.6)).T, aweights=weights)
    assert covariance[0, 1] / covariance[0, 0] == pytest.approx(value, abs=1e-5)


def test_two_uniform_inputs_under_a_gumbel_copula():
    uniform = {"distribution": "uniform", "lower": -1, "upper": 1}
    result = analyse(
        {"limit_state": {"expression": "1.8 - x - y"}, "inputs": {"x": uniform, "y": uniform}},
        correlation=[["x", "y", 0.8]],
        correlation_kind="kendall",
        copula={"family": "gumbel"},
        method="monte-carlo",
        target_cov=0.02,
    )
    assert result.pf == pytest.approx(4.831e-2, rel=4 * 0.02)


def test_the_family_is_part_of_the_question():
    rests = [joining(family, [["a", "b", 0.5]]) for family in (*FAMILIES, "gaussian")]
    assert len({stated(f"a: {NORMAL}", f"b: {NORMAL}", rest=rest).fingerprint() for rest in rests}) == 4


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("copula: gumbel", "needs its strength"),
        ("copula: {family: gumbel, theta: 2}", "Give Kendall's tau"),
        ("copula: {family: frank, dof: 2}", "Unused key 'dof'"),
        (joining("clayton", "[[a, b, -0.5]]"), "no negative correlation"),
        (joining("gumbel", "[[a, b, 0.5]]", "copula"), "correlation_kind: kendall"),
        (joining("gumbel", "[[a, b, 0.5], [b, c, 0.5]]"), "a and c have no correlation"),
        (joining("frank", "[[a, b, 0.5], [b, c, 0.5], [a, c, 0.4]]"), "one Kendall's tau"),
        (joining("gumbel", "[[a, c, 0.95]]", "pearson"), "can't have a correlation of 0.95"),
        (joining("gumbel", "[[b, d, 0.5]]"), "d is conditional on other inputs"),
    ],
)
def test_a_copula_that_cannot_be_is_refused(rest, words):
    lines = f"a: {NORMAL}", f"b: {NORMAL}", f"c: {SKEWED}", "d: {distribution: normal, mean: a, std: 1}"
    assert words in refusal(*lines, rest=rest)


def test_a_pearson_correlation_of_0_that_a_t_copula_does_not_give_is_named():
    rest = "copula: {family: student-t, dof: 3}\ncorrelation: [[a, b, 0]]\n"
    inputs = stated(f"a: {SKEWED}", f"b: {SKEWED}", rest=rest)
    points, weights = plane()
    covariance = np.cov(inputs.to_physical(points).T, aweights=weights)
    assert (
        f"a and b have a Pearson correlation of {covariance[0, 1] / covariance[0, 0]:.2g},"
        in inputs.warnings[0]
    )
    assert stated(f"a: {SKEWED}", f"b: {NORMAL}", rest=rest).warnings == []
    assert stated(f"a: {SKEWED}", f"b: {SKEWED}", rest=rest + "correlation_kind: kendall").warnings == []
