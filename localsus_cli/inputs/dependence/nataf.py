"""The Nataf model: the Gaussian correlations that give the physical inputs their Pearson correlations.

By Mehler's formula, two functions of standard normals with correlation r have the correlation
sum(a[k] * b[k] * r**(k + 1)), where a and b are their normalised Hermite coefficients. So one
quadrature per marginal serves all of its pairs.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.errors import ConfigError
from localsus_cli.inputs.distributions.marginal import GRID, GRID_WEIGHTS, Marginal

Pair = tuple[str, str]

_TERMS = 128


class CorrelationError(ConfigError):
    """Correlations that these marginals can't have. `pair` is to blame, if one is."""

    def __init__(self, message: str, pair: Pair | None = None) -> None:
        super().__init__(message)
        self.pair = pair


class Nataf:
    """Mixes independent standard normals into correlated ones, for the columns that `pearson` names.

    With another `kind`, the values are Spearman's, Kendall's or the copula's own parameters.
    """

    dof: float | None = None

    def __init__(
        self, marginals: Mapping[str, Any], pearson: Mapping[Pair, float], kind: str = "pearson"
    ) -> None:
        from scipy.sparse import csr_array

        named = {name for pair in pearson for name in pair}
        self.kind = kind
        self.names = [name for name in marginals if name in named]
        self.columns = np.array([index for index, name in enumerate(marginals) if name in named])
        self._marginals = [getattr(marginals[name], "as_fitted", marginals[name]) for name in self.names]
        position = {name: index for index, name in enumerate(self.names)}
        first, second = np.array([[position[name] for name in pair] for pair in pearson]).T
        wanted = np.array(list(pearson.values()), float)
        for index in np.union1d(first[wanted != 0], second[wanted != 0]).tolist():
            check_measurable(self.names[index], self._marginals[index], kind)
        self._pearson, self.gaussian = np.eye(len(named)), np.eye(len(named))
        self._pearson[first, second] = self._pearson[second, first] = wanted
        self.gaussian[first, second] = self.gaussian[second, first] = self._parameters(first, second, wanted)
        self._factor = self._cholesky()
        self._sparse_factor = csr_array(self._factor)

    def mix(self, independent: Array) -> Array:
        # A sparse product adds in one order. BLAS's order, and so its last bit, depends on the batch.
        return (self._sparse_factor @ independent.T).T

    def unmix(self, correlated: Array) -> Array:
        rest = correlated.T.copy()
        for index, column in enumerate(self._factor.T):
            rest[index] /= column[index]
            later = index + 1 + np.flatnonzero(column[index + 1 :])
            rest[later] -= column[later, None] * rest[index]
        return rest.T

    def latent(self, z: Array) -> Array:
        """Normal scores on the scale on which the copula is elliptical."""
        return z

    def sources(self, columns: Sequence[int]) -> list[int]:
        return self.columns[self._factor[np.isin(self.columns, columns)].any(axis=0)].tolist()

    def gaussian_row(self, index: int, marginal: Marginal) -> Array:
        """A row of the Gaussian matrix, if that column had this marginal and the same Pearson values."""
        if self.kind != "pearson":
            return self.gaussian[index]
        partners = np.setdiff1d(np.flatnonzero(self._pearson[index]), [index])
        products = np.array([_hermite_series(self._marginals[partner]) for partner in partners])
        row = self.gaussian[index].copy()
        row[partners] = _solve(products * _hermite_series(marginal), self._pearson[index, partners])
        return row

    def _parameters(self, first: Indices, second: Indices, wanted: Array) -> Array:
        if self.kind == "copula":
            return wanted
        if self.kind == "kendall":
            return np.sin(np.pi * wanted / 2)
        if self.kind == "spearman":
            return 2 * np.sin(np.pi * wanted / 6)
        series = np.array([_hermite_series(marginal) for marginal in self._marginals])
        products = series[first] * series[second]
        self._check_attainable(first, second, wanted, _pearson(products, -1.0), _pearson(products, 1.0))
        return _solve(products, wanted)

    def _check_attainable(
        self, first: Indices, second: Indices, wanted: Array, least: Array, greatest: Array
    ) -> None:
        for index in np.flatnonzero((wanted <= least + 1e-12) | (wanted >= greatest - 1e-12)).tolist():
            pair, value = (self.names[first[index]], self.names[second[index]]), wanted[index]
            word, bound, side = ("least", least, "above") if value < 0 else ("greatest", greatest, "below")
            raise CorrelationError(
                f"{pair[0]} and {pair[1]} can't have a correlation of {value:g}: with their distributions "
                f"the {word} possible value is {bound[index]:.4g}. Choose a value {side} it.",
                pair,
            )

    def _cholesky(self) -> Array:
        # Written out, because LAPACK's last bit depends on the number of threads.
        factor = np.zeros_like(self.gaussian)
        for index in range(len(factor)):
            known = (factor[index:, :index] * factor[index, :index]).sum(axis=1)
            column = self.gaussian[index:, index] - known
            if column[0] < 1e-12:
                raise self._contradiction(index + 1)
            factor[index:, index] = column / math.sqrt(column[0])
        return factor

    def _contradiction(self, count: int) -> CorrelationError:
        names = ", ".join(
            self.names[:count] if count <= 8 else [*self.names[:6], "...", self.names[count - 1]]
        )
        if np.linalg.eigvalsh(self._pearson[:count, :count])[0] < 1e-12:
            cause = "contradict one another: their matrix is not positive definite"
        elif self.kind != "pearson":
            cause = "don't fit the copula: the matrix of its parameters is not positive definite"
        else:
            cause = (
                "don't fit these distributions: the Nataf model's Gaussian matrix is not positive definite"
            )
        return CorrelationError(
            f"The correlations of {names} {cause}. Weaken them; a pair not listed counts as 0."
        )


