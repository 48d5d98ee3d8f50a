"""Local approximations of g from the design, for many points at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from localsus_cli.arrays import Array, Mask
from localsus_cli.evaluation.gate import point_keys
from localsus_cli.methods.published.design import Design
from localsus_cli.methods.published.local_models import LocalGaussian, LocalQuadratic, Neighbourhoods
from localsus_cli.methods.published.projection import Projection, global_projection, unseen_error
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.surrogates.neighbours import nearest_neighbours, squared_distances
from localsus_cli.surrogates.pls import pls_rotation
from localsus_cli.surrogates.quadratic import coefficient_count

BATCH_NUMBERS = 2**20  # in the matrices of one batch of neighbourhoods
REFIT_GROWTH = 1.5
FIT_NEIGHBOURHOODS = 32
FIT_NUMBERS = 2**15
WILD_FACTOR = 100.0  # a value this many times the usual size stands in for a failed run
WILD_REACH = 2.0  # in radii of a neighbourhood
TIED_SHARE = 0.25


def neighbourhood_size(dimension: int) -> int:
    """The paper's N0, but large enough in one dimension to leave a point out of a quadratic fit."""
    return max(math.ceil(math.sqrt(dimension) * coefficient_count(dimension)), 5)


@dataclass(frozen=True)
class Prediction:
    mean: Array
    std: Array  # zero at an evaluated point; infinite where no smooth fit applies
    indicator: Array  # ε, the relative error

    @property
    def unusable(self) -> Mask:
        return np.isinf(self.std)

    def take(self, rows: Mask) -> "Prediction":
        return Prediction(self.mean[rows], self.std[rows], self.indicator[rows])

    def put(self, rows: Mask, other: "Prediction") -> None:
        self.mean[rows], self.std[rows], self.indicator[rows] = other.mean, other.std, other.indicator


