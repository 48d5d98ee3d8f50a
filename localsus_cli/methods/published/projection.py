"""Global PLS (Algorithm 6) on the whole design, and its error by cross-validation."""

import math

import torch
from torch import Tensor

from localsus_cli.surrogates.pls import pls_rotation

GLOBAL_COMPONENTS = 20  # the stopping rule never fires where g isn't linear
FOLDS = 5


def global_rotation(points: Tensor, values: Tensor, tolerance: float) -> Tensor:
    return pls_rotation(points, values, min(GLOBAL_COMPONENTS, points.shape[1]), tolerance)


def unseen_error(points: Tensor, values: Tensor, tolerance: float) -> float:
    """How much worse PLS regression does on held-out points than on its own, as a standard deviation.

    With about as many inputs as points it fits any values exactly, which no local fit on its scores can see.
    """
    excess = 0.0
    for fold in range(FOLDS):
        held = torch.arange(len(values)) % FOLDS == fold
        scores = points @ global_rotation(points[~held], values[~held], tolerance)
        scores -= scores[~held].mean(dim=0)
        centred = values - values[~held].mean()
        # Scores are orthogonal, so each has its own coefficient.
        slopes = (centred[~held] @ scores[~held]) / scores[~held].square().sum(dim=0)
        squares = (centred - scores @ slopes.nan_to_num()).square()
        excess += float(squares[held].mean() - squares[~held].mean()) / FOLDS
    return math.sqrt(max(excess, 0.0))
