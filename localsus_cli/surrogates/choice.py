"""Fits the kernel with length scales and with a projection, and chooses between them."""

import math

import numpy as np
import torch
from torch import Tensor

from localsus_cli.arrays import Array
from localsus_cli.surrogates.hyperparameters import START, Hyperparameters, fit_hyperparameters
from localsus_cli.surrogates.process import spread_rows
from localsus_cli.surrogates.projection import starting_directions
from localsus_cli.surrogates.surrogate import Surrogate

FIT_POINTS = 400  # a fit costs the cube of this
SETTLED_SIZE = 150  # beyond it a fresh start seldom beats the last optimum
ITERATIONS = 60
PROJECTION_ITERATIONS = 100
PROJECTION_FROM_DIMENSION = 5
PROJECTION_COLUMNS = 3


class KernelChoice:
    def __init__(self) -> None:
        self.fits: list[Hyperparameters] = []  # with length scales, then perhaps with a projection
        self.chosen = 0
        self.fitted_size = 0
        self.unit = 0.0  # a typical size of g, from the first fit: later designs crowd round g = 0

    @property
    def current(self) -> Hyperparameters:
        return self.fits[self.chosen]

    def refit(self, points: Array, values: Array, surprised: bool) -> None:
        count, dimension = points.shape
        self.unit = self.unit or float(np.median(np.abs(values)))
        if len(self.fits) > 1:
            self.chosen = int(np.argmin([self.held_out_error(fit, points, values) for fit in self.fits]))
        design = torch.from_numpy(points), torch.from_numpy(values)

        starts = [(fit.scalars, fit.raw_metric) for fit in self.fits[:1]]
        if not starts or surprised or count < SETTLED_SIZE:
            starts.append((START, torch.zeros(dimension, dtype=torch.float64)))
        fits = [self.best_fit(*design, max(FIT_POINTS, dimension + FIT_POINTS // 2), starts, ITERATIONS)]

        # Directions show only at several points per input, so more inputs need a larger fit.
        limit = min(max(FIT_POINTS, 5 * dimension), 2 * FIT_POINTS)
        if dimension >= PROJECTION_FROM_DIMENSION and min(count, limit) >= 2.5 * dimension + 50:
            directions = starting_directions(design[0], fits[0].warp.apply(design[1]), PROJECTION_COLUMNS)
            starts = [(fit.scalars, fit.raw_metric) for fit in self.fits[1:]]
            starts.append((START, directions * math.sqrt(dimension)))
            fits.append(self.best_fit(*design, limit, starts, PROJECTION_ITERATIONS))
        self.fits, self.fitted_size = fits, count

    def best_fit(
        self, points: Tensor, values: Tensor, limit: int, starts: list[tuple[Tensor, Tensor]], iterations: int
    ) -> Hyperparameters:
        rows = spread_rows(len(points), limit)
        if values[rows].std() == 0:
            rows = torch.cat([rows, torch.stack([values.argmin(), values.argmax()])]).unique()
        ends = [
            fit_hyperparameters(points[rows], values[rows], self.unit, *start, iterations) for start in starts
        ]
        return max(ends, key=lambda fit: fit.log_posterior)

    def held_out_error(self, fit: Hyperparameters, points: Array, values: Array) -> float:
        """The typical error at the points that came after the fit.

        A projection has so many parameters that its likelihood on the fitted points always looks better.
        """
        seen = self.fitted_size
        surrogate = Surrogate(fit, points[:seen], values[:seen])
        errors = np.abs(surrogate.unwarp(surrogate.mean(points[seen:])) - values[seen:])
        return float(np.sqrt(errors).mean())
