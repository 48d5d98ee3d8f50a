import math

import numpy as np
import pytest
from scipy import special

from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.families import FAMILIES
from localsus_cli.inputs.distributions.marginal import make_marginal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# Family, its own parameters, what else the moments need, and the same law in OpenTURNS.
LAWS = [
    ("normal", {"mu": 3, "sigma": 2}, (), ("Normal", 3, 2)),
    ("lognormal", {"mu": 1, "sigma": 0.5, "location": -2}, ("location",), ("LogNormal", 1, 0.5, -2)),
    ("gumbel", {"location": 10, "scale": 2}, (), ("Gumbel", 2, 10)),
    ("gumbel-min", {"location": 10, "scale": 2}, (), ("Gumbel", 2, -10)),
    ("weibull", {"shape": 2.5, "scale": 4, "location": 1}, ("location",), ("WeibullMin", 4, 2.5, 1)),
    ("weibull", {"shape": 0.7, "scale": 4}, (), ("WeibullMin", 4, 0.7, 0)),
    ("frechet", {"shape": 5, "scale": 3}, (), ("Frechet", 3, 5, 0)),
    ("gev", {"location": 1, "scale": 2, "shape": 0.2}, ("shape",), ("GeneralizedExtremeValue", 1, 2, 0.2)),
    ("gev", {"location": 1, "scale": 2, "shape": -0.2}, ("shape",), ("GeneralizedExtremeValue", 1, 2, -0.2)),
    ("gev", {"location": 1, "scale": 2, "shape": 0}, ("shape",), ("Gumbel", 2, 1)),
    ("gamma", {"shape": 3, "scale": 2}, (), ("Gamma", 3, 0.5, 0)),
    ("gamma", {"shape": 40, "rate": 2}, (), ("Gamma", 40, 2, 0)),
    ("beta", {"alpha": 2, "beta": 5, "lower": 1, "upper": 3}, ("lower", "upper"), ("Beta", 2, 5, 1, 3)),
    ("beta", {"alpha": 0.5, "beta": 3.3}, (), ("Beta", 0.5, 3.3, 0, 1)),
    ("exponential", {"rate": 4, "location": 1}, (), ("Exponential", 4, 1)),
    ("exponential", {"mean": 4}, (), ("Exponential", 0.25, 0)),
    ("rayleigh", {"scale": 2}, (), ("Rayleigh", 2, 0)),
    ("rayleigh", {"mean": math.sqrt(2 * math.pi)}, (), ("Rayleigh", 2, 0)),
    ("uniform", {"lower": -1, "upper": 3}, (), ("Uniform", -1, 3)),
    ("triangular", {"lower": 0, "mode": 1, "upper": 4}, ("mode",), ("Triangular", 0, 1, 4)),
]
every_law = pytest.mark.parametrize(("family", "own", "kept", "peer"), LAWS, ids=[law[0] for law in LAWS])
Z = np.linspace(-4, 4, 17)


def test_the_table_covers_every_family():
    assert {law[0] for law in LAWS} == set(FAMILIES)


@every_law
def test_quantiles_and_moments_match_openturns(family, own, kept, peer):
    openturns = pytest.importorskip("openturns")
    law = getattr(openturns, peer[0])(*map(float, peer[1:]))
    sign = -1 if family == "gumbel-min" else 1
    marginal = make_marginal(family, own)
    expected = [sign * law.computeQuantile(special.ndtr(sign * z))[0] for z in Z]
    assert marginal.to_physical(Z) == pytest.approx(expected, rel=1e-8)
    assert marginal.moments == pytest.approx((sign * law.getMean()[0], law.getStandardDeviation()[0]))


@every_law
def test_moments_and_own_parameters_give_the_same_quantiles(family, own, kept, peer):
    marginal = make_marginal(family, own)
    mean, std = marginal.moments
    for spread in ({"std": std}, {"cov": std / abs(mean)}):
        again = make_marginal(family, {"mean": mean, **spread, **{key: own[key] for key in kept}})
        assert again.to_physical(Z) == pytest.approx(marginal.to_physical(Z), rel=1e-9, abs=1e-12)


@every_law
@pytest.mark.parametrize("truncated", [False, True])
def test_both_tails_are_finite_ordered_and_invertible(family, own, kept, peer, truncated):
    marginal = make_marginal(family, own)
    if truncated:
        marginal = make_marginal(family, own, (float(marginal.to_physical(np.array([-1.0]))[0]), math.inf))
    z = np.linspace(-37, 37, 741)
    x = marginal.to_physical(z)
    assert np.isfinite(x).all()
    assert (np.diff(x) >= -1e-15 * np.abs(x[1:])).all()
    # Right beside a bound, a float can't tell the points apart.
    ends = [end for end in marginal.support if math.isfinite(end)]
    resolved = np.all([np.abs(x - end) > 1e-7 * abs(end) + 1e-300 for end in ends] + [z < 99], axis=0)
    assert marginal.to_standard(x[resolved]) == pytest.approx(z[resolved], abs=1e-6)


