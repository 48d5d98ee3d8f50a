import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from localsus_cli.sampling.importance import normalised, sample_in_subspace, systematic_draws, thin
from localsus_cli.sampling.intervals import binomial_interval, log_interval, upper_bound
from localsus_cli.sampling.subset import Response, choose_threshold, strata, subset_simulation


def run(function, seed=0, max_levels=20):
    return subset_simulation(np.random.default_rng(seed), Response(function, 1), 1000, 0.1, max_levels)


@given(
    st.lists(st.sampled_from([-np.inf, -1.0, 0.0, 1e-300, 1.0, 2.0, 2.5, np.inf]), min_size=2, max_size=60),
    st.floats(0.01, 0.9),
)
def test_a_threshold_always_keeps_a_sample_and_never_passes_zero(values, p0):
    threshold = choose_threshold(np.array(values), p0)
    assert threshold >= 0
    assert min(values) <= threshold


def test_without_ties_a_level_keeps_exactly_p0():
    values = np.arange(1.0, 101.0)
    assert (values <= choose_threshold(values, 0.29)).sum() == 29


def test_a_level_with_ties_books_the_fraction_that_it_has():
    first = run(lambda u: np.ceil(3 - u[:, 0])).levels[0]
    exact = stats.norm.sf(3 - np.floor(first.threshold))
    assert abs(exact - 0.1) > 0.05
    assert first.probability == pytest.approx(exact, abs=4 * np.sqrt(exact / 1000))


def test_strata_cover_the_whole_space():
    layers = strata(run(lambda u: 4 - u[:, 0]).levels)
    assert sum(len(samples) * weight for samples, weight in layers) == pytest.approx(1)


def test_the_level_cap_leaves_a_true_bound():
    capped = run(lambda u: 8 - u[:, 0], max_levels=3)
    assert (capped.ending, len(capped.levels)) == ("level-cap", 3)
    assert stats.norm.sf(8) < upper_bound(capped.levels) < capped.levels[-1].mass


def test_the_binomial_interval_is_clopper_and_pearsons():
    for hits in (0, 7, 50):
        assert binomial_interval(hits, 50) == pytest.approx(stats.binomtest(hits, 50).proportion_ci())


@given(st.floats(1e-20, 1), st.floats(0, 1e3), st.floats(1, 1e4))
def test_a_log_interval_holds_its_estimate_and_stays_a_probability(probability, cov, freedom):
    low, high = log_interval(probability, cov, freedom)
    assert 0 < low <= probability <= high <= 1


def test_the_mixture_is_unbiased_with_centres_in_the_wrong_place():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 2)))[0]
    points, weights = sample_in_subspace(np.random.default_rng(1), -4 * basis.T, basis, 50_000)
    terms = weights * (points @ basis[:, 0] + 0.3 * points[:, 5] > 4)
    exact = stats.norm.sf(4 / np.linalg.norm(basis[:, 0] + 0.3 * np.eye(12)[5]))
    standard_error = np.sqrt(terms @ terms)
    assert standard_error < 0.1 * exact
    assert terms.sum() == pytest.approx(exact, abs=4 * standard_error)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30).filter(lambda w: sum(w) > 1e-6), st.integers(1, 50))
def test_systematic_draws_come_within_one_of_their_expectation(weights, count):
    weights = np.array(weights)
    drawn = np.bincount(systematic_draws(np.random.default_rng(0), weights, count), minlength=len(weights))
    assert np.abs(drawn - count * normalised(weights)).max() <= 1


def test_thinning_keeps_sums_unbiased():
    generator = np.random.default_rng(0)
    weights, shares = generator.random(200), normalised(generator.random(200) + 0.05)
    sums = np.array([thin(generator, weights, shares, 40)[1].sum() for _ in range(500)])
    assert sums.mean() == pytest.approx(weights.sum(), abs=4 * stats.sem(sums))
