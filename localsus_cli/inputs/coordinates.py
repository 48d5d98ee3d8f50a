"""Where a surrogate lives: smooth functions of the physical values that the model is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.distributions.conditional import Conditional, fixed_marginal
from localsus_cli.inputs.distributions.held import Held
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.random_fields import expand
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.variable import Variable

REACH = 9.0
_UNITS_OF_RANGE = 4.0
_FILLED_RANGE = 3.0  # times the width of its middle two thirds, for a law that fills its range
_MOST_LANDMARKS = 12
_RAREST_STATE = 1e-12

_STEP = 1e-3  # of the tables behind `physical_trend`
_FEWEST_TERMS, _LEARNED_VARIANCE = 120, 0.99
_POSITIVE = ("lognormal", "frechet")


@dataclass(frozen=True)
class Ruler:
    centre: float
    unit: float
    is_logarithmic: bool = False

    def measure(self, values: Array) -> Array:
        """Linear up to `REACH`, and then ever flatter, so that a heavy tail stays within sight."""
        with np.errstate(all="ignore"):
            scaled = ((np.log(values) if self.is_logarithmic else values) - self.centre) / self.unit
            far = np.abs(scaled) > REACH
            sizes = np.minimum(np.abs(scaled[far]), 1e6)
            scaled[far] = np.sign(scaled[far]) * REACH * (1 + np.log(sizes / REACH))
        return scaled


def ruler_of_law(law: Marginal) -> Ruler | None:
    """For a law whose values jump, kink or level off as the normal score rises."""
    if isinstance(law, Held) and law.leaves_range:
        low, median, high = law.to_physical(np.array([-2.0, 0.0, 2.0]))
        values = [low, high, *(value for _, value in law.held)]
        return Ruler(float(median), float(np.ptp(values)) / _UNITS_OF_RANGE)
    if not (law.table or law.is_occasional):
        return _ruler_of_range(law)
    reach = 5.0 if law.table else 2.5
    low, high = replace(law, occurrence=1.0, repeats=1.0).to_physical(np.array([-reach, reach]))
    if law.table and (low == high or len(law.table.points) <= _MOST_LANDMARKS):
        low, high = law.support
    if law.is_occasional:
        low, high = min(low, 0), max(high, 0)
    return Ruler(float(law.to_physical(np.zeros(1))[0]), float(high - low) / _UNITS_OF_RANGE)


def _ruler_of_range(law: Marginal) -> Ruler | None:
    """Not where a bound is 0: a model may divide by that input, and the score resolves that edge better."""
    (low, high), (below, median, above) = law.support, law.to_physical(np.array([-1.0, 0.0, 1.0]))
    if low == 0 or high == 0 or not 0 < high - low <= _FILLED_RANGE * (above - below):
        return None
    return Ruler(float(median), (high - low) / _UNITS_OF_RANGE)


def ruler_of_values(values: Array, is_logarithmic: bool) -> Ruler:
    """From a sample whose second half was drawn twice as wide, to show what is rare."""
    usual = values[: len(values) // 2]
    usual = np.log(usual) if is_logarithmic else usual
    spread = max(usual.std(), np.ptp(values) / 20 * (not is_logarithmic))
    return Ruler(float(np.median(usual)), float(spread) or 1.0, is_logarithmic)


def landmark_scores(law: Marginal) -> Array:
    """Normal scores at which a first design sees each state, and an occasional input when it acts."""
    values, masses = law.atoms
    if law.is_discrete:
        values = values[masses > _RAREST_STATE]
        values = values[np.unique(np.linspace(0, len(values) - 1, _MOST_LANDMARKS).round().astype(int))]
    elif law.is_occasional:
        values = replace(law, occurrence=1.0, repeats=1.0).to_physical(np.array([-1.0, 1.5]))
    scores = law.to_standard(values) if len(values) else values
    return scores[np.isfinite(scores)]


@dataclass(frozen=True)
class _Part:
    """One varying input. With a ruler, its coordinates are its physical values; without, normal scores."""

    variable: Variable
    places: list[int]  # among the chosen columns
    ruler: Ruler | None
    weights: Array  # one per coordinate, so that a field's coordinates are as far apart as its values


class Coordinates:
    """`columns` are indices into `inputs.names`, and cover whole variables.

    Each formula among them gets a coordinate, so take them from `Inputs.basis`.
    """

    def __init__(self, inputs: Inputs, columns: Sequence[int] | Indices) -> None:
        self._inputs, self._columns = inputs, columns
        place_of = {int(column): place for place, column in enumerate(columns)}
        chosen = [
            each
            for each in inputs.variables
            if (each.is_random or each.is_derived) and inputs.spans[each.name][0] in place_of
        ]
        self._parts = [_part(inputs, each, [place_of[c] for c in inputs.spans[each.name]]) for each in chosen]
        ends = np.cumsum([0, *(len(part.weights) for part in self._parts)]).tolist()
        self._slices = [slice(*pair) for pair in pairwise(ends)]
        self.dimension: int = ends[-1]
        names = {name for each in chosen for name in (each.name, *inputs.ancestors.get(each.name, ()))}
        self.sources: Indices = inputs.sources_of(names)
        self.is_identity = (
            inputs.dependence.is_independent
            and self.dimension == inputs.dimension
            and not any(part.ruler or part.variable.spreads is not None for part in self._parts)
        )
        self.landmarks = [
            mark
            for each in inputs.variables
            if each.name in names and each.is_random and each.spreads is None
            for mark in _landmarks(inputs, each.name)
        ]
        by_law: dict[object, list[int]] = {}
        for part, span in zip(self._parts, self._slices, strict=True):
            if isinstance(part.variable.marginal, Marginal) and not part.variable.field:
                by_law.setdefault(part.variable.marginal, []).extend(range(span.start, span.stop))
        groups: list[list[int]] = [[], *by_law.values()]
        self.alike = tuple(sorted(groups, key=len)[-1])  # the most that share a distribution
        shared: dict[object, Array | None] = {}
        self._trends: list[tuple[slice, Array]] = []
        for part, span in zip(self._parts, self._slices, strict=True):
            if (key := (part.variable.marginal, part.ruler, bool(part.variable.field))) not in shared:
                shared[key] = _trend_table(part)
            if (table := shared[key]) is not None:
                self._trends.append((span, table))
        self.trend_columns: Indices = np.array(
            [index for span, _ in self._trends for index in range(span.start, span.stop)], np.intp
        )

    def of_standard(self, u: Array) -> Array:
        if self.is_identity:
            return u
        inputs, v = self._inputs, np.empty((len(u), self.dimension))
        z, x = inputs.correlated_normals(u), None
        for part, span in zip(self._parts, self._slices, strict=True):
            name, law = part.variable.name, part.variable.marginal
            own = z[:, inputs.groups.get(name, [0])[0] :][:, : len(part.weights)]
            if part.ruler and isinstance(law, Marginal) and not part.variable.field:
                own = part.ruler.measure(law.to_physical(own))
            elif part.ruler:
                x = inputs.to_physical(u) if x is None else x
                own = x[:, inputs.spans[name]]
                # A formula that looked positive may yet reach 0, further out than was sampled.
                own = part.ruler.measure(np.maximum(own, 0) if part.ruler.is_logarithmic else own)
            np.multiply(own, part.weights, out=v[:, span])
        return v

    def of_physical(self, x: Array) -> Array:
        """A row is NaN if its values can't be placed."""
        v = np.empty((len(x), self.dimension))
        for part, span in zip(self._parts, self._slices, strict=True):
            if process := part.variable.process:
                rows = np.tile(self._inputs.to_physical(np.zeros(self._inputs.dimension)), (len(x), 1))
                rows[:, self._columns] = x
                own = process.coefficients(x[:, part.places], rows)
            else:
                own = self._place(part, x[:, part.places])
            v[:, span] = own[:, : len(part.weights)] * part.weights
        v[~np.isfinite(v).all(axis=1)] = np.nan
        return v

    def physical_trend(self, v: Array) -> Array:
        """The physical values of the `trend_columns`, centred and scaled."""
        blocks = [np.empty((len(v), 0))]
        for span, table in self._trends:
            place = (np.clip(v[:, span], -REACH, REACH) + REACH) / _STEP
            below = np.minimum(place.astype(np.intp), len(table) - 2)
            blocks.append(table[below] + (place - below) * (table[below + 1] - table[below]))
        return np.hstack(blocks)

    def _place(self, part: _Part, values: Array) -> Array:
        if part.ruler:
            return part.ruler.measure(values)
        law = part.variable.marginal
        if isinstance(law, Conditional):  # it reads constants only
            law = law.given(self._inputs.to_physical(np.zeros((1, self._inputs.dimension))))[0]
        assert isinstance(law, Marginal)
        scores = law.to_standard(values)
        return expand(part.variable.field).coefficients(scores) if part.variable.field else scores


