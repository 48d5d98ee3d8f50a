"""The covariance of the default surrogate, written out for fast prediction.

    constant + linear + linear in (θ² − 1) + Matérn 5/2 + Matérn 1/2 + nugget

The polynomial part is a trend. The Matérn parts share one metric; the rough one takes up kinks and jumps.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor


def embed(points: Tensor, metric: Tensor) -> Tensor:
    """Points in units of the length scales. The metric is a scale per input, or a `(d, r)` projection."""
    return points * metric if metric.ndim == 1 else points @ metric


def polynomial_features(points: Tensor) -> tuple[Tensor, Tensor]:
    """Linear and square features, each of unit total variance under the standard normal."""
    dimension = points.shape[-1]
    return points / math.sqrt(dimension), (points.square() - 1) / math.sqrt(2 * dimension)


@dataclass(frozen=True)
class Kernel:
    metric: Tensor
    linear: float
    square: float
    smooth: float
    rough: float
    rough_rate: float  # how much faster than the smooth part the rough part decays
    nugget: float

    @property
    def stationary_variance(self) -> float:
        return self.smooth + self.rough

    def embed(self, points: Tensor) -> Tensor:
        return embed(points, self.metric)

    def trend_basis(self, points: Tensor) -> Tensor:
        """Features whose inner product is the polynomial part."""
        linear, square = polynomial_features(points)
        ones = torch.ones_like(points[:, :1])
        return torch.cat([ones, linear.mul_(math.sqrt(self.linear)), square.mul_(math.sqrt(self.square))], dim=1)

    def trend(self, points: Tensor, coefficients: Tensor) -> Tensor:
        """`trend_basis(points) @ coefficients`, without the basis."""
        dimension = points.shape[1]
        linear = coefficients[1 : dimension + 1] * math.sqrt(self.linear / dimension)
        square = coefficients[dimension + 1 :] * math.sqrt(self.square / (2 * dimension))
        return points @ linear + points.square() @ square + (coefficients[0] - square.sum())

    def stationary(self, squared_distances: Tensor) -> Tensor:
        """The Matérn parts. Overwrites its argument."""
        distances = squared_distances.sqrt()
        result = squared_distances.mul_(5 / 3).add_(distances, alpha=math.sqrt(5)).add_(1)
        result *= (distances * -math.sqrt(5)).exp_().mul_(self.smooth)
        # The floor keeps exp away from subnormal numbers, which are many times slower.
        return result.add_(distances.mul_(-self.rough_rate).clamp_min_(-100).exp_(), alpha=self.rough)
