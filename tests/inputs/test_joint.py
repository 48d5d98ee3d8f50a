import math
import pickle
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from localsus_cli.inputs.dependence.nataf import CorrelationError
from localsus_cli.inputs.distributions.marginal import make_marginal
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.variable import Variable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def by_moments(family, mean, std, truncation=(-math.inf, math.inf), **more):
    return make_marginal(family, {"mean": mean, "std": std, **more}, truncation)


def pair(first, second, correlation):
    return Inputs([Variable("a", first), Variable("b", second)], {("a", "b"): correlation})


def gaussian_correlation(inputs):
    return inputs.correlated_normals(np.array([[1.0, 0.0]]))[0, 1]


def quadrature(count=401):
    """Points and weights that integrate over the standard normal plane."""
    line = np.linspace(-9, 9, count)
    points = np.array(list(product(line, line)))
    weights = np.exp(-(points**2).sum(axis=1) / 2)
    return points, weights / weights.sum()


NORMAL, LOGNORMAL, UNIFORM = (
    by_moments("normal", 1, 2),
    by_moments("lognormal", 1, 1),
    by_moments("uniform", 0, 1),
)
SMOOTH = {
    family: by_moments(family, 10, 2) for family in ("gumbel", "gumbel-min", "weibull", "frechet", "gamma")
}


@pytest.mark.parametrize("rho", [-0.45, 0.05, 0.8])
def test_nataf_has_its_closed_forms(rho):
    cases = [
        (NORMAL, NORMAL, rho),
        (NORMAL, LOGNORMAL, rho / math.sqrt(math.log(2))),
        (LOGNORMAL, LOGNORMAL, math.log1p(rho) / math.log(2)),
        (NORMAL, UNIFORM, rho * math.sqrt(math.pi / 3)),
        (UNIFORM, UNIFORM, 2 * math.sin(math.pi * rho / 6)),
    ]
    for first, second, expected in cases:
        assert gaussian_correlation(pair(first, second, rho)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "second",
    [
        *SMOOTH.values(),
        by_moments("exponential", 1, 1),
        by_moments("beta", 0.2, 0.3),
        by_moments("triangular", 0, 1, mode=1),
        by_moments("normal", 0, 1, (0.5, 2)),
    ],
    ids=lambda marginal: marginal.family,
)
def test_physical_values_have_the_stated_correlation(second):
    points, weights = quadrature(201)
    covariance = np.cov(pair(SMOOTH["gumbel"], second, -0.6).to_physical(points).T, aweights=weights)
    assert covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1]) == pytest.approx(-0.6, abs=1e-5)


def test_the_joint_law_matches_openturns():
    openturns = pytest.importorskip("openturns")
    inputs = pair(SMOOTH["gumbel"], SMOOTH["weibull"], 0.6)
    copula = openturns.NormalCopula(
        openturns.CorrelationMatrix(2, [1, *[gaussian_correlation(inputs)] * 2, 1])
    )
    marginals = [openturns.GumbelMuSigma(10, 2), openturns.WeibullMinMuSigma(10, 2, 0)]
    joint = openturns.JointDistribution([marginal.getDistribution() for marginal in marginals], copula)
    u = np.random.default_rng(0).normal(size=(20, 2))
    assert inputs.to_physical(u) == pytest.approx(
        np.array(joint.getInverseIsoProbabilisticTransformation()(u))
    )
    assert joint.getCovariance()[0, 1] / 4 == pytest.approx(0.6, abs=1e-3)


def test_an_unattainable_pair_names_its_bound():
    with pytest.raises(CorrelationError, match=r"a and b .* least possible value is -0\.5\. "):
        pair(LOGNORMAL, LOGNORMAL, -0.9)
    with pytest.raises(CorrelationError, match=r"greatest possible value is 0\.8326"):
        pair(NORMAL, LOGNORMAL, 0.9)


@pytest.mark.parametrize(
    ("marginal", "rho", "words"), [(LOGNORMAL, -0.45, "Gaussian"), (NORMAL, -0.6, "their")]
)
def test_a_matrix_that_is_not_positive_definite_is_refused(marginal, rho, words):
    with pytest.raises(CorrelationError, match=f"a, b, c .*{words} matrix is not positive definite"):
        Inputs([Variable(name, marginal) for name in "abc"], dict.fromkeys(combinations("abc", 2), rho))


def test_an_infinite_variance_has_no_correlation():
    with pytest.raises(CorrelationError, match="b has no finite std"):
        pair(NORMAL, make_marginal("frechet", {"shape": 2, "scale": 1}), 0.1)


