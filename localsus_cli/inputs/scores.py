"""Score functions: how the joint log density moves with each input's mean and std.

The derivative of P_F by a parameter is the sum of weight times score over the failure samples.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.fits import ParameterError
from localsus_cli.inputs.marginals import Marginal
from localsus_cli.inputs.nataf import Nataf

_STEP = 1e-5  # of the central differences, in standard deviations


class Scores(NamedTuple):
    """d log f / d mean and d log f / d std, each `(n, dimension)`.

    The other moment, the Pearson correlations and any bounds are held fixed. The moments of a truncated
    input are those before truncation. A column is NaN where the support moves with the moment, as for a
    uniform or exponential input: a score function misses the moving edge and would give a wrong answer.
    """

    mean: Array
    std: Array


def score_functions(marginals: Sequence[Marginal], nataf: Nataf | None, z: Array) -> Scores:
    scores = Scores(np.full(z.shape, np.nan), np.full(z.shape, np.nan))
    copula = _Copula(nataf, z) if nataf else None
    with np.errstate(all="ignore"):
        for column, marginal in enumerate(marginals):
            x = marginal.to_physical(z[:, column])
            for moment, result in enumerate(scores):
                if neighbours := _neighbours(marginal, moment):
                    low, high, distance = neighbours
                    change = high.log_density(x) - low.log_density(x)
                    result[:, column] = (
                        change + (copula.change(column, low, high, x) if copula else 0)
                    ) / distance
    return scores


@lru_cache(maxsize=256)
def _neighbours(marginal: Marginal, moment: int) -> tuple[Marginal, Marginal, float] | None:
    """The marginals a small step below and above in the mean (0) or the std (1), if the support stays."""
    moments = np.array(marginal.parent_moments)
    if not math.isfinite(moments[1]):
        return None
    step = np.eye(2)[moment] * _STEP * moments[1]
    below, above = moments - step, moments + step
    try:
        low, high = marginal.with_moments(*below), marginal.with_moments(*above)
    except ParameterError:
        return None
    return (low, high, (above - below)[moment]) if low.support == high.support else None


class _Copula:
    """The change in the log density of the Gaussian copula when one marginal changes slightly."""

    def __init__(self, nataf: Nataf, z: Array) -> None:
        self._nataf = nataf
        self._position = {int(column): index for index, column in enumerate(nataf.columns)}
        self._precision = np.linalg.inv(nataf.gaussian)
        self._z = z[:, nataf.columns]
        self._whitened = self._z @ self._precision

    def change(self, column: int, low: Marginal, high: Marginal, x: Array) -> Array | float:
        if (index := self._position.get(column)) is None:
            return 0.0
        own = self._whitened[:, index]
        through_z = (self._z[:, index] - own) * (high.to_standard(x) - low.to_standard(x))
        row = self._nataf.gaussian_row(index, high) - self._nataf.gaussian_row(index, low)
        return through_z + own * (self._whitened @ row) - self._precision[index] @ row
