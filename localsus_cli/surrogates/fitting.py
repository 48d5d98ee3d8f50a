"""Hyperparameters by GPyTorch's exact marginal likelihood and L-BFGS-B, with closed-form gradients."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import gpytorch
import numpy as np
import torch
from linear_operator import LinearOperator
from linear_operator.operators import DenseLinearOperator
from scipy import optimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from localsus_cli.arrays import Array

# Targets that depend on the model's parameters, with the log of the Jacobian that made them.
WarpedTargets = Callable[[], tuple[Tensor, Tensor]]
Bounds = Mapping[str, tuple[Tensor | float, Tensor | float]]  # of raw parameters, by name

REJECTED = 1e10  # the loss of parameters whose covariance can't be factorised
UNBOUNDED = (-math.inf, math.inf)
PATIENCE = 4  # iterations, which must gain at least
LEAST_GAIN = 0.3  # in log posterior: less is no evidence for one fit over another


class QuadraticAndLogDeterminant(torch.autograd.Function):
    """yᵀK⁻¹y and log det K."""

    @staticmethod
    def forward(context: Any, covariance: Tensor, column: Tensor) -> tuple[Tensor, Tensor]:
        factor = torch.linalg.cholesky(covariance)
        weights = torch.cholesky_solve(column, factor)
        context.save_for_backward(factor, weights)
        return (weights * column).sum(dim=(-2, -1)), 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(dim=-1)

    @staticmethod
    def backward(context: Any, quadratic: Tensor, determinant: Tensor) -> tuple[Tensor, Tensor]:
        factor, weights = context.saved_tensors
        scaled = weights * quadratic[..., None, None]
        inverse = torch.cholesky_inverse(factor).mT  # symmetric, and contiguous this way round
        return inverse.mul_(determinant[..., None, None]).addcmul_(scaled, weights.mT, value=-1), 2 * scaled


class CholeskyOperator(DenseLinearOperator):
    """A covariance that GPyTorch solves exactly at any size.

    Its own operators switch to loose, random solves above 800 points, by a setting global to the process.
    """

    def __add__(self, other: LinearOperator) -> "CholeskyOperator":
        return CholeskyOperator(self.tensor + other.to_dense())

    def evaluate_kernel(self) -> "CholeskyOperator":
        return self

    def inv_quad_logdet(self, inv_quad_rhs: Tensor, logdet: bool) -> tuple[Tensor, Tensor]:
        return QuadraticAndLogDeterminant.apply(self.tensor, inv_quad_rhs)


def maximise_likelihood(
    model: gpytorch.models.ExactGP,
    points: Tensor,
    targets: Tensor | WarpedTargets,
    bounds: Bounds | None = None,
    iterations: int = 50,
) -> float:
    """Move the model to the best parameters found, and return their log posterior.

    A batch of models sums its likelihoods.
    """
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    free = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
    parameters = list(free.values())
    limits = [
        [np.broadcast_to(side, parameter.shape).ravel() for side in (bounds or {}).get(name, UNBOUNDED)]
        for name, parameter in free.items()
    ]

    def log_posterior(vector: Array) -> tuple[float, Array]:
        vector_to_parameters(torch.tensor(vector), parameters)
        values, log_jacobian = targets() if callable(targets) else (targets, 0.0)
        prior = model.forward(points)
        covariance = CholeskyOperator(prior.lazy_covariance_matrix.to_dense())
        prior = gpytorch.distributions.MultivariateNormal(prior.mean, covariance)
        density = likelihood(prior, values).sum() * values.shape[-1] + log_jacobian
        gradient = torch.autograd.grad(density, parameters, materialize_grads=True)
        return density.item(), parameters_to_vector(gradient).numpy()

    start, (lower, upper) = parameters_to_vector(parameters).detach().numpy(), np.concatenate(limits, axis=1)
    density, best = maximum_of(log_posterior, start, (lower, upper), iterations)
    vector_to_parameters(torch.tensor(best), parameters)
    return density


def maximum_of(
    log_posterior: Callable[[Array], tuple[float, Array]],
    start: Array,
    box: tuple[Array, Array],
    iterations: int,
) -> tuple[float, Array]:
    """The greatest value found of a function that gives its gradient too, and its place."""
    best_loss, best = REJECTED, start
    history: list[float] = []

    def loss_and_gradient(vector: Array) -> tuple[float, Array]:
        nonlocal best_loss, best
        try:
            density, gradient = log_posterior(vector)
        except torch.linalg.LinAlgError:
            return REJECTED, np.zeros_like(vector)
        if not (math.isfinite(density) and np.isfinite(gradient).all()):
            return REJECTED, np.zeros_like(vector)
        if -density < best_loss:
            best_loss, best = -density, vector.copy()
        return -density, -gradient

    def stop_when_flat(_: Array) -> None:
        history.append(best_loss)
        if len(history) > PATIENCE and history[-1 - PATIENCE] - best_loss < LEAST_GAIN:
            raise StopIteration

    optimize.minimize(
        loss_and_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*box),
        callback=stop_when_flat,
        options={"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20},
    )
    return -best_loss, best
