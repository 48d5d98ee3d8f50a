"""How far a design is from a target, by the quantile of its margin there. It costs no model call.

Unlike P_F, that quantile is smooth in the design, and has a slope where P_F is 0 or 1.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.definition import Layout
from localsus_cli.criteria.system import margin_scales
from localsus_cli.inputs.joint import Inputs
from localsus_cli.insights.design import EACH_PERIOD, SYSTEM
from localsus_cli.sampling.importance import normalised, sample_mixture, systematic_draws
from localsus_cli.studies.design.space import DesignSpace

QUICK_SAMPLES, PRECISE_SAMPLES = 2000, 24_000  # they give beta to about 0.02 and 0.005
CHUNK = 4000
CENTRES = 12
FEW_INPUTS = 4  # in more, most of a sample's length is noise, and a centre keeps only the rest
RIVAL_REACH = 1.5  # in beta; a margin that is safer by more adds nothing to the probability
BAND = 0.15  # in beta: the half width of the band round the quantile
BAND_POINTS = 24
FLATTEST = 0.05  # the slope that stands in for that of a margin with no scatter
BETAS = (-4.0, 8.0)  # beyond these a reliability index is only a bound


class Margins(Protocol):
    """Of a formula or a surrogate, at points that hold a design too."""

    def mean_margins(self, points: Array) -> Array: ...

    def combine(self, margins: Array) -> Array: ...

    def narrowed(self, name: str | None) -> "Margins": ...


@dataclass(frozen=True)
class ExactMargins:
    """Of a formula. `undefined` stands in where it has no value."""

    layout: Layout
    inputs: Inputs
    undefined: float
    name: str | None = None

    def mean_margins(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            margins = self.layout.margins(self.inputs.to_physical(points))
        return np.where(np.isfinite(margins), margins, self.undefined)

    def combine(self, margins: Array) -> Array:
        return self.layout.system.narrowed(self.name).value(margins)

    def narrowed(self, name: str | None) -> "ExactMargins":
        return replace(self, name=name)


@dataclass(frozen=True)
class Aim:
    name: str | None  # of the criterion; the system has none
    beta: float
    is_hazard: bool = False  # whether it holds for each period of a life

    @property
    def label(self) -> str:
        return EACH_PERIOD if self.is_hazard else self.name or SYSTEM

    @property
    def hazard(self) -> float:
        """How far the logarithm of P_F falls with beta."""
        return max(math.exp(-(self.beta**2) / 2 - special.log_ndtr(-self.beta)) / math.sqrt(2 * math.pi), 0.8)


@dataclass(frozen=True)
class Tail:
    """Points in the random inputs at which one design's margin is near its quantile."""

    aim: Aim
    margins: Margins
    space: DesignSpace
    design: Array
    scales: Array  # of the margins, to their spreads at this design
    quantile: float
    slope: float  # of the quantile, by beta
    band: Array  # a fair sample of such points
    points: Array  # fewer, with some for every margin that governs
    weights: Array
    values: Array

    @property
    def slack(self) -> float:
        """About by how much beta exceeds the aim."""
        return self.quantile / self.slope

    def slacks(self, designs: Array) -> Array:
        """The same at other designs: each point's share of P_F follows the change in its margin."""
        margins = self.margins.mean_margins(self.space.points(designs[:, None], self.points))
        values = self.margins.combine(margins / self.scales).reshape(len(designs), -1)
        changes, hazard = (values - self.values) / self.slope, self.aim.hazard
        return self.slack - special.logsumexp(-hazard * changes, b=self.weights, axis=1) / hazard


