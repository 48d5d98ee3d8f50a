"""The design set S_T, and local approximations of g from it for many points at once."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from localsus_cli.arrays import Array, Mask, point_keys
from localsus_cli.methods.published.local_models import LocalGaussian, LocalQuadratic
from localsus_cli.methods.published.neighbourhoods import DesignSpace, Neighbourhoods, neighbourhood_size
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.surrogates.kriging import nearest_neighbours

REFIT_GROWTH = 1.5
FIT_NEIGHBOURHOODS = 32
FIT_NUMBERS = 2**15  # in the matrices of those neighbourhoods
WILD_FACTOR = 100.0  # a value this many times the usual size is taken to stand in for a failed run
WILD_REACH = 2.0  # in radii of a neighbourhood


class Design:
    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.revision = 0
        self._rows: dict[bytes, int] = {}
        self._evaluated: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.values)

    def add(self, points: Array, values: Array, *, evaluated: bool = True) -> None:
        """Take in each point once. A true value replaces a prediction, and nothing replaces a true value."""
        keys = point_keys(points)
        changes = {key: row for row, key in enumerate(keys) if key not in self._evaluated}
        if not changes:
            return
        fresh = {key: row for key, row in changes.items() if key not in self._rows}
        self._rows.update(zip(fresh, range(len(self), len(self) + len(fresh)), strict=True))
        self.points = np.concatenate([self.points, points[list(fresh.values())]])
        self.values = np.concatenate([self.values, np.empty(len(fresh))])
        self.values[[self._rows[key] for key in changes]] = values[list(changes.values())]
        if evaluated:
            self._evaluated.update(changes)
        self.revision += 1

    def evaluated(self, points: Array) -> Mask:
        return np.array([key in self._evaluated for key in point_keys(points)], dtype=bool)

    def values_at(self, points: Array) -> Array:
        return self.values[[self._rows[key] for key in point_keys(points)]]

    def confirms(self, points: Array, values: Array) -> Mask:
        """Which of the values are true evaluations."""
        rows = self.evaluated(points)
        rows[rows] = self.values_at(points[rows]) == values[rows]
        return rows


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
    """Follows the design as it grows. Inside, g is in units of `scale`."""

    def __init__(self, design: Design, settings: PublishedSettings) -> None:
        self.design = design
        self.settings = settings
        self.size = neighbourhood_size(design.points.shape[1], settings)
        gaussian = settings.surrogate == "gp"
        self.model = LocalGaussian(settings.confidence_factor) if gaussian else LocalQuadratic()
        self.scale = 1.0
        self._wild_size = math.inf
        self._revision = self._fitted_points = 0
        self._space: DesignSpace | None = None
        self._indicators: dict[bytes, float] = {}

    def calibrate(self) -> None:
        """Take the units of g from the first design, so that its scale doesn't matter."""
        values = self.design.values[np.isfinite(self.design.values)]
        if len(values) and (usual := float(np.median(np.abs(values)))):
            self._wild_size = WILD_FACTOR * usual
            self.scale = float(np.std(values[np.abs(values) < self._wild_size] / usual)) * usual or usual

    def tune(self, points: Array) -> None:
        """Refit the hyperparameters to neighbourhoods of the points, if the design has grown enough."""
        space = self._current_space()
        if space is None or len(space.values) < REFIT_GROWTH * self._fitted_points:
            return
        self._fitted_points = len(space.values)
        count = int(np.clip(FIT_NUMBERS // self.size**2, 1, FIT_NEIGHBOURHOODS))
        self.model.fit(next(space.around(torch.from_numpy(points[:count]))))

    def predict(self, points: Array) -> Prediction:
        known = self.design.evaluated(points)
        mean, std = np.zeros(len(points)), np.where(known, 0.0, np.inf)
        mean[known] = self.design.values_at(points[known])
        if not known.all() and (space := self._current_space()):
            batches = [
                self._predict_batch(space, balls) for balls in space.around(torch.tensor(points[~known]))
            ]
            mean[~known], std[~known] = torch.cat(batches, dim=1).numpy() * self.scale
        with np.errstate(divide="ignore", invalid="ignore"):
            indicator = np.where(known, 0.0, self.model.indicator_factor * std / np.abs(mean))
        self._indicators.update(zip(point_keys(points), indicator.tolist(), strict=True))
        return Prediction(mean, std, indicator)

    def indicators(self, points: Array, recompute_from: float) -> Array:
        """ε at the points. A value under `recompute_from` stands, since the design only grows."""
        indicators = np.array([self._indicators.get(key, np.inf) for key in point_keys(points)])
        stale = indicators >= recompute_from
        indicators[stale] = self.predict(points[stale]).indicator
        return indicators

    def refinement_points(self, centres: Array, target: float, generator: np.random.Generator) -> Array:
        """New points that teach where g is `target`, in the balls around the centres.

        A centre with an earlier one in its ball gets none: chains that ran in turn would share that point.
        """
        if not len(centres) or (space := self._current_space()) is None:
            return centres[:0]
        leaders = torch.from_numpy(centres)
        leaders = leaders[space.leaders(leaders)]
        offsets = [
            self.model.search(balls, target / self.scale, generator) for balls in space.around(leaders)
        ]
        return (leaders + space.lift(torch.cat(offsets))).numpy()

    def wild(self) -> Mask:
        """The design's crashed runs and stand-in values. They enter no fit, and none is trusted near them."""
        return np.abs(self.design.values) >= self._wild_size

    def _predict_batch(self, space: DesignSpace, balls: Neighbourhoods) -> Tensor:
        mean, std = self.model.predict(balls)
        std = (std.square() + space.unseen_error**2).sqrt()
        usable = ~balls.on_plateau() & (mean + std).isfinite()
        if (wild := self.wild()).any():
            wild_scores = torch.from_numpy(self.design.points[wild]) @ space.rotation
            usable &= nearest_neighbours(balls.centres, wild_scores, 1)[0][:, 0] > WILD_REACH * balls.radii
        return torch.stack([mean.where(usable, 0.0), std.where(usable, math.inf)])

    def _current_space(self) -> DesignSpace | None:
        """None until the design can fill a neighbourhood."""
        if self._revision != self.design.revision:
            self._revision, self._space = self.design.revision, None
            if (tame := ~self.wild()).sum() >= self.size:
                points, values = self.design.points[tame], self.design.values[tame] / self.scale
                self._space = DesignSpace(torch.from_numpy(points), torch.from_numpy(values), self.settings)
        return self._space
