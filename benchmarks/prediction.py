"""The surrogate engine alone, for benchmarks/speed.py. The argument is `proposals`, or a design's size."""

import json
import sys
import timeit

import gpytorch
import numpy as np
import torch
from torch import Tensor

from localsus_cli.models.benchmarks import nonlinear
from localsus_cli.surrogates.fitting import maximise_likelihood
from localsus_cli.surrogates.kriging import LocalKriging, nearest_neighbours
from localsus_cli.surrogates.learner import Learner
from localsus_cli.surrogates.threads import single_thread

NEIGHBOURS = 47  # the paper's size for five inputs


class Neighbourhood(gpytorch.models.ExactGP):
    def __init__(self, points: Tensor, values: Tensor) -> None:
        super().__init__(points, values, gpytorch.likelihoods.GaussianLikelihood())
        self.trend = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel(ard_num_dims=points.shape[1]))
        self.double()

    def forward(self, points: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.trend(points), self.kernel(points))


def compare_proposals() -> dict[str, float]:
    generator = np.random.default_rng(0)
    design, proposals = (torch.from_numpy(generator.standard_normal((count, 5))) for count in (500, 100))
    values = torch.from_numpy(nonlinear(design.numpy()))

    def batched() -> None:
        _, rows = nearest_neighbours(proposals, design, NEIGHBOURS)
        kriging = LocalKriging.fit(design[rows], values[rows], lambda squares: (-squares / 2).exp(), 1e-8)
        kriging.predict(proposals[:, None])

    def one_by_one(fit: bool) -> None:
        for proposal, rows in zip(
            proposals, nearest_neighbours(proposals, design, NEIGHBOURS)[1], strict=True
        ):
            model = Neighbourhood(design[rows], values[rows])
            if fit:
                maximise_likelihood(model, design[rows], values[rows])
            with torch.no_grad():
                model.eval()(proposal[None]).confidence_region()

    return {
        "All neighbourhoods as one batch": min(timeit.repeat(batched, number=1, repeat=5)),
        "A GPyTorch model each, with given hyperparameters": timeit.timeit(
            lambda: one_by_one(False), number=1
        ),
        "A GPyTorch model each, fitted": timeit.timeit(lambda: one_by_one(True), number=1),
    }


def large_design(size: int) -> str:
    generator = np.random.default_rng(0)
    points, queries = generator.standard_normal((size, 10)), generator.standard_normal((100_000, 10))
    learner = Learner(10)
    learner.add(points, nonlinear(points), typical=False)
    mean, _ = learner.trained().predict(queries)
    return f"RMS error {np.sqrt(np.mean((learner.trained().unwarp(mean) - nonlinear(queries)) ** 2)):.0e}"


if __name__ == "__main__":
    with single_thread():
        print(
            json.dumps(compare_proposals()) if sys.argv[1] == "proposals" else large_design(int(sys.argv[1]))
        )
