"""A family fitted to measured values, and the checks on that fit."""

import contextlib
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.laws import quantile
from localsus_cli.inputs.distributions.marginal import UNBOUNDED, Marginal
from localsus_cli.inputs.distributions.scipy_laws import SCIPY
from localsus_cli.inputs.fitting.likelihood import Problem, marginal_of
from localsus_cli.inputs.fitting.predictive import Predictive, predictive_law

FEWEST_VALUES = 5
_RESAMPLES = 99
_MOST_TESTED = 2000
_CLEARLY_FITS = 10  # resamples that fit worse; after so many, the rest can't make the fit look poor
_TOUCHING = 1e-4  # of the data's range
_SPIKE = 10  # the density at a value, times the gap to the next: as a probability it would be at most 1
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Sample:
    """Measured values, in rising order, with the parameters that were held while the rest were fitted."""

    values: tuple[float, ...]
    source: str = field(compare=False)
    family: str
    held: tuple[tuple[str, float], ...] = ()
    below: tuple[float, ...] = ()  # the limits of the values that are only known to be smaller
    above: tuple[float, ...] = ()
    is_accepted: bool = field(default=False, compare=False)  # whether the config chose the kind of fit

    @property
    def size(self) -> int:
        return len(self.values) + len(self.below) + len(self.above)

    @property
    def fitted(self) -> Marginal:
        """By maximum likelihood. Raises `ParameterError`."""
        return _fitted(self)[0]

    @property
    def goodness(self) -> tuple[float, float]:
        """The Anderson–Darling statistic, and its p-value by refitting to samples of the fitted law."""
        return _goodness(self)

    @property
    def ends(self) -> list[float]:
        """Those of the fitted law that the data decided, and not the config or the family."""
        if not (self.family == "gev" or self.family.startswith(SCIPY)):
            return []
        held = dict(self.held)
        start = held.get("location", math.nan)
        given = (start, start + held.get("scale", math.nan))
        return [end for end in self.fitted.support if math.isfinite(end) and end not in given]

    def touches(self, end: float) -> bool:
        return _touches(self.values, end)

    def predictive(self, marginal: Marginal) -> Marginal:
        """The fitted law, perhaps cut or repeated, with its parameters' error. Raises `ParameterError`."""
        is_only_repeated = marginal.truncation == UNBOUNDED and not marginal.is_occasional
        return replace(marginal, curve=_predictive(self, marginal.repeats if is_only_repeated else 1.0))

    def problem(self) -> Problem:
        return Problem.of(self.family, dict(self.held), *map(np.array, (self.values, self.below, self.above)))


def check_enough(values: tuple[float, ...], censored: int = 0) -> None:
    if len(values) + censored < FEWEST_VALUES:
        raise ParameterError(
            f"Too few data: {len(values) + censored}, where a fit needs at least {FEWEST_VALUES} values. "
            "Give more, or state the mean and std from experience.",
            "data",
        )
    if not censored and values[0] == values[-1]:
        raise ParameterError(f"All values are {values[0]:g}. For that, use distribution: constant.", "data")


@lru_cache(maxsize=64)
def _fitted(sample: Sample) -> tuple[Marginal, Parameters]:
    check_enough(sample.values, sample.size - len(sample.values))
    problem = sample.problem()
    if not problem.free:
        raise ParameterError("Every parameter is given, so the data decide nothing. Remove one.", "data")
    if (distinct := len(set(sample.values))) < (needed := len(problem.free)):
        raise ParameterError(
            f"A fit of {needed} parameter{'s' * (needed > 1)} needs as many different values"
            f"{' that are not censored' * (sample.size > len(sample.values))}, but the data have {distinct}. "
            "Give a parameter from experience, or more data.",
            "data",
        )
    fitted = marginal_of(sample.family, own := problem.maximum())
    if "location" in problem.free and (sample.family == "gev" or sample.family.startswith(SCIPY)):
        _refuse_degenerate(fitted, np.unique(problem.values))
    return fitted, own


def _refuse_degenerate(fitted: Marginal, values: Array) -> None:
    """A law that can move may put an infinite density on one value, and then ignore the rest."""
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    spikes = values[fitted.log_density(values) + np.log(np.minimum(gaps[1:], gaps[:-1])) > math.log(_SPIKE)]
    for side, end in zip((0, -1), fitted.support, strict=True):
        if _touches(values, end):
            near, nearer = fitted.log_density(end + (values[-1 - side] - end) * np.array([1e-6, 1e-9]))
            spikes = np.append(spikes, [values[side]] * int(nearer > near + 0.01))
    if len(values) > 1 and len(spikes):
        fix = (
            "Give the shape, or take gumbel" if fitted.family == "gev" else "Give loc, or take another family"
        )
        raise ParameterError(
            f"The likelihood of these data has no maximum: it grows without limit as the {fitted.family} "
            f"distribution piles up on the value {spikes[0]:g}. {fix}.",
            "data",
        )


def _touches(values: Array | tuple[float, ...], end: float) -> bool:
    return bool(min(abs(end - values[0]), abs(end - values[-1])) <= _TOUCHING * (values[-1] - values[0]))


@lru_cache(maxsize=64)
def _predictive(sample: Sample, repeats: float) -> Predictive:
    return predictive_law(sample.problem(), _fitted(sample)[1], repeats)


@lru_cache(maxsize=64)
def _goodness(sample: Sample) -> tuple[float, float]:
    """The resampling stops early, as Besag and Clifford (1991) do, since most fits are far from poor."""

    def fit(values: Array) -> Marginal:
        problem = Problem.of(sample.family, dict(sample.held), values, np.empty(0), np.empty(0))
        return marginal_of(sample.family, problem.maximum())

    generator, fitted = np.random.default_rng(0), sample.fitted
    tested = generator.permutation(_completed(sample))[:_MOST_TESTED]
    if len(tested) != len(sample.values) or sample.below or sample.above:
        with contextlib.suppress(ParameterError):
            fitted = fit(tested)
    observed, worse, count = _anderson_darling(fitted, tested), 0, 0
    for _ in range(_RESAMPLES):
        resample = fitted.to_physical(generator.normal(size=len(tested)))
        with contextlib.suppress(ParameterError):
            worse += _anderson_darling(fit(resample), resample) >= observed
            count += 1
        if worse == _CLEARLY_FITS:
            return observed, worse / count
    return observed, (worse + 1) / (count + 1)


def _completed(sample: Sample) -> Array:
    """With the censored values spread evenly beyond their limits, as the fitted law would have them."""
    law, parts = sample.fitted.law, [np.array(sample.values)]
    with np.errstate(all="ignore"):
        for limits, tail, order in ((sample.below, law.cdf, 1), (sample.above, law.sf, -1)):
            ranks = np.argsort(np.argsort(np.arange(len(limits)) * _GOLDEN % 1))
            beyond = tail(np.array(limits)) * (ranks + 0.5) / max(len(limits), 1)
            parts.append(quantile(law, *(beyond, 1 - beyond)[::order]))
    return np.concatenate(parts)


def _anderson_darling(marginal: Marginal, values: Array) -> float:
    from scipy.special import log_ndtr

    z, count = np.clip(marginal.to_standard(np.sort(values)), -37, 37), len(values)
    return float(-count - np.arange(1, 2 * count, 2) @ (log_ndtr(z) + log_ndtr(-z[::-1])) / count)
