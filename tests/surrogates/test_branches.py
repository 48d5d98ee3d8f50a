import numpy as np
import pytest
from scipy import stats

from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.contract import MethodSettings
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.sampler import Sampler
from localsus_cli.methods.local.study import Study
from localsus_cli.surrogates.branches import Envelope, beyond_crease
from localsus_cli.surrogates.learner import Learner
from localsus_cli.surrogates.process import SLACK, Bounds, Surrogate, stand_ins_for

pytestmark = pytest.mark.usefixtures("one_thread")


def taught(function, is_g):
    """A design near the medians, and then runs far out along a second direction."""
    generator, learner = np.random.default_rng(0), Learner(8, is_g=is_g)
    for points in (generator.standard_normal((20, 8)), generator.standard_normal((24, 8)) + 4 * HIDDEN):
        learner.add(points, function(points), typical=False)
    return learner.trained()


KNOWN, HIDDEN = np.linalg.qr(np.random.default_rng(1).standard_normal((8, 2)))[0].T


@pytest.mark.parametrize("side", [1, -1], ids=["the least margin", "the greatest stress"])
def test_two_planes_are_learned_with_their_crease(side):
    def function(points):
        return side * np.minimum(3 - points @ KNOWN, 20 * (3.5 - points @ HIDDEN))

    surrogate = taught(function, is_g=side == 1)
    queries = np.random.default_rng(2).standard_normal((200, 8)) + 3.3 * HIDDEN
    mean, deviation = surrogate.predict(queries)
    assert surrogate.unwarp(mean) == pytest.approx(function(queries), abs=0.05)
    assert surrogate.mean(queries) == pytest.approx(mean)
    assert (np.abs(surrogate.warp(function(queries)) - mean) < 4 * deviation).mean() > 0.9


def test_levels_on_the_surrogate_reach_a_steep_branch():
    gate = FormulaGate(lambda u: np.minimum(3.3 - u @ KNOWN, 30 * (3.3 - u @ HIDDEN)), 8)
    generator, study = np.random.default_rng(0), Study(gate)
    for centre in (0, 4):
        study.evaluate(generator.standard_normal((24, 8)) + centre * HIDDEN, "design", typical=False)
    pool = Sampler(generator, Plan(MethodSettings(), 8, np.inf)).from_subsets(study.learner.trained(), 4000)
    failing = pool.weights * pool.failure_chances
    assert failing @ (pool.points @ HIDDEN > 3.3) == pytest.approx(stats.norm.sf(3.3), rel=0.6)  # CoV 0.2


def test_a_smooth_bend_stays_one_process():
    surrogate = taught(lambda points: 3 - points @ KNOWN - 0.2 * (points @ HIDDEN) ** 2, is_g=True)
    assert not isinstance(surrogate, Envelope)


def test_a_jump_that_passed_for_a_branch_is_taken_back():
    def function(points):
        return np.where(points @ HIDDEN > 3.3, -1 - 0.3 * points @ KNOWN, 3 - points @ KNOWN)

    generator, learner, is_split = np.random.default_rng(0), Learner(8), []
    for centre, count in ((0, 40), (5, 12), (5, 40)):
        points = generator.standard_normal((count, 8)) + centre * HIDDEN
        learner.add(points, function(points), typical=False)
        is_split.append(isinstance(learner.trained(), Envelope))
    assert is_split == [False, True, False]


def test_bounds_clear_a_doubt_that_misses_have_widened():
    generator, learner = np.random.default_rng(0), Learner(8)
    deep, elsewhere = generator.standard_normal((12, 8)) + 5 * HIDDEN, generator.standard_normal((30, 8))
    values = 3.5 - deep @ HIDDEN + 0.2 * (deep @ KNOWN) ** 2
    learner.add(deep, values, typical=False)
    bounds = Bounds(elsewhere, np.zeros(30), 1)
    mean, deviation = Surrogate(learner.trained().hyperparameters, deep, values, 20.0, bounds).predict(
        elsewhere
    )
    assert np.median(mean / deviation) > SLACK / 2


@pytest.mark.parametrize("bound", [-1.0, 2.0, 6.0])
def test_a_bound_moves_a_normal_to_its_truncated_mean_and_is_then_sure(bound):
    _, (value,), (noise,), log_chance = stand_ins_for(np.ones(1), 4 * np.eye(1), np.array([bound]))
    mean, variance = 1 + 4 * (value - 1) / (4 + noise), 4 * noise / (4 + noise)
    assert mean == pytest.approx(stats.truncnorm((bound - 1) / 2, np.inf, 1, 2).mean())
    assert (mean - bound) / np.sqrt(variance) == pytest.approx(SLACK)
    assert log_chance == pytest.approx(stats.norm(1, 2).logsf(bound))


def test_bounds_that_follow_from_another_add_nothing():
    rows, *_ = stand_ins_for(np.zeros(3), np.ones((3, 3)), np.array([-1.0, 0.5, 0.0]))
    assert rows.tolist() == [1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_covariance_that_is_all_rounding_gives_finite_stand_ins():
    noise = 1e-12 * np.random.default_rng(0).standard_normal((40, 40))
    _, values, noises, _ = stand_ins_for(np.zeros(40), noise + noise.T, np.full(40, 1e-6))
    assert np.abs(values).max() < 1e-3
    assert np.isfinite(noises).all()


def fan(angles):
    """Points of the unit circle, and the slopes of a g that falls outwards there."""
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    return points, -points


def test_a_crease_parts_slopes_that_point_two_ways():
    points, slopes = fan(np.append(np.linspace(0, 0.2, 7), np.linspace(1.4, 1.6, 4)))
    assert beyond_crease(points, slopes, side=1).tolist() == [False] * 7 + [True] * 4
    assert beyond_crease(points, -slopes, side=-1).tolist() == [False] * 7 + [True] * 4


def test_the_least_of_branches_has_no_crease_that_is_a_valley():
    points, slopes = fan(np.append(np.linspace(0, 0.2, 7), np.linspace(1.4, 1.6, 4)))
    assert not beyond_crease(points, -slopes, side=1).any()


def test_slopes_that_turn_by_degrees_show_no_crease():
    assert not beyond_crease(*fan(np.linspace(0, 1.6, 11)), side=1).any()
