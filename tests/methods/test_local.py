"""What `local` promises beyond a right answer: few calls, found modes, and honesty when it can't deliver."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.contract import MethodSettings
from localsus_cli.methods.estimator.correction import correct, draw_checks
from localsus_cli.methods.local import messages
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.run import run_local
from localsus_cli.methods.local.sampler import Sampler
from localsus_cli.models.benchmarks import make_benchmark
from localsus_cli.surrogates.threads import single_thread
from tests.answers import LOCAL_ERROR
from tests.methods.running import assert_near, estimate

tail = stats.norm.sf


@pytest.mark.parametrize(
    ("name", "dimension", "most_calls"),
    [
        ("linear", 2, 40),
        ("linear", 100, 215),
        ("four-branch", 2, 80),
        ("hypersphere", 2, 70),
        ("oscillator", 300, 475),
    ],
)
def test_benchmarks_take_few_calls(name, dimension, most_calls):
    """Each limit is a little over the dearest run in benchmarks/accuracy_results.csv."""
    problem = make_benchmark(name, dimension)
    result, gate = estimate("local", problem, dimension)
    assert (result.status, result.warnings) == ("ok", [])
    assert_near(result, problem.reference)
    assert gate.calls <= most_calls
    assert set(gate.calls_by_purpose) == {"design", "refinement", "probes", "correction"}


@pytest.mark.parametrize(("batch_size", "most_rounds"), [(8, 15), (32, 10)])
def test_wide_rounds_are_few(batch_size, most_rounds):
    problem = make_benchmark("four-branch")
    result, gate = estimate("local", problem, 2, batch_size=batch_size)
    assert_near(result, problem.reference)
    assert gate.rounds <= most_rounds
    assert gate.calls >= 0.9 * batch_size * gate.rounds


def test_a_lower_target_buys_that_precision():
    problem = make_benchmark("four-branch")
    result, _ = estimate("local", problem, 2, target_cov=0.02)
    assert result.status == "ok"
    assert result.cov <= 0.02
    assert_near(result, problem.reference, 0.02)


@pytest.mark.parametrize(
    ("function", "dimension", "exact"),
    [
        (lambda u: np.where(u[:, 1] > 3.2, -1, 3.2 - u[:, 0]), 2, 2 * tail(3.2)),
        (lambda u: 3.5 - np.abs(u.sum(axis=1)) / 4, 16, 2 * tail(3.5)),
    ],
    ids=["cliff", "hidden symmetric direction"],
)
def test_a_second_mode_is_found(function, dimension, exact):
    result, _ = estimate("local", function, dimension)
    assert result.cov <= 0.1
    assert_near(result, exact)


def test_a_steep_opposite_mode_gets_a_process_of_its_own():
    result, gate = estimate(
        "local", lambda u: np.minimum(3.2 - u.sum(axis=1) / 4, 20 * (3.2 + u.sum(axis=1) / 4)), 16
    )
    assert_near(result, 2 * tail(3.2))
    assert (result.warnings, gate.calls <= 200) == ([], True)


@pytest.mark.parametrize("seed", range(2))
def test_the_steeper_of_two_hidden_modes_does_not_oust_the_other(seed):
    def g(u):
        return np.min((4 - u[:, :3]) * [1, 8, 40], axis=1)

    assert_near(estimate("local", g, 6, seed)[0], 3 * tail(4))


@pytest.mark.long
def test_a_cliff_in_many_inputs_is_told_and_its_interval_holds():
    def g(u):
        return np.where(u[:, 15:].sum(axis=1) / 15**0.5 > 3.3, -1, 3.3 - u[:, :15].sum(axis=1) / 15**0.5)

    result, _ = estimate("local", g, 30)
    assert messages.PARTLY_LEARNED in result.diagnostics
    assert result.ci95[0] < 2 * tail(3.3) < result.ci95[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_small_island_of_failure_is_found(seed):
    def g(u):
        return np.minimum(4 - u[:, 0], 2 * np.hypot(u[:, 0] + 2, u[:, 1] - 2) - 0.8)

    assert_near(estimate("local", g, 2, seed)[0], tail(4) + stats.ncx2.cdf(0.4**2, 2, 8))


@pytest.mark.parametrize("seed", range(3))
def test_failure_beyond_a_dip_that_traps_the_levels_is_sampled(seed):
    def g(u):
        return np.minimum(1 + (u**2).sum(axis=1), 100 * (4.5 - u[:, 0]))

    # In the dip, the chance of failure is so small that its variance underflows.
    generator, points = np.random.default_rng(seed), np.array([[5.0, 0.0]])
    surrogate = SimpleNamespace(
        mean=g, guide=g, predict=lambda u: (g(u), np.full(len(u), 0.035)), failing_points=points, survival=1.0
    )
    pool = Sampler(generator, Plan(MethodSettings(), 2, np.inf)).quick(surrogate)
    assert pool.probability == pytest.approx(tail(4.5), rel=0.25)  # five times its usual CoV


def test_crashes_are_weighed():
    result, _ = estimate("local", lambda u: np.where(u[:, 0] < -3, -np.inf, 3 - u[:, 0]), 1)
    assert_near(result, 2 * tail(3))
    assert result.crashed_probability / result.pf == pytest.approx(0.5, abs=2 * LOCAL_ERROR)


def test_a_model_that_cannot_be_learned_is_flagged_within_standards_cost():
    result, gate = estimate("local", lambda u: 0.99 - (1e5 * u[:, 0]) % 1, 2)
    assert result.status == "imprecise"
    assert {messages.NO_SURROGATE, messages.POOR_SURROGATE} & set(result.diagnostics)
    assert result.ci95[0] < 0.01 < result.ci95[1]
    assert gate.calls <= 2800


def test_a_model_that_always_crashes_costs_one_short_level():
    result, gate = estimate("local", lambda u: np.full(len(u), -np.inf), 2)
    assert (result.pf, result.crashed_probability) == (1, pytest.approx(1))
    assert gate.calls < 400


def test_failure_too_rare_to_estimate_is_cheaply_bounded():
    result, gate = estimate("local", lambda u: 10.5 - u[:, 0], 2)
    assert result.status == "not-reached"
    assert tail(10.5) < result.ci95[1] < 1e-15
    assert gate.calls < 100


def test_recorded_points_enter_the_design():
    earlier = 2.5 * np.random.default_rng(1).standard_normal((150, 2))
    problem = make_benchmark("four-branch")

    class Resumed(FormulaGate):
        waiting = earlier

        def adopt(self):
            points, self.waiting = self.waiting, self.waiting[:0]
            return self.recall(points, problem(points))

    gates = [FormulaGate(problem, 2), Resumed(problem, 2)]
    with single_thread():
        for gate in gates:
            run_local(gate, MethodSettings(), np.random.default_rng(0), lambda _: None)
    assert gates[1].calls_by_purpose["refinement"] < gates[0].calls_by_purpose["refinement"]


class BiasedPlane:
    """Puts the boundary of 3 - u[0] two of its own standard deviations too far out."""

    survival, failing_points = 1.0, np.empty((0, 2))

    def mean(self, points):
        return 3.3 - points[:, 0]

    guide = mean

    def predict(self, points):
        return self.mean(points), np.full(len(points), 0.15)


class PlaneAndLedge(BiasedPlane):
    """Falls towards one mode, and knows of a second that only its own failures lead to."""

    failing_points = np.array([[0.0, 5.0, 0, 0, 0, 0]])

    def mean(self, points):
        return np.where(points[:, 1] > 4.5, 4.5 - points[:, 1], 4.5 - points[:, 0])

    guide = mean

    def gradient(self, points):
        return -np.eye(6)[(points[:, 1] > 4.5).astype(int)]

    def predict(self, points):
        return self.mean(points), np.full(len(points), 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_known_mode_is_sampled_though_the_levels_lead_away_from_it(seed):
    pool = Sampler(np.random.default_rng(seed), Plan(MethodSettings(), 6, np.inf)).quick(PlaneAndLedge())
    assert pool.cov < 0.1
    assert pool.probability == pytest.approx(2 * tail(4.5), rel=3.5 * pool.cov)


def test_the_correction_removes_a_surrogates_bias():
    generator, surrogate = np.random.default_rng(0), BiasedPlane()
    sampler = Sampler(generator, Plan(MethodSettings(), 2, np.inf))
    guide = sampler.quick(surrogate)
    corrections = []
    for _ in range(100):
        pool = sampler.precise(surrogate, guide, 100)
        rows = draw_checks(generator, pool, 100)
        corrections.append(
            correct(
                pool,
                rows,
                FormulaGate(lambda u: 3 - u[:, 0], 2).run(pool.points[rows], ""),
                np.full(100, 2.0),
            )
        )
    values = [correction.pf for correction in corrections]
    assert np.mean([correction.pool.probability for correction in corrections]) < 0.5 * tail(3)
    assert np.mean(values) == pytest.approx(tail(3), abs=3 * stats.sem(values))
    assert np.mean([correction.cov * correction.pf for correction in corrections]) > np.std(values)


def test_checks_without_a_mistake_still_leave_variance():
    generator, surrogate = np.random.default_rng(0), BiasedPlane()
    pool = Sampler(generator, Plan(MethodSettings(), 2, np.inf)).quick(surrogate)
    rows = np.argsort(pool.mean)[:12]
    correction = correct(
        pool,
        rows[:1].repeat(12),
        FormulaGate(None, 2).recall(pool.points[rows], pool.mean[rows]),
        np.zeros(12),
    )
    assert correction.cov**2 >= pool.cov**2 + 0.99 * pool.doubt**2 / 12