def check_measurable(name: str, marginal: Any, kind: str, unrestricted: str = "copula") -> None:
    """Whether the input has a correlation of this kind. Any input has one of the `unrestricted` kind."""
    if not isinstance(marginal, Marginal):
        if kind == "pearson":
            raise CorrelationError(
                f"{name} has parameters that vary, and so no single Pearson correlation. "
                "Give correlation_kind: spearman, kendall or copula."
            )
    elif (marginal.is_discrete or marginal.is_occasional) and kind != unrestricted:
        raise CorrelationError(
            f"{name} takes the same value again and again, so a {kind.title()} correlation is a poor "
            f"measure for it. Give correlation_kind: {unrestricted}, and the copula's own parameter."
        )
    elif kind == "pearson" and not math.isfinite(marginal.as_fitted.moments[1]):
        raise CorrelationError(
            f"{name} has no finite std, and so no correlation. Truncate it, or give "
            "correlation_kind: spearman."
        )


@lru_cache(maxsize=4096)
def _hermite_series(marginal: Marginal) -> Array:
    if marginal.is_normal:
        return np.eye(_TERMS)[0]
    values, root = marginal.to_physical(GRID), np.sqrt(GRID_WEIGHTS)
    deviations = root * (values - (GRID_WEIGHTS * values).sum())
    deviations /= math.hypot(*deviations)
    series = np.empty(_TERMS)
    previous, current = root, root * GRID
    for order in range(1, _TERMS + 1):
        series[order - 1] = (deviations * current).sum()
        previous, current = current, (GRID * current - math.sqrt(order) * previous) / math.sqrt(order + 1)
    return np.where(np.abs(series) < 1e-14, 0, series)


def _pearson(products: Array, gaussian: Array | float) -> Array:
    total = np.zeros(len(products))
    for term in products.T[::-1]:
        total = (total + term) * gaussian
    return total


def _solve(products: Array, wanted: Array) -> Array:
    """Bisect all pairs at once; the Pearson correlation rises with the Gaussian one."""
    products = np.asfortranarray(products[:, : np.flatnonzero(products.any(axis=0))[-1] + 1])
    if products.shape[1] == 1:
        return wanted / products[:, 0]
    gaussian = np.zeros(len(wanted))
    for halving in range(1, 56):
        gaussian += np.sign(wanted - _pearson(products, gaussian)) * 0.5**halving
    return gaussian
