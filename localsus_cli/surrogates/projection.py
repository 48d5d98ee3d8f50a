"""A first guess at the few directions that a function of many inputs depends on."""

import torch
from torch import Tensor

from localsus_cli.surrogates.pls import pls_rotation

LINEAR_COMPONENTS = 6  # PLS components in the linear fit whose residuals show the curved directions


def starting_directions(points: Tensor, targets: Tensor, count: int) -> Tensor:
    """`(d, count)` unit columns: the direction of the PLS fit, then those of greatest curvature.

    PLS is blind to symmetric effects. They show in the eigenvectors of Σ rᵢ θᵢθᵢᵀ, with r its residuals.
    """
    centred, deviations = points - points.mean(dim=0), targets - targets.mean()
    rotation = pls_rotation(points, targets, LINEAR_COMPONENTS)
    scores = centred @ rotation
    slope = rotation @ (scores.T @ deviations / scores.square().sum(dim=0).clamp_min(1e-300))
    residuals = deviations - centred @ slope
    # Bounded weights and unit lengths keep a few far points from deciding the directions.
    weights = (residuals / (2 * residuals.std().clamp_min(1e-300))).tanh()
    unit_points = torch.nn.functional.normalize(points, dim=1)
    eigenvalues, eigenvectors = torch.linalg.eigh(
        unit_points.T @ ((weights - weights.mean())[:, None] * unit_points)
    )
    curved = eigenvectors[:, eigenvalues.abs().argsort(descending=True)[: count - 1]]
    return torch.cat([torch.nn.functional.normalize(slope, dim=0)[:, None], curved], dim=1)
