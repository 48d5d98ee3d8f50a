"""The paper's algorithms one by one."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.published.approximation import Design
from localsus_cli.methods.published.fixes import LevelFix
from localsus_cli.methods.published.local_models import fit_shared_scales
from localsus_cli.methods.published.neighbourhoods import neighbourhood_size, unseen_error
from localsus_cli.methods.published.refiner import Refiner
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.methods.published.step import latin_hypercube, local_step, random_refinement_chance
from localsus_cli.sampling.subset import choose_threshold
from localsus_cli.surrogates.threads import single_thread


@pytest.fixture(autouse=True)
def one_thread():
    with single_thread():
        yield


def plane(points):
    return 1 - points[:, 0]


def normal(count, dimension=2, seed=0):
    return np.random.default_rng(seed).standard_normal((count, dimension))


def learner_of(function, points, **constants):
    refiner = Refiner(FormulaGate(function, points.shape[1]), PublishedSettings(**constants))
    refiner.evaluate(points, "start")
    refiner.approximation.calibrate()
    refiner.approximation.tune(points)
    return refiner


def test_neighbourhoods_have_the_papers_size():
    sizes = [neighbourhood_size(dimension, PublishedSettings()) for dimension in (2, 5, 10, 100, 300)]
    assert sizes == [9, 47, 209, 101, 301]


def test_random_refinement_fades_with_the_step_and_the_level():
    chances = [random_refinement_chance(PublishedSettings(), *place) for place in [(1, 3), (2, 1), (2, 2)]]
    assert chances == pytest.approx([0.01, 0.01 / 2, 0.01 / 16])


@given(count=st.integers(1, 50), dimension=st.integers(1, 5), seed=st.integers(0, 1000))
def test_a_latin_hypercube_fills_every_slice(count, dimension, seed):
    slices = np.floor(ndtr(latin_hypercube(np.random.default_rng(seed), count, dimension)) * count)
    assert (np.sort(slices, axis=0) == np.arange(count)[:, None]).all()


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1))
def test_a_prediction_never_displaces_a_true_value(additions):
    design = Design(1)
    for place, evaluated in additions:
        design.add(np.full((2, 1), float(place)), np.full(2, float(evaluated)), evaluated=evaluated)
    assert sorted(design.points[:, 0]) == sorted({place for place, _ in additions})
    expected = [(place, True) in additions for place in design.points[:, 0]]
    assert design.values.tolist() == design.evaluated(design.points).tolist() == expected


def test_the_fit_finds_the_idle_input():
    points = torch.tensor(normal(120)).reshape(4, 30, 2)
    active, idle = fit_shared_scales(points, torch.sin(2 * points[..., 0])).length_scales
    assert idle > 10 * active


def test_the_indicator_is_the_width_of_the_interval_over_the_absolute_mean():
    prediction = learner_of(lambda x: np.sin(x).sum(axis=1), normal(40)).approximation.predict(
        normal(20, seed=1)
    )
    assert prediction.mean.min() < 0
    assert prediction.indicator == pytest.approx(2 * 1.96 * prediction.std / np.abs(prediction.mean))


@pytest.mark.parametrize("dimension", [2, 30])
def test_refinement_seeks_the_target_inside_the_ball(dimension):
    points = normal(150, dimension)
    approximation, generator = learner_of(plane, points).approximation, np.random.default_rng(0)
    centre = 0.9 * np.eye(dimension)[:1]
    assert abs(plane(approximation.refinement_points(centre, 0.0, generator))) < 0.03
    assert plane(approximation.refinement_points(centre, -50.0, generator)) > -10


def test_a_quadratic_refines_far_from_the_design_and_once_for_centres_that_share_a_ball():
    points = normal(60)
    approximation = learner_of(plane, points, surrogate="quadratic").approximation
    (new,) = approximation.refinement_points(points[[0, 0]], 0.0, np.random.default_rng(0))
    distances = np.sort(np.linalg.norm(points - points[0], axis=1))
    assert np.linalg.norm(new - points[0]) <= distances[8] * (1 + 1e-6)
    assert np.linalg.norm(points - new, axis=1).min() > distances[8] / 4


@pytest.mark.parametrize("surrogate", ["gp", "quadratic"])
def test_points_that_nearly_coincide_break_nothing(surrogate):
    points = np.concatenate([normal(30), normal(30), normal(30) + 1e-12])
    queries = normal(10, seed=1) / 2
    prediction = learner_of(plane, points, surrogate=surrogate).approximation.predict(queries)
    # Each ball holds three distinct points, which fix no quadratic, but do give the trend.
    assert np.corrcoef(prediction.mean, plane(queries))[0, 1] > 0.9
    assert np.isfinite(prediction.std).all()


def test_a_step_evaluates_the_proposals_that_it_cannot_place():
    def rough(points):
        return np.sin(1e3 * points.sum(axis=1))

    refiner = learner_of(rough, normal(100))
    proposals = normal(50, seed=1)
    values = local_step(refiner, np.random.default_rng(0), normal(50), proposals, 0.1, 0.0)
    assert np.mean((values <= 0.1) == (rough(proposals) <= 0.1)) > 0.9
    assert refiner.limit_state.calls_by_purpose["nestedness"] > 25
    assert refiner.limit_state.rounds == 3  # the start, then one each for refinement and nestedness


@pytest.mark.parametrize(("offset", "purpose"), [(3, "threshold_fix"), (1, "final_fix")])
def test_a_fix_corrects_a_biased_level_with_few_calls(offset, purpose):
    def function(points):
        return offset - points[:, 0]

    refiner, points = learner_of(function, normal(50)), np.repeat(normal(500, seed=1), 2, axis=0)
    values, truth = LevelFix(refiner, points, function(points) + 0.1, 0.1).run(), function(points)
    threshold = choose_threshold(truth, 0.1)
    assert choose_threshold(values, 0.1) == threshold
    assert ((values <= threshold) == (truth <= threshold)).all()
    assert 0 < refiner.limit_state.calls_by_purpose[purpose] <= 150


def test_cross_validation_sees_a_projection_that_only_fits_its_own_points():
    def error(count):
        points = torch.tensor(normal(count, 100))
        return unseen_error(points, points.sum(dim=1) / 10, 1e-2)

    # 40 training points span 40 of the 100 directions, which leaves about 0.6 of the variance.
    assert error(50) == pytest.approx(0.6**0.5, rel=0.3)
    assert error(400) < 0.01
