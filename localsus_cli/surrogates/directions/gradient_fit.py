"""An output as its gradients alone tell it, by gradient kriging. A surrogate takes it as a coordinate.

A gradient is d numbers, so a few dozen show bends that values would take hundreds of runs to. The values
stay out of it, so that the surrogate can test it on them.
"""

import numpy as np
from scipy import linalg

from localsus_cli.arrays import Array

MOST_DIRECTIONS = 20
MOST_RUNS = 50  # the latest; the fit costs the cube of these times the directions
LENGTH_SCALE = 6.0  # so long that the fit is a quadratic first of all
NUGGET = 1e-4


class GradientFit:
    """In units of its mean slope, and but for a constant and a monotone change."""

    def __init__(self, points: Array, values: Array, gradients: Array) -> None:
        points, gradients = points[-MOST_RUNS:], _levelled(values, gradients)[-MOST_RUNS:]
        self.slope = gradients.mean(axis=0)
        _, sizes, directions = np.linalg.svd(gradients, full_matrices=False)
        sizes[0] = min(sizes[0], 2 * sizes[1])  # the first is mostly that of the mean slope
        scales = np.sqrt(sizes[:MOST_DIRECTIONS] + 1e-6)
        scales /= LENGTH_SCALE * np.linalg.norm(scales)
        basis = directions[:MOST_DIRECTIONS].T
        self.metric = basis * scales
        self.embedded = points @ self.metric
        count, rank = self.embedded.shape

        steps = self.embedded[:, None] - self.embedded
        kernel = np.exp(-(steps**2).sum(axis=2) / 2)
        blocks = kernel[..., None, None] * (np.eye(rank) - steps[..., None] * steps[:, :, None])
        covariance = blocks.swapaxes(1, 2).reshape(count * rank, -1) + NUGGET * np.eye(count * rank)
        precision = linalg.inv(covariance, check_finite=False)
        bends = (gradients - self.slope) @ basis / scales
        self.weights = (precision @ bends.ravel()).reshape(count, rank)

        by_run = precision.reshape(count, rank, count, rank)
        own = by_run[np.arange(count), :, np.arange(count)]
        errors = np.linalg.solve(own, self.weights[..., None])[..., 0]
        gains = np.einsum("ijr,jris,is->i", kernel[..., None] * steps, by_run, errors)
        # At its own runs it would look better than it is, so each gets what the others foresee.
        self._own_gains = dict(zip(map(np.ndarray.tobytes, points), gains.tolist(), strict=True))

    def __call__(self, points: Array) -> Array:
        embedded = points @ self.metric
        squares = (embedded**2).sum(axis=1)[:, None] + (self.embedded**2).sum(axis=1)
        kernel = np.exp(embedded @ self.embedded.T - squares / 2)
        pulls = embedded @ self.weights.T - (self.embedded * self.weights).sum(axis=1)
        return points @ self.slope + (kernel * pulls).sum(axis=1)

    def left_out(self, points: Array) -> Array:
        return self(points) - np.array([self._own_gains.get(point.tobytes(), 0.0) for point in points])


def _levelled(values: Array, gradients: Array) -> Array:
    """Those of a logarithm of the values, if their lengths grow with the values as an exponential's do."""
    lengths = np.linalg.norm(gradients, axis=1)
    line = np.column_stack([np.ones(len(values)), (values - values.mean()) / (values.std() or 1.0)])
    usual = line @ np.linalg.lstsq(line, lengths)[0]
    return gradients / (usual[:, None] if usual.min() > 0 else lengths.mean())
