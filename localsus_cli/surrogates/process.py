"""Gaussian processes on a design: on all of it while that is cheap, on neighbourhoods beyond."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.surrogates.hyperparameters import Hyperparameters
from localsus_cli.surrogates.kernel import Kernel
from localsus_cli.surrogates.kriging import (
    LocalKriging,
    chunk_rows,
    nearest_neighbours,
    robust_cholesky,
    squared_distances,
)

NEIGHBOURS = 48  # points in a local process
VARIANCE_NEIGHBOURS = 6  # points whose leave-one-out errors set a region's variance
LOWEST_VARIANCE_SCALE = 0.3
SLACK = 5.0  # standard deviations, by which a bound must be kept: it is certain, and failure is rare
MOST_BOUNDS = 200  # each costs as much as a run in every prediction


def whole_design_limit(dimension: int) -> int:
    """The most points that share one factorisation. The trend alone needs more than `dimension`."""
    return max(1500, 3 * dimension // 2)


def spread_rows(count: int, limit: int) -> Tensor:
    """At most `limit` evenly spaced rows, so that every stage of a design is represented."""
    return torch.linspace(0, count - 1, min(count, limit), dtype=torch.float64).round().long()


def variance_scales(embedded: Tensor, squared_errors: Tensor) -> Tensor:
    """A factor on the variance near each design point, from the standardised leave-one-out errors there.

    It confines the doubt of a kink to its region. Where errors don't cluster it would only add noise.
    """
    nearby = squared_errors[nearest_neighbours(embedded, embedded, VARIANCE_NEIGHBOURS)[1]]

    def shrunk_mean(errors: Tensor) -> Tensor:
        return ((errors.sum(dim=1) + 2) / (errors.shape[1] + 2)).clamp_min(LOWEST_VARIANCE_SCALE)

    def deviance(scales: Tensor) -> Tensor:
        return (scales.log() + squared_errors / scales).sum()

    uniform = shrunk_mean(squared_errors[None]).expand(len(embedded)).clone()
    return shrunk_mean(nearby) if deviance(shrunk_mean(nearby[:, 1:])) < deviance(uniform) else uniform


def add_interactions(covariance: Tensor, first: list[Tensor], second: list[Tensor]) -> Tensor:
    for rows, columns in zip(first, second, strict=True):
        products = rows @ columns.T
        covariance.addcmul_(products, products)
    return covariance


class WholeProcess:
    """One neighbourhood that holds the whole design, so every query shares its factorisation."""

    def __init__(self, kernel: Kernel, points: Tensor, targets: Tensor, noises: Tensor | None = None) -> None:
        """The last targets stand for bounds if they have `noises`, which are variances."""
        self.kernel = kernel
        self.embedded = kernel.embed(points)
        self.basis = kernel.trend_basis(points)
        self.factors = kernel.pair_factors(points)
        exact = len(points) - (0 if noises is None else len(noises))
        self.offset = targets[:exact].mean()
        covariance = self.prior_covariance(points)
        if noises is not None:
            covariance.diagonal()[exact:] += noises
        self.whitener = torch.linalg.solve_triangular(
            robust_cholesky(covariance), torch.eye(len(points), dtype=points.dtype), upper=False
        )
        self.weights = self.whitener.T @ (self.whitener @ (targets - self.offset))
        self.coefficients = self.basis.T @ self.weights
        self.forms = [(factor.T * self.weights) @ factor for factor in self.factors]

        self.precisions = precisions = self.whitener.square().sum(dim=0)
        self.left_out_errors = self.weights / precisions
        self.variance_scales = variance_scales(self.embedded, self.left_out_errors.square() * precisions)

    def prior_covariance(self, points: Tensor) -> Tensor:
        embedded, basis = self.kernel.embed(points), self.kernel.trend_basis(points)
        distances = squared_distances(embedded, embedded).fill_diagonal_(0)
        covariance = self.kernel.stationary(distances).addmm_(basis, basis.T)
        factors = self.kernel.pair_factors(points)
        add_interactions(covariance, factors, factors).diagonal().add_(self.kernel.nugget)
        return covariance

    def trend(self, points: Tensor) -> Tensor:
        trend = self.offset + self.kernel.trend(points, self.coefficients)
        for factor, form in zip(self.kernel.pair_factors(points), self.forms, strict=True):
            trend += (factor @ form).mul_(factor).sum(dim=1)
        return trend

    def trend_direction(self) -> Tensor:
        origin = self.basis.new_zeros(len(self.kernel.metric))
        return torch.nn.functional.normalize(self.kernel.trend_gradient(origin, self.coefficients), dim=0)

    def mean(self, points: Tensor) -> Tensor:
        residuals = [
            self.kernel.stationary(squared_distances(chunk, self.embedded)) @ self.weights
            for chunk in self.kernel.embed(points).split(chunk_rows(len(self.embedded)))
        ]
        return self.trend(points) + torch.cat(residuals)

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the locally scaled standard deviation, nugget included."""
        means, deviations = [], []
        for chunk in points.split(chunk_rows(len(self.embedded))):
            distances = squared_distances(self.kernel.embed(chunk), self.embedded)
            scales = self.variance_scales[distances.numpy().argmin(axis=1)]
            basis = self.kernel.trend_basis(chunk)
            cross = self.kernel.stationary(distances).addmm_(basis, self.basis.T)
            factors = self.kernel.pair_factors(chunk)
            add_interactions(cross, factors, self.factors)
            prior = self.kernel.stationary_variance + basis.square_().sum(dim=1)
            prior += sum(factor.square_().sum(dim=1).square_() for factor in factors)
            variances = (prior - (cross @ self.whitener.T).square_().sum(dim=1)).clamp_min_(0)
            means.append(self.offset + cross @ self.weights)
            deviations.append(((variances + self.kernel.nugget) * scales).sqrt_())
        return torch.cat(means), torch.cat(deviations)

    def gradient(self, points: Tensor) -> Tensor:
        """Of the mean."""
        from_trend = self.kernel.trend_gradient(points, self.coefficients)
        from_trend += self.kernel.pair_gradient(points, self.forms)
        return from_trend + self.kernel.stationary_gradient(points, self.embedded, self.weights)

    def covariance(self, points: Tensor) -> Tensor:
        """The posterior covariance of evaluations at `points`, before any local scaling."""
        white = self.cross_covariance(points) @ self.whitener.T
        return self.prior_covariance(points).addmm_(white, white.T, alpha=-1)

    def cross_covariance(self, points: Tensor) -> Tensor:
        cross = self.kernel.stationary(squared_distances(self.kernel.embed(points), self.embedded))
        cross.addmm_(self.kernel.trend_basis(points), self.basis.T)
        return add_interactions(cross, self.kernel.pair_factors(points), self.factors)


