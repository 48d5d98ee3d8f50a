"""Hyperparameters by GPyTorch's exact marginal likelihood and L-BFGS-B."""

import math
from collections.abc import Callable, Mapping

import gpytorch
import numpy as np
import torch
from scipy import optimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from localsus_cli.arrays import Array
from localsus_cli.surrogates.gradients import CholeskyOperator

# Targets that depend on the model's parameters, with the log of the Jacobian that made them.
WarpedTargets = Callable[[], tuple[Tensor, Tensor]]

REJECTED = 1e10  # the loss of parameters whose covariance can't be factorised
UNBOUNDED = (-math.inf, math.inf)
PATIENCE = 4  # iterations, which must gain at least
LEAST_GAIN = 0.3  # in log posterior: less is no evidence for one fit over another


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
