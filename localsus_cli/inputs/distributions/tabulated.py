"""Laws given by a table: states with their probabilities, or bins with their counts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.laws import Inverted

_ROUNDING = 1.001e-3  # lets three states of 0.333 pass


@dataclass(frozen=True)
class Table:
    points: tuple[float, ...]  # rising: the states, or the edges of the bins
    probabilities: tuple[float, ...]

    def __hash__(self) -> int:
        return hash((self.points[:8], self.probabilities[:8]))  # a vector hashes it once per entry

    @property
    def is_discrete(self) -> bool:
        return len(self.points) == len(self.probabilities)

    def law(self) -> "Tabulated":
        return Tabulated(self)


class Tabulated(Inverted):
    """Uniform within each bin; a state is a bin with no width. Each tail has its own running sum."""

    def __init__(self, table: Table) -> None:
        points, masses = np.array(table.points), np.array(table.probabilities)
        starts, ends = (points, points) if table.is_discrete else (points[:-1], points[1:])
        self._starts, self._ends, self._masses = starts[masses > 0], ends[masses > 0], masses[masses > 0]
        self._widths = self._ends - self._starts
        self._before = np.append(0, np.cumsum(self._masses)[:-1])
        self._after = np.append(np.cumsum(self._masses[::-1])[-2::-1], 0)

    def cdf(self, x: Array) -> Array:
        index, passed = self._locate(x)
        return self._before[index] + self._masses[index] * passed

    def sf(self, x: Array) -> Array:
        index, passed = self._locate(x)
        return self._after[index] + self._masses[index] * (1 - passed)

    def quantile(self, below: Array, above: Array) -> Array:
        rising = np.maximum(np.searchsorted(self._before, below) - 1, 0)
        falling = np.minimum(np.searchsorted(-self._after, -above), len(self._after) - 1)
        density = self._widths / self._masses
        low = self._starts[rising] + (below - self._before[rising]) * density[rising]
        high = self._ends[falling] - (above - self._after[falling]) * density[falling]
        return np.where(below <= above, low, high)

    def logpdf(self, x: Array) -> Array:
        index, _ = self._locate(x)
        inside = (self._starts[index] <= x) & (x <= self._ends[index])
        return np.where(inside, np.log(self._masses[index] / self._widths[index]), -np.inf)

    def support(self) -> tuple[float, float]:
        return self._starts[0], self._ends[-1]

    def mean(self) -> float:
        return float(self._masses @ (self._starts + self._ends) / 2)

    def std(self) -> float:
        deviations = (self._starts + self._ends) / 2 - self.mean()
        return math.sqrt(self._masses @ (deviations**2 + self._widths**2 / 12))

    def _locate(self, x: Array) -> tuple[Indices, Array]:
        """The bin, and the share of it that lies at or below x."""
        index = np.maximum(np.searchsorted(self._starts, x, "right") - 1, 0)
        with np.errstate(all="ignore"):
            passed = np.clip((x - self._starts[index]) / self._widths[index], 0, 1)
        return index, np.where(x >= self._ends[index], 1.0, passed)


def discrete_table(values: Sequence[float], probabilities: Sequence[float]) -> Table:
    """States in any order. Raises `ParameterError`."""
    if len(values) != len(probabilities):
        counts = f"{len(values)} values but {len(probabilities)} probabilities"
        raise ParameterError(f"There are {counts}. Give one for each value.", "probabilities")
    if min(probabilities, default=0) < 0:
        raise ParameterError(f"A probability can't be {min(probabilities):g}.", "probabilities")
    total = math.fsum(probabilities)
    # A gap that is as large as the rarest state is no rounding: a state may be missing.
    if abs(total - 1) > max(1e-9, min(_ROUNDING, min(probabilities, default=0) / 100)):
        fix = "Write each with %, or as a fraction of 1." if abs(total - 100) < 1 else "Correct them."
        raise ParameterError(f"The probabilities add up to {total:.10g}, not 1. {fix}", "probabilities")
    states, indices = np.unique(values, return_inverse=True)
    masses = np.bincount(indices, probabilities) / total
    if np.count_nonzero(masses) < 2:
        raise ParameterError("Only one value is possible. For that, use distribution: constant.", "values")
    return Table(tuple(states[masses > 0].tolist()), tuple(masses[masses > 0].tolist()))


def histogram_table(edges: Sequence[float], counts: Sequence[float]) -> Table:
    if len(edges) != len(counts) + 1:
        raise ParameterError(
            f"{len(counts)} counts need {len(counts) + 1} edges, but there are {len(edges)}. "
            "Give both ends of every bin.",
            "edges",
        )
    for index in np.flatnonzero(np.diff(edges) <= 0).tolist():
        raise ParameterError(
            f"The edges must rise, but {edges[index + 1]:g} follows {edges[index]:g}.", "edges"
        )
    if not any(counts) or min(counts) < 0:
        raise ParameterError("No count may be negative, and at least one must be above 0.", "counts")
    total = math.fsum(counts)
    return Table(tuple(edges), tuple(count / total for count in counts))