class LocalProcess:
    """A global trend, and a small process on its residuals round each design point.

    A query uses the neighbourhood of its nearest design point, so each is factorised once, in one batch.
    """

    def __init__(self, kernel: Kernel, points: Tensor, targets: Tensor) -> None:
        rows = spread_rows(len(points), whole_design_limit(points.shape[1]))
        self.coarse = WholeProcess(kernel, points[rows], targets[rows])
        self.kernel = kernel
        self.embedded = kernel.embed(points)
        _, neighbours = nearest_neighbours(self.embedded, self.embedded, NEIGHBOURS)
        variance = kernel.stationary_variance
        self.kriging = LocalKriging.fit(
            self.embedded[neighbours],
            (targets - self.coarse.trend(points))[neighbours],
            lambda distances: kernel.stationary(distances).div_(variance),
            kernel.nugget / variance,
        )

    def mean(self, points: Tensor) -> Tensor:
        return self.predict(points)[0]

    def predict(self, points: Tensor) -> tuple[Tensor, Tensor]:
        parts = [
            self.kriging.predict(chunk[:, None], nearest_neighbours(chunk, self.embedded, 1)[1][:, 0])
            for chunk in self.kernel.embed(points).split(chunk_rows(NEIGHBOURS**2))
        ]
        residuals, deviations = (torch.cat(part)[:, 0] for part in zip(*parts, strict=True))
        return self.coarse.trend(points) + residuals, deviations

    def gradient(self, points: Tensor) -> Tensor:
        return self.coarse.gradient(points)

    def covariance(self, points: Tensor) -> Tensor:
        return self.coarse.covariance(points)


def condition(kernel: Kernel, points: Tensor, targets: Tensor) -> WholeProcess | LocalProcess:
    whole = len(points) <= whole_design_limit(points.shape[1])
    return (WholeProcess if whole else LocalProcess)(kernel, points, targets)


@dataclass(frozen=True)
class Bounds:
    """Points where an output is known only to lie above a value, or for a `side` of -1 below it."""

    points: Array
    values: Array
    side: int