def test_standard_gumbel_far_in_the_upper_tail():
    marginal = make_marginal("gumbel", {"location": 0, "scale": 1})
    x = marginal.to_physical(np.array([9.0, 37.0]))
    assert x[0] == pytest.approx(43.628, abs=5e-4)
    assert x[1] == pytest.approx(-special.log_ndtr(-37))
    assert marginal.to_standard(x) == pytest.approx([9, 37], rel=1e-12)


def test_a_bound_at_zero_is_resolved_from_either_side():
    below = make_marginal("uniform", {"lower": -1, "upper": 0})
    assert below.to_physical(np.array([20.0]))[0] == pytest.approx(-special.ndtr(-20), rel=1e-12, abs=0)


def test_cov_of_a_negative_mean():
    assert make_marginal("gumbel", {"mean": -10, "cov": 0.1}).moments == pytest.approx((-10, 1))


def test_half_normal_has_its_closed_form():
    marginal = make_marginal("normal", {"mean": 0, "std": 2}, (0, math.inf))
    assert marginal.moments == pytest.approx((2 * math.sqrt(2 / math.pi), 2 * math.sqrt(1 - 2 / math.pi)))
    assert marginal.to_physical(Z) == pytest.approx(-2 * special.ndtri(special.ndtr(-Z) / 2))


def test_an_exponential_cut_far_in_its_tail_has_no_memory():
    whole = make_marginal("exponential", {"rate": 1})
    tail = make_marginal("exponential", {"rate": 1}, (100, math.inf))
    assert tail.to_physical(Z) - 100 == pytest.approx(whole.to_physical(Z), rel=1e-8)
    assert np.isfinite(tail.to_physical(np.array([37.0]))).all()


@every_law
def test_truncation_matches_openturns(family, own, kept, peer):
    openturns = pytest.importorskip("openturns")
    law = getattr(openturns, peer[0])(*map(float, peer[1:]))
    sign = -1 if family == "gumbel-min" else 1
    bounds = [law.computeQuantile(probability)[0] for probability in (0.2, 0.95)]
    cut = openturns.TruncatedDistribution(law, openturns.Interval(*bounds))
    marginal = make_marginal(family, own, tuple(sorted(sign * bound for bound in bounds)))
    expected = [sign * cut.computeQuantile(special.ndtr(sign * z))[0] for z in Z]
    assert marginal.to_physical(Z) == pytest.approx(expected, rel=1e-7)
    assert marginal.moments == pytest.approx(
        (sign * cut.getMean()[0], cut.getStandardDeviation()[0]), rel=1e-5
    )


def test_moments_that_do_not_exist_are_infinite():
    assert make_marginal("frechet", {"shape": 1.5, "scale": 1}).moments == (
        pytest.approx(math.gamma(1 / 3)),
        math.inf,
    )
    assert make_marginal("gev", {"location": 0, "scale": 1, "shape": 1.5}).moments == (math.inf, math.inf)


@pytest.mark.parametrize(
    ("family", "given", "words"),
    [
        ("gumbel", {"mean": 0, "cov": 0.1}, "mean of 0"),
        ("normal", {"mean": 1, "std": 1, "cov": 0.1}, "not both"),
        ("normal", {"mean": 1, "std": 0}, "constant"),
        ("normal", {"mean": 1, "std": -1}, "greater than 0"),
        ("normal", {"mean": 1}, "Missing key 'std'"),
        ("normal", {"mean": 1, "std": 1, "shape": 2}, "Unused key 'shape'"),
        ("lognormal", {"mean": -1, "std": 1}, "mean must be greater"),
        ("lognormal", {"mu": 2.1e11, "sigma": 1e10}, "those of log"),
        ("lognormal", {"mean": 1e-300, "std": 1e300}, "floating point"),
        ("gumbel", {"mean": 1, "std": 1e-20}, "lost in rounding"),
        ("uniform", {"lower": 2, "upper": 1}, "less than upper"),
        ("uniform", {"lower": 0, "upper": 1, "mean": 0.5}, "Unused key 'mean'"),
        ("triangular", {"lower": 0, "mode": 2, "upper": 1}, "mode must lie"),
        ("triangular", {"mean": 0, "std": 1}, "Missing key 'mode'"),
        ("triangular", {"mean": 0, "std": 1, "mode": 2}, "at least 1.414"),
        ("beta", {"mean": 0.5, "std": 0.6}, "less than 0.5"),
        ("beta", {"mean": 5, "std": 1}, "between lower"),
        ("gev", {"mean": 1, "std": 1, "shape": 0.6}, "no std"),
        ("weibull", {"mean": 1, "cov": 1e-12}, "No shape"),
    ],
)
def test_impossible_parameters_are_refused(family, given, words):
    with pytest.raises(ParameterError, match=words):
        make_marginal(family, given)


def test_an_empty_truncation_is_refused():
    with pytest.raises(ParameterError, match="no probability"):
        make_marginal("lognormal", {"mean": 1, "std": 1}, (-2, -1))
