"""Guesses at the few directions that a function of many inputs depends on."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from localsus_cli.surrogates.pls import pls_rotation

LINEAR_COMPONENTS = 6


def pls_fit(points: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """The direction of a linear fit by PLS, and its residuals."""
    centred, deviations = points - points.mean(dim=0), targets - targets.mean()
    rotation = pls_rotation(points, targets, LINEAR_COMPONENTS)
    scores = centred @ rotation
    slope = rotation @ (scores.T @ deviations / scores.square().sum(dim=0).clamp_min(1e-300))
    return normalize(slope, dim=0), deviations - centred @ slope


def curved_directions(points: Tensor, residuals: Tensor) -> list[Tensor]:
    """The directions along which the residuals bend down most and up most.

    PLS is blind to symmetric effects. They show in the extreme eigenvectors of Σ rᵢ θᵢθᵢᵀ.
    """
    # Bounded weights and unit lengths keep a few far points from deciding the directions.
    weights = (residuals / (2 * residuals.std().clamp_min(1e-300))).tanh()
    unit_points = normalize(points, dim=1)
    moments = unit_points.T @ ((weights - weights.mean())[:, None] * unit_points)
    eigenvectors = torch.linalg.eigh(moments).eigenvectors
    return [eigenvectors[:, 0], eigenvectors[:, -1]]
