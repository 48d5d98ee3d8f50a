"""A standard normal field at a set of points, as a sum of independent terms (Karhunen–Loève)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from localsus_cli.arrays import Array

MAX_POINTS = 4000
# Whatever g reads, a point or a difference of neighbours, can't notice this share of a point's variance.
NEGLIGIBLE_VARIANCE = 1e-9
_BLOCK_ROWS = 96
_BLOCK_COLUMNS = 16  # with AVX-512, threads add the columns beyond a multiple of this by the row's place


@dataclass(frozen=True)
class RandomField:
    points: tuple[tuple[float, ...], ...]
    lengths: tuple[float, ...]  # one per axis
    kind: str = "exponential"
    variance: float = 1.0  # the least share of any point's variance that the kept terms hold

    def correlations(self) -> Array:
        from scipy.spatial.distance import cdist

        scaled = np.array(self.points) / self.lengths
        distances = cdist(scaled, scaled, "sqeuclidean" if self.kind == "gaussian" else "euclidean")
        return np.exp(-distances, out=distances)


@dataclass(frozen=True)
class Stationary:
    """A field at evenly spaced times."""

    lags: tuple[float, ...]  # the correlation at each
    variance: float = 1.0

    def correlations(self) -> Array:
        steps = np.arange(len(self.lags))
        return np.array(self.lags)[np.abs(steps[:, None] - steps)]


class Expansion:
    """Build one with `expand`."""

    def __init__(self, field: RandomField | Stationary) -> None:
        from scipy.linalg import eigh
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1, user_api="blas"):  # the same bits on any number of cores
            variances, shapes = eigh(field.correlations(), overwrite_a=True, driver="evd")
            variances, shapes = np.maximum(variances[::-1], 0), shapes[:, ::-1]
            _settle(variances, shapes)
        held = np.cumsum(shapes**2 * variances, axis=1)
        wanted = min(field.variance, 1 - NEGLIGIBLE_VARIANCE)
        self.terms = int(np.argmax((held / held[:, -1:]).min(axis=0) >= wanted)) + 1
        self.variance_kept = min(1.0, float(held[:, self.terms - 1].min()))
        self.spreads = np.sqrt(variances[: self.terms])
        # Each point gets its full variance back, so that its own distribution is exact.
        self._stds = np.sqrt(held[:, self.terms - 1])
        basis = (shapes[:, : self.terms] * self.spreads / self._stds[:, None]).T
        self._padded = np.ascontiguousarray(np.pad(basis, ((0, 0), (0, -len(shapes) % _BLOCK_COLUMNS))))
        self._basis = self._padded[:, : len(shapes)]

    def at_points(self, coefficients: Array) -> Array:
        """Products of one shape add in one order, so a row's bits don't depend on its batch."""
        values = np.empty((len(coefficients), len(self._stds)))
        block = np.zeros((_BLOCK_ROWS, self.terms))
        for start in range(0, len(values), _BLOCK_ROWS):
            rows = coefficients[start : start + _BLOCK_ROWS]
            block[: len(rows)] = rows
            values[start : start + _BLOCK_ROWS] = (block @ self._padded)[: len(rows), : len(self._stds)]
        return values

    def coefficients(self, values: Array) -> Array:
        """A row is NaN if the kept terms don't span it, to the four or five digits of a table."""
        with np.errstate(invalid="ignore"):
            found = (values * self._stds**2) @ self._basis.T / self.spreads**2
            found[~(np.abs(found @ self._basis - values).max(axis=1, initial=0) < 2e-3)] = np.nan
        return found


@lru_cache(maxsize=4)
def expand(field: RandomField | Stationary) -> Expansion:
    return Expansion(field)


def _settle(variances: Array, shapes: Array) -> None:
    """Fix each term's sign, and the mix of terms of equal variance, which LAPACK leaves to the CPU."""
    anchors = np.random.default_rng(0)
    gaps = -np.diff(variances) > 1e-8 * variances[1:] + 1e-14 * variances[0]
    for group in np.split(np.arange(len(variances)), np.flatnonzero(gaps) + 1):
        if variances[group[0]] < 1e-13 * variances[0]:
            return
        rotation, triangle = np.linalg.qr(shapes[:, group].T @ anchors.normal(size=(len(shapes), len(group))))
        shapes[:, group] = shapes[:, group] @ (rotation * np.sign(np.diag(triangle)))
