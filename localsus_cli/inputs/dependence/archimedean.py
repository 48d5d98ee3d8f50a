"""The Gumbel, Clayton and Frank copulas, by Rosenblatt's transform.

Each is ψ(t₁ + ... + t_d), where ψ(tᵢ) is an input's probability. Given m inputs whose sum is S, the next has
the probability ψ⁽ᵐ⁾(S + t) / ψ⁽ᵐ⁾(S). Probabilities are held as their negative logarithms, called depths,
which keep their digits near both 0 and 1. t and S are held as logarithms.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations
from typing import Any, Protocol

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.inputs.dependence.nataf import CorrelationError, Pair, check_measurable
from localsus_cli.inputs.distributions.marginal import Marginal

MOST_JOINED = 50
_STRONGEST = 0.99  # Kendall's tau
_REACH = 37.0  # of a normal score whose probability is still a float
_TINY = -30.0  # below this logarithm, log(1 + x) and exp(x) - 1 are x


class Generator(Protocol):
    @property
    def theta(self) -> float: ...

    def log_t(self, depth: Array) -> Array: ...

    def depth_given(self, log_t: Array, log_sum: Array, count: int) -> Array: ...


@dataclass(frozen=True)
class Clayton:
    """ψ(t) = (1 + t)^(-1/θ). Low values coincide."""

    theta: float

    def log_t(self, depth: Array) -> Array:
        return self.theta * depth + _log_complement(np.log(self.theta * depth))

    def depth_given(self, log_t: Array, log_sum: Array, count: int) -> Array:
        return (1 / self.theta + count) * np.logaddexp(0, log_t - np.logaddexp(0, log_sum))


@dataclass(frozen=True)
class Gumbel:
    """ψ(t) = exp(-t^(1/θ)). High values coincide."""

    theta: float

    def log_t(self, depth: Array) -> Array:
        return self.theta * np.log(depth)

    def depth_given(self, log_t: Array, log_sum: Array, count: int) -> Array:
        growth, powers = np.logaddexp(0, log_t - log_sum), np.arange(1, count + 1) / self.theta
        terms = _gumbel_terms(self.theta, count) + log_sum[:, None] * powers
        first = np.exp(log_sum / self.theta) * np.expm1(growth / self.theta)
        return first + _depth_of_mixture(terms, growth[:, None] * (count - powers))


@dataclass(frozen=True)
class Frank:
    """ψ(t) = -log(1 - (1 - exp(-θ)) exp(-t)) / θ. Neither high nor low values coincide."""

    theta: float

    def log_t(self, depth: Array) -> Array:
        # exp(t) - 1 is a product of terms that each keep their digits.
        low, high = math.log(self.theta) - depth, math.log(self.theta) + _log_complement(np.log(depth))
        excess = _log_complement(high) - _log_complement(low) - np.exp(low)
        return np.where(excess < _TINY, excess, np.log(np.logaddexp(0, excess)))

    def depth_given(self, log_t: Array, log_sum: Array, count: int) -> Array:
        log_share = math.log(-math.expm1(-self.theta))
        t, log_y = np.exp(log_t), log_share - np.exp(log_sum)
        log_rest = np.logaddexp(-self.theta, log_share + _log_complement(log_sum))
        powers = np.arange(len(terms := _eulerian_terms(count - 1)))
        pole = count * np.logaddexp(0, log_y + _log_complement(log_t) - log_rest)
        return t + pole + _depth_of_mixture(terms + log_y[:, None] * powers, t[:, None] * powers)


FAMILIES = ("gumbel", "clayton", "frank")


def _log_complement(log_x: Array) -> Array:
    """log(1 - exp(-x))."""
    return np.where(log_x < _TINY, log_x, np.log(-np.expm1(-np.exp(log_x))))


def _depth_of_mixture(log_weights: Array, depths: Array) -> Array:
    """-log of the weighted mean of exp(-depth) in each row."""
    if depths.shape[1] == 1:
        return depths[:, 0]
    log_weights = log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
    lost = -(np.exp(log_weights) * np.expm1(-depths)).sum(axis=1)
    return np.where(lost < 0.5, -np.log1p(-lost), -np.logaddexp.reduce(log_weights - depths, axis=1))


@lru_cache(maxsize=256)
def _gumbel_terms(theta: float, order: int) -> Array:
    """log aₖ for k from 1, where |ψ⁽ᵐ⁾(s)| = ψ(s) Σ aₖ s^(k/θ - m)."""
    terms = np.array([1 / theta])
    for known in range(1, order):
        kept = terms * (known - np.arange(1, known + 1) / theta)
        terms = np.append(kept, 0) + np.append(0, terms / theta)
    return np.log(terms)


@cache
def _eulerian_terms(order: int) -> Array:
    """The logarithms of the Eulerian numbers, which make the polylogarithms of negative order."""
    terms = np.ones(1)
    for known in range(1, order):
        ranks = np.arange(1, known + 1)
        terms = np.append(terms * ranks, 0) + np.append(0, terms * ranks[::-1])
    return np.log(terms)


def _generator(family: str, tau: float) -> Generator:
    from scipy.optimize import brentq

    if family == "frank":
        return Frank(brentq(lambda theta: _frank_tau(theta) - tau, tau, 4 / (1 - tau) + 9 * tau, rtol=1e-14))
    return Gumbel(1 / (1 - tau)) if family == "gumbel" else Clayton(2 * tau / (1 - tau))


def _frank_tau(theta: float) -> float:
    if theta < 0.1:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    rest = -math.expm1(-theta)
    debye = (math.pi**2 / 6 + theta * math.log(rest) - special.spence(rest)) / theta
    return 1 - 4 * (1 - debye) / theta


class Archimedean:
    """Joins some columns, each two of them with the same Kendall's tau. A negative one mirrors the second."""

    def __init__(self, family: str, tau: float, names: Sequence[str], columns: Sequence[int]) -> None:
        self.family, self.tau, self.names, self.columns = family, tau, list(names), np.array(columns)
        self.generator = _generator(family, abs(tau))
        self._signs = np.array([1, *[math.copysign(1, tau)] * (len(names) - 1)])

    def mix(self, independent: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        wanted = np.clip(independent * self._signs, -_REACH, _REACH)
        scores = wanted.copy()
        with np.errstate(all="ignore"):
            log_sum = self._log_t(scores[:, 0])
            for count in range(1, scores.shape[1]):
                found = find_root(
                    lambda z, log_sum, goal, count=count: self._score_given(z, log_sum, count) - goal,
                    (-_REACH, _REACH),
                    args=(log_sum, wanted[:, count]),
                    tolerances={"xatol": 1e-13},
                )
                beyond = np.where(found.f_bracket[0] > 0, -_REACH, _REACH)
                scores[:, count] = np.where(found.status == -1, beyond, found.x)
                log_sum = np.logaddexp(log_sum, self._log_t(scores[:, count]))
        return scores * self._signs

    def unmix(self, correlated: Array) -> Array:
        scores = correlated * self._signs
        independent = scores.copy()
        with np.errstate(all="ignore"):
            log_sums = np.logaddexp.accumulate(self._log_t(scores), axis=1)
            for count in range(1, scores.shape[1]):
                independent[:, count] = self._score_given(scores[:, count], log_sums[:, count - 1], count)
        return np.where(np.isfinite(scores), independent, scores) * self._signs

    def sources(self, columns: Sequence[int]) -> list[int]:
        last = np.flatnonzero(np.isin(self.columns, columns)).max(initial=-1)
        return self.columns[: last + 1].tolist()

    def _log_t(self, z: Array) -> Array:
        return self.generator.log_t(-special.log_ndtr(np.clip(z, -_REACH, _REACH)))

    def _score_given(self, z: Array, log_sum: Array, count: int) -> Array:
        depth = self.generator.depth_given(np.ravel(self._log_t(z)), np.ravel(log_sum), count)
        return special.ndtri_exp(-np.clip(depth, 1e-308, 1e3)).reshape(np.shape(z))


def join_groups(
    family: str, laws: Mapping[str, Any], stated: Mapping[Pair, float], kind: str
) -> list[Archimedean]:
    """A copula for each set of inputs that the pairs connect. Raises `CorrelationError`."""
    from scipy.cluster.hierarchy import DisjointSet

    if kind == "copula":
        raise CorrelationError(
            f"Give a {family.title()} copula by Kendall's tau, with correlation_kind: kendall. "
            "That is 1 - 1/θ for Gumbel, and θ/(θ + 2) for Clayton."
        )
    connected, joined = DisjointSet(laws), []
    for pair in stated:
        connected.merge(*pair)
    places = {name: index for index, name in enumerate(laws)}
    for group in connected.subsets():
        if len(names := sorted(group, key=places.__getitem__)) > 1:
            tau = _common_tau(family, names, laws, stated, kind)
            joined.append(Archimedean(family, tau, names, [places[name] for name in names]))
    return joined


def _common_tau(
    family: str, names: list[str], laws: Mapping[str, Any], stated: Mapping[Pair, float], kind: str
) -> float:
    title, taus = f"A {family.title()} copula", {}
    if len(names) > MOST_JOINED:
        raise CorrelationError(f"{title} joins at most {MOST_JOINED} inputs, not {len(names)}.")
    for name in names if kind != "kendall" else ():
        check_measurable(name, laws[name], kind, "kendall")
    for first, second in combinations(names, 2):
        pair = (first, second) if (first, second) in stated else (second, first)
        if pair not in stated:
            raise CorrelationError(
                f"{title} ties each two of its inputs alike, but {first} and {second} have no correlation, "
                "while others connect them. Add that pair, or take student-t."
            )
        if (value := stated[pair]) < 0 and (family != "frank" or len(names) > 2):
            raise CorrelationError(
                f"{title} has no negative correlation{' among three or more' * (family == 'frank')}. "
                "Take student-t or gaussian, or frank for two inputs.",
                pair,
            )
        measured = (laws[first].as_fitted, laws[second].as_fitted) if kind == "pearson" else (None, None)
        taus[pair] = value if kind == "kendall" else _tau_for(family, value, *measured)
        if abs(taus[pair]) > _STRONGEST:
            raise CorrelationError(
                f"With their distributions, {first} and {second} can't have a correlation of {value:g} under "
                f"this copula, whose Kendall's tau is at most {_STRONGEST:g}. Weaken it.",
                pair,
            )
        if abs(taus[pair] - (tau := next(iter(taus.values())))) > 1e-3:
            raise CorrelationError(
                f"{title} has one Kendall's tau for all of its inputs, but {first} and {second} need "
                f"{taus[pair]:.3g} and {names[0]} and {names[1]} {tau:.3g}. Give each pair the same, with "
                "correlation_kind: kendall, or take student-t.",
                pair,
            )
    return tau


@lru_cache(maxsize=256)
def _tau_for(family: str, wanted: float, first: Marginal | None, second: Marginal | None) -> float:
    """The tau that gives this Pearson correlation; of the ranks, without marginals. 1 if there is none."""
    from scipy.optimize import brentq

    line = np.linspace(-10, 10, 81)
    u = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    weights = special.softmax(-(u**2).sum(axis=1) / 2)

    def excess(size: float) -> float:
        z = Archimedean(family, math.copysign(size, wanted), "xy", (0, 1)).mix(u).T
        values = [
            law.to_physical(own) if law else special.ndtr(own)
            for law, own in zip((first, second), z, strict=True)
        ]
        covariance = np.cov(values, aweights=weights)
        return abs(covariance[0, 1]) / math.sqrt(covariance.diagonal().prod()) - abs(wanted)

    if excess(_STRONGEST) < 0:
        return 1.0
    least = min(abs(wanted) / 1000, 1e-6)
    return math.copysign(least if excess(least) > 0 else brentq(excess, least, _STRONGEST, xtol=1e-9), wanted)
