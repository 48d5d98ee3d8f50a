"""Limit states with exact answers, through every method."""

import numpy as np
import pytest
from scipy import stats

from localsus_cli.models.benchmarks import BENCHMARKS, make_benchmark
from tests.answers import known_error
from tests.methods.running import assert_near, estimate

METHODS = ["standard", "monte-carlo", "local"]
tail = stats.norm.sf

HARD = {
    "plateau": (lambda u: np.minimum(1, 3.5 - u), tail(3.5)),
    "ties": (lambda u: np.ceil(3 - u), tail(3)),
    "stand-in": (lambda u: np.where(u > 3.2, -1e6, 3 - u), tail(3)),
    "tiny": (lambda u: (3 - u) * 1e-9, tail(3)),
    "huge": (lambda u: (3 - u) * 1e9, tail(3)),
    "exponential": (lambda u: np.exp(9) - np.exp(3 * u), tail(3)),
    "noise": (lambda u: 3 - u + 1e-3 * np.sin(1e7 * u), tail(3)),
    "clipped at zero": (lambda u: np.maximum(3 - u, 0), tail(3)),
    "crash fails": (lambda u: np.where(u > 2.8, -np.inf, 3 - u), tail(2.8)),
    "crash is safe": (lambda u: np.where(u > 3.3, np.inf, 3 - u), tail(3) - tail(3.3)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", HARD)
def test_hard_limit_states(method, name):
    function, exact = HARD[name]
    result, gate = estimate(method, lambda u: function(u[:, 0]), 1)
    assert result.status == "ok"
    assert_near(result, exact, known_error(exact, method))
    assert np.prod([level.probability for level in result.levels]) == pytest.approx(result.pf)
    assert sum(level.calls for level in result.levels) == gate.calls
    assert result.failures.weights.sum() == pytest.approx(result.pf)
    assert method != "local" or gate.calls < 200


@pytest.mark.parametrize("method", METHODS)
def test_certain_failure(method):
    result, _ = estimate(method, lambda u: u[:, 0] - 5000, 1)
    assert (result.status, result.pf, result.cov, result.ci95[1]) == ("ok", 1, 0, 1)


@pytest.mark.parametrize("method", METHODS)
def test_common_failure_takes_one_level(method):
    result, _ = estimate(method, lambda u: 1 - u[:, 0], 1)
    assert_near(result, tail(1), known_error(tail(1), method))
    assert len(result.levels) == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("function", [lambda u: 1 + u[:, 0] ** 2, lambda u: np.ones(len(u))])
def test_a_model_that_never_fails_gets_a_bound_and_never_zero(method, function):
    result, _ = estimate(method, function, 1)
    assert (result.status, result.pf, result.ci95[0]) == ("not-reached", None, 0)
    assert 0 < result.ci95[1] < 0.05
    assert "No failure" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_idle_inputs(method):
    assert_near(estimate(method, lambda u: 3 - u[:, 4], 5)[0], tail(3), known_error(tail(3), method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("count", "p0"), [(115, 0.1), (100, 0.29)])
def test_seeds_that_do_not_divide_the_level(method, count, p0):
    result, _ = estimate(method, lambda u: 4 - u.sum(axis=1), 2, samples_per_level=count, p0=p0)
    exact = tail(4 / np.sqrt(2))
    assert_near(result, exact, known_error(exact, method, count, p0))


def test_twenty_samples_a_level_never_crash_and_always_warn():
    for seed in range(200):
        result, _ = estimate("standard", lambda u: 4 - u.sum(axis=1), 2, seed, samples_per_level=20)
        assert 0 <= result.ci95[0] < result.ci95[1] <= 1
        assert any("is small" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cap", [1, 2, 7, 25, 35])
def test_a_tight_cap_holds_and_is_admitted(method, cap):
    problem = make_benchmark("four-branch")
    result, gate = estimate(method, problem, 2, max_calls=cap)
    assert gate.calls <= cap
    assert result.status != "ok"
    assert any("max_calls" in warning for warning in result.warnings)
    assert result.ci95[1] > problem.reference


@pytest.mark.parametrize("method", METHODS)
def test_a_cap_that_may_just_do_is_met_or_admitted(method):
    problem = make_benchmark("four-branch")
    result, gate = estimate(method, problem, 2, max_calls=45)
    assert gate.calls <= 45
    assert any("max_calls" in warning for warning in result.warnings) == (result.status != "ok")
    assert result.status != "ok" or (result.cov <= 0.1 and result.ci95[0] < problem.reference)
    assert result.ci95[1] > problem.reference


@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_result(method):
    first, again, other = (estimate(method, lambda u: 3 - u[:, 0], 2, seed)[0] for seed in (4, 4, 5))
    assert (first.pf, first.ci95, first.levels) == (again.pf, again.ci95, again.levels)
    assert first.pf != other.pf


@pytest.mark.parametrize(
    ("name", "dimension"), [pytest.param("linear", 100, marks=pytest.mark.long), ("four-branch", 2)]
)
def test_standard_is_unbiased_and_its_interval_holds(name, dimension):
    problem = make_benchmark(name, dimension)
    results = [estimate("standard", problem, dimension, seed)[0] for seed in range(200)]
    values = [result.pf for result in results]
    assert np.mean(values) == pytest.approx(problem.reference, abs=3 * stats.sem(values))
    assert np.mean([result.ci95[0] <= problem.reference <= result.ci95[1] for result in results]) >= 0.9


def test_standard_warns_of_few_ancestors():
    def share_warned(name):
        results = [estimate("standard", make_benchmark(name), 2, seed)[0] for seed in range(40)]
        return np.mean(["descend from" in " ".join(result.warnings) for result in results])

    assert share_warned("hypersphere") > 0.5
    assert share_warned("four-branch") == 0


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_has_its_reference(name):
    problem = make_benchmark(name, 10 if name == "hypersphere" else None)
    result, _ = estimate("standard", problem, problem.dimension, samples_per_level=5000)
    assert_near(result, problem.reference, known_error(problem.reference, "standard", 5000))
