"""The copulas that join the inputs' normal scores.

A spherical t vector is a standard normal one with its length changed, so it takes no extra dimension.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.dependence.archimedean import Archimedean, join_groups
from localsus_cli.inputs.dependence.nataf import CorrelationError, Nataf, Pair
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.variable import Variable

_RAREST = 1e-100  # squares of t values stay finite down to this probability
_MOST_COMPARED = 20  # different marginals
_ANGLES = np.polynomial.chebyshev.chebpts2(21)  # in right angles; the parameter is their sine


class StudentCopula(Nataf):
    dof: float

    def __init__(
        self, marginals: Mapping[str, Any], stated: Mapping[Pair, float], kind: str, dof: float
    ) -> None:
        self.dof = dof
        super().__init__(marginals, stated, kind)

    def mix(self, independent: Array) -> Array:
        return t_to_normal(super().mix(_spherical(independent, self.dof)), self.dof)

    def unmix(self, correlated: Array) -> Array:
        return _unspherical(super().unmix(self.latent(correlated)), self.dof)

    def sources(self, columns: Sequence[int]) -> list[int]:
        return self.columns.tolist() if np.isin(self.columns, columns).any() else []

    def latent(self, z: Array) -> Array:
        return _normal_to_t(z, self.dof)

    def hidden_correlation(self) -> tuple[str, str, float] | None:
        """The pair with the parameter 0 whose Pearson correlation is furthest from 0, and that value."""
        places: dict[Marginal, list[int]] = {}
        for index, law in enumerate(self._marginals):
            if not law.is_normal and math.isfinite(law.moments[1]):
                places.setdefault(law, []).append(index)
        found = []
        for one, other in combinations_with_replacement(list(places)[:_MOST_COMPARED], 2):
            for first, second in np.argwhere(self.gaussian[np.ix_(places[one], places[other])] == 0)[:1]:
                value = np.polynomial.chebyshev.chebval(0, _curve(one, other, self.dof))
                found.append(
                    (self.names[places[one][first]], self.names[places[other][second]], float(value))
                )
        return max(found, key=lambda each: abs(each[2]), default=None)

    def _parameters(self, first: Indices, second: Indices, wanted: Array) -> Array:
        if self.kind not in ("pearson", "spearman"):
            return super()._parameters(first, second, wanted)
        # Uncorrelated values keep the parameter 0, as a pair that isn't listed does.
        stated = np.flatnonzero(wanted)
        first, second, parameters = first[stated], second[stated], np.zeros(len(wanted))
        laws = self._marginals if self.kind == "pearson" else [None] * len(self._marginals)
        curves = np.reshape(
            [_curve(laws[one], laws[other], self.dof) for one, other in zip(first, second, strict=True)],
            (len(stated), len(_ANGLES)),
        ).T

        def correlation(angles: Array) -> Array:
            return np.polynomial.chebyshev.chebval(angles, curves, tensor=False)

        angles = np.zeros(len(stated))
        self._check_attainable(
            first, second, wanted[stated], correlation(angles - 1), correlation(angles + 1)
        )
        for halving in range(1, 41):
            angles += np.sign(wanted[stated] - correlation(angles)) * 0.5**halving
        parameters[stated] = np.sin(angles * math.pi / 2)
        return parameters


class SharedFit:
    """The entries of a vector with a predictive fit, which all have the same unknown parameters.

    For a normal or lognormal law that makes exactly a t copula with the correlation 1/(count + 1).
    """

    def __init__(self, names: Sequence[str], columns: Sequence[int], count: int) -> None:
        self.names, self.columns, self._dof = list(names), np.array(columns), max(count - 1, 1)
        self._own, self._common = np.sqrt(np.array([count, count + len(names)]) / (count + 1))

    def mix(self, independent: Array) -> Array:
        return t_to_normal(self._scaled(_spherical(independent, self._dof), 1), self._dof)

    def unmix(self, correlated: Array) -> Array:
        return _unspherical(self._scaled(_normal_to_t(correlated, self._dof), -1), self._dof)

    def sources(self, columns: Sequence[int]) -> list[int]:
        return self.columns.tolist() if np.isin(self.columns, columns).any() else []

    def _scaled(self, t: Array, power: int) -> Array:
        mean = np.ascontiguousarray(t).mean(axis=1, keepdims=True)
        return (t - mean) * self._own**power + mean * self._common**power


def _spherical(u: Array, dof: float) -> Array:
    half = u.shape[1] / 2
    ends = special.gammaincinv(half, _RAREST), special.gammainccinv(half, _RAREST)
    square = np.clip(np.ascontiguousarray(u**2).sum(axis=1) / 2, *ends)
    inner, ratio = square <= half, np.empty(len(u))
    share = special.betaincinv(half, dof / 2, special.gammainc(half, square[inner]))
    ratio[inner] = share / (1 - share)
    share = special.betaincinv(dof / 2, half, special.gammaincc(half, square[~inner]))
    ratio[~inner] = (1 - share) / share
    return u * np.sqrt(dof * ratio / (2 * square))[:, None]


def _unspherical(t: Array, dof: float) -> Array:
    half, square = t.shape[1] / 2, (t**2).sum(axis=1, keepdims=True)
    below = special.betainc(half, dof / 2, square / (square + dof))
    above = special.betainc(dof / 2, half, dof / (square + dof))
    normal = 2 * np.where(below <= above, special.gammaincinv(half, below), special.gammainccinv(half, above))
    return t * np.sqrt(normal / np.where(square > 0, square, 1))


def _normal_to_t(z: Array, dof: float) -> Array:
    return -np.sign(z) * special.stdtrit(dof, np.maximum(special.ndtr(-np.abs(z)), _RAREST))


def t_to_normal(t: Array, dof: float) -> Array:
    return -np.sign(t) * special.ndtri(np.maximum(special.stdtr(dof, -np.abs(t)), 1e-300))


@lru_cache(maxsize=4096)
def _curve(first: Marginal | None, second: Marginal | None, dof: float) -> Array:
    """The Chebyshev series of the correlation over `_ANGLES`; of the ranks, where there's no marginal."""
    values = _deviations(second, dof) @ _deviations(first, dof)[-1]
    return np.polynomial.chebyshev.chebfit(_ANGLES, values, len(_ANGLES) - 1)