def tail_at(
    margins: Margins,
    space: DesignSpace,
    design: Array,
    aim: Aim,
    guide: Tail | None = None,
    samples: int = QUICK_SAMPLES,
) -> Tail:
    """By importance sampling round the band of a `guide`, which is the same tail at a design nearby."""
    margins, size = margins.narrowed(aim.name), space.dimension
    generator = np.random.default_rng(0)  # common numbers, so that near designs have like errors

    def at(u: Array) -> Array:
        chunks = np.split(u, range(CHUNK, len(u), CHUNK))
        return np.concatenate([margins.mean_margins(space.points(design, each)) for each in chunks])

    first = at(np.vstack([np.zeros(size), np.eye(size), generator.standard_normal((128, size))]))
    scales = margin_scales(first[size + 1 :])
    centres = [_plane_feet(first[: size + 1] / scales, margins, aim.beta)]
    if guide:
        known = guide.band[:: len(guide.band) // CENTRES]
        if size > FEW_INPUTS:
            moved = (known[:, None] + 0.3 * np.vstack([np.zeros(size), np.eye(size)])).reshape(-1, size)
            values = margins.combine(at(moved) / scales).reshape(len(known), -1)
            normals = _unit(values[:, 1:] - values[:, :1])
            known = (known * normals).sum(axis=1, keepdims=True) * normals
        centres.append(known)
    u, weights = sample_mixture(generator, np.vstack(centres), samples)
    columns = at(u) / scales
    values = margins.combine(columns)
    upper, quantile, lower = _quantiles(values, weights, aim.beta + np.array([-0.25, 0, 0.25]))
    slope = max((upper - lower) / 0.5, FLATTEST)
    distances = ((values - quantile) / (BAND * slope)) ** 2
    shares = normalised((weights + 1e-300) * np.exp(-(distances - distances.min()) / 2))
    band = u[systematic_draws(generator, shares, 10 * CENTRES)]
    rows, kept = _by_margin(generator, np.abs(columns - values[:, None]).argmin(axis=1), shares)
    tail = Tail(aim, margins, space, design, scales, quantile, slope, band, u[rows], kept, values[rows])
    return tail if guide else tail_at(margins, space, design, aim, tail, samples)


def reliability(
    margins: Margins, space: DesignSpace, design: Array, aim: Aim, samples: int = QUICK_SAMPLES
) -> Tail:
    """The tail whose quantile is 0, as far as `BETAS` reach. Its aim is the design's beta."""
    tail = tail_at(margins, space, design, aim)
    for _ in range(8):
        beta = float(np.clip(tail.aim.beta + np.clip(tail.slack, -3, 3), *BETAS))
        is_last = abs(beta - tail.aim.beta) < 0.05
        count = samples if is_last else QUICK_SAMPLES
        tail = tail_at(margins, space, design, replace(aim, beta=beta), tail, count)
        if is_last:
            break
    return replace(tail, aim=replace(aim, beta=float(np.clip(tail.aim.beta + tail.slack, *BETAS))))


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)


def _plane_feet(stencil: Array, margins: Margins, beta: float) -> Array:
    """Where each margin that may govern would do so, if it were a plane through the origin and the axes."""
    gaps = stencil[0] - margins.combine(stencil[:1])
    near = np.argsort(np.abs(gaps), kind="stable")[:CENTRES]
    near = near[np.abs(gaps[near]) <= max(RIVAL_REACH, np.abs(gaps).min())]
    return -(beta + gaps[near, None]) * _unit((stencil[1:, near] - stencil[0, near]).T)


def _quantiles(values: Array, weights: Array, betas: Array) -> list[float]:
    """Counted from the nearer end, where the weights are precise."""
    side = 1 if betas.mean() >= 0 else -1
    order = np.argsort(side * values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(special.ndtr(-side * betas), below, values[order]).tolist()


def _by_margin(generator: np.random.Generator, governing: Indices, shares: Array) -> tuple[Indices, Array]:
    """Rows and their weights. A margin with a small share keeps a few, or nothing would hold it back."""
    totals = np.bincount(governing, shares)
    leading = [each for each in np.argsort(-totals, kind="stable")[:BAND_POINTS] if totals[each] > 1e-4]
    rows, weights = [], []
    for column in leading:
        count = math.ceil(BAND_POINTS * totals[column]) + 1
        rows.append(systematic_draws(generator, shares * (governing == column), count))
        weights.append(np.full(count, totals[column] / count))
    return np.concatenate(rows), normalised(np.concatenate(weights))
