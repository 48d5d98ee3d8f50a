"""How much higher P_F would be if it allowed for the error of the fitted parameters. No model call is made.

Failure is sampled again on the formula or the surrogate, with each fitted input under its predictive law.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.system import margin_scales
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.inputs.dependence.copulas import t_to_normal
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.random_fields import expand
from localsus_cli.inputs.variable import Variable
from localsus_cli.insights.evidence import Evidence, FitFactors
from localsus_cli.insights.modes import modes_by_criteria
from localsus_cli.insights.weighting import effective_count, standard_errors, subsample, take
from localsus_cli.methods.contract import Estimate, WeightedSamples
from localsus_cli.question import Target
from localsus_cli.records import Record
from localsus_cli.sampling.subset import Response, subset_simulation

if TYPE_CHECKING:
    from localsus_cli.inputs.joint import Inputs

Margin = Callable[[Array], Array]

_SAMPLES, _FEWEST_SAMPLES, _MOST_VALUES = 3000, 500, 300_000  # of a level
_P0, _MOST_LEVELS = 0.2, 25
_ENOUGH = 40  # samples behind a share
_REACH = {True: 30.0, False: 7.0}  # the normal score up to which a formula is asked, and a surrogate
_RAREST = 8.0  # score of a predictive law
_MOST_CRITERIA = 12
_MISSED = 1.5  # a ratio of two estimates that is more than their noise
_NOISE = 3.0  # standard errors
_NOTICEABLE, _LARGE = 1.1, 2.0  # factors


@dataclass(frozen=True)
class _Fit:
    variable: Variable
    fitted: Marginal
    predictive: Marginal

    @property
    def extra(self) -> int:
        """The entries of a vector share the errors of its mean and its spread, which are two dimensions."""
        return 2 * ((self.variable.size or 1) > 1)

    def values(self, z: Array, errors: Array) -> Array:
        from scipy.special import chdtri, ndtr

        if self.variable.field:
            z = expand(self.variable.field).at_points(z)
        if self.extra and self.variable.sample:
            count = max(len(self.variable.sample.values), 2)
            spread = np.sqrt(chdtri(count - 1, ndtr(errors[:, 1:])) / (count - 1))
            z = t_to_normal((z * math.sqrt(count) + errors[:, :1]) / math.sqrt(count + 1) / spread, count - 1)
        return self.predictive.to_physical(z)

    def scores(self, x: Array) -> Array:
        z = self.fitted.to_standard(x)
        return expand(self.variable.field).coefficients(z) if self.variable.field else z


class _Uncertain:
    """Reads points of standard normal space, with the fits' extra dimensions, under the predictive laws."""

    def __init__(self, inputs: "Inputs", fits: Sequence[_Fit], reach: float) -> None:
        self._inputs, self._fits, self._reach = inputs, fits, reach
        self.dimension = inputs.dimension + sum(fit.extra for fit in fits)

    def margin(self, as_fitted: Margin, points: Array) -> Array:
        """Beyond what a fitted law reaches, the margin goes on in a straight line in the input's values."""
        inputs, start = self._inputs, self._inputs.dimension
        outer = inputs.correlated_normals(points[:, :start]).copy()
        inner, beyond = outer.copy(), np.zeros(len(points))
        for fit in self._fits:
            own, start = inputs.groups[fit.variable.name], start + fit.extra
            x = fit.values(outer[:, own], points[:, start - fit.extra : start])
            low, median, high = fit.fitted.to_physical(np.array([-self._reach, 0, self._reach]))
            edge = np.clip(x, low, high)
            back = np.where(x == edge, x, (edge + median) / 2)
            beyond = np.fmax(beyond, np.fmax.reduce((x - edge) / (edge - back), axis=1))
            outer[:, own], inner[:, own] = fit.scores(edge), fit.scores(back)
        outer, inner = (np.clip(each, -self._reach, self._reach) for each in (outer, inner))
        values = as_fitted(inputs.dependence.unmix(outer))
        if (rows := (beyond > 0) & np.isfinite(values)).any():
            fall = as_fitted(inputs.dependence.unmix(inner[rows])) - values[rows]
            values[rows] -= beyond[rows] * np.where(np.isfinite(fall), fall, 0).clip(0)
        return values

    def probabilities(self, as_fitted: Margin) -> tuple[float, float]:
        """Of failure under the predictive laws, and under the fitted ones."""
        width, predictive = self._inputs.dimension, partial(self.margin, as_fitted)

        def either(points: Array) -> Array:
            return np.minimum(predictive(points), as_fitted(points[:, :width]))

        # One set of samples serves both, so that a small difference isn't lost in their noise.
        failing, weight = _failures(either, self.dimension)
        counts = (
            [int((each <= 0).sum()) for each in (predictive(failing), as_fitted(failing[:, :width]))]
            if len(failing)
            else [0, 0]
        )
        wider, plain = (count * weight for count in counts)
        if counts[1] < _ENOUGH:
            failing, weight = _failures(as_fitted, width)
            plain = len(failing) * weight
        along = max(self._along(fit, predictive) for fit in self._fits)
        return along if along > _MISSED * wider else wider, plain

    def _along(self, fit: _Fit, predictive: Margin) -> float:
        """Of failure in one input's far tails, which the levels pass by if g is flat until there."""
        generator, count = np.random.default_rng(0), _level_size(self.dimension)
        points, own = (
            generator.standard_normal((count, self.dimension)),
            np.linspace(-_RAREST, _RAREST, count),
        )
        points[:, self._inputs.groups[fit.variable.name][0]] = own
        weights = np.exp(-(own**2) / 2)
        weights = weights[predictive(points) <= 0] / weights.sum()
        return float(weights.sum()) if len(weights) and effective_count(weights) >= _ENOUGH / 4 else 0.0


