"""The fast prediction paths against GPyTorch's own models."""

from dataclasses import replace

import gpytorch
import numpy as np
import pytest
import torch
from gpytorch.kernels import LinearKernel, MaternKernel, RBFKernel, ScaleKernel
from numpy.polynomial.hermite_e import hermevander

from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates import process
from localsus_cli.surrogates.fitting import CholeskyOperator
from localsus_cli.surrogates.hyperparameters import PRIOR_DEVIATION, PRIOR_MEAN, START, Posterior
from localsus_cli.surrogates.kernel import Kernel
from localsus_cli.surrogates.kriging import LocalKriging, nearest_neighbours, robust_cholesky
from localsus_cli.surrogates.process import LocalProcess, WholeProcess
from localsus_cli.surrogates.warp import Pole

pytestmark = pytest.mark.usefixtures("one_thread")
SKEWED = PhysicalTrend(lambda points: np.exp(points[:, 1:3] / 2) - 1, np.array([1, 2]))


def normal(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).standard_normal(shape))


def wavy(points):
    return torch.sin(points[..., 0]) + 0.3 * points[..., 1] ** 2


class Exact(gpytorch.models.ExactGP):
    def __init__(self, points, values, covariance, noise):
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=gpytorch.constraints.Positive())
        super().__init__(points, values, likelihood)
        self.covariance = covariance
        self.double()
        self.likelihood.noise = torch.tensor(noise, dtype=torch.float64)

    def forward(self, points):
        return gpytorch.distributions.MultivariateNormal(0 * points[..., 0], self.covariance(points))

    def posterior(self, queries):
        with torch.no_grad(), gpytorch.settings.max_cholesky_size(10_000):
            return self.likelihood(self.eval()(queries))


def scaled(base, variance, length_scale=1.0):
    kernel = ScaleKernel(base).double()
    kernel.outputscale = torch.tensor(variance, dtype=torch.float64)
    if base.has_lengthscale:
        base.lengthscale = torch.tensor(length_scale, dtype=torch.float64)
    else:
        base.variance = torch.tensor(1.0, dtype=torch.float64)
    return kernel


def example_kernel(projected):
    metric = 0.4 * normal(3, 2, seed=5) if projected else torch.tensor([0.7, 0.3, 0.1], dtype=torch.float64)
    return Kernel(
        metric,
        0.2 * normal(3, 3, seed=6).abs(),
        smooth=1.5,
        rough=0.01,
        rough_rate=3.0,
        nugget=1e-5,
        pairs=0.3,
    )


@pytest.mark.parametrize(("count", "projected"), [(40, False), (40, True), (801, False)])
def test_the_whole_process_equals_an_exact_gp(count, projected):
    kernel = example_kernel(projected)
    points, queries = normal(count, 3), 1.5 * normal(50, 3, seed=1)
    values = wavy(points) - wavy(points).mean()

    def features(x):
        hermite = torch.from_numpy(hermevander(x.numpy(), 3)[..., 1:] / np.sqrt([1, 2, 6]))
        trend = (hermite * kernel.trend_scales.T).flatten(1)
        return torch.cat([torch.ones_like(x[:, :1]), trend, kernel.embed(x)], dim=1)

    embedded = range(10, features(points).shape[1])
    covariance = (
        scaled(LinearKernel(active_dims=range(10)), 1.0)
        + scaled(LinearKernel(active_dims=embedded), 0.3) * scaled(LinearKernel(active_dims=embedded), 1.0)
        + scaled(MaternKernel(2.5, active_dims=embedded), 1.5)
        + scaled(MaternKernel(0.5, active_dims=embedded), 0.01, 1 / 3)
    )
    exact = Exact(features(points), values, covariance, 1e-5).posterior(features(queries))

    fast = WholeProcess(kernel, points, values)
    fast.variance_scales.fill_(1)
    mean, deviation = fast.predict(queries)
    assert torch.allclose(mean, exact.mean, atol=1e-6)
    assert torch.allclose(fast.mean(queries), exact.mean, atol=1e-6)
    assert torch.allclose(deviation, exact.stddev, rtol=1e-4)
    assert torch.allclose(fast.covariance(queries), exact.covariance_matrix, atol=1e-6)


@pytest.mark.parametrize("projected", [False, True])
def test_the_fit_is_of_the_kernel_that_predicts(projected):
    points, raw_metric = normal(30, 4), (normal(4, 2) if projected else normal(4)).numpy()
    values = wavy(points).numpy()
    posterior = Posterior(points.numpy(), values, 1.0, SKEWED)
    warp = posterior.warp(START)
    targets = torch.from_numpy(warp.apply(values))
    covariance = WholeProcess(posterior.kernel(START, raw_metric), points, targets).prior_covariance(points)
    likelihood = gpytorch.distributions.MultivariateNormal(targets.mean() + 0 * targets, covariance)
    scores = np.append((START - PRIOR_MEAN) / PRIOR_DEVIATION, raw_metric)
    expected = likelihood.log_prob(targets).item() + warp.log_slope(values).sum() - scores @ scores / 2
    assert posterior.log_density(np.append(START, raw_metric), raw_metric.shape)[0] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("projected", [False, True])
