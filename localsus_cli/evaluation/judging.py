"""From runs to margins and g, whatever the lengths of their vectors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.definition import Layout, Shapes
from localsus_cli.criteria.system import NO_ENTRY, Outcome, Scaling
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.expressions.grammar import ExpressionError


@dataclass(frozen=True)
class Alike:
    """Sound runs whose outputs have the same shapes."""

    shapes: Shapes
    layout: Layout
    rows: Indices
    margins: Array


def group_runs(signature: Signature, physical: Array, runs: Sequence[Run]) -> Iterator[Alike]:
    """`physical` has the inputs for the criteria. Runs that give no finite g there are left out."""
    criteria = signature.criteria
    groups = defaultdict(list)
    for row, run in enumerate(runs):
        if run.holds(signature.returned):
            groups[criteria.shapes_of(run.outputs)].append(row)
    for shapes, rows in groups.items():
        try:
            layout = criteria.layout(shapes)
        except ExpressionError:
            continue
        columns = [np.array([runs[row].outputs[name] for row in rows]) for name in criteria.outputs]
        margins = layout.margins(np.column_stack([physical[rows], *columns]))
        sound = np.isfinite(layout.system.value(margins)) & ~np.isnan(margins).any(axis=1)
        if sound.any():
            yield Alike(shapes, layout, np.array(rows)[sound], margins[sound])


def worst_entries(groups: Sequence[Alike], count: int, width: int) -> Array:
    """A column for each part of the criteria, with NaN for a run that is in no group."""
    worst = np.full((count, width), np.nan)
    for group in groups:
        own = group.layout.worst_entries(group.margins)
        # A history of one step can make other parts of the same criteria. Each then gets g itself.
        worst[group.rows] = (
            own if own.shape[1] == width else group.layout.system.value(group.margins)[:, None]
        )
    return worst


class RunScaling:
    """Scales each entry while the vectors keep the lengths of the first round, and else each vector."""

    def __init__(self) -> None:
        self._first: Alike | None = None
        self._by_entry: Scaling | None = None
        self._by_part = Scaling()

    def values(self, groups: Sequence[Alike], count: int) -> Array:
        """NaN for a run that is in no group."""
        if not groups:
            return np.full(count, np.nan)
        is_first = self._first is None
        if self._first is None:
            self._first, self._by_entry = groups[0], Scaling() if len(groups) == 1 else None
        alike = [group for group in groups if self._by_entry and group.shapes == self._first.shapes]
        values = np.full(count, np.nan)
        if is_first or len(alike) < len(groups):
            system = self._first.layout.system_of_worst
            values = self._by_part.value(system, worst_entries(groups, count, system.width))
        for group in alike:
            assert self._by_entry
            values[group.rows] = self._by_entry.value(group.layout.system, group.margins)
        return values


def outcome_of_runs(groups: Sequence[Alike], runs: Sequence[Run], values: Array, criteria: int) -> Outcome:
    """A run that is in no group keeps its entry of `values`, for g and for every criterion."""
    g, margins = values.copy(), np.repeat(values[:, None], criteria, axis=1)
    entries = np.full(margins.shape, NO_ENTRY)
    for group in groups:
        outcome = group.layout.system.outcome(group.margins, {})
        g[group.rows] = outcome.g
        if outcome.margins.shape[1] == criteria:
            margins[group.rows], entries[group.rows] = outcome.margins, outcome.entries
    outputs = {}
    sound = [row for group in groups for row in group.rows]
    for name in runs[sound[0]].outputs if sound else ():
        returned = [runs[row].outputs.get(name, np.nan) for row in sound]
        if len(shapes := set(map(np.shape, returned))) == 1:
            outputs[name] = np.full((len(runs), *shapes.pop()), np.nan)
            outputs[name][sound] = returned
    return Outcome(g, margins, entries, outputs)
