"""The surrogate of a system's g, at points in standard normal space."""

import copy
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.composition import Observations
from localsus_cli.criteria.system import Outcome, joined_outcomes, margin_scales
from localsus_cli.surrogates.branches import Envelope
from localsus_cli.surrogates.output_models import OutputModels, Process
from localsus_cli.surrogates.process import Surrogate

CHUNK_NUMBERS = 2**20
SCALING_POINTS = 400
SMALLEST_DEVIATION = 1e-12
SAFE = 1e3  # stands for a margin that the predicted outputs leave undefined
GRADIENT_STEP = 1e-2
MOST_GRADIENT_VALUES = 8000
FEWEST_GRADIENT_POINTS = 24


class SystemSurrogate:
    """Its values are in spreads of the margins, and fail at or below zero.

    `regions` are those where runs give no outputs, by whether such a run counts as a failure.
    """

    def __init__(
        self,
        models: OutputModels,
        regions: dict[bool, Surrogate],
        failing_points: Array,
        survival: float = 1.0,
    ) -> None:
        self.models = models
        self.composition = models.composition
        self._judging = models.without(models.composition.unjudged)
        self.regions = regions
        self.failing_points = failing_points
        self._lone = models.own[0] if self.composition.is_one_number else None
        self.survival = survival
        self._width = self.composition.system.width

    @property
    def noise(self) -> float:
        return self.models.noise

    @property
    def has_regions(self) -> bool:
        return bool(self.regions)

    @cached_property
    def scales(self) -> Array:
        scales = np.ones(self._width)
        if len(self.models.warped) < self._width:
            shape = SCALING_POINTS, self.failing_points.shape[1]
            points = np.random.default_rng(0).standard_normal(shape)  # a fixed sample, not a draw
            scales = margin_scales(self.models.mean(points, self.composition.space.locate(points)))
            scales[list(self.models.warped)] = 1.0
        return scales

    def combine(self, margins: Array) -> Array:
        """g of the margins, which are followed by a column for each region."""
        values = self.composition.system.value(margins)
        for fails, region in zip(self.regions, margins[:, self._width :].T, strict=True):
            values = np.minimum(values, region) if fails else np.maximum(values, region)
        return values

    def _extended(self, margins: Array, regions: list[Array]) -> Array:
        scaled = np.where(np.isnan(margins), SAFE, margins / self.scales)
        signed = [each if fails else -each for fails, each in zip(self.regions, regions, strict=True)]
        return np.column_stack([scaled, *signed]) if signed else scaled

    def narrowed(self, name: str | None) -> "SystemSurrogate":
        """As if only this criterion counted."""
        composition = replace(self.composition, system=self.composition.system.narrowed(name))
        narrowed = copy.copy(self)
        narrowed.composition, narrowed.scales = composition, self.scales
        return narrowed

    def mean(self, points: Array) -> Array:
        return np.concatenate([self.combine(self.mean_margins(chunk)) for chunk in self._chunks(points)])

    def guide(self, points: Array) -> Array:
        values = self.mean(points)
        for models, scale in self._steep_branches:
            alone = scale * self._value_by(models, points)
            values = np.where(alone > 0, np.minimum(values, alone), values)
        return values

    def _value_by(self, models: OutputModels, points: Array) -> Array:
        margins = self.composition.margins(points, models.outputs(self.composition.space.locate(points)))
        return self.composition.system.value(margins / self.scales)

    @cached_property
    def _steep_branches(self) -> list[tuple[OutputModels, float]]:
        """Those that the others hide until just before they fail, and what brings each down to the rest."""
        medians, own = np.zeros((1, self.failing_points.shape[1])), self.models.own
        alone = [
            replace(self.models, own=own | {column: branch})
            for column, surrogate in own.items()
            if isinstance(surrogate, Envelope)
            for branch in surrogate.branches
        ]
        if not alone or (level := self._value_by(self.models, medians)[0]) <= 0:
            return []
        heights = [float(self._value_by(models, medians)[0]) for models in alone]
        top = float(self.mean(medians)[0])
        return [
            (each, top / height) for each, height in zip(alone, heights, strict=True) if height > 2 * level
        ]

    def mean_margins(self, points: Array) -> Array:
        """Of every margin and region."""
        coordinates = self.composition.space.locate(points)
        regions = [region.mean(coordinates) for region in self.regions.values()]
        return self._extended(self._judging.mean(points, coordinates), regions)

    def margins(self, points: Array, coordinates: Array | None = None) -> tuple[Array, Array]:
        """The mean and deviation of every margin and region."""
        coordinates = self.composition.space.locate(points) if coordinates is None else coordinates
        margins, doubts = self._judging.predict(points, coordinates)
        variances = np.zeros_like(margins)
        for _, columns, deviation in doubts:
            variances[:, columns] += (deviation / self.scales[columns]) ** 2
        regions = [region.predict(coordinates) for region in self.regions.values()]
        deviations = np.column_stack([np.sqrt(variances), *(deviation for _, deviation in regions)])
        mean = self._extended(margins, [mean for mean, _ in regions])
        return mean, np.maximum(deviations, SMALLEST_DEVIATION)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The margin nearest to a change of sign, in its own deviations, decides how sure g is."""
        means, deviations = [], []
        for chunk in self._chunks(points):
            margins, spreads = self.margins(chunk)
            mean, sureness = self.combine(margins), self.combine(margins / spreads)
            means.append(mean)
            with np.errstate(all="ignore"):
                deviations.append(np.nan_to_num(mean / sureness, nan=0.0, posinf=0.0))
        return np.concatenate(means), np.maximum(np.concatenate(deviations), SMALLEST_DEVIATION)

    def criteria_sureness(self, points: Array) -> Array:
        """Each criterion's margin in its own deviations."""
        by_criterion = self.composition.system.by_criterion
        return np.concatenate([by_criterion(np.divide(*self.margins(each))) for each in self._chunks(points)])

    def readings(self, points: Array) -> tuple[Array, Array]:
        """The mean and deviation of what observations read, in its own units."""
        with np.errstate(all="ignore"):
            values, doubts = self._of_readings.predict(points, self.composition.space.locate(points))
            return values, reduce(np.hypot, (deviation for *_, deviation in doubts), np.zeros_like(values))

    def highest_reading(self, column: int) -> float:
        """Among the runs."""
        return float(np.nan_to_num(self._of_readings.truth(self.models.design)[:, column]).max())

    @cached_property
    def _of_readings(self) -> OutputModels:
        composition = replace(self.composition, formula=self.composition.readings)
        return replace(self.models.without(composition.unread), composition=composition)

    def true_margins(self, runs: Observations, sound: Mask) -> Array:
        """As `margins` would give them. Of a run that isn't `sound` only the side is known."""
        outside = [np.full(len(runs), np.inf)] * len(self.regions)
        margins = self._extended(self.models.truth(runs), outside)
        margins[~sound] = np.where(runs.values[~sound] <= 0, -np.inf, np.inf)[:, None]
        return margins

    def truth(self, runs: Observations) -> Array:
        return self.combine(self.true_margins(runs, np.isfinite(runs.values)))

    def unwarp(self, warped: Array) -> Array:
        """One margin gets its own units back. Several have none in common."""
        if self._lone:
            return self._lone.unwarp(warped)
        return warped * self.scales[0] if self._width == 1 else warped

    def outcome(self, points: Array) -> Outcome:
        return joined_outcomes([self._outcome(chunk) for chunk in self._chunks(points)])

    def _outcome(self, points: Array) -> Outcome:
        coordinates = self.composition.space.locate(points)
        outcome = self.composition.outcome(points, self.models.outputs(coordinates))
        outcome.g[np.isnan(outcome.g)] = SAFE
        for fails, region in self.regions.items():
            outcome.g[region.mean(coordinates) <= 0] = -np.inf if fails else np.inf
        return outcome

    def gradient(self, points: Array) -> Array:
        """Rows along the gradient of the mean, for all the points or for a fair share of them."""
        space, own = self.composition.space, self.models.own
        is_plain = not (space.mapping or self.composition.reads_points or self.regions or self.models.shared)
        if is_plain and len(own) == 1:
            return next(iter(own.values())).gradient(space.locate(points))[:, : space.dimension]
        dimension = points.shape[1]
        count = min(len(points), max(MOST_GRADIENT_VALUES // dimension, FEWEST_GRADIENT_POINTS))
        points = points[np.linspace(0, len(points) - 1, count).astype(int)]
        moved = self.mean((points[:, None] + GRADIENT_STEP * np.eye(dimension)).reshape(-1, dimension))
        return np.nan_to_num(moved.reshape(count, dimension) - self.mean(points)[:, None], posinf=0, neginf=0)

    def covariances(self, points: Array) -> list[tuple[Array, float, Array]]:
        """For each process: its covariance, its nugget, and its share in the doubt at each point."""
        coordinates = self.composition.space.locate(points)
        margins, spreads = self.margins(points, coordinates)
        sureness = margins / spreads
        governing = np.arange(len(points)), np.abs(sureness - self.combine(sureness)[:, None]).argmin(axis=1)
        shares: list[tuple[Process, Array]] = []
        for process, columns, deviation in self.models.predict(points, coordinates)[1]:
            own = np.zeros_like(spreads)
            own[:, : self._width][:, columns] = deviation / self.scales[columns]
            shares.append((process, (own[governing] / spreads[governing]) ** 2))
        for column, region in enumerate(self.regions.values(), start=self._width):
            shares.append((region, (governing[1] == column).astype(float)))
        return [
            (process.covariance(coordinates), process.hyperparameters.kernel.nugget, share)
            for process, share in shares
            if share.any()
        ]

    def _chunks(self, points: Array) -> list[Array]:
        rows = max(CHUNK_NUMBERS // max(self._width, self.models.design.outputs.shape[1]), 64)
        return [points[start : start + rows] for start in range(0, max(len(points), 1), rows)]
