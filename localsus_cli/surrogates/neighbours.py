"""Distances and neighbour search in bounded memory."""

import torch
from torch import Tensor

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
