"""Over many seeds, a 95% interval holds the truth that often. The same check refuses one half as wide."""

import numpy as np
import pytest
from scipy import stats

from localsus_cli.models.benchmarks import make_benchmark
from tests.answers import known_error
from tests.methods.running import estimate


def covers(intervals, exact):
    """A true 95% interval misses more often than this allows in under one study of a hundred."""
    low, high = np.transpose(intervals)
    return np.sum((exact < low) | (high < exact)) <= stats.binom.ppf(0.99, len(intervals), 0.05)


@pytest.mark.parametrize(
    ("method", "name", "dimension", "seeds"),
    [
        ("local", "linear", 2, 40),
        ("monte-carlo", "four-branch", 2, 100),
        pytest.param("local", "four-branch", 2, 100, marks=pytest.mark.long),
    ],
)
def test_the_interval_holds_and_one_half_as_wide_would_not(method, name, dimension, seeds):
    problem = make_benchmark(name, dimension)
    results = [estimate(method, problem, dimension, seed)[0] for seed in range(seeds)]
    values, intervals = np.array([each.pf for each in results]), np.array([each.ci95 for each in results])
    assert covers(intervals, problem.reference)
    assert not covers(np.sqrt(values[:, None] * intervals), problem.reference)
    error = known_error(problem.reference, method) / np.sqrt(seeds)
    assert values.mean() == pytest.approx(problem.reference, rel=3 * error)
