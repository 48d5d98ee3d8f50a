"""Neighbourhoods, found in bounded memory, and a small Gaussian process on each, all solved as one batch."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

# From squared distances to correlations. It may overwrite its argument.
Correlation = Callable[[Tensor], Tensor]

JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
CHUNK_NUMBERS = 2**17  # a megabyte of float64, which stays in cache through elementwise passes
FEWEST_CHUNK_ROWS = 128  # fewer would starve the matrix products


def chunk_rows(numbers_per_row: int) -> int:
    return max(FEWEST_CHUNK_ROWS, CHUNK_NUMBERS // max(numbers_per_row, 1))


def squared_distances(first: Tensor, second: Tensor) -> Tensor:
    """Between the rows of `(..., m, d)` and `(..., n, d)`, as `(..., m, n)`."""
    result = (-2 * first) @ second.mT
    result += first.square().sum(dim=-1).unsqueeze(-1)
    result += second.square().sum(dim=-1).unsqueeze(-2)
    return result.clamp_min_(0)


def nearest_neighbours(queries: Tensor, design: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The distances and rows of each query's `count` nearest design points, nearest first."""
    found = [
        squared_distances(chunk, design).topk(min(count, len(design)), largest=False)
        for chunk in queries.split(chunk_rows(len(design)))
    ]
    return torch.cat([part.values for part in found]).sqrt_(), torch.cat([part.indices for part in found])


def robust_cholesky(matrices: Tensor) -> Tensor:
    """Cholesky factors of `(..., n, n)`. Only the members that turn out singular get any jitter."""
    factors, failures = torch.linalg.cholesky_ex(matrices)
    for jitter in JITTERS:
        singular = failures > 0
        if not singular.any():
            break
        retry = matrices[singular]
        diagonal = retry.diagonal(dim1=-2, dim2=-1)
        diagonal += jitter * diagonal.mean(dim=-1, keepdim=True)
        factors[singular], failures[singular] = torch.linalg.cholesky_ex(retry)
    return factors


@dataclass(frozen=True)
class LocalKriging:
    """B processes of k points each, with a constant trend and a variance in closed form for each."""

    points: Tensor  # (B, k, r), in units of the length scales
    correlation: Correlation
    nugget: float
    factors: Tensor  # (B, k, k)
    white_ones: Tensor  # (B, k, 1): the trend's basis, whitened by the factor
    weights: Tensor  # (B, k, 1)
    constants: Tensor  # (B, 1)
    variances: Tensor  # (B, 1)

    @classmethod
    def fit(cls, points: Tensor, values: Tensor, correlation: Correlation, nugget: float) -> "LocalKriging":
        """Condition on `(B, k, r)` points and `(B, k)` values. Memory is of order B k²."""
        centred = points - points[:, :1]  # keeps the digits of distances between close points
        matrices = correlation(squared_distances(centred, centred))
        matrices.diagonal(dim1=-2, dim2=-1).add_(nugget)
        factors = robust_cholesky(matrices)
        sides = torch.stack([torch.ones_like(values), values], dim=-1)
        white_ones, white_values = torch.linalg.solve_triangular(factors, sides, upper=False).split(1, dim=-1)
        constants = (white_ones * white_values).sum(dim=1) / white_ones.square().sum(dim=1)
        residuals = white_values - white_ones * constants.unsqueeze(1)
        variances = residuals.square().sum(dim=1) / max(values.shape[-1] - 1, 1)
        weights = torch.linalg.solve_triangular(factors.mT, residuals, upper=True)
        return cls(points, correlation, nugget, factors, white_ones, weights, constants, variances)

    def predict(self, queries: Tensor, members: Tensor | slice = slice(None)) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation, nugget included, at `(B, m, r)` queries.

        `members` names the process for each row of queries, so that many rows can share one factorisation.
        """
        points, white_ones = self.points[members], self.white_ones[members]
        cross = self.correlation(squared_distances(points - points[:, :1], queries - points[:, :1]))
        mean = self.constants[members] + (cross * self.weights[members]).sum(dim=1)
        white = torch.linalg.solve_triangular(self.factors[members], cross, upper=False)
        from_trend = (1 - (white_ones * white).sum(dim=1)).square() / white_ones.square().sum(dim=1)
        share = (1 - white.square().sum(dim=1) + from_trend).clamp_min(0) + self.nugget
        return mean, (self.variances[members] * share).sqrt()
