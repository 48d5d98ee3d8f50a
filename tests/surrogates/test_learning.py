import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cross_decomposition import PLSRegression

from localsus_cli.surrogates.choice import KernelChoice, pls_slope
from localsus_cli.surrogates.directions.gradient_fit import GradientFit
from localsus_cli.surrogates.directions.pls import pls_rotation
from localsus_cli.surrogates.directions.stretch import learned_stretch
from localsus_cli.surrogates.learner import Learner, sign_only
from localsus_cli.surrogates.output_models import SharedFit
from localsus_cli.surrogates.warp import Warp, find_pole

pytestmark = pytest.mark.usefixtures("one_thread")


def test_pls_equals_scikit_learn_on_every_member_of_a_batch():
    generator = np.random.default_rng(0)
    points = generator.standard_normal((3, 40, 15)) + 2
    values = np.tanh(points @ generator.standard_normal(15) / 9) + points[..., 0] ** 2
    rotations = pls_rotation(torch.from_numpy(points), torch.from_numpy(values), 4).numpy()
    for rotation, x, y in zip(rotations, points, values, strict=True):
        expected = PLSRegression(4, scale=False).fit(x, y).x_rotations_
        assert rotation * np.sign(rotation[0] * expected[0]) == pytest.approx(expected, abs=1e-9)


def test_pls_stops_at_its_tolerance_and_survives_constant_values():
    points = torch.from_numpy(np.random.default_rng(0).standard_normal((2, 60, 10)))
    values = torch.stack([points[0].sum(dim=1), torch.ones(60).double()])
    rotation = pls_rotation(points, values, 10, tolerance=0.5)
    scores = (points[0] - points[0].mean(dim=0)) @ rotation[0]
    centred = (values[0] - values[0].mean())[:, None]

    def residual(count):
        return (centred - scores[:, :count] @ torch.linalg.lstsq(scores[:, :count], centred).solution).norm()

    assert residual(scores.shape[1]) <= 0.5 < residual(scores.shape[1] - 1)
    assert not rotation[1].any()


def test_a_learned_stretch_sees_the_kink_that_pls_misses():
    generator = np.random.default_rng(0)
    linear, kinked = np.linalg.qr(generator.standard_normal((20, 2)))[0].T
    points = generator.standard_normal((250, 20))
    values = points @ linear + np.abs(points @ kinked)
    assert abs(pls_slope(torch.from_numpy(points), torch.from_numpy(values)).numpy() @ linear) > 0.95
    first_two = np.linalg.qr(learned_stretch(points, values)[:, :2])[0]
    assert min(np.linalg.norm(linear @ first_two), np.linalg.norm(kinked @ first_two)) > 0.98


def test_a_projection_finds_bends_of_one_size():
    generator = np.random.default_rng(0)
    directions = np.linalg.qr(generator.standard_normal((16, 4)))[0]
    points = generator.standard_normal((130, 16))
    along = points @ directions
    fit = KernelChoice().refit(points, 3 - along[:, 0] + 0.15 * (along[:, 1:] ** 2).sum(axis=1), False)
    assert fit.raw_metric.shape in [(16, 3), (16, 4)]  # the trend can hold the slope
    assert np.linalg.norm(directions[:, 1:].T @ np.linalg.qr(fit.raw_metric)[0], axis=1).min() > 0.99


def test_a_few_gradients_tell_a_quadratic_and_are_not_judged_on_themselves():
    generator = np.random.default_rng(0)
    slope, bends = np.full(40, 40**-0.5), 0.05 * 0.8 ** np.arange(40)
    points = generator.standard_normal((230, 40))
    values, gradients = points @ slope + points**2 @ bends, slope + 2 * points * bends
    fit = GradientFit(points[:30], values[:30], gradients[:30])

    def misfit(foreseen):
        return np.sqrt(1 - np.corrcoef(foreseen, values[30:])[0, 1] ** 2)

    assert misfit(fit(points[30:])) < misfit(points[30:] @ slope) / 2
    assert (fit.left_out(points[30:]) == fit(points[30:])).all()
    assert (fit.left_out(points[:30]) != fit(points[:30])).all()


