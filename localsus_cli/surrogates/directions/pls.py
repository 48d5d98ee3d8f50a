"""Partial least squares for one response (PLS1), on one data set or a batch of them."""

import torch
from torch import Tensor

NEGLIGIBLE = 1e-12


def pls_rotation(points: Tensor, values: Tensor, max_components: int, tolerance: float = 0.0) -> Tensor:
    """The `(..., d, r)` matrix that takes centred `(..., n, d)` points to their PLS scores.

    A data set gains components until the norm of its residual is at most `tolerance`; in a batch, one
    that stops early has zeros in its remaining columns.
    """
    inputs = points - points.mean(dim=-2, keepdim=True)
    residual = (values - values.mean(dim=-1, keepdim=True)).unsqueeze(-1)
    floor = NEGLIGIBLE * (inputs.mT @ residual).norm(dim=-2, keepdim=True)
    rotation = loadings = points.new_zeros((*points.shape[:-2], points.shape[-1], 0))
    active = torch.ones_like(floor, dtype=torch.bool)
    for _ in range(max_components):
        # The residual is orthogonal to earlier scores, so the inputs need no deflation.
        weight = inputs.mT @ residual
        length = weight.norm(dim=-2, keepdim=True)
        active = active & (length > floor)
        weight = torch.where(active, weight / length, 0.0)
        direction = weight - rotation @ (loadings.mT @ weight)
        score = inputs @ direction
        dual = torch.where(active, score / (score.mT @ score), 0.0)
        residual = residual - score * (dual.mT @ residual)
        rotation = torch.cat([rotation, direction], dim=-1)
        loadings = torch.cat([loadings, inputs.mT @ dual], dim=-1)
        active = active & (residual.norm(dim=-2, keepdim=True) > tolerance)
        if not active.any():
            break
    return rotation
