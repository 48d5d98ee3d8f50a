"""The default surrogate on numpy arrays. It works on warped g, where failure is still at or below zero."""

import numpy as np
import torch

from localsus_cli.arrays import Array, Indices
from localsus_cli.surrogates.hyperparameters import Hyperparameters
from localsus_cli.surrogates.neighbours import nearest_neighbours
from localsus_cli.surrogates.process import condition


class Surrogate:
    def __init__(
        self,
        hyperparameters: Hyperparameters,
        points: Array,
        values: Array,
        widening: float = 1.0,
        survival: float = 1.0,
    ) -> None:
        self.hyperparameters = hyperparameters
        self.widening = widening  # of the deviations, after predictions that missed
        self.survival = survival  # the chance that a predicted failure doesn't crash and so count as safe
        self.failing_points = points[values <= 0]
        targets = hyperparameters.warp.apply(torch.from_numpy(values))
        self.process = condition(hyperparameters.kernel, torch.from_numpy(points), targets)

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
        return self.hyperparameters.warp.apply(torch.from_numpy(values)).numpy()

    def unwarp(self, warped: Array) -> Array:
        return self.hyperparameters.warp.invert(torch.from_numpy(warped)).numpy()

    def nearest(self, points: Array) -> Indices:
        """The design row nearest to each point, in the kernel's metric."""
        embedded = self.process.kernel.embed(torch.from_numpy(points))
        return nearest_neighbours(embedded, self.process.embedded, 1)[1][:, 0].numpy()