@given(st.floats(-3, 3), st.floats(0.05, 1e3), st.floats(1e-3, 1e6), st.sampled_from([-1, 1]))
def test_a_warp_keeps_the_sign_and_inverts(shift, width, size, sign):
    warp = Warp(shift, width, 0.7)
    values = np.array([0.0, sign * size])
    assert np.sign(warp.apply(values)).tolist() == [0, sign]
    assert warp.invert(warp.apply(values)).tolist() == pytest.approx(values.tolist(), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("values", "hidden"),
    [
        ([3, 2, 1, -1e6, -1e6, -1e6], [3, 4, 5]),
        ([3, np.inf, 0, -np.inf, -1], [1, 2, 3]),
        ([3, 2, 1, 2.5, 1e-4, -2e-4, 1e-9], []),
        ([1, 1, 1, 1, 1, 1e-3, -2e-3], []),
    ],
)
def test_stand_ins_are_told_from_values_near_the_boundary(values, hidden):
    assert np.flatnonzero(sign_only(np.array(values, dtype=float))).tolist() == hidden


@pytest.mark.parametrize("stand_in", [-np.inf, -1e6, 0.0])
def test_a_stand_in_value_does_not_poison_the_surrogate(stand_in):
    points = 2.2 * np.random.default_rng(0).standard_normal((40, 2))
    values = np.where(points[:, 0] > 3, stand_in, 3 - points[:, 0])
    assert (values == stand_in).sum() > 1
    learner = Learner(2)
    learner.add(points[:20], values[:20], typical=False)
    learner.add(points[20:], values[20:], typical=False)
    queries = np.column_stack([np.linspace(-2, 2, 20), np.zeros(20)])
    predicted = learner.trained().unwarp(learner.trained().mean(queries))
    assert predicted == pytest.approx(3 - queries[:, 0], abs=0.05)


def test_points_that_repeat_or_nearly_repeat_raise_no_error():
    points = np.random.default_rng(0).standard_normal((12, 2))
    points = np.concatenate([points, points, points + 1e-12])
    learner = Learner(2)
    learner.add(points, 3 - points[:, 0], typical=False)
    surrogate = learner.trained()
    assert surrogate.unwarp(surrogate.mean(points)) == pytest.approx(3 - points[:, 0], abs=1e-3)


def test_predictions_that_miss_widen_the_variance():
    generator = np.random.default_rng(0)
    learner = Learner(2)
    smooth, later = generator.standard_normal((60, 2)), generator.standard_normal((4, 2))
    learner.add(smooth, 3 - smooth[:, 0], typical=False)
    assert learner.trained().widening == 1
    learner.add(later, 3.5 - later[:, 0], typical=True)
    assert learner.trained().widening > 10


@pytest.mark.parametrize("side", [1, -1], ids=["a limit less a load", "a life less a demand"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_power_law_is_learned_far_beyond_its_few_points(side, unit):
    def g(points):
        return side * unit * (np.exp(side * 1.6) - np.exp(points.sum(axis=1) / 6))

    points = np.random.default_rng(0).standard_normal((16, 6))
    pole = find_pole(points, g(points))
    assert pole.value == pytest.approx(side * unit * np.exp(side * 1.6), abs=pole.gap / 2)
    learner = Learner(6)
    learner.add(points, g(points), typical=False)
    on_boundary = np.full((1, 6), side * 1.6)
    inside, outside = learner.trained().mean(np.concatenate([1.02 * on_boundary, 0.98 * on_boundary]))
    assert inside < 0 < outside


@pytest.mark.parametrize(
    "g", [lambda x: 3 - x.sum(axis=1), lambda x: 3 - np.abs(x).max(axis=1)], ids=["a plane", "several modes"]
)
def test_other_shapes_have_no_pole(g):
    points = np.random.default_rng(0).standard_normal((30, 4))
    assert find_pole(points, g(points)) is None


def test_shared_outputs_that_are_products_are_learned_by_their_logarithms():
    generator = np.random.default_rng(0)
    powers, points = 0.4 * generator.normal(size=(6, 12)), generator.normal(size=(240, 6))
    outputs = np.exp(points @ powers) * np.resize([1, -1], 12)
    fit = SharedFit(None)
    for count in (12, 20, 30):
        surrogate = fit.update(points[:count], outputs[:count], surprised=False)
    assert surrogate.outputs(points[40:]) == pytest.approx(outputs[40:], rel=0.02)

    outputs[30, 0] = -1  # it has no logarithm after all
    surrogate = fit.update(points[:31], outputs[:31], surprised=False)
    assert np.isfinite(surrogate.outputs(points)).all()
    assert surrogate.outputs(points[30:31])[0, 0] < 0
