"""The balls of design points that approximations are fitted to, with PLS (Algorithm 6) in high dimension."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from localsus_cli.methods.published.quadratic import coefficient_count
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.surrogates.directions.pls import pls_rotation
from localsus_cli.surrogates.kriging import nearest_neighbours, squared_distances

GLOBAL_COMPONENTS = 20  # the stopping rule never fires where g isn't linear
FOLDS = 5

BATCH_NUMBERS = 2**20  # in the matrices of one batch of neighbourhoods
FEWEST_NEIGHBOURS = 5  # enough to leave one out of a parabola
FEWEST_PLS_NEIGHBOURS = 100  # the paper tries d + 1 from d = 100 only, and fewer fit badly
TIED_SHARE = 0.25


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


def low_dimensional_size(dimension: int) -> int:
    return math.ceil(math.sqrt(dimension) * coefficient_count(dimension))


def neighbourhood_size(dimension: int, settings: PublishedSettings) -> int:
    """N0."""
    if dimension > settings.pls_above_dimension:
        return settings.neighbours or max(dimension + 1, FEWEST_PLS_NEIGHBOURS)
    fewest = coefficient_count(dimension) + 2 if settings.surrogate == "quadratic" else FEWEST_NEIGHBOURS
    return max(settings.neighbours or low_dimensional_size(dimension), fewest)


@dataclass(frozen=True)
class Neighbourhoods:
    """B balls of k design points each. They lie in r dimensions, and the fits work in s."""

    design: Tensor  # (n, r), all of it
    centres: Tensor  # (B, r)
    radii: Tensor  # (B,)
    offsets: Tensor  # (B, k, r), from the centre
    values: Tensor  # (B, k)
    local_points: Tensor  # (B, k, s), from the centre
    rotation: Tensor  # (B, r, s) or (r, s): takes any offset to local coordinates

    def on_plateau(self) -> Tensor:
        """Which have many equal values. A smooth fit to those would claim to know what it can't."""
        ties = (self.values.sort(dim=-1).values.diff(dim=-1) == 0).sum(dim=-1)
        return ties >= TIED_SHARE * self.values.shape[-1]


class DesignSpace:
    """A design in the space where neighbours are sought: the inputs, or their global PLS scores."""

    def __init__(self, points: Tensor, values: Tensor, settings: PublishedSettings) -> None:
        self.points, self.values, self.settings = points, values, settings
        dimension = points.shape[1]
        self.size = neighbourhood_size(dimension, settings)
        self.uses_pls = dimension > settings.pls_above_dimension
        self.unseen_error = 0.0
        if self.uses_pls:
            self.rotation = global_rotation(points, values, settings.pls_tolerance)
            if settings.pls_cross_validation:
                self.unseen_error = unseen_error(points, values, settings.pls_tolerance)
        else:
            self.rotation = torch.eye(dimension, dtype=torch.float64)
        self.scores = points @ self.rotation

    def lift(self, offsets: Tensor) -> Tensor:
        """The shortest moves of the inputs that move their scores by `offsets`."""
        return offsets @ torch.linalg.pinv(self.rotation)

    def around(self, points: Tensor) -> Iterator[Neighbourhoods]:
        """The neighbourhoods of the points, in batches of bounded memory."""
        for chunk in points.split(max(1, BATCH_NUMBERS // (self.size * max(self.size, points.shape[1])))):
            centres = chunk @ self.rotation
            distances, rows = nearest_neighbours(centres, self.scores, self.size)
            offsets, values = self.scores[rows] - centres.unsqueeze(1), self.values[rows]
            if not self.uses_pls:
                local_points, rotation = offsets, self.rotation
            elif self.settings.local_pls == "scores":
                local_points, rotation = self._local_pls(offsets, values)
            else:
                local_points, rotation = self._local_pls(self.points[rows] - chunk.unsqueeze(1), values)
                rotation = torch.linalg.pinv(self.rotation) @ rotation
            yield Neighbourhoods(
                self.scores, centres, distances[:, -1], offsets, values, local_points, rotation
            )

    def leaders(self, points: Tensor) -> Tensor:
        """Which points have no earlier one in their ball."""
        centres = points @ self.rotation
        radii = nearest_neighbours(centres, self.scores, self.size)[0][:, -1:]
        return ~(squared_distances(centres, centres) <= radii.square()).tril(-1).any(dim=1)

    def _local_pls(self, offsets: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Scores and rotations, in no more dimensions than the paper's rule for N0 lets a ball support."""
        components = 1
        while low_dimensional_size(components + 1) <= self.size:
            components += 1
        rotation = pls_rotation(offsets, values, components, self.settings.pls_tolerance)
        # The length scales are shared, so every batch needs the same columns.
        rotation = torch.nn.functional.pad(rotation, (0, components - rotation.shape[-1]))
        return offsets @ rotation, rotation
