"""The paper's Gaussian process: a constant trend and an anisotropic squared-exponential kernel."""

import math
from dataclasses import dataclass

import gpytorch
import torch
from torch import Tensor

from localsus_cli.surrogates.fitting import maximise_likelihood
from localsus_cli.surrogates.kriging import LocalKriging

FIRST_LENGTH_SCALE = 5.0
FIRST_NUGGET = 1e-6
BOUNDS = {
    "kernel.raw_lengthscale": (math.log(0.1), math.log(100.0)),
    "likelihood.noise_covar.raw_noise": (math.log(1e-10), 0.0),
}
ITERATIONS = 15


def squared_exponential(squared_distances: Tensor) -> Tensor:
    return squared_distances.mul_(-0.5).exp_()


@dataclass(frozen=True)
class SharedScales:
    """Shared by all neighbourhoods. Each one still has its own constant and variance."""

    length_scales: Tensor | float = FIRST_LENGTH_SCALE
    nugget: float = FIRST_NUGGET

    def condition(self, points: Tensor, values: Tensor) -> LocalKriging:
        return LocalKriging.fit(points / self.length_scales, values, squared_exponential, self.nugget)


class UnitProcess(gpytorch.models.ExactGP):
    """Zero mean and unit variance. The raw parameters are logarithms."""

    def __init__(self, dimension: int) -> None:
        positive = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
        super().__init__(None, None, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=positive))
        self.kernel = gpytorch.kernels.RBFKernel(ard_num_dims=dimension, lengthscale_constraint=positive)
        self.double()
        self.kernel.lengthscale = FIRST_LENGTH_SCALE
        self.likelihood.noise = FIRST_NUGGET

    def forward(self, points: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(
            torch.zeros_like(points[..., 0]), self.kernel(points)
        )

    def hyperparameters(self) -> SharedScales:
        return SharedScales(self.kernel.lengthscale.detach()[0], self.likelihood.noise.item())


def fit_shared_scales(points: Tensor, values: Tensor) -> SharedScales:
    """Maximise the summed likelihood of neighbourhoods with `(B, k, r)` points and `(B, k)` values."""
    model = UnitProcess(points.shape[-1])

    def standardised() -> tuple[Tensor, Tensor]:
        # The constants and variances are at their optimum, so the gradient needn't pass through them.
        processes = model.hyperparameters().condition(points, values)
        deviations = processes.variances.sqrt()
        return (values - processes.constants) / deviations, -values.shape[-1] * deviations.log().sum()

    maximise_likelihood(model, points, standardised, BOUNDS, ITERATIONS)
    return model.hyperparameters()
