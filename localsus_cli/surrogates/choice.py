"""Fits the kernel with a length scale per input and with a projection, and chooses between them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.hyperparameters import (
    PLANE_START,
    POWER_LAW_START,
    START,
    Hyperparameters,
    Posterior,
)
from localsus_cli.surrogates.pls import pls_rotation
from localsus_cli.surrogates.process import WholeProcess, spread_rows, whole_design_limit
from localsus_cli.surrogates.warp import find_ceiling, find_pole, log_saturation, saturated

LINEAR_COMPONENTS = 6

FIT_POINTS = 400  # a fit costs the cube of this
SETTLED_SIZE = 150  # beyond it a fresh start seldom beats the last optimum
GOOD_ENOUGH = 0.015  # of the values' spread; a projection takes seconds, and such a fit needs no more runs
TRIAL_ITERATIONS = 20
ITERATIONS = 60
MOST_COLUMNS = 6
NEW_COLUMN_SCALE = 0.7
# Per parameter of a projection, times log n. A column of pure noise was seen to gain up to 0.5, as in BIC.
COLUMN_PENALTY = 0.6

Start = tuple[Array, Array]  # raw scalars and raw metric


def pls_fit(points: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """The direction of a linear fit by PLS, and its residuals."""
    centred, deviations = points - points.mean(dim=0), targets - targets.mean()
    rotation = pls_rotation(points, targets, LINEAR_COMPONENTS)
    scores = centred @ rotation
    slope = rotation @ (scores.T @ deviations / scores.square().sum(dim=0).clamp_min(1e-300))
    return normalize(slope, dim=0), deviations - centred @ slope


def curved_directions(points: Tensor, residuals: Tensor) -> list[Tensor]:
    """The directions along which the residuals bend down most and up most.

    PLS is blind to symmetric effects. They show in the extreme eigenvectors of Σ rᵢ θᵢθᵢᵀ.
    """
    # Bounded weights and unit lengths keep a few far points from deciding the directions.
    weights = (residuals / (2 * residuals.std().clamp_min(1e-300))).tanh()
    unit_points = normalize(points, dim=1)
    moments = unit_points.T @ ((weights - weights.mean())[:, None] * unit_points)
    eigenvectors = torch.linalg.eigh(moments).eigenvectors
    return [eigenvectors[:, 0], eigenvectors[:, -1]]


def whole_process(fit: Hyperparameters, points: Array, values: Array) -> WholeProcess:
    return WholeProcess(fit.kernel, torch.from_numpy(points), torch.from_numpy(fit.warp.apply(values)))


@dataclass(frozen=True)
class FitData:
    points: Array
    values: Array
    posterior: Posterior  # of some of them; guesses at directions are cheap, and use more

    def climb(self, start: Start, iterations: int = ITERATIONS) -> Hyperparameters:
        return self.posterior.climb(*start, iterations)

    def round_pole(self) -> "FitData | None":
        """For a fit to the logarithm of the values, which a climb from a straight warp seldom reaches."""
        posterior = self.posterior
        pole = find_pole(posterior.points, posterior.values) if posterior.warps else None
        return replace(self, posterior=replace(posterior, pole=pole)) if pole else None

    def as_reciprocal(self) -> Hyperparameters | None:
        """A fit to values that blow up, which even their logarithm doesn't tame."""
        posterior = self.posterior
        if not (posterior.warps and (ceiling := find_ceiling(posterior.values, posterior.unit))):
            return None
        tamed = replace(self, posterior=replace(posterior, values=saturated(posterior.values, ceiling)))
        logarithmic, lengths = tamed.round_pole(), np.zeros(self.points.shape[1])
        fit = logarithmic.climb((POWER_LAW_START, lengths)) if logarithmic else tamed.climb((START, lengths))
        log_slopes = log_saturation(np.unique(posterior.values), ceiling)
        density = fit.log_posterior + len(posterior.values) * float(log_slopes.mean())
        return replace(fit, warp=replace(fit.warp, ceiling=ceiling), log_posterior=density)

    def merit(self, fit: Hyperparameters) -> float:
        """The log posterior, less what a projection's many parameters would gain by fitting noise."""
        if fit.raw_metric.ndim == 1:
            return fit.log_posterior
        size, rank = fit.raw_metric.shape
        parameters = rank * (size - (rank - 1) / 2)  # a rotation of the columns changes nothing
        return fit.log_posterior - COLUMN_PENALTY * parameters * math.log(len(self.posterior.values))

    def with_column(self, columns: Array, directions: list[Tensor]) -> Hyperparameters:
        """The projection with one more column, climbed from whichever direction starts best."""
        scale = NEW_COLUMN_SCALE * math.sqrt(len(columns))
        trials = [
            self.climb((START, np.column_stack([columns, scale * direction.numpy()])), TRIAL_ITERATIONS)
            for direction in directions
        ]
        return self.climb(max(trials, key=self.merit).raw)

    def left_out_error(self, fit: Hyperparameters) -> float:
        process = whole_process(fit, self.posterior.points, self.posterior.values)
        return float(process.left_out_errors.square().mean().sqrt())

    def unexplained_directions(self, fit: Hyperparameters) -> list[Tensor]:
        """Where a fit's trend points, and where its leave-one-out errors bend."""
        rows = spread_rows(len(self.points), whole_design_limit(self.points.shape[1])).numpy()
        process, points = (
            whole_process(fit, self.points[rows], self.values[rows]),
            torch.from_numpy(self.points[rows]),
        )
        return [process.trend_direction(), *curved_directions(points, process.left_out_errors)]

    def pruned(self, axes: Hyperparameters) -> Hyperparameters:
        """From all the directions in which a fit bends most, dropping the weakest in turn.

        Bends that are alike in size hide each other from a search that adds one at a time.
        """
        points, size = self.posterior.points, len(axes.raw_metric)
        gradients = whole_process(axes, points, self.posterior.values).gradient(torch.from_numpy(points))
        directions = np.linalg.svd(gradients.numpy(), full_matrices=False)[2][:MOST_COLUMNS].T
        fits = [self.climb((START, NEW_COLUMN_SCALE * math.sqrt(size) * directions))]
        while fits[-1].raw_metric.shape[1] > 1 and self.merit(fits[-1]) >= max(map(self.merit, fits)):
            directions, lengths, _ = np.linalg.svd(fits[-1].raw_metric, full_matrices=False)
            fits.append(self.climb((fits[-1].scalars, (directions * lengths)[:, :-1]), TRIAL_ITERATIONS))
        return max(fits, key=self.merit)

    def first_column(self, axes: Hyperparameters) -> Hyperparameters:
        points = torch.from_numpy(self.points)
        slope, residuals = pls_fit(points, torch.from_numpy(axes.warp.apply(self.values)))
        _, *bends = self.unexplained_directions(axes)
        directions = [slope, *curved_directions(points, residuals), *bends]
        return self.with_column(self.points.T[:, :0], directions)


