"""The covariance of the default surrogate, written out for fast prediction.

constant + a cubic in each input + a line in its physical value + products of two inputs
+ Matérn 5/2 + Matérn 1/2 + nugget

The polynomial part is a trend. The products and the Matérn parts share one metric, so only inputs that matter
interact. What a projection leaves out is taken as a faint quadratic in all inputs, which grows far out and
is shared by neighbours, as noise is not. The rough part takes up kinks and jumps.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.kriging import squared_distances

_STEP = 1e-2  # for the slopes of physical values
_STRAIGHT_UP_TO = 8.0  # spreads; products of heavier tails would swamp the covariance's digits


def embed(points: Tensor, metric: Tensor) -> Tensor:
    """Points in units of the length scales. The metric is a scale per input, or a `(d, r)` projection."""
    return points * metric if metric.ndim == 1 else points @ metric


def hermite_features(points: Tensor) -> list[Tensor]:
    """Each input's Hermite polynomials of degree 1 to 3, which are orthonormal under the standard normal."""
    squares = points.square()
    return [points, (squares - 1) / math.sqrt(2), points * (squares - 3) / math.sqrt(6)]


def physical_features(physical: PhysicalTrend | None, points: Tensor) -> Tensor:
    return torch.from_numpy(physical.values(points.numpy())) if physical else points[:, :0]


def straightened(physical: PhysicalTrend, points: Tensor) -> Tensor:
    """The points, with physical values for those coordinates that have one."""
    result = points.clone()
    result[:, physical.columns] = (physical_features(physical, points) / _STRAIGHT_UP_TO).asinh_()
    result[:, physical.columns] *= _STRAIGHT_UP_TO
    return result


@dataclass(frozen=True)
class Kernel:
    metric: Tensor
    trend_scales: Tensor  # (3, d): the prior deviation of each Hermite coefficient
    smooth: float
    rough: float
    rough_rate: float  # how much faster than the smooth part the rough part decays
    nugget: float
    physical: PhysicalTrend | None = None
    physical_scale: float = 0.0  # the prior deviation of a physical value's coefficient
    pairs: float = 0.0  # the variance of the products of embedded coordinates
    other_pairs: float = 0.0  # and of physical values; under a projection, of all inputs alike

    @property
    def stationary_variance(self) -> float:
        return self.smooth + self.rough

    def embed(self, points: Tensor) -> Tensor:
        return embed(points, self.metric)

    def pair_factors(self, points: Tensor) -> list[Tensor]:
        """Features whose squared inner products add up to the covariance of the interactions."""
        factors = [self.embed(points) * self.pairs**0.25]
        if self.other_pairs and self.metric.ndim == 2:
            factors.append(points * (self.other_pairs**0.25 / math.sqrt(len(self.metric))))
        elif self.other_pairs and self.physical:
            factors.append(self.embed(straightened(self.physical, points)) * self.other_pairs**0.25)
        return factors

    def pair_gradient(self, points: Tensor, forms: list[Tensor]) -> Tensor:
        """Of the sum of a quadratic form in each of the `pair_factors`."""
        pulls = [2 * factor @ form for factor, form in zip(self.pair_factors(points), forms, strict=True)]
        gradient = embed(pulls[0], self.metric.t()) * self.pairs**0.25
        if pulls[1:]:
            ahead, behind = (self.pair_factors(points + step)[1] for step in (_STEP, -_STEP))
            gradient += pulls[1] * (ahead - behind) / (2 * _STEP)
        return gradient

    def trend_basis(self, points: Tensor) -> Tensor:
        """Features whose inner product is the polynomial part, but for the interactions."""
        scaled = map(torch.mul, hermite_features(points), self.trend_scales)
        return torch.cat([torch.ones_like(points[:, :1]), *scaled, self._physical_basis(points)], dim=1)

    def trend(self, points: Tensor, coefficients: Tensor) -> Tensor:
        """`trend_basis(points) @ coefficients`, without the basis."""
        (linear, square, cube), physical = self._split(coefficients)
        square, cube = square / math.sqrt(2), cube / math.sqrt(6)
        horner = torch.addcmul(square, points, cube).mul_(points).add_(linear - 3 * cube).mul_(points)
        return horner.sum(dim=1) + (coefficients[0] - square.sum()) + self._physical_basis(points) @ physical

    def trend_gradient(self, points: Tensor, coefficients: Tensor) -> Tensor:
        (linear, square, cube), physical = self._split(coefficients)
        gradient = linear + math.sqrt(2) * square * points + math.sqrt(1.5) * cube * (points.square() - 1)
        if self.physical:
            rows = torch.atleast_2d(points)
            rises = self._physical_basis(rows + _STEP) - self._physical_basis(rows - _STEP)
            torch.atleast_2d(gradient)[:, self.physical.columns] += physical * rises / (2 * _STEP)
        return gradient

    def _physical_basis(self, points: Tensor) -> Tensor:
        return physical_features(self.physical, points) * self.physical_scale

    def _split(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        end = 1 + self.trend_scales.numel()
        return coefficients[1:end].view(3, -1) * self.trend_scales, coefficients[end:]

    def stationary_gradient(self, points: Tensor, embedded_design: Tensor, weights: Tensor) -> Tensor:
        """Of the Matérn parts between `points` and a design, summed with `weights`."""
        embedded = self.embed(points)
        distances = squared_distances(embedded, embedded_design).sqrt_()
        smooth = self.smooth * 5 / 3 * (1 + math.sqrt(5) * distances) * (-math.sqrt(5) * distances).exp()
        rough = self.rough * self.rough_rate * (-self.rough_rate * distances).exp() / distances
        pulls = (smooth + torch.where(distances > 1e-5, rough, 0.0)) * weights
        gradient = pulls @ embedded_design - pulls.sum(dim=1, keepdim=True) * embedded
        return gradient * self.metric if self.metric.ndim == 1 else gradient @ self.metric.T

    def stationary(self, squared_distances: Tensor) -> Tensor:
        """The Matérn parts. Overwrites its argument."""
        distances = squared_distances.sqrt()
        result = squared_distances.mul_(5 / 3).add_(distances, alpha=math.sqrt(5)).add_(1)
        result *= (distances * -math.sqrt(5)).exp_().mul_(self.smooth)
        # The floor keeps exp away from subnormal numbers, which are many times slower.
        return result.add_(distances.mul_(-self.rough_rate).clamp_min_(-100).exp_(), alpha=self.rough)
