"""The designs that a config allows, their cost, and inputs in which the design is one more unknown.

A design is held as scores, from -EDGE at the lower bounds to EDGE at the upper ones.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.config.design import Catalogue
from localsus_cli.config.fields import SettingError
from localsus_cli.config.inputs.build import join_inputs
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.settings import Config
from localsus_cli.expressions.expression import Expression, parse_vector_expression
from localsus_cli.expressions.grammar import ExpressionError
from localsus_cli.expressions.operations import run_steps, size_of
from localsus_cli.inputs.dependence.copulas import Copula
from localsus_cli.inputs.dependence.nataf import CorrelationError
from localsus_cli.inputs.distributions.marginal import Marginal, make_marginal
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.variable import InputError, Variable
from localsus_cli.insights.design import Values

EDGE = 2.0
MOST_VARIABLES = 50
ROUNDING = 1e-9


@dataclass(frozen=True)
class _AxisLaw(Marginal):
    """From a score to a value, which never leaves the bounds, and is a mark to the last digit."""

    marks: tuple[float, ...] = ()  # a catalogue, or the bounds

    @cached_property
    def mark_scores(self) -> Array:
        return self.to_standard(np.array(self.marks))

    def nearest_marks(self, scores: Array) -> Indices:
        return np.searchsorted((self.mark_scores[1:] + self.mark_scores[:-1]) / 2, scores)

    def to_physical(self, z: Array) -> Array:
        nearest = self.nearest_marks(z := np.clip(z, -EDGE, EDGE))
        is_mark = np.abs(z - self.mark_scores[nearest]) < ROUNDING
        return np.where(is_mark, np.array(self.marks)[nearest], super().to_physical(z))


@dataclass(frozen=True)
class Axis:
    """One number of a design."""

    name: str  # as `w`, or `A[2]`
    low: float
    high: float
    catalogue: tuple[float, ...] = ()

    @cached_property
    def law(self) -> _AxisLaw:
        """Sizes act as powers, so a surrogate learns them best by their logarithms."""
        is_positive = self.low > 0
        low, high = np.log([self.low, self.high]) if is_positive else (self.low, self.high)
        parameters = {"mu": float(low + high) / 2, "sigma": float(high - low) / (2 * EDGE)}
        plain = make_marginal("lognormal" if is_positive else "normal", parameters)
        return _AxisLaw(plain.family, plain.parameter_items, marks=self.catalogue or (self.low, self.high))


class DesignInputs(Inputs):
    """A point's dimensions are those of the random inputs and the design's scores, in the config's order.

    So the gate, the journal and the surrogates serve a search as they serve any question.
    """

    def __init__(
        self, variables: Sequence[Variable], axes: Sequence[Axis], base: Inputs, question: str
    ) -> None:
        self._question = question
        try:
            super().__init__(variables, base.correlation, base.copula)
        except CorrelationError:
            if (nataf := base.dependence.nataf) is None:
                raise
            # Pearson's correlation has no meaning for a law that moves. The start's copula stands in.
            pairs = combinations(enumerate(nataf.names), 2)
            gaussian = {(one, other): float(nataf.gaussian[i, j]) for (i, one), (j, other) in pairs}
            super().__init__(variables, gaussian, replace(base.copula, kind="copula"))
        self.design_dimensions = [self.random_names.index(axis.name) for axis in axes]

    def fingerprint(self) -> str:
        """Each search is a question of its own, and so learns from all that was run before it."""
        return hashlib.sha256(f"{super().fingerprint()} {self._question}".encode()).hexdigest()


class DesignSpace:
    """Raises `SettingError`. `question` tells this search from others over the same designs."""

    def __init__(self, config: Config, base: Inputs, question: str = "") -> None:
        assert config.design and config.inputs
        self._design, self._base = config.design, base
        self.axes = [
            _axis(base.names[column], stated)
            for name, stated in config.design.variables.items()
            for column in base.spans[name]
        ]
        if len(self.axes) > MOST_VARIABLES:
            message = f"{len(self.axes):,} variables are over the limit of {MOST_VARIABLES}."
            raise SettingError(message, "design", "variables")
        self._columns = [base.names.index(axis.name) for axis in self.axes]
        self._cost = self._formula(config.design.minimise, "minimise")
        self._required = [self._formula(text, "require", i) for i, text in enumerate(config.design.require)]
        if size_of(self._cost.steps) != 1:
            raise SettingError("The cost must be one number. Use sum(...).", "design", "minimise")
        if not self._base.with_all_read(self._cost.used) & config.design.variables.keys():
            raise SettingError("The cost reads none of the variables.", "design", "minimise")
        self.inputs = self._open_inputs(config.inputs, question)
        self._random = np.setdiff1d(np.arange(self.inputs.dimension), self.inputs.design_dimensions)
        self.dimension = len(self._random)  # of the random inputs

    @property
    def start(self) -> Array:
        """The config's own values, which may lie outside the bounds."""
        return self._base.to_physical(np.zeros(self._base.dimension))[self._columns]

    @property
    def start_cost(self) -> float:
        return float(self._cost(self._base.to_physical(np.zeros((1, self._base.dimension))))[0])

    @property
    def requirements(self) -> list[str]:
        """The text of each column of `required`."""
        return [each.text for each in self._required for _ in range(size_of(each.steps))]

    def holds(self, values: Array) -> bool:
        return all(axis.low <= value <= axis.high for axis, value in zip(self.axes, values, strict=True))

    def scores(self, values: Array) -> Array:
        """Of the nearest design within the bounds."""
        pairs = zip(self.axes, values, strict=True)
        return np.array([axis.law.to_standard(np.clip(value, axis.low, axis.high)) for axis, value in pairs])

    def values(self, designs: Array) -> Array:
        return self._at_medians(designs)[:, self._columns]

    def named(self, values: Array) -> Values:
        by_column = dict(zip(self._columns, values.tolist(), strict=True))
        named = {name: [by_column[c] for c in self._base.spans[name]] for name in self._design.variables}
        return {name: each[0] if name in self._base.names else each for name, each in named.items()}

    def points(self, designs: Array, u: Array) -> Array:
        """Each design with each row of `u` if `designs` is `(k, 1, n)`; else they are paired off."""
        shape = np.broadcast_shapes(designs.shape[:-1], u.shape[:-1])
        points = np.empty((*shape, self.inputs.dimension))
        points[..., self.inputs.design_dimensions], points[..., self._random] = designs, u
        return points.reshape(-1, self.inputs.dimension)

    def cost_and_required(self, designs: Array) -> tuple[Array, Array]:
        """The cost of each design, and a column for each margin of `require`."""
        x = self._at_medians(designs)
        required = [run_steps(each.steps, x) for each in self._required]
        return self._cost(x), np.hstack([np.empty((len(x), 0)), *required])

    def cost(self, designs: Array) -> Array:
        return self._cost(self._at_medians(designs))

    @cached_property
    def spreads(self) -> tuple[float, Array]:
        """Of the cost and of the requirements, over all designs."""
        scattered = np.random.default_rng(0).uniform(-EDGE, EDGE, (200, len(self.axes)))
        table = np.column_stack(self.cost_and_required(scattered))
        finite = [column[np.isfinite(column)] for column in table.T]
        spreads = [float(each.std()) or 1.0 if len(each) else 1.0 for each in finite]
        return spreads[0], np.array(spreads[1:])

    def allows(self, designs: Array) -> Mask:
        cost, required = self.cost_and_required(designs)
        return np.isfinite(cost) & (required >= -ROUNDING * self.spreads[1]).all(axis=1)

    def listed(self, designs: Array) -> Array:
        """Within the bounds, and at the nearest entry of each catalogue."""
        designs = designs.clip(-EDGE, EDGE)
        for index, axis in enumerate(self.axes):
            if axis.catalogue:
                designs[..., index] = axis.law.mark_scores[axis.law.nearest_marks(designs[..., index])]
        return designs

    def rounded(self, design: Array) -> Array:
        """Its values, in few digits, but enough for the width of the bounds and for `require`."""
        values = self.values(design[None])[0]
        for extra in range(8):
            places = [_decimals(*pair) + extra for pair in zip(self.axes, values, strict=True)]
            units = np.diag(
                [0.0 if axis.catalogue else 0.1**n for axis, n in zip(self.axes, places, strict=True)]
            )
            for nudged in values + np.vstack([0 * values, units, -units]):
                short = np.array(list(map(_shortened, self.axes, nudged.tolist(), places)))
                if self.allows(self.scores(short)[None])[0]:
                    return short
        return values

    def refuse_idle(self, read: set[str]) -> None:
        """`read` has the inputs that the model is given, or g reads."""
        used = self._base.with_all_read(read.union(*(each.used for each in self._required)))
        if idle := [name for name in self._design.variables if name not in used]:
            message = (
                f"Nothing that decides failure reads {idle[0]}: neither the model, nor g, nor another input. "
                "Use it there, or take it out of design."
            )
            raise SettingError(message, "design", "variables", idle[0])

    def _at_medians(self, designs: Array) -> Array:
        return self.inputs.to_physical(self.points(designs, np.zeros(self.dimension)))

    def _formula(self, text: str, *path: str | int) -> Expression:
        try:
            expression = parse_vector_expression(text, self._base.names)
        except ExpressionError as error:
            is_condition = "not a margin" in str(error)
            message = "Write it as a margin that must be at least 0: b - h for h <= b."
            raise SettingError(message if is_condition else str(error), "design", *path) from None
        if random := sorted(self._base.with_all_read(expression.used) & self._base.groups.keys()):
            message = f"This reads {random[0]}, which is random. Use a constant, such as its mean."
            raise SettingError(message, "design", *path)
        return expression

    def _open_inputs(self, stated: Mapping[str, InputSettings], question: str) -> DesignInputs:
        entries, first = dict(stated), {axis.name.partition("[")[0]: axis for axis in self.axes}
        for name, entry in stated.items():
            if entry.distribution == "constant" and self._base.with_all_read({name}) & first.keys():
                value = entry.mean if entry.value is None else entry.value
                entries[name] = entry.model_copy(
                    update={"distribution": "formula", "value": value, "mean": None}
                )
        for name, axis in first.items():
            size = None if name in self._base.names else len(self._base.spans[name])
            law = {"distribution": "uniform", "lower": axis.low, "upper": axis.high, "size": size}
            entries[name] = stated[name].model_copy(update=law | {"value": None, "mean": None})
        try:
            variables = [
                replace(each, marginal=first[each.name].law) if each.name in first else each
                for each in join_inputs(entries, None, Copula()).variables
            ]
            inputs = DesignInputs(variables, self.axes, self._base, question)
        except (SettingError, CorrelationError, InputError) as error:
            message = f"The inputs can't follow the variables over all their range. {error}"
            raise SettingError(message, "design", "variables") from None
        nataf = inputs.dependence.nataf
        if nataf and {axis.name for axis in self.axes} & set(nataf.names):
            raise SettingError(
                "It would join the design's variables too. List its pairs in correlation.", "copula"
            )
        return inputs


def _axis(name: str, stated: Catalogue | list[float]) -> Axis:
    if isinstance(stated, Catalogue):
        values = tuple(sorted(set(stated.values)))
        return Axis(name, values[0], values[-1], values)
    return Axis(name, stated[0], stated[1])


def _decimals(axis: Axis, value: float) -> int:
    size = min(axis.high - axis.low, value) if axis.low > 0 else axis.high - axis.low
    return 4 - math.floor(math.log10(size))


def _shortened(axis: Axis, value: float, decimals: int) -> float:
    return value if axis.catalogue else min(max(round(value, decimals), axis.low), axis.high)
