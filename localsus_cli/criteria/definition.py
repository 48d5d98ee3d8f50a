"""The criteria of a config, split at each min and max, and compiled for the shapes that the outputs have."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Indices, Outputs
from localsus_cli.criteria.system import Entries, Node, System, Vote
from localsus_cli.expressions.expression import parse_expression, parse_vector_expression
from localsus_cli.expressions.operations import Apply, Step, operands, run_steps, size_of

Steps = tuple[Step, ...]
Wrap = Callable[[Steps], Steps]  # puts a part back into the arithmetic that stood round it

EXTREMES = ("min", "max")
DEEPEST = 40  # operations between the top and a min; a long sum is one margin

Shapes = tuple[int | None, ...]  # of each output: a vector's length, or None for a number
_MOST_LAYOUTS = 256  # kept, where the lengths differ from run to run


@dataclass
class Splitter:
    """Collects margins in `parts`, and returns how they combine. The combined value is exactly the same."""

    parts: list[Steps] = field(default_factory=list)
    width: int = 0

    def split(self, steps: Steps) -> Node:
        return self._split(steps, every=False, falling=False, wrap=lambda part: part, depth=0)

    def _split(self, steps: Steps, every: bool, falling: bool, wrap: Wrap, depth: int) -> Node:
        """`every` is how the entries of a vector combine, and `falling` whether `wrap` reverses order."""
        last = steps[-1]
        if isinstance(last, Apply) and depth < DEEPEST:
            arguments = operands(steps[:-1], last.arguments)
            if last.name in EXTREMES:
                greatest = (last.name == "max") != falling
                if last.size == 1 or greatest == every:
                    members = [self._split(each, greatest, falling, wrap, depth + 1) for each in arguments]
                    needed = len(members) if greatest else 1
                    return members[0] if len(members) == 1 else Vote(needed, tuple(members))
            elif passage := _monotone_passage(last, arguments):
                position, reverses = passage
                before, after = (sum(side, ()) for side in (arguments[:position], arguments[position + 1 :]))

                def wider(part: Steps) -> Steps:
                    step = Apply(last.operation, last.arguments, size_of(part), last.name)
                    return wrap((*before, *part, *after, step))

                return self._split(arguments[position], every, falling != reverses, wider, depth + 1)
        self.parts.append(wrap(steps))
        start, self.width = self.width, self.width + size_of(steps)
        return Entries(start, self.width, every)


def _monotone_passage(step: Apply, arguments: list[Steps]) -> tuple[int, bool] | None:
    """The one argument that holds a min or max, if `step` is monotone in it, and whether it falls."""
    kinked = [position for position, argument in enumerate(arguments) if _has_extreme(argument)]
    if len(kinked) != 1 or step.name not in ("+", "-", "*", "/"):
        return None
    position = kinked[0]
    if len(arguments) == 1:
        return position, step.name == "-"
    other = arguments[1 - position]
    if size_of(other) != 1:
        return None
    if step.name in "+-":
        return position, step.name == "-" and position == 1
    factor = other[0]
    if len(other) == 1 and isinstance(factor, float) and factor and (step.name == "*" or position == 0):
        return position, factor < 0
    return None


def _has_extreme(steps: Steps) -> bool:
    return any(isinstance(step, Apply) and step.name in EXTREMES for step in steps)


def listed_criteria(steps: Steps) -> tuple[dict[str, Steps], bool] | None:
    """The arguments of a plain `min(a, b)` by their text, and whether it is a max."""
    last = steps[-1]
    if not (isinstance(last, Apply) and last.name in EXTREMES and last.texts):
        return None
    arguments = dict(zip(last.texts, operands(steps[:-1], last.arguments), strict=True))
    return (arguments, last.name == "max") if last.name == "min" or last.size == 1 else None


def columns_of(formulas: Sequence[Steps]) -> Indices:
    spans = {step for formula in formulas for step in formula if isinstance(step, range)}
    return np.unique(np.concatenate([np.empty(0, np.intp), *map(np.array, spans)]))


@dataclass(frozen=True)
class Layout:
    """The margins of rows that hold every input, and then every entry of the outputs."""

    parts: tuple[Steps, ...]
    system: System
    readings: tuple[Steps, ...] = ()

    def read(self, rows: Array) -> Array:
        return np.concatenate([run_steps(each, rows) for each in self.readings], axis=1)

    def margins(self, rows: Array) -> Array:
        return np.concatenate([run_steps(part, rows) for part in self.parts], axis=1)

    @cached_property
    def columns_read(self) -> Indices:
        return columns_of((*self.parts, *self.readings))

    @cached_property
    def leaves(self) -> list[Entries]:
        """The entries of each part."""
        return [leaf for criterion in self.system.criteria for leaf in _leaves(criterion)]

    def worst_entries(self, margins: Array) -> Array:
        """A margin per part, whatever the lengths of the vectors."""
        return np.column_stack([leaf.value(margins) for leaf in self.leaves])

    @cached_property
    def system_of_worst(self) -> System:
        positions = {leaf: index for index, leaf in enumerate(self.leaves)}
        criteria = tuple(_renumbered(criterion, positions) for criterion in self.system.criteria)
        return replace(self.system, criteria=criteria, width=len(positions))


@dataclass(frozen=True)
class Criteria:
    """With no outputs it is a formula of the inputs, `(n, inputs)` to `(n,)`."""

    texts: Mapping[str, str]  # by name; a lone expression is named g
    inputs: tuple[str, ...]  # the columns
    outputs: tuple[str, ...] = ()  # those that it reads
    used: frozenset[str] = frozenset()  # the names of the inputs and outputs that it reads
    rule: Node | None = None  # None for a lone expression
    readings: tuple[str, ...] = ()  # expressions that observations read, and that decide no failure
    _layouts: dict[Shapes, Layout] = field(default_factory=dict, compare=False, repr=False)

    @property
    def text(self) -> str:
        """Equal for equal criteria."""
        return self.texts["g"] if self.rule is None else json.dumps([dict(self.texts), _spelled(self.rule)])

    def left_out_of_system(self) -> list[str]:
        if self.rule is None:
            return []
        read = {index for leaf in _leaves(self.rule) for index in range(leaf.start, leaf.stop)}
        return [name for index, name in enumerate(self.texts) if index not in read]

    def __call__(self, points: Array) -> Array:
        layout = self.layout(())
        return layout.system.value(layout.margins(points))

    def judge(self, point: Array, outputs: Outputs) -> float:
        layout, margins = self.margins_of(point, outputs)
        return np.nan if np.isnan(margins).any() else float(layout.system.value(margins)[0])

    def by_name(self, point: Array, outputs: Outputs) -> dict[str, float]:
        """The margin of each criterion in one run."""
        layout, margins = self.margins_of(point, outputs)
        return dict(zip(layout.system.names, layout.system.by_criterion(margins)[0].tolist(), strict=True))

    def margins_of(self, point: Array, outputs: Outputs) -> tuple[Layout, Array]:
        layout = self.layout(self.shapes_of(outputs))
        return layout, layout.margins(np.hstack([point, *(outputs[name] for name in self.outputs)])[None])

    def shapes_of(self, outputs: Mapping[str, float | Sequence[float] | Array]) -> Shapes:
        values = [outputs[name] for name in self.outputs]
        return tuple(None if isinstance(value, int | float) else len(value) for value in values)

    def layout(self, shapes: Shapes) -> Layout:
        """Raises `ExpressionError` if the criteria don't fit these shapes."""
        if (layout := self._layouts.get(shapes)) is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            layout = self._layouts[shapes] = self._compile(shapes)
        return layout

    def _compile(self, shapes: Shapes) -> Layout:
        columns = list(self.inputs)
        for name, size in zip(self.outputs, shapes, strict=True):
            columns += [name] if size is None else [f"{name}[{index}]" for index in range(size)]
        criteria = {name: parse_vector_expression(text, columns).steps for name, text in self.texts.items()}
        every = False
        if self.rule is None and (listed := listed_criteria(criteria["g"])):
            criteria, every = listed
        splitter = Splitter()
        nodes = tuple(map(splitter.split, criteria.values()))
        rule = self.rule or Entries(0, len(nodes), every)
        readings = tuple(parse_expression(text, columns).steps for text in self.readings)
        return Layout(tuple(splitter.parts), System(tuple(criteria), nodes, rule, splitter.width), readings)


def _leaves(node: Node) -> list[Entries]:
    return [node] if isinstance(node, Entries) else [leaf for each in node.members for leaf in _leaves(each)]


def _renumbered(node: Node, positions: Mapping[Entries, int]) -> Node:
    if isinstance(node, Entries):
        return Entries(positions[node], positions[node] + 1)
    return Vote(node.needed, tuple(_renumbered(member, positions) for member in node.members))


def _spelled(node: Node) -> list[object]:
    if isinstance(node, Entries):
        return [node.start, node.stop, node.every]
    return [node.needed, *map(_spelled, node.members)]