def test_the_gradient_of_the_mean(projected):
    points, queries = normal(40, 3), normal(5, 3, seed=1)
    kernel = replace(example_kernel(projected), physical=SKEWED, other_pairs=0.2)
    fast = WholeProcess(kernel, points, wavy(points))
    steps = 1e-5 * torch.eye(3, dtype=torch.float64)
    differences = torch.stack([fast.mean(queries + h) - fast.mean(queries - h) for h in steps], dim=1) / 2e-5
    assert torch.allclose(fast.gradient(queries), differences, atol=1e-5)


def squared_exponential(distances):
    return (-distances / 2).exp()


def test_batched_neighbourhoods_equal_one_exact_gp_each():
    design, queries = normal(200, 2), normal(6, 2, seed=1)
    _, rows = nearest_neighbours(queries, design, 12)
    assert torch.equal(rows, torch.cdist(queries, design).argsort()[:, :12])
    batch = LocalKriging.fit(design[rows], wavy(design[rows]), squared_exponential, 1e-3)
    means, deviations = batch.predict(queries[:, None])
    for index, neighbours in enumerate(design[rows]):
        # A constant kernel of huge variance is the flat prior on the trend.
        constant = gpytorch.kernels.ConstantKernel().double()
        constant.constant = torch.tensor(1e6, dtype=torch.float64)
        model = Exact(neighbours, wavy(neighbours), scaled(RBFKernel(), 1.0) + constant, 1e-3)
        exact = model.posterior(queries[index, None])
        assert means[index].item() == pytest.approx(exact.mean.item(), abs=1e-5)
        expected = exact.stddev * batch.variances[index].sqrt()
        assert deviations[index].item() == pytest.approx(expected.item(), rel=1e-4)


def test_neighbourhoods_take_over_a_large_design_and_know_their_error(monkeypatch):
    monkeypatch.setattr(process, "whole_design_limit", lambda _: 60)
    points, queries = normal(1500, 3), normal(400, 3, seed=1)
    local = process.condition(example_kernel(False), points, wavy(points))
    assert isinstance(local, LocalProcess)
    mean, deviation = local.predict(queries)
    errors = (mean - wavy(queries)).abs()
    assert errors.mean() < (local.coarse.mean(queries) - wavy(queries)).abs().mean() / 3
    assert (errors < 2 * deviation).double().mean() > 0.9


def test_a_kink_makes_only_its_own_region_uncertain():
    points = torch.linspace(-4, 4, 40, dtype=torch.float64)[:, None]
    kernel = Kernel(torch.ones(1).double(), torch.ones(3, 1).double() / 10, 0.01, 0.0, 1.0, 1e-8)
    _, deviations = WholeProcess(kernel, points, points[:, 0].abs()).predict((points[1:] + points[:-1]) / 2)
    assert deviations[19] > 5 * deviations[6]


@pytest.mark.parametrize("gap", [0.0, 1e-12])
def test_repeated_points_and_constant_values_raise_no_error(gap):
    points = normal(3, 8, 2)
    points[0, 1:] = points[0, 0] + gap * normal(7, 2, seed=2)
    values = wavy(points)
    values[1] = 2.0
    mean, deviation = LocalKriging.fit(points, values, squared_exponential, 0.0).predict(points[:, :1])
    assert torch.allclose(mean, values[:, :1], atol=1e-4)
    assert deviation.isfinite().all()


def test_a_singular_member_leaves_the_rest_of_its_batch_exact():
    matrices = torch.stack([torch.ones(3, 3), 4 * torch.eye(3)]).double()
    factors = robust_cholesky(matrices)
    assert torch.equal(factors[1], 2 * torch.eye(3).double())
    assert torch.allclose(factors[0] @ factors[0].T, matrices[0])


def test_the_likelihood_and_its_gradient_are_exact_at_801_points():
    values, distances = normal(801, seed=1), torch.cdist(normal(801, 3), normal(801, 3))

    def loss_and_gradient(distribution):
        rate = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
        loss = distribution((-rate * distances).exp() + 1e-3 * torch.eye(801)).log_prob(values)
        return loss, torch.autograd.grad(loss, rate)[0]

    ours = loss_and_gradient(
        lambda matrix: gpytorch.distributions.MultivariateNormal(0 * values, CholeskyOperator(matrix))
    )
    traced = loss_and_gradient(lambda matrix: torch.distributions.MultivariateNormal(0 * values, matrix))
    assert torch.allclose(ours[0], traced[0], rtol=1e-10)
    assert torch.allclose(ours[1], traced[1], rtol=1e-6)


@pytest.mark.parametrize("projected", [False, True])
@pytest.mark.parametrize("pole", [None, Pole(-2.0, 0.7)])
def test_the_closed_form_gradient_of_the_posterior(projected, pole):
    points, raw_metric = normal(25, 4), (normal(4, 2) if projected else normal(4)).numpy()
    posterior = Posterior(points.numpy(), wavy(points).numpy(), 0.3, SKEWED, pole=pole)

    def density(vector):
        return posterior.log_density(vector, raw_metric.shape)

    vector = np.append(START + 0.3, raw_metric)
    steps = 1e-4 * np.eye(len(vector))
    differences = [(density(vector + step)[0] - density(vector - step)[0]) / 2e-4 for step in steps]
    assert density(vector)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)
