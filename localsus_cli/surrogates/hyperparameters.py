"""The default surrogate as a GPyTorch model, from which its kernel and its warp of g are learned."""

import math
from dataclasses import dataclass

import gpytorch
import torch
from gpytorch.kernels import LinearKernel, MaternKernel
from gpytorch.priors import NormalPrior
from linear_operator import to_linear_operator
from torch import Tensor

from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.fitting import PairwiseDistances, maximise_likelihood
from localsus_cli.surrogates.kernel import Kernel, embed, hermite_features, physical_features

POLE_GAPS = torch.linspace(-8, 2, 31, dtype=torch.float64).exp()  # over the range of the values
LEAST_FREEDOM = 3  # points beyond those that a plane takes
POLE_EVIDENCE = 2.0  # in log likelihood, over a plane through the plain values
MOST_UNEXPLAINED = 0.1  # of the logarithms' variance; kinks and several modes leave more

# Start, prior mean, prior deviation, lower and upper bound. All but the shift are logarithms, of variances
# where the kernel has one; the width and the shift are in units of a typical g.
SCALARS = {
    "linear": (-1.0, -2.0, 4.0, -20.0, 4.0),
    "square": (-3.0, -3.0, 4.0, -20.0, 4.0),
    "cube": (-6.0, -6.0, 4.0, -22.0, 2.0),
    "relevant_linear": (-1.0, -2.0, 4.0, -20.0, 6.0),  # slopes that follow the length scales
    "smooth": (-1.0, 0.0, 3.0, -18.0, 6.0),
    "rough": (-6.0, -6.0, 4.0, -22.0, 2.0),
    "rough_rate": (1.0, 1.0, 1.0, -1.0, 5.0),
    "nugget": (-7.0, -12.0, 5.0, -18.0, 1.0),
    "width": (1.5, 2.0, 2.0, -3.0, 9.0),
    "shift": (0.0, 0.0, 1.0, -3.0, 3.0),
    "physical": (-2.0, -2.0, 4.0, -20.0, 4.0),  # slopes by the physical values
}
WARP = slice(8, 10)
START, PRIOR_MEAN, PRIOR_DEVIATION, LOWER, UPPER = torch.tensor([*SCALARS.values()], dtype=torch.float64).T
# A plane and nothing else.
PLANE_START = torch.tensor([0, -10, -10, -10, -8, -12, 1, -12, 5, 0, -2], dtype=torch.float64)
# A plane in the logarithm, and little else.
POWER_LAW_START = torch.tensor([-1, -7, -9, -1, -4, -9, 1, -11, 1.5, 0, -4], dtype=torch.float64)
LENGTH_SCALE_LOG_DEVIATION = 1.5  # round a median of 2√d
PROJECTED_LENGTH_SCALE = 3.0
POLE_WIDTH, POLE_SHIFT = 0.05, 0.5  # the units of a warp round a pole, over its distance from the values
ONE = torch.tensor(1.0, dtype=torch.float64)


@dataclass(frozen=True)
class Warp:
    """Linear within `width` of `shift` and logarithmic beyond, which tames exponential limit states."""

    shift: Tensor
    width: Tensor
    spread: Tensor

    @classmethod
    def standardising(cls, values: Tensor, shift: Tensor, width: Tensor) -> "Warp":
        """The warp that leaves `values` with unit standard deviation."""
        return cls(shift, width, cls(shift, width, torch.ones_like(width)).apply(values).std())

    def apply(self, values: Tensor) -> Tensor:
        return (
            ((values - self.shift) / self.width).asinh() + (self.shift / self.width).asinh()
        ) / self.spread

    def invert(self, warped: Tensor) -> Tensor:
        # The clamp keeps a wild prediction finite.
        inner = (warped * self.spread - (self.shift / self.width).asinh()).clamp(-100, 100)
        return inner.sinh() * self.width + self.shift

    def log_slope(self, values: Tensor) -> Tensor:
        return -(torch.hypot(values - self.shift, self.width) * self.spread).log()


@dataclass(frozen=True)
class Pole:
    """The value that g would have if its load effect, or its resistance, were zero."""

    value: float
    gap: float  # from the nearest value, or from zero if that is nearer


def find_pole(points: Tensor, values: Tensor) -> Pole | None:
    """Where log |g − pole| is close to a plane, as for a limit less a product of powers (Box and Cox)."""
    count, dimension = points.shape
    if (freedom := count - dimension - 1) < LEAST_FREEDOM:
        return None
    basis = torch.linalg.qr(torch.column_stack([torch.ones_like(values), points])).Q

    def unexplained(columns: Tensor) -> Tensor:
        return (columns - basis @ (basis.T @ columns)).square().sum(dim=0) / freedom

    lowest, highest = values.min().clamp_max(0), values.max().clamp_min(0)
    gaps = (highest - lowest) * POLE_GAPS
    poles = torch.cat([lowest - gaps, highest + gaps])
    logarithms = (values[:, None] - poles).abs().log()
    variances = unexplained(logarithms)
    gains = freedom * ((unexplained(values) / variances).log() / 2 - logarithms.mean(dim=0))
    best = int(gains.argmax())
    is_plane = variances[best] < MOST_UNEXPLAINED * logarithms[:, best].var()
    if not (is_plane and gains[best] > POLE_EVIDENCE):
        return None
    return Pole(float(poles[best]), float(gaps[best % len(gaps)]))


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    warp: Warp
    log_posterior: float
    scalars: Tensor  # the raw parameters, from which the next fit may start
    raw_metric: Tensor

    @property
    def raw(self) -> tuple[Tensor, Tensor]:
        return self.scalars, self.raw_metric