def _part(inputs: Inputs, variable: Variable, places: list[int]) -> _Part:
    law, ruler = variable.marginal, None
    if isinstance(law, Marginal):
        is_stepped = law.table or law.is_occasional
        ruler = ruler_of_law(law) if is_stepped or not variable.field else None
    elif variable.is_derived:
        x = _wide_sample(inputs, variable)
        ruler = ruler_of_values(x, _is_multiplicative(x))
    elif isinstance(law, Conditional) and (
        inputs.ancestors[variable.name] or "occurrence" in dict(law.stated)
    ):
        is_positive = law.family in _POSITIVE and not {"location", "occurrence"} & dict(law.stated).keys()
        ruler = ruler_of_values(_wide_sample(inputs, variable), is_positive)
    weights = np.ones(len(places))
    if (spreads := variable.spreads) is not None:
        weights = (weights if ruler else spreads[: _leading_terms(spreads)]) / spreads[0]
    return _Part(variable, places, ruler, weights)


def _wide_sample(inputs: Inputs, variable: Variable) -> Array:
    span = inputs.spans[variable.name]
    u = np.random.default_rng(0).normal(size=(max(50, 2000 // len(span)), inputs.dimension))
    return inputs.to_physical(np.vstack([u, 2 * u]))[:, span]


def _is_multiplicative(values: Array) -> bool:
    """Whether they are positive, and their logarithms the more symmetric."""
    low, median, high = np.quantile(values, [0.01, 0.5, 0.99])
    if values.min() <= 0 or low == high:
        return False
    return abs(np.log(high / median * low / median) / np.log(high / low)) < (high + low - 2 * median) / (
        high - low
    )


def _leading_terms(spreads: Array) -> int:
    """Each coordinate costs a model call. The model still gets the short waves, which act as noise."""
    held = np.cumsum(spreads**2)
    return max(_FEWEST_TERMS, int(np.searchsorted(held, _LEARNED_VARIANCE * held[-1])) + 1)


def _landmarks(inputs: Inputs, name: str) -> list[tuple[int, float]]:
    dimensions = inputs.groups[name]
    law = inputs.marginals[dimensions[0]]
    if isinstance(law, Conditional):
        law = fixed_marginal(law.family, law.numbers_at(inputs.to_physical(np.zeros(inputs.dimension))))
    if not len(scores := landmark_scores(law)):
        return []
    marks = []
    for dimension in dimensions:
        steps = scores
        if len(inputs.sources([dimension])) > 1:  # a copula mixes it with others, which stay at 0
            u = np.zeros((241, inputs.dimension))
            u[:, dimension] = np.linspace(-12, 12, len(u))
            steps = np.interp(scores, inputs.correlated_normals(u)[:, dimension], u[:, dimension])
        marks += [(dimension, step) for step in steps.tolist()]
    return marks


def _trend_table(part: _Part) -> Array | None:
    law, v = part.variable.marginal, np.linspace(-REACH, REACH, round(2 * REACH / _STEP) + 1)
    if part.variable.field:
        return None
    if part.ruler and part.ruler.is_logarithmic:
        values = np.exp(v * part.ruler.unit)
    elif not part.ruler and isinstance(law, Marginal) and not law.is_normal:
        values = law.to_physical(v)
    else:
        return None
    low, median, high = np.interp([-1, 0, 1], v, values)
    return np.clip((values - median) / ((high - low) / 2), -1e6, 1e6)