@pytest.fixture(scope="module")
def mixed():
    variables = [Variable("L", 3.5), Variable("x", LOGNORMAL, 40), Variable("k", 2.0, 2)]
    variables += [Variable(family, marginal) for family, marginal in SMOOTH.items()]
    variables += [Variable("y", LOGNORMAL), Variable("t", by_moments("normal", 0, 1, (-1, 5)))]
    names = [f"x[{index}]" for index in range(40)] + ["gumbel", "t"]
    return Inputs(variables, dict.fromkeys(combinations(names, 2), 0.2))


def test_constants_keep_their_columns_but_take_no_dimension(mixed):
    assert (mixed.dimension, len(mixed.names)) == (47, 50)
    assert mixed.names[:2] == ["L", "x[0]"]
    assert [mixed.names[column] for column in mixed.random_columns] == mixed.random_names
    assert (mixed.groups["x"], mixed.groups["gumbel"]) == (list(range(40)), [40])
    assert mixed.to_physical(np.ones(47))[[0, 41, 42]].tolist() == [3.5, 2, 2]


def test_a_point_has_the_same_bits_in_any_batch(mixed):
    u = np.random.default_rng(1).normal(size=(3000, mixed.dimension))
    whole = mixed.to_physical(u)
    for rows in (slice(0, 1), slice(2999, 3000), slice(5, 8), slice(100, 2900, 7)):
        assert np.array_equal(mixed.to_physical(u[rows]), whole[rows])
    assert np.array_equal(pickle.loads(pickle.dumps(mixed)).to_physical(np.asfortranarray(u)), whole)
    assert mixed.to_standard(whole) == pytest.approx(u, abs=1e-9)
    assert mixed.to_physical(u[:0]).shape == (0, 50)


def test_the_fingerprint_follows_the_distribution_and_not_its_spelling():
    by_parameters = make_marginal("lognormal", {"mu": -math.log(2) / 2, "sigma": math.sqrt(math.log(2))})
    original = pair(NORMAL, LOGNORMAL, 0.3).fingerprint()
    assert pair(NORMAL, by_parameters, 0.3).fingerprint() == original
    others = [pair(NORMAL, LOGNORMAL, 0.31), pair(LOGNORMAL, NORMAL, 0.3)]
    others += [pair(by_moments("normal", 1, 2, (-9, 9)), LOGNORMAL, 0.3)]
    others += [pair(by_moments("normal", 1.0000001, 2), LOGNORMAL, 0.3)]
    assert original not in [other.fingerprint() for other in others]


def test_scores_of_correlated_normals_have_their_closed_form():
    u = np.random.default_rng(2).normal(size=(50, 2))
    inputs = pair(NORMAL, by_moments("normal", -3, 0.5), 0.7)
    stds = np.array([2, 0.5])
    z = (inputs.to_physical(u) - [1, -3]) / stds
    whitened = z @ np.linalg.inv([[1, 0.7], [0.7, 1]])
    scores = inputs.scores(u)
    assert scores.mean == pytest.approx(whitened / stds, abs=1e-7)
    assert scores.std == pytest.approx((z * whitened - 1) / stds, abs=1e-7)


@pytest.mark.parametrize(
    "first",
    [*SMOOTH.values(), by_moments("lognormal", 10, 2), by_moments("beta", 10, 2, lower=0, upper=25)],
    ids=lambda marginal: marginal.family,
)
def test_scores_give_the_exact_derivatives_of_moments(first):
    """With a = (10, 2) and b = (1, 1): E[a] = mean, E[a^2] = mean^2 + std^2, E[ab] = mean + rho std."""
    points, weights = quadrature(121)
    inputs = pair(first, LOGNORMAL, 0.4)
    a, b = inputs.to_physical(points).T
    functions = np.array([np.ones_like(a), a, a**2, a * b, b]) * weights
    scores = inputs.scores(points)
    assert functions @ scores.mean[:, 0] == pytest.approx([0, 1, 20, 1, 0], abs=1e-4)
    assert functions @ scores.std[:, 0] == pytest.approx([0, 0, 4, 0.4, 0], abs=1e-4)


def test_scores_of_a_truncated_input_are_by_the_moments_before_the_cut():
    inputs = Inputs([Variable("a", by_moments("normal", 0, 1, (0, math.inf)))])
    u = np.linspace(-3, 3, 7)[:, None]
    x = inputs.to_physical(u)
    assert inputs.scores(u).mean == pytest.approx(x - stats.halfnorm.mean(), abs=1e-7)
    assert inputs.scores(u).std == pytest.approx(x**2 - 1, abs=1e-7)


def test_scores_are_nan_where_the_support_moves():
    moving = [UNIFORM, by_moments("exponential", 1, 1), by_moments("triangular", 0, 1, mode=0)]
    inputs = Inputs([Variable(f"x{index}", marginal) for index, marginal in enumerate([*moving, NORMAL])])
    for score in inputs.scores(np.ones((2, 4))):
        assert np.isnan(score).tolist() == [[True, True, True, False]] * 2
