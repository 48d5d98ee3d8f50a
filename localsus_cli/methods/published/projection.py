"""The space in which neighbours are sought: the inputs themselves, or their global PLS scores."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from localsus_cli.surrogates.pls import pls_rotation

GLOBAL_COMPONENTS = 20  # the stopping rule never fires where g isn't linear
FOLDS = 5


@dataclass(frozen=True)
class Projection:
    rotation: Tensor  # (d, r)

    def project(self, points: Tensor) -> Tensor:
        return points @ self.rotation

    def lift(self, moves: Tensor) -> Tensor:
        """The shortest moves of the inputs that move their projections by `moves`."""
        return moves @ torch.linalg.pinv(self.rotation)


def global_projection(points: Tensor, values: Tensor, tolerance: float) -> Projection:
    return Projection(pls_rotation(points, values, min(GLOBAL_COMPONENTS, points.shape[1]), tolerance))


def unseen_error(points: Tensor, values: Tensor, tolerance: float) -> float:
    """How much worse PLS regression does on held-out points than on its own, as a standard deviation.

    With about as many inputs as points it fits any values exactly, which no local fit on its scores can see.
    """
    excess = 0.0
    for fold in range(FOLDS):
        held = torch.arange(len(values)) % FOLDS == fold
        scores = global_projection(points[~held], values[~held], tolerance).project(points)
        scores -= scores[~held].mean(dim=0)
        centred = values - values[~held].mean()
        # Scores are orthogonal, so each has its own coefficient.
        slopes = (centred[~held] @ scores[~held]) / scores[~held].square().sum(dim=0)
        squares = (centred - scores @ slopes.nan_to_num()).square()
        excess += float(squares[held].mean() - squares[~held].mean()) / FOLDS
    return math.sqrt(max(excess, 0.0))
