"""Score functions: how the joint log density moves with each input's mean and std.

That takes the density of the failure samples at the bound, which a kernel estimates. Each sample gets its
part of the estimate, so that the standard error of a mean of scores still holds.

The derivative of P_F by a parameter is the sum of weight times score over the failure samples.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.dependence.copulas import Dependence
from localsus_cli.inputs.dependence.nataf import Nataf
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.families import FAMILIES
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.variable import Variable

_WIDEST = 0.2  # window, as a probability of the input
_SHARE = 0.3  # of the failures, that a window holds at most
_HALVINGS = 3
_AGREEMENT = 2.5  # standard errors

_STEP = 1e-5  # of the central differences, in standard deviations


def can_follow_edges(marginal: Marginal, low: Marginal, high: Marginal) -> bool:
    """Not where the density at a moving bound is infinite, or vanishes at a pace that isn't known."""
    if marginal.is_occasional or 1 < abs(marginal.repeats) < 2:
        return False
    for side in (0, 1):
        if low.support[side] != high.support[side]:
            near, nearer = (_density_inside(marginal, side, depth) for depth in (1e-6, 1e-9))
            if marginal.family not in FAMILIES and not np.isclose(near, nearer, rtol=1e-3, atol=0):
                return False
    return True


def within_edges(x: Array, low: Marginal, high: Marginal) -> Array:
    """The values, kept clear of the strip that only one of the two marginals covers."""
    bounds = []
    for sign, first, second in zip((1, -1), low.support, high.support, strict=True):
        bounds.append(first if first == second else (first + second) / 2 + 2 * sign * abs(second - first))
    return np.clip(x, bounds[0], bounds[1])


def edge_scores(marginal: Marginal, low: Marginal, high: Marginal, z: Array, weights: Array) -> Array:
    """Their weighted mean is the relative change of P_F at the bounds, from `low` to `high`."""
    from scipy.special import ndtr

    scores = np.zeros(len(z))
    for side, sign in enumerate((-1, 1)):
        if low.support[side] != high.support[side]:
            gained = sign * (high.support[side] - low.support[side]) * _density_inside(marginal, side, 1e-9)
            scores += gained * _kernel(ndtr(-sign * z), weights / weights.sum())
    return scores


def _density_inside(marginal: Marginal, side: int, depth: float) -> float:
    x = marginal.support[side] + (1 - 2 * side) * depth * marginal.parent_moments[1]
    return float(np.exp(marginal.log_density(np.array([x])))[0])


def _kernel(distances: Array, shares: Array) -> Array:
    """Exact for a density that is linear in the window: the widest that the narrower ones agree with."""
    order = np.argsort(distances)
    widest = min(_WIDEST, distances[order][np.searchsorted(np.cumsum(shares[order]), _SHARE)])
    widths = max(widest, 1e-300) * 0.5 ** np.arange(_HALVINGS + 1)[:, None]
    kernels = np.where(distances < widths, (4 - 6 * distances / widths) / widths, 0)
    estimates, errors = kernels @ shares, np.sqrt(kernels**2 @ shares**2)
    for index in range(_HALVINGS):
        # A window that is empty by chance shows no error, so the errors are scaled from the wider one.
        allowed = _AGREEMENT * errors[index] * np.sqrt(widths[index, 0] / widths[index:, 0])
        if (np.abs(estimates[index:] - estimates[index]) <= allowed).all():
            return kernels[index]
    return kernels[-1]


class Scores(NamedTuple):
    """d log f / d mean and d log f / d std, each `(n, dimension)`.

    The other moment, the stated correlations and any bounds are held fixed. The moments are those that
    the user states: before a truncation, of one occurrence, of one of many repetitions. A column is NaN
    where `why_no_scores` gives a reason.
    """

    mean: Array
    std: Array


