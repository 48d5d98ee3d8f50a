import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from localsus_cli.sampling import chains
from localsus_cli.sampling.chains import Samples, run_chains


def tail_seeds(generator, count):
    """Exact draws from the standard normal, given 1.5 - u[0] <= 0."""
    first = stats.truncnorm.rvs(1.5, np.inf, size=count, random_state=generator)
    points = np.column_stack([first, generator.standard_normal(count)])
    return Samples(points, 1.5 - first, np.arange(count))


def grow(seed, count, total):
    generator = np.random.default_rng(seed)
    seeds = tail_seeds(generator, count)
    return run_chains(generator, seeds, 0.0, total, 0.6, lambda _, proposals, step: 1.5 - proposals[:, 0])


def smallest_p_value(seed):
    last_states = grow(seed, 3000, 30_000).samples.points[-3000:]
    along = stats.kstest(last_states[:, 0], stats.truncnorm(1.5, np.inf).cdf)
    return min(along.pvalue, stats.kstest(last_states[:, 1], "norm").pvalue)


def test_chains_keep_the_conditional_distribution():
    assert smallest_p_value(0) > 1e-3


def test_a_random_walk_without_its_correction_fails_that_test(monkeypatch):
    def random_walk(generator, points, step_size):
        return points + step_size * generator.standard_normal(points.shape)

    monkeypatch.setattr(chains, "propose", random_walk)
    assert smallest_p_value(0) < 1e-9


def test_the_step_size_adapts_to_the_target_acceptance():
    assert grow(1, 200, 40_000).acceptance_rate == pytest.approx(0.44, abs=4 * np.sqrt(0.25 / 40_000))


@given(st.integers(1, 40), st.integers(0, 100))
def test_any_number_of_seeds_fills_the_level_evenly(count, extra):
    samples = grow(2, count, count + extra).samples
    assert len(samples) == count + extra
    assert (samples.values <= 0).all()
    assert np.array_equal(samples.values, 1.5 - samples.points[:, 0])
    assert np.ptp(np.bincount(samples.ancestors)) <= 1
