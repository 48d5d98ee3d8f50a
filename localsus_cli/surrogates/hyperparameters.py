"""The default surrogate as a GPyTorch model, from which its kernel and warp are learned."""

import math
from dataclasses import dataclass

import gpytorch
import torch
from gpytorch.kernels import LinearKernel, MaternKernel
from gpytorch.priors import NormalPrior
from linear_operator import to_linear_operator
from torch import Tensor

from localsus_cli.surrogates.fitting import maximise_likelihood
from localsus_cli.surrogates.kernel import Kernel, embed, polynomial_features
from localsus_cli.surrogates.warping import Warp

# Each scalar's start, prior mean, prior deviation, and bounds. All but the shift are logarithms.
SCALARS = {
    "linear": (-1.0, -2.0, 4.0, -20.0, 4.0),
    "square": (-3.0, -3.0, 4.0, -20.0, 4.0),
    "smooth": (-1.0, 0.0, 3.0, -18.0, 6.0),
    "rough": (-6.0, -6.0, 4.0, -22.0, 2.0),
    "rough_rate": (1.0, 1.0, 1.0, -1.0, 5.0),
    "nugget": (-7.0, -12.0, 5.0, -18.0, 1.0),
    "width": (1.5, 2.0, 2.0, -3.0, 9.0),
    "shift": (0.0, 0.0, 1.0, -3.0, 3.0),
}
START, PRIOR_MEAN, PRIOR_DEVIATION, LOWER, UPPER = torch.tensor(list(SCALARS.values()), dtype=torch.float64).T
LENGTH_SCALE_LOG_DEVIATION = 1.5
PROJECTED_LENGTH_SCALE = 3.0
ONE = torch.tensor(1.0, dtype=torch.float64)
UNBOUNDED = gpytorch.constraints.GreaterThan(0.0, transform=None)


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    warp: Warp
    log_posterior: float
    scalars: Tensor  # the raw parameters, from which the next fit may start
    raw_metric: Tensor


class SurrogateModel(gpytorch.models.ExactGP):
    """`raw_metric` is standard normal under the prior: `(d,)` for length scales, `(d, r)` for a projection."""

    def __init__(self, points: Tensor, values: Tensor, unit: float, scalars: Tensor, raw_metric: Tensor) -> None:
        super().__init__(points, values, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=UNBOUNDED))
        self.likelihood.noise = 0.0  # the nugget is part of `covariance`
        self.linear_kernel = LinearKernel()
        self.smooth_kernel, self.rough_kernel = MaternKernel(nu=2.5), MaternKernel(nu=0.5)
        self.double().requires_grad_(False)
        self.linear_kernel.variance = self.smooth_kernel.lengthscale = self.rough_kernel.lengthscale = ONE
        self.unit = unit
        self.scalars = torch.nn.Parameter(scalars.clone())
        self.raw_metric = torch.nn.Parameter(raw_metric.clone())
        self.register_prior("scalars_prior", NormalPrior(PRIOR_MEAN, PRIOR_DEVIATION), "scalars")
        self.register_prior("metric_prior", NormalPrior(0 * ONE, ONE), "raw_metric")
        self.grams = [self.linear_kernel(features).to_dense() for features in polynomial_features(points)]
        self.distinct_values = values.unique()

    def metric(self) -> Tensor:
        root = math.sqrt(len(self.raw_metric))
        if self.raw_metric.ndim == 2:
            return self.raw_metric / (PROJECTED_LENGTH_SCALE * root)
        return (-LENGTH_SCALE_LOG_DEVIATION * self.raw_metric).exp() / (2 * root)

    def forward(self, points: Tensor) -> gpytorch.distributions.MultivariateNormal:
        linear, square, smooth, rough, rough_rate, nugget = self.scalars[:6].exp()
        embedded = embed(points, self.metric())
        faster = embedded * rough_rate
        covariance = (
            1
            + linear * self.grams[0]
            + square * self.grams[1]
            + smooth * self.smooth_kernel.forward(embedded, embedded)
            + rough * self.rough_kernel.forward(faster, faster)
            + torch.diag(nugget.expand(len(points)))
        )
        return gpytorch.distributions.MultivariateNormal(
            points.new_zeros(len(points)), to_linear_operator(covariance)
        )

    def warp(self) -> Warp:
        log_width, shift = self.scalars[6:]
        return Warp.standardising(self.train_targets, shift * self.unit, log_width.exp() * self.unit)

    def warped_targets(self) -> tuple[Tensor, Tensor]:
        warp = self.warp()
        warped = warp.apply(self.train_targets)
        # A plateau counts once, or the warp would gain without end by stretching it.
        return warped - warped.mean(), warp.log_slope(self.distinct_values).mean() * len(warped)


def fit_hyperparameters(
    points: Tensor, values: Tensor, unit: float, scalars: Tensor, raw_metric: Tensor, iterations: int
) -> Hyperparameters:
    """Climb from a start. `values` must vary, and `unit` is their typical size."""
    model = SurrogateModel(points, values, unit, scalars, raw_metric)
    bounds = {"scalars": (LOWER, UPPER), "raw_metric": (-5.0, 5.0) if raw_metric.ndim == 1 else (-300.0, 300.0)}
    log_posterior = maximise_likelihood(model, points, model.warped_targets, bounds, iterations)
    model.requires_grad_(False)
    kernel = Kernel(model.metric(), *model.scalars[:6].exp().tolist())
    return Hyperparameters(kernel, model.warp(), log_posterior, model.scalars.data, model.raw_metric.data)