def _level_size(dimension: int) -> int:
    return int(np.clip(_MOST_VALUES // dimension, _FEWEST_SAMPLES, _SAMPLES))


def _failures(margin: Margin, dimension: int) -> tuple[Array, float]:
    """Failing points, and the probability that each stands for."""
    response, size = Response(margin, dimension), _level_size(dimension)
    last = subset_simulation(np.random.default_rng(0), response, size, _P0, _MOST_LEVELS).levels[-1]
    return last.samples.points[last.samples.values <= 0], last.mass / size


def _margins_of_oracle(estimate: Estimate, dimension: int) -> tuple[Margin, dict[str, Margin]]:
    """That of the system, and each criterion's."""
    oracle = estimate.oracle
    assert oracle
    typical = oracle(np.random.default_rng(0).standard_normal((_FEWEST_SAMPLES, dimension)))
    is_series = typical.margins.shape[1] > 1 and np.array_equal(typical.g, typical.margins.min(axis=1))
    scales = margin_scales(typical.margins)

    def read(column: int | None, points: Array) -> Array:
        outcome = oracle(points)
        values = outcome.g if column is None else outcome.margins[:, column]
        if column is None and is_series:  # or the criterion in the smallest units would lead the levels
            values = np.where(np.isfinite(values), (outcome.margins / scales).min(axis=1), values)
        return np.where(np.isnan(values), np.inf, values)

    criteria = estimate.criteria if 1 < len(estimate.criteria) <= _MOST_CRITERIA else []
    return partial(read, None), {each.name: partial(read, column) for column, each in enumerate(criteria)}


def _margin_of_planes(failures: WeightedSamples) -> Margin | None:
    """A plane for each way of failing, across the mean of its samples. Noise in that mean is dropped."""
    few = subsample(failures, _SAMPLES)
    modes = np.array([mode.point for mode in modes_by_criteria(few, None)])
    nearest, normals = (few.points @ modes.T - (modes**2).sum(axis=1) / 2).argmax(axis=1), []
    for mode in np.unique(nearest):
        own = take(few, rows := np.flatnonzero(nearest == mode), few.weights[rows])
        centre = np.average(own.points, axis=0, weights=own.weights)
        normals.append(np.where(np.abs(centre) > _NOISE * standard_errors(own, own.points), centre, 0.0))
    lengths = np.linalg.norm(normals, axis=1)
    if lengths.min() < 1:
        return None
    directions, distances = np.array(normals) / lengths[:, None], lengths - 1 / lengths
    return lambda points: (distances - points @ directions.T).min(axis=1)


def _margin_of_trend(population: WeightedSamples, inputs: "Inputs") -> Margin:
    """Linear in the physical values, for runs of which none has failed."""
    from scipy.linalg import lstsq

    known = population.take(np.isfinite(population.values))
    x = inputs.to_physical(known.points)
    centre, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    slopes = lstsq((x - centre) / spread, known.values - known.values.mean(), cond=1e-9)[0] / spread
    return lambda points: known.values.mean() + (inputs.to_physical(points) - centre) @ slopes


def measure_fit_error(estimate: Estimate, inputs: "Inputs") -> FitFactors | None:
    """None where no fit is in question, or the estimate offers nothing to sample on."""
    fits = []
    for variable in inputs.variables:
        if (
            (sample := variable.sample)
            and not sample.is_accepted
            and isinstance(law := variable.marginal, Marginal)
        ):
            try:
                fits.append(_Fit(variable, law, sample.predictive(law)))
            except ParameterError:
                return None
    if not fits:
        return None
    if estimate.oracle:
        system, criteria = _margins_of_oracle(estimate, inputs.dimension)
    elif estimate.pf and estimate.failures and (planes := _margin_of_planes(estimate.failures)):
        system, criteria = planes, {}
    elif estimate.population and np.isfinite(estimate.population.values).sum() > 2 * len(inputs.names):
        system, criteria = _margin_of_trend(estimate.population, inputs), {}
    else:
        return None
    uncertain = _Uncertain(inputs, fits, _REACH[estimate.oracle_is_exact or not estimate.oracle])

    def factor(margin: Margin, pf: float | None, bound: float) -> float:
        with np.errstate(all="ignore"):
            wider, plain = uncertain.probabilities(margin)
        return float(f"{wider / ((plain or pf) if pf else bound or 1e-300):.3g}")

    return FitFactors(
        system=factor(system, estimate.pf, estimate.ci95[1]),
        criteria={
            each.name: factor(criteria[each.name], each.pf, each.ci95[1])
            for each in estimate.criteria
            if criteria
        },
    )


def warn_of_fit_error(
    evidence: Evidence, config: Record, figures: Mapping[str | None, tuple[float | None, float]]
) -> list[Diagnostic]:
    """`figures` has P_F and the top of its interval for each criterion, and under None for the system."""
    stated = config.get("inputs") or {}
    counts = {
        each.name: each.data["size"] - each.data.get("censored", 0)
        for each in evidence.inputs.variables
        if each.data and not stated.get(each.name, {}).get("fit")
    }
    targets: dict[str | None, Target | None] = {
        None: Target.of(config.get("target_beta"), config.get("target_pf"))
    }
    targets |= {name: Target.of(**each) for name, each in (config.get("targets") or {}).items()}
    seen, found = [each.fit_factors for each in evidence.repeats if each.fit_factors], []
    fitted = " and ".join(f"{name} ({count} values)" for name, count in counts.items())
    for name, target in targets.items() if counts else ():
        pf, bound = figures.get(name, figures[None])
        if not 0 < (level := pf or bound) < 1:
            continue
        if seen:
            factor = float(np.median([each.criteria.get(name or "", each.system) for each in seen]))
        else:
            has_end = any(each.code == "fit-ends" for each in evidence.diagnostics)
            factor = _worst_probability(min(counts.values()), level, has_end) / level
        overturns = bool(target and bound <= target.pf < bound * factor)
        # The periods of a life have a target of their own.
        if factor >= (_NOTICEABLE if overturns or config.get("service_life") else _LARGE):
            text = (
                f"With the error of the fit of {fitted}, {f'the P_F of {name}' if name else 'P_F'} "
                f"{'would' if seen else 'could'} be about {min(1.0, level * factor):.2g}"
                f"{f', or {_rounded(factor)} times as high' * bool(pf)}"
                f"{', and the target may be missed' * overturns}. Write fit: predictive to include that "
                "error, or fit: maximum-likelihood to accept the fit as exact."
            )
            found.append(Diagnostic("fit-error", text, casts_doubt=overturns, factor=factor, criterion=name))
    return found


def _rounded(factor: float) -> str:
    return f"{float(f'{factor:.2g}'):,.10g}"


def _worst_probability(count: int, pf: float, has_end: bool) -> float:
    """If one input that is fitted to so many values decides failure alone: a normal one, or one that ends."""
    from scipy.special import ndtri, stdtr

    count = max(count, 2)
    return max(
        float(stdtr(count - 1, ndtri(pf) * math.sqrt((count - 1) / (count + 1)))), has_end / (count + 1)
    )
