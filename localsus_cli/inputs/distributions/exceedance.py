"""A hazard curve: values with their probabilities of being exceeded, joined by lines on log-log axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.laws import Inverted

_LARGEST_LOG = 345.0  # so that a square is still a float


@dataclass(frozen=True)
class Exceedance(Inverted):
    """The last line is carried on, and the first is carried back until the probability is 1."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    @property
    def identity(self) -> str:
        return " ".join(f"{number:.9e}" for number in (*self.values, *self.probabilities))

    @cached_property
    def slopes(self) -> Array:
        return -np.diff(np.log(self.probabilities)) / np.diff(np.log(self.values))

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        """Where each line starts: the logarithm of the value, and the negative one of the probability."""
        logs, depths = np.log(self.values[:-1]), -np.log(self.probabilities[:-1])
        logs[0], depths[0] = logs[0] - depths[0] / self.slopes[0], 0.0
        return logs, depths

    def quantile(self, below: Array, above: Array) -> Array:
        with np.errstate(divide="ignore"):
            depth = -np.where(below <= above, np.log1p(-below), np.log(above))
        logs, depths = self._starts
        line = np.maximum(np.searchsorted(depths, depth, "right") - 1, 0)
        return np.exp(
            np.clip(logs[line] + (depth - depths[line]) / self.slopes[line], -_LARGEST_LOG, _LARGEST_LOG)
        )

    def cdf(self, x: Array) -> Array:
        return -np.expm1(-self._depth(x)[0])

    def sf(self, x: Array) -> Array:
        return np.exp(-self._depth(x)[0])

    def logpdf(self, x: Array) -> Array:
        depth, slope = self._depth(x)
        return np.where(
            x < (start := self.support()[0]), -np.inf, np.log(slope / np.maximum(x, start)) - depth
        )

    def support(self) -> tuple[float, float]:
        return math.exp(max(self._starts[0][0], -_LARGEST_LOG)), math.inf

    def mean(self) -> float:
        return self._moment(1)

    def std(self) -> float:
        return math.sqrt(square - self.mean() ** 2) if math.isfinite(square := self._moment(2)) else math.inf

    def _depth(self, x: Array) -> tuple[Array, Array]:
        logs, depths = self._starts
        own = np.log(np.maximum(x, self.support()[0]))
        line = np.maximum(np.searchsorted(logs, own, "right") - 1, 0)
        return np.maximum(depths[line] + self.slopes[line] * (own - logs[line]), 0), self.slopes[line]

    def _moment(self, order: int) -> float:
        from scipy.special import exprel

        if self.slopes[-1] <= order + 1e-9:
            return math.inf
        (logs, depths), rates = self._starts, order - self.slopes
        # Each line's integral is taken from its higher end, so that a long flat one can't overflow.
        heights, lengths = order * logs - depths, np.diff(logs)
        inner = (
            np.exp(np.maximum(heights[:-1], heights[1:])) * lengths * exprel(-np.abs(rates[:-1]) * lengths)
        )
        return float(self.slopes @ np.append(inner, -np.exp(heights[-1]) / rates[-1]))


def exceedance_curve(values: Sequence[float], rarities: Sequence[float], key: str) -> Exceedance:
    """`key` says what the rarities are: `probabilities` or `return_periods`. Raises `ParameterError`."""
    are_periods, what = key == "return_periods", key.replace("_", " ")
    if len(values) != len(rarities):
        raise ParameterError(
            f"There are {len(values)} values but {len(rarities)} {what}. Give one for each.", key
        )
    if len(values) < 2:
        raise ParameterError("A hazard curve needs at least two values.", "values")
    if min(values) <= 0:
        raise ParameterError(
            f"The curve is drawn on log-log axes, so no value can be {min(values):g}. Leave it out.", "values"
        )
    for rarity in rarities:
        if are_periods and rarity < 1:
            fix = "It is one over the probability of being exceeded, so it is at least 1."
            raise ParameterError(f"A return period can't be {rarity:g}. {fix}", key)
        if not are_periods and not 0 < rarity <= 1:
            fix = (
                "Leave that value out" if rarity == 0 else "Write a percentage with %, or give return_periods"
            )
            raise ParameterError(f"A probability of being exceeded can't be {rarity:g}. {fix}.", key)
    points = sorted(
        (value, 1 / each if are_periods else each) for value, each in zip(values, rarities, strict=True)
    )
    while len(points) > 2 and points[1][1] == 1:  # a computed curve begins with values that are certain
        del points[0]
    for (value, probability), (larger, rarer) in pairwise(points):
        if value == larger or rarer >= probability:
            raise ParameterError(
                f"A larger value must be exceeded less often, but {value:g} has the probability "
                f"{probability:.4g} and {larger:g} has {rarer:.4g}. Give that of exceeding each, "
                "not of lying below it.",
                key,
            )
    return Exceedance(*map(tuple, zip(*points, strict=True)))
