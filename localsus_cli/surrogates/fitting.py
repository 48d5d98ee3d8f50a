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
from localsus_cli.surrogates.neighbours import squared_distances

# Targets that depend on the model's parameters, with the log of the Jacobian that made them.
WarpedTargets = Callable[[], tuple[Tensor, Tensor]]

REJECTED = 1e10  # the loss of parameters whose covariance can't be factorised
UNBOUNDED = (-math.inf, math.inf)
PATIENCE = 4  # iterations, which must gain at least
LEAST_GAIN = 0.3  # in log posterior: less is no evidence for one fit over another


class PairwiseDistances(torch.autograd.Function):
    """The distances between the rows of one matrix."""

    @staticmethod
    def forward(context: Any, points: Tensor) -> Tensor:
        distances = squared_distances(points, points).fill_diagonal_(0).sqrt_()
        context.save_for_backward(points, distances)
        return distances

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        points, distances = context.saved_tensors
        pulls = (gradient + gradient.T).div_(distances).nan_to_num_(0.0, 0.0, 0.0)
        return pulls.sum(dim=1, keepdim=True) * points - pulls @ points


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
    bounds: Mapping[str, tuple[Tensor | float, Tensor | float]] | None = None,
    iterations: int = 50,
) -> float:
    """Move the model to the best parameters found, and return their log posterior.

    `bounds` holds raw parameters, by name, within a box. A batch of models sums its likelihoods.
    """
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    free = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
    parameters = list(free.values())
    limits = [
        [np.broadcast_to(side, parameter.shape).ravel() for side in (bounds or {}).get(name, UNBOUNDED)]
        for name, parameter in free.items()
    ]
    box = optimize.Bounds(*np.concatenate(limits, axis=1))
    best_loss, best_vector = REJECTED, parameters_to_vector(parameters).detach().numpy()
    history: list[float] = []

    def loss_and_gradient(vector: Array) -> tuple[float, Array]:
        nonlocal best_loss, best_vector
        vector_to_parameters(torch.tensor(vector), parameters)
        values, log_jacobian = targets() if callable(targets) else (targets, 0.0)
        prior = model.forward(points)
        covariance = CholeskyOperator(prior.lazy_covariance_matrix.to_dense())
        prior = gpytorch.distributions.MultivariateNormal(prior.mean, covariance)
        try:
            loss = -likelihood(prior, values).sum() * values.shape[-1] - log_jacobian
        except torch.linalg.LinAlgError:
            return REJECTED, np.zeros_like(vector)
        gradient = parameters_to_vector(torch.autograd.grad(loss, parameters, materialize_grads=True))
        if not (loss.isfinite() and gradient.isfinite().all()):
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
