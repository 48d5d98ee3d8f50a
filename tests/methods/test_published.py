"""Whole runs of the published method, against exact answers."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.contract import MethodSettings
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.methods.registry import run_method
from localsus_cli.models.benchmarks import make_benchmark
from tests.answers import known_error

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PURPOSES = {"start", "random_refinement", "error_refinement", "nestedness", "threshold_fix", "final_fix"}


def run(function, dimension=1, seed=0, max_calls=None, samples=1000, p0=0.1, **constants):
    gate = FormulaGate(function, dimension, max_calls)
    settings, generator = MethodSettings(samples, p0), np.random.default_rng(seed)
    return run_method(
        "published", gate, settings, PublishedSettings(**constants), generator, lambda _: None
    ), gate


def of_first(function):
    return lambda points: function(points[:, 0])


def assert_agrees(estimates, truth, samples=1000, p0=0.1):
    """Within 3.5 standard errors of the mean: subset simulation's known ones, and the runs' own."""
    known = known_error(truth, "standard", samples, p0) / math.sqrt(len(estimates))
    claimed = math.hypot(*(estimate.cov for estimate in estimates)) / len(estimates)
    assert np.mean([estimate.pf for estimate in estimates]) == pytest.approx(
        truth, rel=3.5 * min(known, claimed)
    )


def misclassified_share(estimate, function):
    """Of the probability booked as failure. This sees the surrogate's error without the sampling's."""
    population = estimate.population
    wrong = (population.values <= 0) != (function(population.points) <= 0)
    return population.weights[wrong].sum() / estimate.pf


@pytest.mark.parametrize("surrogate", ["gp", "quadratic"])
@pytest.mark.parametrize(("name", "paper_calls"), [("linear", 392), ("nonlinear", 470), ("four-branch", 349)])
def test_the_papers_examples_are_right_at_the_papers_cost(name, paper_calls, surrogate):
    benchmark = make_benchmark(name)
    estimates, gates = zip(*(run(benchmark, 2, seed, surrogate=surrogate) for seed in range(3)), strict=True)
    assert_agrees(estimates, benchmark.reference)
    assert np.mean([gate.calls for gate in gates]) <= 1.25 * paper_calls
    assert max(misclassified_share(estimate, benchmark) for estimate in estimates) < 0.02


@pytest.mark.parametrize("surrogate", ["gp", "quadratic"])
def test_pls_finds_the_one_direction_that_matters(surrogate):
    def plane(points):
        return 2.5 - points.sum(axis=1) / math.sqrt(60)

    estimate, gate = run(plane, 60, samples=500, surrogate=surrogate)
    assert_agrees([estimate], ndtr(-2.5), samples=500)
    assert misclassified_share(estimate, plane) < 0.02
    assert gate.calls < 500


def test_every_call_has_a_purpose_and_only_true_values_are_marked_as_evaluated():
    benchmark, seen = make_benchmark("four-branch"), []

    def model(points):
        seen.extend(map(tuple, points))
        return benchmark(points)

    estimate, gate = run(model, 2)
    assert set(gate.calls_by_purpose) == PURPOSES
    assert gate.calls == len(seen) == len(set(seen)) == sum(level.calls for level in estimate.levels)
    population, marked = estimate.population, estimate.population.evaluated
    assert 0 < marked.mean() < 0.5
    assert set(map(tuple, population.points[marked])) <= set(seen)
    assert (population.values[marked] == benchmark(population.points[marked])).all()
    assert estimate.failures.weights.sum() == pytest.approx(estimate.pf)
    assert np.median(np.abs(estimate.predictions.mean - estimate.predictions.truth)) < 0.05


def test_one_seed_gives_one_result():
    first, second = (run(make_benchmark("nonlinear"), 2, samples=300)[0] for _ in range(2))
    assert first.population.values.tobytes() == second.population.values.tobytes()


def test_the_constants_steer_their_own_rules():
    def calls(**constants):
        return run(make_benchmark("nonlinear"), 2, samples=300, **constants)[1].calls_by_purpose

    assert calls(beta_1=0)["random_refinement"] == 0 < calls(beta_1=0.5)["random_refinement"]
    assert calls(gamma_t=1e12)["error_refinement"] == 0 < calls(gamma_t=1e-6)["error_refinement"]
    assert calls(gamma_t_start=1e12)["start"] == 30
    assert calls(gamma_t_start=1e-12)["start"] == 300


@pytest.mark.parametrize(
    "constants",
    [{"train_on_predictions": True}, {"local_pls": "inputs", "nestedness_check": False, "neighbours": 20}],
)
def test_a_run_without_a_safeguard_says_so(constants):
    estimate, _ = run(of_first(lambda u: 2 - u), 12, samples=200, **constants)
    assert any(next(iter(constants)) in warning for warning in estimate.warnings)


HARD = {
    "one level": (lambda u: 1 - u, ndtr(-1)),
    "plateau": (lambda u: np.minimum(1, 3.5 - u), ndtr(-3.5)),
    "ties": (lambda u: np.ceil(3 - u), ndtr(-3)),
    "stand-in": (lambda u: np.where(u > 3.2, -1e6, 3 - u), ndtr(-3)),
    "steepening": (lambda u: np.exp(9) - np.exp(3 * u), ndtr(-3)),
    "flattening": (lambda u: np.exp(-3 * u) - np.exp(-9), ndtr(-3)),
    "crashes fail": (lambda u: np.where(u > 2.8, -np.inf, 3 - u), ndtr(-2.8)),
    "crashes are safe": (lambda u: np.where(u > 3.2, np.inf, 3 - u), ndtr(-3) - ndtr(-3.2)),
    "most runs crash": (lambda u: np.where(u < 1.6, np.inf, 3 - u), ndtr(-3)),
}


@pytest.mark.parametrize("surrogate", ["gp", "quadratic"])
@pytest.mark.parametrize("name", HARD)
def test_hard_limit_states(name, surrogate):
    function, truth = of_first(HARD[name][0]), HARD[name][1]
    estimates = [run(function, seed=seed, surrogate=surrogate)[0] for seed in range(2)]
    assert_agrees(estimates, truth)
    assert max(misclassified_share(estimate, function) for estimate in estimates) < 0.02


def test_crashes_are_booked_with_their_probability():
    estimate, _ = run(of_first(HARD["crashes fail"][0]))
    assert estimate.crashed_probability == pytest.approx(estimate.pf)


def test_certain_failure():
    assert run(of_first(lambda u: u - 5000))[0].pf == 1


@pytest.mark.parametrize("function", [lambda u: 1 + u**2, np.ones_like, lambda u: u + np.inf, np.abs])
def test_a_model_that_cannot_fail_ends_with_a_bound(function):
    estimate, _ = run(of_first(function), samples=300)
    assert (estimate.status, estimate.pf) == ("not-reached", None)
    assert estimate.ci95[1] > 0


def test_neither_the_scale_of_g_nor_solver_noise_changes_much():
    plain, plain_gate = run(of_first(lambda u: 3 - u))
    for scale in (1e-9, 1e9):
        scaled, gate = run(of_first(lambda u, scale=scale: (3 - u) * scale))
        assert scaled.pf == pytest.approx(plain.pf, rel=0.05)
        assert gate.calls == pytest.approx(plain_gate.calls, rel=0.05)
    noisy, gate = run(of_first(lambda u: 3 - u + 1e-3 * np.sin(1e7 * u)))
    assert_agrees([noisy], ndtr(-3))
    assert gate.calls < 1.5 * plain_gate.calls


def test_idle_inputs():
    assert_agrees([run(lambda x: 3 - x[:, 4], 5)[0]], ndtr(-3))


@pytest.mark.parametrize(("samples", "p0"), [(115, 0.1), (100, 0.29)])
def test_uneven_chains(samples, p0):
    estimates = [run(lambda x: 4 - x.sum(axis=1), 2, seed, samples=samples, p0=p0)[0] for seed in range(4)]
    assert_agrees(estimates, 2.339e-3, samples, p0)


@pytest.mark.parametrize("seed", range(8))
def test_twenty_samples_give_a_warning(seed):
    estimate, _ = run(lambda x: 4 - x.sum(axis=1), 2, seed, samples=20)
    assert any("samples_per_level is small" in warning for warning in estimate.warnings)


@pytest.mark.parametrize("max_calls", [1, 2, 9, 60, 210, 300, 340])
def test_a_budget_that_runs_out_holds_and_is_named(max_calls):
    estimate, gate = run(make_benchmark("four-branch"), 2, max_calls=max_calls)
    assert gate.calls <= max_calls
    assert estimate.status != "ok"
    assert any("max_calls" in warning for warning in estimate.warnings)


def test_a_budget_under_one_level_can_still_suffice():
    function = of_first(lambda u: 3 - u)
    free, gate = run(function)
    capped, _ = run(function, max_calls=gate.calls)
    assert gate.calls < 1000
    assert (capped.status, capped.pf) == ("ok", free.pf)
