"""Fits the kernel with a length scale per input and with a projection, and chooses between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.directions.pls import pls_rotation
from localsus_cli.surrogates.directions.stretch import learned_stretch
from localsus_cli.surrogates.hyperparameters import (
    PLANE_START,
    POWER_LAW_START,
    START,
    Hyperparameters,
    Posterior,
)
from localsus_cli.surrogates.process import WholeProcess, spread_rows
from localsus_cli.surrogates.warp import find_ceiling, find_pole, log_saturation, saturated

LINEAR_COMPONENTS = 6

FIT_POINTS = 400  # a fit costs the cube of this
SETTLED_SIZE = 150  # beyond it a fresh start seldom beats the last optimum
GOOD_ENOUGH = 0.015  # of the values' spread; a projection takes seconds, and such a fit needs no more runs
TRIAL_ITERATIONS = 20
ITERATIONS = 60
MOST_COLUMNS = 6
FIRST_SCALE, NEW_SCALE = 1.5, 0.5
# Per parameter of a projection, times log n. A column of pure noise was seen to gain up to 0.5, as in BIC.
COLUMN_PENALTY = 0.5

Start = tuple[Array, Array]  # raw scalars and raw metric


def pls_slope(points: Tensor, targets: Tensor) -> Tensor:
    """The direction of a linear fit by PLS."""
    centred, deviations = points - points.mean(dim=0), targets - targets.mean()
    rotation = pls_rotation(points, targets, LINEAR_COMPONENTS)
    scores = centred @ rotation
    slope = rotation @ (scores.T @ deviations / scores.square().sum(dim=0).clamp_min(1e-300))
    return normalize(slope, dim=0)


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

    def process(self, fit: Hyperparameters) -> WholeProcess:
        points, targets = self.posterior.points, fit.warp.apply(self.posterior.values)
        return WholeProcess(fit.kernel, torch.from_numpy(points), torch.from_numpy(targets))

    def left_out_error(self, fit: Hyperparameters) -> float:
        return float(self.process(fit).left_out_errors.square().mean().sqrt())

    def first_columns(self, axes: Hyperparameters) -> Hyperparameters:
        """From the PLS direction, or from the first few of a learned stretch, which sees kinks too."""
        points, targets = self.posterior.points, axes.warp.apply(self.posterior.values)
        starts = [pls_slope(torch.from_numpy(points), torch.from_numpy(targets)).numpy()[:, None]]
        stretch = learned_stretch(points, targets)
        starts += [stretch[:, :rank] for rank in (1, 2, 3)]
        root = math.sqrt(points.shape[1])
        trials = [self.climb((START, FIRST_SCALE * root * columns), TRIAL_ITERATIONS) for columns in starts]
        return self.climb(max(trials, key=self.merit).raw)

    def widened(self, fit: Hyperparameters) -> Hyperparameters:
        """With all the columns that it may have, along the strongest bends of what it leaves out.

        Bends that are alike in size hide each other from a search that adds one at a time.
        """
        size, rank = fit.raw_metric.shape
        outside = np.linalg.qr(fit.raw_metric, mode="complete")[0][:, rank:]
        process = self.process(fit)
        bends, directions = np.linalg.eigh(outside.T @ process.forms[1].numpy() @ outside)
        strongest = np.argsort(-np.abs(bends))[: MOST_COLUMNS - rank]
        lengths = NEW_SCALE * np.sqrt(size * np.abs(bends[strongest]) / np.abs(bends).max(initial=1e-300))
        return self.climb(
            (START, np.column_stack([fit.raw_metric, outside @ directions[:, strongest] * lengths]))
        )

    def pruned(self, fit: Hyperparameters) -> Hyperparameters:
        """Dropping the direction of least slope, while that pays."""
        while fit.raw_metric.shape[1] > 1:
            slopes = self.process(fit).gradient(torch.from_numpy(self.posterior.points)).numpy()
            basis, triangle = np.linalg.qr(fit.raw_metric)
            kept = np.linalg.svd(slopes @ basis, full_matrices=False)[2][:-1].T
            turn, lengths, _ = np.linalg.svd(kept.T @ triangle, full_matrices=False)
            narrower = self.climb((fit.scalars, basis @ kept @ turn * lengths), TRIAL_ITERATIONS)
            if self.merit(narrower) < self.merit(fit):
                break
            fit = narrower
        return fit


class KernelChoice:
    def __init__(self, physical: PhysicalTrend | None = None, is_shared: bool = False) -> None:
        self.physical = physical
        self.is_shared = is_shared  # by outputs for which one warp or projection would not do
        self.axes: Hyperparameters | None = None
        self.projection: Hyperparameters | None = None
        self.merit = -math.inf  # of the latest fit, as if it had seen every point
        self.unit = 0.0  # a typical size of g, from the first fit: later designs crowd round g = 0

    def refit(
        self,
        points: Array,
        values: Array,
        surprised: bool,
        other_evidence: Callable[[Hyperparameters], float] = lambda _: 0.0,
    ) -> Hyperparameters:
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
        fits = [self.axes, *filter(None, [data.as_reciprocal()])]
        if logarithmic := data.round_pole():
            fits.append(logarithmic.climb((POWER_LAW_START, np.zeros(dimension))))
            data = logarithmic if data.merit(fits[-1]) > data.merit(self.axes) else data
        best = max(fits, key=data.merit)
        if projects and (self.projection or data.left_out_error(best) >= GOOD_ENOUGH):
            self.projection = self.pursue(data, best)
            fits.append(self.projection)
        best = max(fits, key=lambda fit: data.merit(fit) + other_evidence(fit)) if fits[1:] else best
        self.merit = data.merit(best) * count / len(seen)
        return best

    def pursue(self, data: FitData, axes: Hyperparameters) -> Hyperparameters:
        """Each column must earn its place, or it would fit noise."""
        best = data.climb(self.projection.raw) if self.projection else None
        if best is None or data.merit(best) < data.merit(axes):
            best = max(filter(None, [best, data.first_columns(axes)]), key=data.merit)
        if data.left_out_error(best) < GOOD_ENOUGH / 3 and data.merit(best) > data.merit(axes):
            return best
        return max(best, data.pruned(data.widened(best)), key=data.merit)