class Approximation:
    """Follows the design as it grows. Inside, g is in units of its spread over the first design."""

    def __init__(self, design: Design, settings: PublishedSettings) -> None:
        self.design = design
        self.settings = settings
        dimension = design.points.shape[1]
        self.uses_pls = dimension > settings.pls_above_dimension
        self.size = settings.neighbours or (
            max(dimension + 1, 5) if self.uses_pls else neighbourhood_size(dimension)
        )
        gaussian = settings.surrogate == "gp"
        self.model = LocalGaussian(settings.confidence_factor) if gaussian else LocalQuadratic()
        self.scale = 1.0
        self._wild_size = math.inf
        self._revision = self._fitted_points = 0
        self._projection = Projection(torch.eye(dimension, dtype=torch.float64))
        self._unseen_error = 0.0
        self._indicators: dict[bytes, float] = {}

    def calibrate(self) -> None:
        """Take the units of g from the first design, so that its scale doesn't matter."""
        values = self.design.values[np.isfinite(self.design.values)]
        if len(values) and (usual := float(np.median(np.abs(values)))):
            self._wild_size = WILD_FACTOR * usual
            self.scale = float(np.std(values[np.abs(values) < self._wild_size] / usual)) * usual or usual

    def tune(self, points: Array) -> None:
        """Refit the hyperparameters to neighbourhoods of the points, if the design has grown enough."""
        self._update()
        if len(self._values) < max(self.size, REFIT_GROWTH * self._fitted_points):
            return
        self._fitted_points = len(self._values)
        count = int(np.clip(FIT_NUMBERS // self.size**2, 1, FIT_NEIGHBOURHOODS))
        balls = next(self._neighbourhoods(points[:count]))
        smooth = ~on_plateau(balls.values)
        self.model.fit(balls.local(balls.offsets)[smooth], balls.values[smooth])

    def predict(self, points: Array) -> Prediction:
        mean, std = np.zeros(len(points)), np.zeros(len(points))
        known = self.design.evaluated(points)
        mean[known] = self.design.values_at(points[known])
        if not known.all():
            mean[~known], std[~known] = self._predict_unknown(points[~known])
        with np.errstate(divide="ignore", invalid="ignore"):
            indicator = np.where(known, 0.0, self.model.indicator_factor * std / np.abs(mean))
        self._indicators.update(zip(point_keys(points), indicator.tolist(), strict=True))
        return Prediction(mean, std, indicator)

    def indicators(self, points: Array, exact_from: float) -> Array:
        """ε at the points. Last time's value stands if it was under `exact_from`, as the design only grows."""
        indicators = np.array([self._indicators.get(key, np.inf) for key in point_keys(points)])
        stale = indicators >= exact_from
        indicators[stale] = self.predict(points[stale]).indicator
        return indicators

    def leaders(self, centres: Array) -> Array:
        """The centres with no earlier one in their ball. A new point there serves the others too."""
        if len(centres) == 0:
            return centres
        self._update()
        scores = self._projection.project(torch.from_numpy(centres))
        radii = nearest_neighbours(scores, self._scores, self.size)[0][:, -1:]
        return centres[~(squared_distances(scores, scores) <= radii.square()).tril(-1).any(dim=1).numpy()]

    def refinement_points(self, centres: Array, target: float, generator: np.random.Generator) -> Array:
        """The best point to evaluate in the ball around each centre, to learn where g is `target`."""
        if len(centres) == 0:
            return centres
        self._update()
        moves = [
            self.model.search(batch, target / self.scale, generator)
            for batch in self._neighbourhoods(centres)
        ]
        return centres + self._projection.lift(torch.cat(moves)).numpy()

    def _predict_unknown(self, points: Array) -> tuple[Array, Array]:
        self._update()
        if len(self._values) < self.size:
            return np.zeros(len(points)), np.full(len(points), np.inf)
        parts = [self._predict_batch(batch) for batch in self._neighbourhoods(points)]
        mean, std = torch.cat(parts, dim=1).numpy() * self.scale
        return mean, std

    def _predict_batch(self, batch: Neighbourhoods) -> Tensor:
        mean, std = self.model.predict(batch)
        std = (std.square() + self._unseen_error**2).sqrt()
        usable = ~on_plateau(batch.values) & (mean + std).isfinite()
        if len(self._wild_scores):
            usable &= (
                nearest_neighbours(batch.centres, self._wild_scores, 1)[0][:, 0] > WILD_REACH * batch.radii
            )
        return torch.stack([mean.where(usable, 0.0), std.where(usable, math.inf)])

    def _neighbourhoods(self, points: Array) -> Iterator[Neighbourhoods]:
        centres = self._projection.project(torch.from_numpy(points))
        for chunk in centres.split(max(1, BATCH_NUMBERS // self.size**2)):
            distances, rows = nearest_neighbours(chunk, self._scores, self.size)
            offsets, values = self._scores[rows] - chunk.unsqueeze(1), self._values[rows]
            rotation = self._local_rotation(offsets, values) if self.uses_pls else None
            yield Neighbourhoods(chunk, offsets, values, distances[:, -1], rotation)

    def _local_rotation(self, offsets: Tensor, values: Tensor) -> Tensor:
        """Local PLS, with no more components than the paper's rule for N0 allows a neighbourhood."""
        components = 1
        while neighbourhood_size(components + 1) <= self.size:
            components += 1
        rotation = pls_rotation(offsets, values, components, self.settings.pls_tolerance)
        return torch.nn.functional.pad(rotation, (0, components - rotation.shape[-1]))

    def _update(self) -> None:
        if self._revision == self.design.revision:
            return
        self._revision = self.design.revision
        tame = np.abs(self.design.values) < self._wild_size
        points = torch.from_numpy(self.design.points[tame])
        self._values = torch.from_numpy(self.design.values[tame] / self.scale)
        if len(points) < self.size:
            return
        if self.uses_pls:
            self._projection = global_projection(points, self._values, self.settings.pls_tolerance)
            if self.settings.pls_cross_validation:
                self._unseen_error = unseen_error(points, self._values, self.settings.pls_tolerance)
        self._scores = self._projection.project(points)
        self._wild_scores = self._projection.project(torch.from_numpy(self.design.points[~tame]))


def on_plateau(values: Tensor) -> Tensor:
    """Which neighbourhoods have many equal values. A smooth fit to those claims to know what it can't."""
    ties = (values.sort(dim=-1).values.diff(dim=-1) == 0).sum(dim=-1)
    return ties >= TIED_SHARE * values.shape[-1]
