"""What data leave open of a family's parameters, as weighted members of the family.

The prior is flat in the location and in the logarithm of the scale. Without shapes that makes the predictive
law exact: over all samples, its quantiles are exceeded just as often as they claim.

A far tail is decided by members that are themselves very unlikely, which a sample of the posterior would
miss. So the members stand on a lattice, which is filled outwards from the mode to a set depth.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.laws import Varying, quantile
from localsus_cli.inputs.distributions.scipy_laws import SCIPY, ScipyLaw, has_slow_tails, is_slow
from localsus_cli.inputs.fitting.likelihood import Problem, minimise

# By the number of free parameters: the lattice's finest step in posterior stds, and its depth in log density.
_LATTICES = {1: (0.1, 55.0), 2: (0.35, 55.0), 3: (0.65, 36.0), 4: (1.4, 22.0), 5: (1.8, 17.0), 6: (2.2, 15.0)}
_MOST_MEMBERS = 20_000
_MOST_GROUPS = 200
_TAIL_INDICES = ("genextreme", "genpareto")  # families whose shape is one over the order of the last moment
_PLAUSIBLE = math.log(100)  # of a positive shape's logarithm, either way
_MARGIN = 3.0  # around the fitted shape, in its coordinate
_RUNAWAY = 9.0  # a search that ends beyond this was heading for a limit, such as the normal law


@dataclass(frozen=True)
class Members:
    """Each array has a row for each member, and one column."""

    shapes: list[Any]
    location: Array
    scale: Array
    log_weights: Array

    def standardised(self, x: Array) -> Array:
        return (x - self.location) / self.scale


@dataclass(frozen=True)
class _Shape:
    """A free shape, with a prior that is flat in its coordinate between `low` and `high`."""

    index: int
    value_at: Callable[[Array], Array]
    start: float
    low: float
    high: float


def _free_shape(problem: Problem, index: int, fitted: float) -> _Shape:
    described = problem.family._shape_info()[index]
    lower, upper = described.endpoints
    if problem.family.name in _TAIL_INDICES:
        return _Shape(index, np.positive, fitted, min(fitted, 0) - 1, max(fitted, 0) + 1)
    if math.isfinite(lower) and math.isfinite(upper):
        return _Shape(index, np.positive, np.clip(fitted, lower + 1e-3, upper - 1e-3), lower, upper)
    reach = _RUNAWAY if "location" in problem.free else math.inf
    if math.isinf(lower):
        start = float(np.clip(math.asinh(fitted), -reach, reach))
        return _Shape(index, np.sinh, start, min(start, 0) - _MARGIN, max(start, 0) + _MARGIN)
    start = float(np.clip(math.log(max(fitted - lower, 1e-9)), -reach, reach))
    plausible = _PLAUSIBLE if problem.name.startswith(SCIPY) else math.inf  # gamma and beta need no bounds
    low, high = min(start - _MARGIN, -plausible), max(start + _MARGIN, plausible)
    return _Shape(index, lambda coordinate: lower + np.exp(coordinate), start, low, high)


class _Posterior:
    """Its coordinates are the free shapes, and the normal scores that a member gives the extreme data.

    Unlike a location and a scale those are nearly independent of the shapes, and no end can cross the data.
    """

    def __init__(self, problem: Problem, fitted: Parameters) -> None:
        self._problem, self._family = problem, problem.family
        self._fitted = [fitted[key] for key in problem.shapes]
        self._shapes = [
            _free_shape(problem, index, fitted[key])
            for index, key in enumerate(problem.shapes)
            if key in problem.free
        ]
        self._data = [_grouped(each) for each in (problem.values, problem.below, problem.above)]
        self._anchors = self._choose_anchors()
        # Any smooth scale of scores will do, so a family with slow quantiles takes the fitted member's.
        shapes = dict(zip(problem.shapes, self._fitted, strict=True))
        self._ruler = (
            ScipyLaw(self._family.name, 0, 1, **shapes)
            if is_slow(self._family) or has_slow_tails(self._family)
            else None
        )
        self._start = np.array([*(shape.start for shape in self._shapes), *self._fitted_scores(fitted)])

    def _choose_anchors(self) -> Array:
        problem, (start, end) = self._problem, self._family.support(*self._fitted)
        ends, free = (
            np.array([problem.values.min(), problem.values.max()]),
            {"location", "scale"} & {*problem.free},
        )
        if len(free) != 1:
            return ends[: len(free)]
        if "location" in free:
            return ends[1:] if math.isfinite(end) else ends[:1]
        return ends[:1] if start > 0 else ends[[np.abs(ends - problem.fixed["location"]).argmax()]]

    def _fitted_scores(self, fitted: Parameters) -> Array:
        from scipy.special import ndtri

        count = sum(counts.sum() for _, counts in self._data)
        below = self._family.cdf(self._anchors, *self._fitted, fitted["location"], fitted["scale"])
        scores = ndtri(np.clip(below, 0.5 / count, 1 - 0.5 / count))
        return (
            np.array([scores.mean(), np.log(max(np.ptp(scores) / 2, 0.01))]) if len(scores) == 2 else scores
        )

    def members(self, points: Array) -> Members:
        from scipy.special import ndtr

        shapes, fixed, ones = list(self._fitted), self._problem.fixed, np.ones((len(points), 1))
        for column, shape in enumerate(self._shapes):
            shapes[shape.index] = shape.value_at(points[:, [column]])
        scores, prior = points[:, len(self._shapes) :], 0 * ones
        if scores.shape[1] == 2:  # their middle, and the logarithm of half their distance
            scores, prior = scores[:, :1] + np.exp(scores[:, 1:]) * [-1, 1], scores[:, 1:]
        law = self._ruler or Varying(_Unfrozen(self._family, shapes))  # type: ignore[arg-type]
        places = quantile(law, ndtr(scores), ndtr(-scores))
        prior = prior - (scores**2 / 2 + law.logpdf(places)).sum(axis=1, keepdims=True)
        location, scale = fixed.get("location", 0) * ones, fixed.get("scale", 1) * ones
        if len(self._anchors) == 2:
            scale = np.diff(self._anchors) / np.diff(places)
            prior += 2 * np.log(scale)
        elif "scale" not in fixed:
            scale = (self._anchors - location) / places
            prior -= np.log(np.abs(places))
        if "location" not in fixed:
            location = self._anchors[0] - scale * places[:, :1]
        members = Members(shapes, location, scale, prior)
        return Members(shapes, location, scale, prior + self._log_likelihood(members))

    def _log_likelihood(self, members: Members) -> Array:
        (values, counts), *censored = self._data
        densities = self._family.logpdf(members.standardised(values), *members.shapes) - np.log(members.scale)
        total = densities.sum(axis=1)
        # Equal values were rounded. Taken as exact, they would reward a spike without limit.
        if self._shapes and "location" in self._problem.free:
            densities = np.minimum(densities, -np.log(np.diff(np.unique(self._problem.values)).min()))
        total += (densities * (counts - 1)).sum(axis=1)
        for is_upper, (limits, counts) in enumerate(censored):
            if len(limits):
                total += (self._log_tails(members, limits, bool(is_upper)) * counts).sum(axis=1)
        return total[:, None]

    def _log_tails(self, members: Members, limits: Array, is_upper: bool) -> Array:
        from scipy.integrate import tanhsinh

        family, places = self._family, members.standardised(limits)
        if not has_slow_tails(family):
            return np.log((family.sf if is_upper else family.cdf)(places, *members.shapes))
        # Outwards from each limit, in units of the data's spread.
        step = (1 if is_upper else -1) * (np.ptp(self._problem.values) / 4 or members.scale) / members.scale
        length = np.maximum((family.support(*members.shapes)[is_upper] - places) / step, 0)

        def density(way: Array, places: Array, step: Array, *shapes: Array) -> Array:
            return np.nan_to_num(family.pdf(places + way * step, *shapes), posinf=0) * np.abs(step)

        found = tanhsinh(density, 0, length, args=(places, step, *members.shapes), minlevel=2, maxlevel=2)
        return np.log(np.minimum(found.integral, 1))

    def log_density(self, points: Array, is_bounded: bool = True) -> Array:
        inside = np.ones(len(points), bool)
        for column, shape in enumerate(self._shapes if is_bounded else ()):
            inside &= (shape.low < points[:, column]) & (points[:, column] < shape.high)
        found = np.full(len(points), -np.inf)
        found[inside] = self.members(points[inside]).log_weights[:, 0]
        return np.where(np.isfinite(found), found, -np.inf)

    def mode(self) -> Array:
        return minimise(lambda point: -self.log_density(point[None])[0], self._start, tolerance=1e-2)


@dataclass(frozen=True)
class _Unfrozen:
    """Freezing a family takes longer than most of its calls."""

    family: Any
    shapes: Sequence[Any]

    def __getattr__(self, method: str) -> Callable[[Array], Array]:
        return lambda x: getattr(self.family, method)(x, *self.shapes)


def _grouped(values: Array) -> tuple[Array, Array]:
    """Values with their counts. Many become two for each group of neighbours, with its mean and variance."""
    from scipy.special import expit

    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 * _MOST_GROUPS:
        return distinct, counts.astype(float)
    shares = expit(np.linspace(-1, 1, _MOST_GROUPS) * math.log(len(values)))
    groups = np.split(np.sort(values), np.unique(np.round(shares * len(values)).astype(int)))
    pairs = [
        (group.mean() + side * group.std(), len(group) / 2)
        for group in groups
        if len(group)
        for side in (-1, 1)
    ]
    distinct, places = np.unique([value for value, _ in pairs], return_inverse=True)
    return distinct, np.bincount(places, [count for _, count in pairs]).astype(float)


def posterior_members(problem: Problem, fitted: Parameters) -> tuple[Members, float]:
    """Members whose weights add up to 1, and the depth that they reach. Raises `ParameterError`."""
    from scipy.special import logsumexp

    posterior = _Posterior(problem, fitted)
    mode = posterior.mode()
    if not np.isfinite(peak := posterior.log_density(mode[None])[0]):
        raise ParameterError(
            "The error of this fit can't be told. Hold a parameter, or take another family.", "fit"
        )
    axes = _axes(lambda points: posterior.log_density(points, is_bounded=False), mode)
    # Askew, so that no two members share a parameter, and an edge of the posterior is met evenly.
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=axes.shape))[0] @ axes
    step, depth = _LATTICES[len(mode)]
    while (points := _fill(posterior.log_density, mode, step * axes, peak - depth)) is None:
        step *= 2 ** (1 / len(mode))
    found = posterior.members(points)
    return Members(
        found.shapes, found.location, found.scale, found.log_weights - logsumexp(found.log_weights)
    ), depth


def _axes(log_density: Callable[[Array], Array], mode: Array) -> Array:
    """Rows that are each one posterior std long, by the curvature at the mode, but no longer than 1."""
    axes: Array = 0.02 * np.eye(len(mode))
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    for _ in range(3):
        steps = (signs[:, 0, None, None, None] * axes[:, None] + signs[:, 1, None, None, None] * axes) / 4
        values = log_density(mode + steps.reshape(-1, len(mode))).reshape(4, len(mode), len(mode))
        curvature = np.nan_to_num(-4 * np.tensordot(signs.prod(axis=1), values, 1), posinf=0, neginf=0)
        sizes, directions = np.linalg.eigh(curvature)
        precision = (directions * np.abs(sizes)) @ directions.T + axes @ axes.T
        axes = np.linalg.inv(np.linalg.cholesky(precision)) @ axes
    return axes


def _fill(log_density: Callable[[Array], Array], mode: Array, axes: Array, floor: float) -> Array | None:
    """The lattice's points above the floor that are connected to the mode; None if they are too many."""
    moves = np.vstack([np.eye(len(mode), dtype=int), -np.eye(len(mode), dtype=int)])
    waves = [np.zeros((1, len(mode)), int)]
    seen, count = {(0,) * len(mode)}, 1
    while fresh := {*map(tuple, (waves[-1][:, None] + moves).reshape(-1, len(mode)).tolist())} - seen:
        seen |= fresh
        wave = np.array(sorted(fresh))
        waves.append(wave[log_density(mode + wave @ axes) > floor])
        if (count := count + len(waves[-1])) > _MOST_MEMBERS:
            return None
    return mode + np.vstack(waves) @ axes
