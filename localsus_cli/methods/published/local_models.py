"""The paper's Gaussian process and quadratic, each with its error and its choice of a new point."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import gpytorch
import numpy as np
import torch
from torch import Tensor

from localsus_cli.methods.published.neighbourhoods import Neighbourhoods
from localsus_cli.methods.published.quadratic import predict_quadratic
from localsus_cli.surrogates.fitting import maximise_likelihood
from localsus_cli.surrogates.kriging import LocalKriging, nearest_neighbours

FIRST_LENGTH_SCALE = 5.0
FIRST_NUGGET = 1e-6
BOUNDS = {
    "kernel.raw_lengthscale": (math.log(0.1), math.log(100.0)),
    "likelihood.noise_covar.raw_noise": (math.log(1e-10), 0.0),
}
ITERATIONS = 15

CANDIDATES = 64
SEARCH_WIDTHS = (1.0, 0.5, 0.25)  # in radii, around the best point so far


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


class LocalGaussian:
    def __init__(self, confidence_factor: float) -> None:
        self.indicator_factor = 2 * confidence_factor  # the indicator is the interval's whole width
        self.hyperparameters = SharedScales()

    def fit(self, balls: Neighbourhoods) -> None:
        smooth = ~balls.on_plateau()
        if smooth.any():
            self.hyperparameters = fit_shared_scales(balls.local_points[smooth], balls.values[smooth])

    def predict(self, balls: Neighbourhoods) -> tuple[Tensor, Tensor]:
        mean, std = self._posterior(balls)(torch.zeros_like(balls.offsets[:, :1]))
        return mean[:, 0], std[:, 0]

    def search(self, balls: Neighbourhoods, target: float, generator: np.random.Generator) -> Tensor:
        """The offset in each ball with the least U-function, |μ − target| / σ."""
        posterior = self._posterior(balls)

        def u_function(offsets: Tensor) -> Tensor:
            mean, std = posterior(offsets)
            return (mean - target).abs() / std

        return minimise_in_balls(u_function, balls, generator)

    def _posterior(self, balls: Neighbourhoods) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        processes = self.hyperparameters.condition(balls.local_points, balls.values)
        return lambda offsets: processes.predict(
            offsets @ balls.rotation / self.hyperparameters.length_scales
        )


class LocalQuadratic:
    indicator_factor = 1.0  # the indicator is the largest leave-one-out change itself

    def fit(self, balls: Neighbourhoods) -> None:
        """A quadratic has no hyperparameters."""

    def predict(self, balls: Neighbourhoods) -> tuple[Tensor, Tensor]:
        return predict_quadratic(balls.local_points, balls.values)

    def search(self, balls: Neighbourhoods, target: float, generator: np.random.Generator) -> Tensor:
        """The offset in each ball that is farthest from the design."""

        def closeness(offsets: Tensor) -> Tensor:
            points = (balls.centres.unsqueeze(1) + offsets).flatten(end_dim=1)
            return -nearest_neighbours(points, balls.design, 1)[0].reshape(offsets.shape[:2])

        return minimise_in_balls(closeness, balls, generator)


def minimise_in_balls(
    objective: Callable[[Tensor], Tensor], balls: Neighbourhoods, generator: np.random.Generator
) -> Tensor:
    """A narrowing random search of all balls at once. `objective` takes `(B, m, r)` offsets to `(B, m)`."""
    count, dimension = balls.centres.shape
    radii = balls.radii[:, None, None]
    best = torch.zeros_like(balls.offsets[:, :1])
    for width in SEARCH_WIDTHS:
        moves = torch.from_numpy(generator.standard_normal((count, CANDIDATES, dimension)))
        offsets = best + moves * radii * width / dimension**0.5
        offsets *= (radii / offsets.norm(dim=-1, keepdim=True)).nan_to_num(1.0).clamp_max(1.0)
        offsets = torch.cat([best, offsets], dim=1)
        winners = objective(offsets).nan_to_num(torch.inf).argmin(dim=1)
        best = offsets[torch.arange(count), winners].unsqueeze(1)
    return best[:, 0]
