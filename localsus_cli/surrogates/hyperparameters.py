"""The default surrogate as a GPyTorch model, from which its kernel and its warp of g are learned."""

import math
from dataclasses import dataclass
from typing import Any

import gpytorch
import torch
from gpytorch.kernels import MaternKernel
from gpytorch.priors import NormalPrior
from torch import Tensor

from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.fitting import CholeskyOperator, maximise
from localsus_cli.surrogates.kernel import Kernel, embed, hermite_features, physical_features, straightened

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
    "pairs": (-4.0, -4.0, 4.0, -22.0, 6.0),
    "physical_pairs": (-4.0, -4.0, 4.0, -22.0, 6.0),
}
WARP = slice(8, 10)
START, PRIOR_MEAN, PRIOR_DEVIATION, LOWER, UPPER = torch.tensor([*SCALARS.values()], dtype=torch.float64).T
# A plane and nothing else.
PLANE_START = torch.tensor([0, -10, -10, -10, -8, -12, 1, -12, 5, 0, -2, -12, -12], dtype=torch.float64)
# A plane in the logarithm, and little else.
POWER_LAW_START = torch.tensor([-1, -7, -9, -1, -4, -9, 1, -11, 1.5, 0, -4, -6, -8], dtype=torch.float64)
LENGTH_SCALE_LOG_DEVIATION = 1.5  # round a median of 2√d
PROJECTED_LENGTH_SCALE = 3.0
POLE_WIDTH, POLE_SHIFT = 0.05, 0.5  # the units of a warp round a pole, over its distance from the values
ONE = torch.tensor(1.0, dtype=torch.float64)
_NO_POINTS = torch.zeros(1, 1, dtype=torch.float64)


@dataclass(frozen=True)
class Warp:
    """Linear within `width` of `shift` and logarithmic beyond, which tames exponential limit states."""

    shift: Tensor
    width: Tensor
    spread: Tensor

    @classmethod
    def standardising(cls, values: Tensor, shift: Tensor, width: Tensor) -> "Warp":
        """The warp that leaves `values` with unit standard deviation."""
        return cls(shift, width, ((values - shift) / width).asinh().std())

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

    def at(self, distances: Tensor) -> Tensor:
        """Overwrites its argument."""
        return self.forward(_NO_POINTS, _NO_POINTS, distances=distances)


SMOOTH, ROUGH = (SharedDistanceMatern(nu=nu).double().requires_grad_(False) for nu in (2.5, 0.5))
STANDARD_NORMAL = NormalPrior(0 * ONE, ONE, validate_args=False)


class Covariance(torch.autograd.Function):
    """The prior covariance of a design, with its derivatives in closed form: tracing takes thrice as long."""

    @staticmethod
    def forward(
        context: Any, model: "SurrogateModel", variances: Tensor, embedded: Tensor, straight: Tensor | None
    ) -> Tensor:
        context.named = named = dict(zip(SCALARS, variances.tolist(), strict=True))
        products = embedded @ embedded.T
        lengths = products.diagonal()
        distances = (lengths[:, None] + lengths).sub_(products, alpha=2).clamp_min_(0).sqrt_()
        parts = {
            **model.grams,
            "smooth": SMOOTH.at(distances.clone()),
            # The cap keeps exp away from subnormal numbers, which are many times slower.
            "rough": ROUGH.at((distances * named["rough_rate"]).clamp_max_(100)),
            "pairs": products.square(),
        }
        if model.raw_metric.ndim == 1:
            parts["relevant_linear"] = products
        if straight is not None:
            context.straight_products = straight @ straight.T
            parts["physical_pairs"] = context.straight_products.square()
        covariance = torch.ones_like(products)
        for name, part in parts.items():
            covariance.add_(part, alpha=named[name])
        covariance.diagonal().add_(named["nugget"])
        context.parts, context.products, context.distances = parts, products, distances
        context.save_for_backward(embedded, straight)
        return covariance

    @staticmethod
    def backward(context: Any, by_entry: Tensor) -> tuple[None, Tensor, Tensor, Tensor | None]:
        """`by_entry` is symmetric."""
        (embedded, straight), named, parts = context.saved_tensors, context.named, context.parts
        distances, flat = context.distances, by_entry.flatten()
        slopes = {name: float(flat @ part.flatten()) for name, part in parts.items()}
        rough = parts["rough"].mul_(by_entry)
        slopes["rough_rate"] = -named["rough"] * float(rough.flatten() @ distances.flatten())
        slopes["nugget"] = float(by_entry.trace())
        # How fast each Matérn part falls with the distance, over that distance.
        pulls = rough.div_(distances).nan_to_num_(0.0, 0.0, 0.0).mul_(named["rough"] * named["rough_rate"])
        scaled = distances.mul_(math.sqrt(5))
        smooth = scaled.neg().exp_().mul_(scaled.add_(1))
        pulls.addcmul_(smooth, by_entry, value=named["smooth"] * 5 / 3).fill_diagonal_(0)
        totals = pulls.sum(dim=1, keepdim=True)
        pulls.addcmul_(context.products, by_entry, value=2 * named["pairs"])
        if "relevant_linear" in parts:
            pulls.add_(by_entry, alpha=named["relevant_linear"])
        by_straight = None
        if straight is not None:
            by_straight = 4 * named["physical_pairs"] * (context.straight_products.mul_(by_entry) @ straight)
        by_variances = embedded.new_tensor([slopes.get(name, 0.0) for name in SCALARS])
        return None, by_variances, 2 * (pulls @ embedded - totals * embedded), by_straight


