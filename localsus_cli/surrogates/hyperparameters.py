"""The kernel and the warp of g that make a design most probable.

The kernels, priors and marginal likelihood are GPyTorch's. Their derivatives are in closed form, since
tracing takes several times as long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import MaternKernel
from gpytorch.priors import NormalPrior
from torch import Tensor

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.memo import remembered
from localsus_cli.surrogates.fitting import CholeskyOperator, maximum_of
from localsus_cli.surrogates.kernel import Kernel, hermite_features, physical_features, straightened
from localsus_cli.surrogates.warp import Pole, Warp

# Start, prior mean, prior deviation, lower and upper bound. All but the shift are logarithms, of variances
# where the kernel has one; the width and the shift are in units of a typical g.
SCALARS = {
    "linear": (-1.0, -2.0, 4.0, -20.0, 4.0),
    "square": (-3.0, -3.0, 4.0, -20.0, 4.0),
    "cube": (-6.0, -6.0, 4.0, -22.0, 2.0),
    "physical": (-2.0, -2.0, 4.0, -20.0, 4.0),  # slopes by the physical values
    "relevant_linear": (-1.0, -2.0, 4.0, -20.0, 6.0),  # slopes that follow the length scales
    "pairs": (-4.0, -4.0, 4.0, -22.0, 6.0),
    "other_pairs": (-4.0, -4.0, 4.0, -22.0, 6.0),  # of physical values; under a projection, of all inputs
    "smooth": (-1.0, 0.0, 3.0, -18.0, 6.0),
    "rough": (-6.0, -6.0, 4.0, -22.0, 2.0),
    "rough_rate": (1.0, 1.0, 1.0, -1.0, 5.0),
    "nugget": (-7.0, -12.0, 5.0, -21.0, 1.0),
    "width": (1.5, 2.0, 2.0, -3.0, 9.0),
    "shift": (0.0, 0.0, 1.0, -3.0, 3.0),
}
RELEVANT, PAIRS, OTHER_PAIRS, SMOOTH, ROUGH, RATE, NUGGET, WIDTH, SHIFT = range(4, len(SCALARS))
START, PRIOR_MEAN, PRIOR_DEVIATION, LOWER, UPPER = np.array([*SCALARS.values()]).T
# A plane and nothing else.
PLANE_START = np.array([0.0, -10, -10, -2, -10, -12, -12, -8, -12, 1, -12, 5, 0])
# A plane in the logarithm, and little else.
POWER_LAW_START = np.array([-1.0, -7, -9, -4, -1, -6, -8, -4, -9, 1, -11, 1.5, 0])
LENGTH_SCALE_LOG_DEVIATION = 1.5  # round a median of 2√d
PROJECTED_LENGTH_SCALE = 3.0
POLE_WIDTH, POLE_SHIFT = 0.05, 0.5  # the units of a warp round a pole, over its distance from the values
_NO_POINTS = torch.zeros(1, 1, dtype=torch.float64)


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    warp: Warp
    log_posterior: float
    scalars: Array  # the raw parameters, from which the next fit may start
    raw_metric: Array  # with a standard normal prior: `(d,)` for length scales, `(d, r)` for a projection

    @property
    def raw(self) -> tuple[Array, Array]:
        return self.scalars, self.raw_metric


def metric_of(raw: Array) -> Array:
    root = math.sqrt(len(raw))
    if raw.ndim == 2:
        return raw / (PROJECTED_LENGTH_SCALE * root)
    return np.exp(-LENGTH_SCALE_LOG_DEVIATION * raw) / (2 * root)


class SharedDistanceMatern(MaternKernel):
    """Takes its distances ready-made, so that both Matérn parts pay for them once."""

    lengthscale = torch.ones(1, 1, dtype=torch.float64)

    def covar_dist(self, *_: Tensor, distances: Tensor, **__: object) -> Tensor:
        return distances

    def at(self, distances: Array) -> Array:
        # The cap keeps exp away from subnormal numbers, which are many times slower.
        capped = torch.from_numpy(np.minimum(distances, 100))
        return self.forward(_NO_POINTS, _NO_POINTS, distances=capped).numpy()


MATERN_52, MATERN_12 = SharedDistanceMatern(nu=2.5), SharedDistanceMatern(nu=0.5)
STANDARD_NORMAL = NormalPrior(_NO_POINTS[0, 0], _NO_POINTS[0, 0] + 1, validate_args=False)


class ClosedForm(torch.autograd.Function):
    """For a function of a vector that gives arrays, and a map from derivatives by them to its own."""

    @staticmethod
    def forward(context: Any, function: Callable[[Array], Any], vector: Tensor) -> tuple[Tensor, ...]:
        *arrays, context.pull_back = function(vector.detach().numpy())
        return tuple(map(torch.from_numpy, arrays))

    @staticmethod
    def backward(context: Any, *by_arrays: Tensor) -> tuple[None, Tensor]:
        return None, torch.from_numpy(context.pull_back(*(each.numpy() for each in by_arrays)))


@dataclass(frozen=True)
class Posterior:
    """Of the hyperparameters, given a design. `values` must vary, and `unit` is their typical size."""

    points: Array
    values: Array
    unit: float
    physical: PhysicalTrend | None = None
    warps: bool = True
    pole: Pole | None = None

    @cached_property
    def _parts(self) -> Array:
        """A matrix for each variance. Those of the trend stay, and the rest are overwritten."""
        count, dimension = self.points.shape
        parts, points = np.zeros((RATE, count, count)), torch.from_numpy(self.points)
        for index, features in enumerate(
            [*hermite_features(points), physical_features(self.physical, points)]
        ):
            parts[index] = (features @ features.T).numpy() / dimension
        return parts

    @cached_property
    def _straight(self) -> Array | None:
        return straightened(self.physical, torch.from_numpy(self.points)).numpy() if self.physical else None

    @cached_property
    def _distinct(self) -> Array:
        """A plateau counts once, or the warp would gain without end by stretching it."""
        return np.unique(self.values)

    @property
    def _warp_units(self) -> tuple[float, float, float]:
        """The centre of the shift, and the units of it and of the width."""
        if pole := self.pole:
            return pole.value, POLE_SHIFT * pole.gap, POLE_WIDTH * pole.gap
        return 0.0, self.unit, self.unit

    def warp(self, scalars: Array) -> Warp:
        centre, shift, width = self._warp_units
        return Warp.standardising(
            self.values, centre + scalars[SHIFT] * shift, math.exp(scalars[WIDTH]) * width
        )

    def kernel(self, scalars: Array, raw_metric: Array) -> Kernel:
        variances, metric = np.exp(scalars), metric_of(raw_metric)
        trend = np.repeat(variances[:3, None], len(metric), axis=1) / len(metric)
        if metric.ndim == 1:
            trend[0] += variances[RELEVANT] * metric**2
        smooth, rough, rough_rate, nugget = variances[SMOOTH:WIDTH].tolist()
        return Kernel(
            torch.from_numpy(metric),
            torch.from_numpy(np.sqrt(trend)),
            smooth,
            rough,
            rough_rate,
            nugget,
            self.physical,
            math.sqrt(variances[3] / len(metric)),
            float(variances[PAIRS]),
            float(variances[OTHER_PAIRS]) if self.physical or metric.ndim == 2 else 0.0,
        )

    def log_density(self, vector: Array, shape: tuple[int, ...]) -> tuple[float, Array]:
        """With its gradient, at the scalars followed by a raw metric of that shape."""

        def terms(vector: Array) -> tuple[Array, Array, Array, Array, Callable[..., Array]]:
            scalars, raw_metric = vector[: len(SCALARS)], vector[len(SCALARS) :].reshape(shape)
            covariance, from_covariance = self._covariance(np.exp(scalars), raw_metric)
            targets, log_jacobian, from_targets = self._targets(self.warp(scalars))
            scores = np.append((scalars - PRIOR_MEAN) / PRIOR_DEVIATION, raw_metric)

            def pull_back(by_entry: Array, by_targets: Array, by_jacobian: Array, by_scores: Array) -> Array:
                by_variances, by_metric = from_covariance(by_entry)
                by_scalars = np.append(by_variances, from_targets(by_targets, by_jacobian))
                by_scalars += by_scores[: len(SCALARS)] / PRIOR_DEVIATION
                return np.append(by_scalars, by_metric.ravel() + by_scores[len(SCALARS) :])

            return covariance, targets, log_jacobian, scores, pull_back

        leaf = torch.from_numpy(vector).requires_grad_()
        covariance, targets, log_jacobian, scores = ClosedForm.apply(terms, leaf)
        prior = gpytorch.distributions.MultivariateNormal(
            torch.zeros_like(targets), CholeskyOperator(covariance)
        )
        density = prior.log_prob(targets) + log_jacobian + STANDARD_NORMAL.log_prob(scores).sum()
        # Without the prior's constant, which would count against a fit for each parameter that it has.
        constant = len(vector) * math.log(2 * math.pi) / 2
        return density.item() + constant, torch.autograd.grad(density, leaf)[0].numpy()

    def _covariance(
        self, variances: Array, raw_metric: Array
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        metric, parts = metric_of(raw_metric), self._parts
        count, by_axes = len(self.points), raw_metric.ndim == 1
        embedded = self.points * metric if by_axes else self.points @ metric
        products = embedded @ embedded.T.copy()
        lengths = products.diagonal()
        distances = np.sqrt(np.maximum(lengths[:, None] + lengths - 2 * products, 0))
        parts[RELEVANT] = products if by_axes else 0
        np.square(products, out=parts[PAIRS])
        straight = self._straight * metric if by_axes and self._straight is not None else None
        straight_products = 0.0 if straight is None else straight @ straight.T.copy()
        parts[OTHER_PAIRS] = (straight_products if by_axes else parts[0]) ** 2
        parts[SMOOTH], parts[ROUGH] = MATERN_52.at(distances), MATERN_12.at(variances[RATE] * distances)
        covariance = (variances[:RATE] @ parts.reshape(RATE, -1) + 1).reshape(count, count)
        covariance.flat[:: count + 1] += variances[NUGGET]

        def pull_back(by_entry: Array) -> tuple[Array, Array]:
            """From symmetric derivatives by the entries to those by the raw variances and metric."""
            rough = variances[ROUGH] * parts[ROUGH] * by_entry
            by_variances = np.append(
                parts.reshape(RATE, -1) @ by_entry.ravel(), [-np.vdot(rough, distances), by_entry.trace()]
            )
            # How fast the Matérn parts fall with the distance, over that distance.
            scaled = np.minimum(math.sqrt(5) * distances, 200)
            pulls = variances[SMOOTH] * 5 / 3 * np.exp(-scaled) * (scaled + 1) * by_entry
            pulls += np.divide(variances[RATE] * rough, distances, out=scaled, where=distances > 0)
            pulls.flat[:: count + 1] = 0
            totals = pulls.sum(axis=1, keepdims=True)
            pulls += (2 * variances[PAIRS] * products + variances[RELEVANT] * by_axes) * by_entry
            by_embedded = 2 * (pulls @ embedded - totals * embedded)
            if not by_axes:
                return by_variances * variances[:WIDTH], metric_of(self.points.T @ by_embedded)
            by_logarithm = (by_embedded * embedded).sum(axis=0)
            if straight is not None:
                by_straight = 4 * variances[OTHER_PAIRS] * (straight_products * by_entry) @ straight
                by_logarithm += (by_straight * straight).sum(axis=0)
            return by_variances * variances[:WIDTH], -LENGTH_SCALE_LOG_DEVIATION * by_logarithm

        return covariance, pull_back

    def _targets(self, warp: Warp) -> tuple[Array, Array, Callable[[Array, Array], list[float]]]:
        """The warped values less their mean, and the log of the Jacobian that made them."""
        targets, count = warp.apply(self.values), len(self.values)
        targets -= targets.mean()

        def pull_back(by_targets: Array, by_jacobian: Array) -> list[float]:
            """To the derivatives by the raw width and shift."""
            by_spread = -(targets @ by_targets + count * by_jacobian)
            by_asinh = (by_targets - by_targets.mean() + by_spread * targets / (count - 1)) / warp.spread
            offsets, distinct = self.values - warp.shift, self._distinct - warp.shift
            by_offset, sizes = by_asinh / np.hypot(offsets, warp.width), np.hypot(distinct, warp.width)
            by_width = -by_offset @ offsets - count * by_jacobian * np.mean((warp.width / sizes) ** 2)
            by_shift = count * by_jacobian * np.mean(distinct / sizes / sizes) - by_offset.sum()
            return [by_width, by_shift * self._warp_units[1]]

        return targets, np.array(count * warp.log_slope(self._distinct).mean()), pull_back

    def climb(self, scalars: Array, raw_metric: Array, iterations: int) -> Hyperparameters:
        """The best hyperparameters found from a start."""
        size, shape = len(scalars), raw_metric.shape
        reach = np.full(raw_metric.size, 5.0 if raw_metric.ndim == 1 else 300.0)
        lower, upper = np.append(LOWER, -reach), np.append(UPPER, reach)
        if not self.warps:
            lower[WIDTH:size] = upper[WIDTH:size] = UPPER[WIDTH], 0.0
        start = np.append(scalars, raw_metric).clip(lower, upper)

        def maximise() -> list[Array]:
            with np.errstate(all="ignore"):
                density, best = maximum_of(
                    lambda vector: self.log_density(vector, shape), start, (lower, upper), iterations
                )
            return [np.array(density), best]

        # The trend's last digits also tell of the physical values, and of the machine.
        key = (
            self.points,
            self.values,
            self._parts[:RELEVANT, 0],
            self._warp_units,
            start,
            lower,
            shape,
            iterations,
        )
        density, best = remembered(key, maximise)
        scalars, raw_metric = best[:size], best[size:].reshape(shape)
        return Hyperparameters(
            self.kernel(scalars, raw_metric), self.warp(scalars), float(density), scalars, raw_metric
        )