@lru_cache(maxsize=64)
def _deviations(marginal: Marginal | None, dof: float) -> Array:
    z, weights = _plane(dof)
    values = marginal.to_physical(z) if marginal else special.ndtr(z)
    deviations = (values - (values @ weights)[:, None]) * np.sqrt(weights)
    return deviations / np.linalg.norm(deviations, axis=1, keepdims=True)


@lru_cache(maxsize=4)
def _plane(dof: float) -> tuple[Array, Array]:
    """For each angle, one input's normal scores at the nodes of a polar rule; the last is its partner's."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    radii, turns = 5 * (nodes + 1), (np.arange(256) + 0.5) * math.pi / 128
    lengths = _spherical(np.outer(radii, [1, 0]), dof)[:, 0]
    t = lengths[:, None] * np.cos(turns - (1 - _ANGLES[:, None, None]) * math.pi / 2)
    weights = np.repeat(weights * radii * np.exp(-(radii**2) / 2), len(turns))
    return t_to_normal(t, dof).reshape(len(_ANGLES), -1), weights / weights.sum()


@dataclass(frozen=True)
class Copula:
    kind: str = "pearson"  # what the correlations measure: also spearman, kendall, or copula
    dof: float | None = None  # of a t copula; None for any other
    archimedean: str | None = field(default=None, repr=False)  # gumbel, clayton or frank

    @property
    def title(self) -> str:
        return "t" if self.dof else (self.archimedean or "gaussian").title()


class Dependence:
    """Turns independent standard normals into each dimension's own normal score, and back."""

    def __init__(
        self,
        variables: Sequence[Variable],
        groups: Mapping[str, list[int]],
        ancestors: Mapping[str, set[str]],
        stated: Mapping[Pair, float],
        copula: Copula,
    ) -> None:
        laws = {name: variable.marginal for variable in variables for name in variable.dimensions}
        fields = {variable.name: variable for variable in variables if variable.field}
        # Under a t copula even uncorrelated inputs are joined, so there a stated 0 counts.
        pairs = {pair: value for pair, value in stated.items() if value or copula.dof}
        if copula.dof and not pairs:
            pairs = _all_joined([each for each in variables if not each.field and each.name not in ancestors])
        if copula.archimedean and not stated:
            raise CorrelationError(
                f"A {copula.title} copula needs its strength, as in correlation: [[G, Q, 0.5]] with "
                "correlation_kind: kendall."
            )
        for pair in pairs:
            _check_pair(pair, fields, ancestors, copula)
        plain = {pair: value for pair, value in pairs.items() if pair[0] not in fields}
        self.nataf = _join(laws, plain, copula) if plain and not copula.archimedean else None
        self.archimedean = (
            join_groups(copula.archimedean, laws, plain, copula.kind) if copula.archimedean else []
        )
        shared_fits = [
            _shared_fit(each, groups[each.name], pairs) for each in variables if _shares_a_fit(each)
        ]
        self._joined: list[Nataf | Archimedean | SharedFit] = [
            *filter(None, [self.nataf]),
            *self.archimedean,
            *shared_fits,
        ]
        # Fields with one set of terms are correlated term by term, and so at every point.
        self._fields: list[tuple[Nataf, Indices]] = []
        for shared in dict.fromkeys(fields[first].field for first, _ in pairs if first in fields):
            own = {name: each.marginal for name, each in fields.items() if each.field == shared}
            nataf = Nataf(own, {pair: value for pair, value in pairs.items() if pair[0] in own}, copula.kind)
            self._fields.append((nataf, np.array([groups[name] for name in nataf.names]).T))
        self.is_independent = not (pairs or shared_fits)

    def mix(self, u: Array) -> Array:
        return self._apply("mix", u)

    def unmix(self, z: Array) -> Array:
        return self._apply("unmix", z)

    def sources(self, dimensions: Sequence[int]) -> set[int]:
        """The dimensions of u that move these scores."""
        found = {*dimensions, *(source for each in self._joined for source in each.sources(dimensions))}
        for nataf, terms in self._fields:
            members = np.isin(
                nataf.columns, nataf.sources(nataf.columns[np.isin(terms[0], dimensions)].tolist())
            )
            found.update(terms[:, members].ravel().tolist())
        return found

    def _apply(self, direction: str, points: Array) -> Array:
        if self.is_independent:
            return points
        result = points.copy()
        for copula in self._joined:
            result[:, copula.columns] = getattr(copula, direction)(points[:, copula.columns])
        for nataf, terms in self._fields:
            by_term = points[:, terms].reshape(-1, terms.shape[1])
            result[:, terms] = getattr(nataf, direction)(by_term).reshape(len(points), *terms.shape)
        return result