class SharedDistanceMatern(MaternKernel):
    """Takes its distances ready-made, so that both Matérn parts pay for them once."""

    def covar_dist(self, *_: Tensor, distances: Tensor, **__: object) -> Tensor:
        return distances


class SurrogateModel(gpytorch.models.ExactGP):
    """`raw_metric` has a standard normal prior: `(d,)` for length scales, `(d, r)` for a projection."""

    def __init__(
        self,
        points: Tensor,
        values: Tensor,
        unit: float,
        scalars: Tensor,
        raw_metric: Tensor,
        physical: PhysicalTrend | None = None,
        pole: Pole | None = None,
    ) -> None:
        untransformed = gpytorch.constraints.GreaterThan(0.0, transform=None)
        super().__init__(
            points, values, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=untransformed)
        )
        self.likelihood.noise = 0.0  # `forward` adds the nugget
        self.linear_kernel = LinearKernel()
        self.smooth_kernel, self.rough_kernel = SharedDistanceMatern(nu=2.5), SharedDistanceMatern(nu=0.5)
        self.double().requires_grad_(False)
        self.linear_kernel.variance = ONE / points.shape[1]
        self.unit, self.pole = unit, pole
        self.scalars = torch.nn.Parameter(scalars.clone())
        self.raw_metric = torch.nn.Parameter(raw_metric.clone())
        self.register_prior("scalars_prior", NormalPrior(PRIOR_MEAN, PRIOR_DEVIATION), "scalars")
        self.register_prior("metric_prior", NormalPrior(0 * ONE, ONE), "raw_metric")
        self.grams = torch.stack([self.linear_kernel(each).to_dense() for each in hermite_features(points)])
        self.physical = physical
        features = physical_features(physical, points)
        self.physical_gram = features @ features.T / points.shape[1]
        self.distinct_values = values.unique()

    def metric(self) -> Tensor:
        root = math.sqrt(len(self.raw_metric))
        if self.raw_metric.ndim == 2:
            return self.raw_metric / (PROJECTED_LENGTH_SCALE * root)
        return (-LENGTH_SCALE_LOG_DEVIATION * self.raw_metric).exp() / (2 * root)

    def forward(self, points: Tensor) -> gpytorch.distributions.MultivariateNormal:
        """The prior at the training points."""
        variances = self.scalars.exp()
        relevant_linear, smooth, rough, rough_rate, nugget = variances[3:8]
        embedded = embed(points, self.metric())
        distances = PairwiseDistances.apply(embedded)
        covariance = (
            torch.tensordot(variances[:3], self.grams, dims=1)
            .addcmul(smooth, self.smooth_kernel.forward(embedded, embedded, distances=distances))
            .addcmul(rough, self.rough_kernel.forward(embedded, embedded, distances=distances * rough_rate))
            .add(torch.diag(nugget.expand(len(points))) + 1)
        )
        if self.raw_metric.ndim == 1:
            # Inner products from the distances, which spares a matrix product.
            halves = embedded.square().sum(dim=1) / 2
            products = (halves[:, None] + halves).addcmul(distances, distances, value=-0.5)
            covariance = covariance.addcmul(relevant_linear, products)
        if self.physical:
            covariance = covariance.addcmul(variances[-1], self.physical_gram)
        zeros = points.new_zeros(len(points))
        return gpytorch.distributions.MultivariateNormal(zeros, to_linear_operator(covariance))

    def kernel(self) -> Kernel:
        variances, metric = self.scalars.exp(), self.metric()
        trend_variances = variances[:3, None].repeat(1, len(metric)) / len(metric)
        if metric.ndim == 1:
            trend_variances[0] += variances[3] * metric.square()
        smooth, rough, rough_rate, nugget = variances[4:8].tolist()
        physical_scale = math.sqrt(variances[-1] / len(metric))
        return Kernel(
            metric, trend_variances.sqrt(), smooth, rough, rough_rate, nugget, self.physical, physical_scale
        )

    def warp(self) -> Warp:
        log_width, shift = self.scalars[WARP]
        if pole := self.pole:
            centre = pole.value + shift * POLE_SHIFT * pole.gap
            return Warp.standardising(self.train_targets, centre, log_width.exp() * POLE_WIDTH * pole.gap)
        return Warp.standardising(self.train_targets, shift * self.unit, log_width.exp() * self.unit)

    def warped_targets(self) -> tuple[Tensor, Tensor]:
        warp = self.warp()
        warped = warp.apply(self.train_targets)
        # A plateau counts once, or the warp would gain without end by stretching it.
        return warped - warped.mean(), warp.log_slope(self.distinct_values).mean() * len(warped)


def fit_hyperparameters(
    points: Tensor,
    values: Tensor,
    unit: float,
    scalars: Tensor,
    raw_metric: Tensor,
    iterations: int,
    physical: PhysicalTrend | None = None,
    warps: bool = True,
    pole: Pole | None = None,
) -> Hyperparameters:
    """Climb from a start. `values` must vary, and `unit` is their typical size."""
    model = SurrogateModel(points, values, unit, scalars, raw_metric, physical, pole)
    reach = 5.0 if raw_metric.ndim == 1 else 300.0
    lower, upper = LOWER.clone(), UPPER.clone()
    if not warps:
        model.scalars.data[WARP] = lower[WARP] = upper[WARP] = torch.stack([UPPER[WARP.start], 0 * ONE])
    bounds = {"scalars": (lower, upper), "raw_metric": (-reach * ONE, reach * ONE)}
    log_posterior = maximise_likelihood(model, points, model.warped_targets, bounds, iterations)
    model.requires_grad_(False)
    return Hyperparameters(
        model.kernel(), model.warp(), log_posterior, model.scalars.data, model.raw_metric.data
    )
