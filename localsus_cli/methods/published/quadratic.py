"""Weighted quadratic fits to many neighbourhoods at once, after Conrad et al. (2016)."""

import torch
from torch import Tensor

from localsus_cli.surrogates.kriging import robust_cholesky

RIDGE = 1e-12  # keeps repeated points and unused coordinates solvable
TINY = 1e-300


def coefficient_count(dimension: int) -> int:
    return (dimension + 1) * (dimension + 2) // 2


def quadratic_basis(points: Tensor) -> Tensor:
    rows, columns = torch.triu_indices(points.shape[-1], points.shape[-1])
    constant = torch.ones_like(points[..., :1])
    return torch.cat([constant, points, points[..., rows] * points[..., columns]], dim=-1)


def tricube_weights(distances: Tensor, full: int) -> Tensor:
    """One for the nearest `full` of the `(B, k)` distances, falling to zero at the farthest."""
    inner = distances.kthvalue(min(full, distances.shape[-1]), keepdim=True).values
    outer = distances.amax(dim=-1, keepdim=True)
    beyond = (distances - inner).clamp_min(0) / (outer - inner).clamp_min(TINY)
    return (1 - beyond**3) ** 3


def predict_quadratic(offsets: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """Each fit's value at its centre, and the most that leaving out one neighbour changes that value.

    `offsets` is `(B, k, r)`: the neighbours, less the point to predict at. `values` is `(B, k)`.
    """
    distances = offsets.norm(dim=-1)
    roots = tricube_weights(distances, coefficient_count(offsets.shape[-1])).sqrt()
    radii = distances.amax(dim=-1).clamp_min(TINY)
    basis = quadratic_basis(offsets / radii[:, None, None]) * roots.unsqueeze(-1)
    normal = basis.mT @ basis
    normal.diagonal(dim1=-2, dim2=-1).add_(RIDGE)
    influence = torch.cholesky_solve(basis.mT, robust_cholesky(normal))  # of each point on each coefficient
    targets = (values * roots).unsqueeze(-1)
    coefficients = influence @ targets
    residuals = (targets - basis @ coefficients).squeeze(-1)
    leverages = (basis * influence.mT).sum(dim=-1)
    changes = influence[:, 0] * residuals / (1 - leverages).clamp_min(RIDGE)
    return coefficients[:, 0, 0], changes.abs().amax(dim=-1)