def why_no_scores(variable: Variable, dependence: Dependence) -> str | None:
    """The end of a sentence that begins "No sensitivity is given, because"."""
    law, nataf = variable.marginal, dependence.nataf
    if variable.process:
        return "a process has no one mean or std to vary"
    if variable.field:
        return "a field's parameters act at all of its points at once"
    if not isinstance(law, Marginal):
        return "its parameters vary"
    if law.is_predictive:
        return "its parameters are uncertain"
    if law.table or law.curve:
        return "a table has no mean or std to vary"
    for copula in dependence.archimedean:
        if not set(variable.columns).isdisjoint(copula.names):
            return f"a {copula.family.title()} copula joins it to others"
    if not math.isfinite(law.parent_moments[1]):
        return "it has no finite std"
    if nataf and not set(variable.columns).isdisjoint(nataf.names):
        if law.is_occasional:
            return "it is both occasional and correlated"
        if nataf.dof and nataf.kind == "pearson":
            return "its moments would also move the parameters of the t copula"
        if not any(pair and _keeps_support(pair) for pair in (_neighbours(law, 0), _neighbours(law, 1))):
            return "it is correlated, and its bounds move with its mean and std"
    if not (_neighbours(law, 0) or _neighbours(law, 1)):
        return "its density changes too abruptly at a bound that moves with its mean and std"
    return None


def score_functions(
    marginals: Sequence[Marginal | None], nataf: Nataf | None, z: Array, weights: Array | None = None
) -> Scores:
    """Where a bound moves, the scores need the `weights` of the points as a sample of failure."""
    scores = Scores(np.full(z.shape, np.nan), np.full(z.shape, np.nan))
    copula = _Copula(nataf, z) if nataf else None
    correlated = set(nataf.columns.tolist()) if nataf else set()
    with np.errstate(all="ignore"):
        for column, marginal in enumerate(marginals):
            if marginal is None:
                continue
            x = marginal.to_physical(z[:, column])
            for moment, result in enumerate(scores):
                if not (neighbours := _neighbours(marginal, moment)):
                    continue
                low, high, distance = neighbours
                if _keeps_support(neighbours):
                    change = high.log_density(x) - low.log_density(x)
                    change += copula.change(column, low, high, x) if copula else 0
                    result[:, column] = change / distance
                elif weights is not None and column not in correlated:
                    inner = within_edges(x, low, high)
                    change = high.log_density(inner) - low.log_density(inner)
                    result[:, column] = (
                        change + edge_scores(marginal, low, high, z[:, column], weights)
                    ) / distance
    return scores


def _keeps_support(neighbours: tuple[Marginal, Marginal, float]) -> bool:
    # An atom at 0 widens the support, and would hide a bound that moves.
    low, high = (replace(each, occurrence=1.0) if each.is_occasional else each for each in neighbours[:2])
    return low.support == high.support


@lru_cache(maxsize=256)
def _neighbours(marginal: Marginal, moment: int) -> tuple[Marginal, Marginal, float] | None:
    """The marginals a small step below and above in the mean (0) or the std (1)."""
    moments = np.array(marginal.parent_moments)
    if not math.isfinite(moments[1]):
        return None
    step = np.eye(2)[moment] * _STEP * moments[1]
    below, above = moments - step, moments + step
    try:
        low, high = marginal.with_moments(*below), marginal.with_moments(*above)
    except ParameterError:
        return None
    neighbours = low, high, (above - below)[moment]
    return neighbours if _keeps_support(neighbours) or can_follow_edges(marginal, low, high) else None


class _Copula:
    """The change in the log density of the copula when one marginal changes slightly."""

    def __init__(self, nataf: Nataf, z: Array) -> None:
        self._nataf = nataf
        self._position = {int(column): index for index, column in enumerate(nataf.columns)}
        self._precision = np.linalg.inv(nataf.gaussian)
        latent = nataf.latent(z[:, nataf.columns])
        self._whitened = latent @ self._precision
        self._slopes = latent - self._whitened
        if dof := nataf.dof:
            square = (latent * self._whitened).sum(axis=1, keepdims=True)
            joint = (dof + latent.shape[1]) * self._whitened / (dof + square)
            self._slopes = (dof + 1) * latent / (dof + latent**2) - joint

    def change(self, column: int, low: Marginal, high: Marginal, x: Array) -> Array | float:
        if (index := self._position.get(column)) is None:
            return 0.0
        own = self._whitened[:, index]
        latent = self._nataf.latent
        through_z = self._slopes[:, index] * (latent(high.to_standard(x)) - latent(low.to_standard(x)))
        row = self._nataf.gaussian_row(index, high) - self._nataf.gaussian_row(index, low)
        return through_z + own * (self._whitened @ row) - self._precision[index] @ row