def _join(laws: Mapping[str, Any], pairs: Mapping[Pair, float], copula: Copula) -> Nataf:
    if copula.dof is None:
        return Nataf(laws, pairs, copula.kind)
    return StudentCopula(laws, pairs, copula.kind, copula.dof)


def _shares_a_fit(variable: Variable) -> bool:
    return (variable.size or 1) > 1 and getattr(variable.marginal, "is_predictive", False)


def _shared_fit(variable: Variable, columns: Sequence[int], pairs: Mapping[Pair, float]) -> SharedFit:
    for pair in pairs:
        if variable.name in (column.partition("[")[0] for column in pair):
            raise CorrelationError(
                f"The entries of {variable.name} are already joined by their predictive fit, so they can't "
                "be correlated too. Remove the pair, or give fit: maximum-likelihood.",
                pair,
            )
    assert variable.sample
    return SharedFit(variable.columns, columns, len(variable.sample.values))


def _all_joined(variables: Sequence[Variable]) -> dict[Pair, float]:
    names = [name for variable in variables for name in variable.dimensions]
    if len(names) < 2:
        raise CorrelationError("A t copula joins two or more inputs, other than fields and conditional ones.")
    return {(names[0], other): 0.0 for other in names[1:]}


def _check_pair(
    pair: Pair, fields: Mapping[str, Variable], ancestors: Mapping[str, set[str]], copula: Copula
) -> None:
    first, second = (column.partition("[")[0] for column in pair)
    for one, other in ((first, second), (second, first)):
        if other in ancestors.get(one, ()):
            raise CorrelationError(
                f"{one} already depends on {other} through its parameters. Remove the pair.", pair
            )
        if (copula.dof or copula.archimedean) and (one in fields or ancestors.get(one)):
            what = "a Gaussian field" if one in fields else "conditional on other inputs"
            raise CorrelationError(
                f"{one} is {what}, which a {copula.title} copula would change. Take it out of correlation, "
                "or take the Gaussian copula.",
                pair,
            )
        if one in fields and other not in fields:
            raise CorrelationError(
                f"{one} is a field and {other} is not, so they have no single correlation. Let a parameter "
                f"of {one} depend on {other} instead.",
                pair,
            )
    if first in fields and fields[first].field != fields[second].field:
        raise CorrelationError(
            f"To be correlated, the fields {first} and {second} need the same points, length and kind.", pair
        )