class KernelChoice:
    def __init__(self, physical: PhysicalTrend | None = None, is_shared: bool = False) -> None:
        self.physical = physical
        self.is_shared = is_shared  # by outputs for which one warp or projection would not do
        self.axes: Hyperparameters | None = None
        self.projection: Hyperparameters | None = None
        self.merit = -math.inf  # of the latest fit, as if it had seen every point
        self.unit = 0.0  # a typical size of g, from the first fit: later designs crowd round g = 0

    def refit(self, points: Array, values: Array, surprised: bool) -> Hyperparameters:
        count, dimension = points.shape
        self.unit = self.unit or float(np.median(np.abs(values)) or np.abs(values).mean())
        # Directions show only at several points per input, so more inputs need a larger fit.
        projection_limit = min(max(FIT_POINTS, 5 * dimension), 2 * FIT_POINTS)
        is_rich = min(count, projection_limit) >= 2.5 * dimension + 30
        projects = dimension > 2 and is_rich and not self.is_shared
        rows = spread_rows(
            count, projection_limit if projects else max(FIT_POINTS, dimension + FIT_POINTS // 2)
        )
        # The extremes make sure that the values vary.
        seen = np.union1d(rows, [values.argmin(), values.argmax()])
        data = FitData(
            points,
            values,
            Posterior(points[seen], values[seen], self.unit, self.physical, not self.is_shared),
        )

        starts = [self.axes.raw] if self.axes else []
        if not starts or surprised or count < SETTLED_SIZE:
            starts.append((START, np.zeros(dimension)))
        # With about a point per input, length scales can explain anything, and lead away from a plain answer.
        if dimension < count < 2 * dimension:
            starts.append((PLANE_START, np.zeros(dimension)))
        self.axes = max(map(data.climb, starts), key=data.merit)
        best, reciprocal = self.axes, data.as_reciprocal()
        if logarithmic := data.round_pole():
            fit = logarithmic.climb((POWER_LAW_START, np.zeros(dimension)))
            best, data = (fit, logarithmic) if data.merit(fit) > data.merit(best) else (best, data)
        best = max(filter(None, [best, reciprocal]), key=data.merit)
        if projects and (self.projection or data.left_out_error(best) >= GOOD_ENOUGH):
            self.projection = self.pursue(data, best)
            best = max(best, self.projection, key=data.merit)
        self.merit = data.merit(best) * count / len(seen)
        return best

    def pursue(self, data: FitData, axes: Hyperparameters) -> Hyperparameters:
        """Each column must earn its place, or it would fit noise."""
        best = data.climb(self.projection.raw) if self.projection else None
        if best is None or data.merit(best) < data.merit(axes) + len(data.posterior.values) / 4:
            best = max(filter(None, [best, data.first_column(axes), data.pruned(axes)]), key=data.merit)
        while best.raw_metric.shape[1] < min(MOST_COLUMNS, len(best.raw_metric)):
            wider = data.with_column(best.raw_metric, data.unexplained_directions(best))
            if data.merit(wider) <= data.merit(best):
                break
            best = wider
        return best
