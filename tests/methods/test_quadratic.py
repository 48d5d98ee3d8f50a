import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.methods.published.quadratic import coefficient_count, predict_quadratic, tricube_weights


@given(dimension=st.integers(1, 4), seed=st.integers(0, 1000), radius=st.sampled_from([1e-6, 1.0, 1e3]))
def test_a_quadratic_is_reproduced_with_no_error(dimension, seed, radius):
    generator = np.random.default_rng(seed)
    points = generator.standard_normal((3, 3 * coefficient_count(dimension), dimension))
    curvature, slope = generator.standard_normal((dimension, dimension)), generator.standard_normal(dimension)
    values = 7 + points @ slope + np.einsum("bki,ij,bkj->bk", points, curvature, points)
    mean, change = predict_quadratic(torch.tensor(points * radius), torch.tensor(values))
    assert mean.numpy() == pytest.approx(7, abs=1e-5)
    assert change.max() < 1e-5


def test_the_error_is_the_largest_change_from_refitting_without_a_point():
    points = np.random.default_rng(0).standard_normal((12, 2))
    values = np.exp(points[:, 0]) * np.cos(points[:, 1])
    roots = np.sqrt(tricube_weights(torch.tensor(points).norm(dim=1)[None], 6)[0].numpy())
    x, y = points.T
    basis = np.column_stack([x**0, x, y, x * x, x * y, y * y]) * roots[:, None]

    def fit(rows):
        return np.linalg.lstsq(basis[rows], (values * roots)[rows])[0][0]

    whole = fit(slice(None))
    mean, change = predict_quadratic(torch.tensor(points)[None], torch.tensor(values)[None])
    assert mean.item() == pytest.approx(whole)
    assert change.item() == pytest.approx(max(abs(fit(np.arange(12) != row) - whole) for row in range(12)))


def test_weights_are_one_up_to_the_defining_points_and_tricube_beyond():
    weights = tricube_weights(torch.tensor([[1.0, 2.0, 3.0, 4.0]]), 2)
    assert weights[0].tolist() == pytest.approx([1, 1, (1 - 0.5**3) ** 3, 0])


def test_repeated_points_give_a_finite_fit():
    mean, change = predict_quadratic(torch.zeros(1, 9, 2).double(), torch.full((1, 9), 2.0).double())
    assert mean.item() == pytest.approx(2)
    assert change.isfinite().all()