class SurrogateModel(gpytorch.Module):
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
        super().__init__()
        self.points, self.values = points, values
        self.unit, self.pole = unit, pole
        self.scalars = torch.nn.Parameter(scalars.clone())
        self.raw_metric = torch.nn.Parameter(raw_metric.clone())
        features = dict(zip(("linear", "square", "cube"), hermite_features(points), strict=True))
        self.physical, self.straight = physical, None
        if physical:
            features["physical"] = physical_features(physical, points)
            self.straight = straightened(physical, points) if raw_metric.ndim == 1 else None
        self.grams = {name: each @ each.T / points.shape[1] for name, each in features.items()}
        self.distinct_values = values.unique()

    def metric(self) -> Tensor:
        root = math.sqrt(len(self.raw_metric))
        if self.raw_metric.ndim == 2:
            return self.raw_metric / (PROJECTED_LENGTH_SCALE * root)
        return (-LENGTH_SCALE_LOG_DEVIATION * self.raw_metric).exp() / (2 * root)

    def forward(self, points: Tensor) -> gpytorch.distributions.MultivariateNormal:
        """The prior at the training points."""
        metric = self.metric()
        straight = None if self.straight is None else embed(self.straight, metric)
        covariance = Covariance.apply(self, self.scalars.exp(), embed(points, metric), straight)
        zeros = points.new_zeros(len(points))
        return gpytorch.distributions.MultivariateNormal(zeros, CholeskyOperator(covariance))

    def kernel(self) -> Kernel:
        variances, metric = self.scalars.exp(), self.metric()
        trend_variances = variances[:3, None].repeat(1, len(metric)) / len(metric)
        if metric.ndim == 1:
            trend_variances[0] += variances[3] * metric.square()
        smooth, rough, rough_rate, nugget = variances[4:8].tolist()
        physical, pairs, physical_pairs = variances[10:].tolist()
        return Kernel(
            metric,
            trend_variances.sqrt(),
            smooth,
            rough,
            rough_rate,
            nugget,
            self.physical,
            math.sqrt(physical / len(metric)),
            pairs,
            0.0 if self.straight is None else physical_pairs,
        )

    def warp(self) -> Warp:
        log_width, shift = self.scalars[WARP]
        if pole := self.pole:
            centre = pole.value + shift * POLE_SHIFT * pole.gap
            return Warp.standardising(self.values, centre, log_width.exp() * POLE_WIDTH * pole.gap)
        return Warp.standardising(self.values, shift * self.unit, log_width.exp() * self.unit)

    def log_posterior(self) -> Tensor:
        warp = self.warp()
        warped = warp.apply(self.values)
        # A plateau counts once, or the warp would gain without end by stretching it.
        log_jacobian = warp.log_slope(self.distinct_values).mean() * len(warped)
        scores = torch.cat([(self.scalars - PRIOR_MEAN) / PRIOR_DEVIATION, self.raw_metric.flatten()])
        log_likelihood = self.forward(self.points).log_prob(warped - warped.mean())
        return log_likelihood + log_jacobian + STANDARD_NORMAL.log_prob(scores).sum()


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
    log_posterior = maximise(model, model.log_posterior, bounds, iterations)
    model.requires_grad_(False)
    return Hyperparameters(
        model.kernel(), model.warp(), log_posterior, model.scalars.data, model.raw_metric.data
    )
