"""Hyperparameters by GPyTorch's exact marginal likelihood and L-BFGS-B."""

import math
import threading
from collections.abc import Callable, Mapping

import gpytorch
import numpy as np
import torch
from scipy import optimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from localsus_cli.arrays import Array

# Targets that depend on the model's parameters, with the log of the Jacobian that made them.
WarpedTargets = Callable[[], tuple[Tensor, Tensor]]

REJECTED = 1e10  # the loss of parameters whose covariance can't be factorised
UNBOUNDED = (-math.inf, math.inf)
TOLERANCE = 1e-4  # on the relative fall of the loss

# GPyTorch's settings are global to the process, and repeats may run in threads.
_settings_lock = threading.Lock()


def maximise_likelihood(
    model: gpytorch.models.ExactGP,
    points: Tensor,
    targets: Tensor | WarpedTargets,
    bounds: Mapping[str, tuple[Tensor | float, Tensor | float]] | None = None,
    iterations: int = 50,
) -> float:
    """Move the model to the best parameters found, and return their log posterior.

    `bounds` holds raw parameters, by name, within a box. A batch of models is fitted to its summed likelihood.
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

    def loss_and_gradient(vector: Array) -> tuple[float, Array]:
        nonlocal best_loss, best_vector
        vector_to_parameters(torch.tensor(vector), parameters)
        values, log_jacobian = targets() if callable(targets) else (targets, 0.0)
        try:
            loss = -likelihood(model.forward(points), values).sum() * values.shape[-1] - log_jacobian
        except (torch.linalg.LinAlgError, gpytorch.utils.errors.NotPSDError, gpytorch.utils.errors.NanError):
            return REJECTED, np.zeros_like(vector)
        gradient = parameters_to_vector(torch.autograd.grad(loss, parameters, materialize_grads=True))
        if not (loss.isfinite() and gradient.isfinite().all()):
            return REJECTED, np.zeros_like(vector)
        if loss.item() < best_loss:
            best_loss, best_vector = loss.item(), vector.copy()
        return loss.item(), gradient.numpy()

    # Beyond max_cholesky_size GPyTorch would switch to loose, random solves.
    with _settings_lock, gpytorch.settings.max_cholesky_size(math.inf), gpytorch.settings.cholesky_max_tries(0):
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": TOLERANCE, "maxcor": 20}
        optimize.minimize(loss_and_gradient, best_vector, jac=True, method="L-BFGS-B", bounds=box, options=options)
    vector_to_parameters(torch.tensor(best_vector), parameters)
    return -best_loss
