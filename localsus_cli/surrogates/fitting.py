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
    """`maximise` for an exact process. A batch of models sums its likelihoods."""
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)

    def log_posterior() -> Tensor:
        values, log_jacobian = targets() if callable(targets) else (targets, 0.0)
        prior = model.forward(points)
        covariance = CholeskyOperator(prior.lazy_covariance_matrix.to_dense())
        prior = gpytorch.distributions.MultivariateNormal(prior.mean, covariance)
        return likelihood(prior, values).sum() * values.shape[-1] + log_jacobian

    return maximise(model, log_posterior, bounds or {}, iterations)


def maximise(
    model: torch.nn.Module, log_posterior: Callable[[], Tensor], bounds: Bounds, iterations: int
) -> float:
    """Move the model to the best parameters found, and return their log posterior."""
    free = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
    parameters = list(free.values())
    limits = [
        [np.broadcast_to(side, parameter.shape).ravel() for side in bounds.get(name, UNBOUNDED)]
        for name, parameter in free.items()
    ]
    box = optimize.Bounds(*np.concatenate(limits, axis=1))
    best_loss, best_vector = REJECTED, parameters_to_vector(parameters).detach().numpy()
    history: list[float] = []

    def loss_and_gradient(vector: Array) -> tuple[float, Array]:
        nonlocal best_loss, best_vector
        vector_to_parameters(torch.tensor(vector), parameters)
        try:
            loss = -log_posterior()
        except torch.linalg.LinAlgError:
            return REJECTED, np.zeros_like(vector)
        gradient = parameters_to_vector(torch.autograd.grad(loss, parameters, materialize_grads=True))
        if not (math.isfinite(loss.item()) and np.isfinite(gradient.numpy()).all()):
            return REJECTED, np.zeros_like(vector)
        if loss.item() < best_loss:
            best_loss, best_vector = loss.item(), vector.copy()
        return loss.item(), gradient.numpy()

    def stop_when_flat(_: Array) -> None:
        history.append(best_loss)
        if len(history) > PATIENCE and history[-1 - PATIENCE] - best_loss < LEAST_GAIN:
            raise StopIteration

    optimize.minimize(
        loss_and_gradient,
        best_vector,
        jac=True,
        method="L-BFGS-B",
        bounds=box,
        callback=stop_when_flat,
        options={"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20},
    )
    vector_to_parameters(torch.tensor(best_vector), parameters)
    return -best_loss