def stand_ins_for(mean: Array, covariance: Array, bounds: Array) -> tuple[Indices, Array, Array, float]:
    """Noisy values that move a normal vector to its mean under lower bounds, and make it sure to keep them.

    Gives their rows, values and variances, and the log of the chance that the bounds hold.
    """
    mean, variances = mean.copy(), covariance.diagonal().copy()
    factor, log_chance = np.empty((0, len(mean))), 0.0
    rows: list[int] = []
    values, noises = [], []
    while len(rows) < min(len(mean), MOST_BOUNDS):
        scores = (mean - bounds) / np.sqrt(variances := np.maximum(variances, 1e-14))
        scores[rows] = np.inf
        if scores[row := int(scores.argmin())] > SLACK:
            break
        score = max(scores[row], -30.0)
        hazard = math.exp(-(score**2) / 2 - special.log_ndtr(score)) / math.sqrt(2 * math.pi)
        kept = min(((score + hazard) / SLACK) ** 2, 0.99)  # of the variance
        rows.append(row)
        values.append(bounds[row] + math.sqrt(variances[row]) * (score + hazard / (1 - kept)))
        noises.append(variances[row] * kept / (1 - kept))
        log_chance += special.log_ndtr(score)
        total = math.sqrt(variances[row] + noises[-1])
        # Rounding can leave correlations beyond one, which would grow with each bound.
        deviations = np.sqrt(variances)
        column = ((covariance[row] - factor[:, row] @ factor) / total).clip(-deviations, deviations)
        mean += column * (values[-1] - mean[row]) / total
        variances, factor = variances - column**2, np.vstack([factor, column])
    return np.array(rows, dtype=np.intp), np.array(values), np.array(noises), log_chance


class Surrogate:
    def __init__(
        self,
        hyperparameters: Hyperparameters,
        points: Array,
        values: Array,
        widening: float = 1.0,
        bounds: Bounds | None = None,
    ) -> None:
        self.hyperparameters = hyperparameters
        self.widening = widening  # of the deviations, after predictions that missed
        self.log_chance_of_bounds = 0.0
        self._targets = self.warp(values)
        self.process = condition(hyperparameters.kernel, *map(torch.from_numpy, (points, self._targets)))
        if bounds and len(bounds.points) and isinstance(self.process, WholeProcess):
            self._heed(points, bounds)

    def _heed(self, points: Array, bounds: Bounds) -> None:
        side, covariance = bounds.side, self.covariance(bounds.points)
        # With the deviations as they are told, or no bound could clear a doubt that misses have widened.
        mean, deviation = self.predict(bounds.points)
        scales = np.maximum(deviation / np.sqrt(np.maximum(covariance.diagonal(), 1e-24)), 1.0)
        rows, values, noises, self.log_chance_of_bounds = stand_ins_for(
            side * mean, covariance * np.outer(scales, scales), side * self.warp(bounds.values)
        )
        if len(rows):
            design = (
                np.concatenate([points, bounds.points[rows]]),
                np.append(self._targets, side * values),
                noises / scales[rows] ** 2,
            )
            self.process = WholeProcess(self.hyperparameters.kernel, *map(torch.from_numpy, design))

    def left_out(self, points: Array, own: Mask) -> tuple[Array, Array]:
        """Predictions at points, of which its `own` are its design and are each left out in turn."""
        mean, deviation = self.predict(points)
        if isinstance(process := self.process, WholeProcess):
            mean[own] = self._targets - process.left_out_errors.numpy()[: own.sum()]
            deviation[own] = self.widening * process.precisions.rsqrt().numpy()[: own.sum()]
        return mean, deviation

    def mean(self, points: Array) -> Array:
        return self.process.mean(torch.from_numpy(points)).numpy()

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, deviation = self.process.predict(torch.from_numpy(points))
        return mean.numpy(), np.maximum(self.widening * deviation.numpy(), 1e-12)

    def gradient(self, points: Array) -> Array:
        return self.process.gradient(torch.from_numpy(points)).numpy()

    def covariance(self, points: Array) -> Array:
        return self.process.covariance(torch.from_numpy(points)).numpy()

    def warp(self, values: Array) -> Array:
        return self.hyperparameters.warp.apply(values)

    def unwarp(self, warped: Array) -> Array:
        return self.hyperparameters.warp.invert(warped)
