"""What one question makes of a model's runs: where they lie, and what a surrogate should learn of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.criteria.composition import Composition, Observations, PhysicalTrend, Space
from localsus_cli.criteria.definition import Layout, Shapes, columns_of
from localsus_cli.evaluation.histories import HistoryReader
from localsus_cli.evaluation.judging import Alike, group_runs, worst_entries
from localsus_cli.evaluation.runs import Run, Signature, physical_rows
from localsus_cli.inputs.coordinates import Coordinates
from localsus_cli.inputs.joint import Inputs

STEP = 1e-4

MOST_SHIFTED = 10  # constants that may differ between runs and still be learned
FARTHEST_SHIFT = 2.0  # coordinate of the run whose constant differs most
MOST_GRADIENTS = 64  # of a run; so many outputs hardly share a few directions
SAME_CONSTANT = 1e-9


def by_coordinates(
    inputs: Inputs, space: Space, given: Sequence[int], point: Array, physical: Array
) -> Array:
    """`physical` is `(outputs, given)`. A coordinate without a derivative, as a discrete input's, gets NaN.

    The transform costs no model call, so it is differenced: that holds for every form of input alike.
    """
    steps = STEP * np.eye(len(point))[space.sources]
    ahead, behind = point + steps, point - steps
    slopes = (inputs.to_physical(ahead) - inputs.to_physical(behind))[:, given] / (2 * STEP)
    moved = slopes[:, np.isnan(physical).any(axis=0)].any(axis=1)
    by_sources = np.nan_to_num(physical) @ slopes.T
    if space.mapping is None:
        return np.where(moved, np.nan, by_sources)
    mapped = (space.mapping(ahead) - space.mapping(behind)) / (2 * STEP)
    gradient = np.linalg.lstsq(mapped, by_sources.T)[0].T
    return np.where(~mapped.any(axis=0) | mapped[moved].any(axis=0), np.nan, gradient)


def space_of(coordinates: Coordinates, shifted: int = 0) -> Space:
    trend = PhysicalTrend(coordinates.physical_trend, coordinates.trend_columns)
    return Space(
        coordinates.dimension,
        coordinates.sources,
        None if coordinates.is_identity else coordinates.of_standard,
        trend if len(coordinates.trend_columns) else None,
        tuple(coordinates.landmarks),
        shifted,
        coordinates.alike,
    )


@dataclass(frozen=True)
class Seen:
    """What the runs so far have shown of the model."""

    shapes: Shapes | None = None  # None until one is sound
    is_ragged: bool = False  # whether a vector's length varies
    read_stdin: bool = False
    example: Run | None = field(default=None, compare=False)  # the first sound one

    def after(self, groups: Sequence[Alike], runs: Sequence[Run]) -> "Seen":
        first = self.shapes if self.shapes is not None or not groups else groups[0].shapes
        is_ragged = self.is_ragged or any(group.shapes != first for group in groups)
        example = self.example or (runs[groups[0].rows[0]] if groups else None)
        return Seen(first, is_ragged, self.read_stdin or any(run.read_stdin for run in runs), example)


class Interpretation:
    """Outputs are learned, and criteria computed. If a vector varies in length, worst margins are learned."""

    def __init__(self, inputs: Inputs, signature: Signature, seen: Seen, earlier: Sequence[Run]) -> None:
        self._inputs, self._signature, self._seen, self._earlier = inputs, signature, seen, earlier
        self._medians = inputs.to_physical(np.zeros(inputs.dimension))
        self._layout = None if seen.shapes is None else signature.criteria.layout(seen.shapes)
        variables = [name.partition("[")[0] for name in inputs.names]
        self._read = [column for column, name in enumerate(variables) if name in signature.criteria.used]
        self._given = list(signature.columns(seen.read_stdin))
        self._columns = inputs.basis({*self._given, *(self._read if seen.is_ragged else ())})
        self._given_formulas = [
            each.name for each in inputs.formulas if inputs.spans[each.name][0] in self._given
        ]
        self._coordinates = Coordinates(inputs, self._columns)
        self._constants = np.asarray(inputs.constant_columns, dtype=np.intp)

    @cached_property
    def composition(self) -> Composition:
        return replace(self._of_outputs(), dynamics=self._histories.dynamics if self._histories else None)

    @cached_property
    def _histories(self) -> HistoryReader | None:
        if not self._signature.histories:
            return None
        shifts = np.abs(self.earlier_physical - self._medians) > SAME_CONSTANT * np.abs(self._medians)
        varying = np.setdiff1d(self._given, np.setdiff1d(self._constants, np.flatnonzero(shifts.any(axis=0))))
        entries = self._entries if self._layout else np.empty(0, np.intp)
        return HistoryReader(self._inputs, self._signature, varying.tolist(), self._seen.example, entries)

    def _records(self, physical: Array, runs: Sequence[Run]) -> Array:
        return self._histories.records(physical, runs) if self._histories else physical[:, :0]

    def _of_outputs(self) -> Composition:
        space, layout = space_of(self._coordinates, self._shifts.shape[1]), self._layout
        if layout is None:
            return Composition(space, has_gradients=self._signature.has_gradients)
        if self._seen.is_ragged:
            return Composition(space, layout.system_of_worst)
        named = {} if self._signature.returned == ("g",) else self._places_of_outputs()
        readings = partial(self._computed, layout.read) if layout.readings else None
        if _outputs_are_margins(layout, len(self._medians)) and len(self._entries) == layout.system.width:
            return Composition(
                space, layout.system, None, False, named, self._has_gradients, readings=readings
            )
        margins = partial(self._computed, layout.margins)
        plain = Composition(space, layout.system, margins, self._reads_points, named, self._has_gradients)
        if not readings:
            return plain
        columns = len(self._medians) + self._entries
        unjudged, unread = (
            frozenset(np.flatnonzero(~np.isin(columns, columns_of(each))).tolist())
            for each in (layout.parts, layout.readings)
        )
        return replace(plain, readings=readings, unjudged=unjudged, unread=unread)

    @cached_property
    def _has_gradients(self) -> bool:
        is_usable = (
            self._layout is not None and not self._seen.is_ragged and len(self._entries) <= MOST_GRADIENTS
        )
        return self._signature.has_gradients and is_usable

    def _gradients(self, points: Array, runs: Sequence[Run], usable: Mask) -> Array:
        if not self._has_gradients:
            return np.empty((len(runs), 0, 0))
        space, given, names = self.composition.space, self._signature.given, self._signature.criteria.outputs
        gradients = np.full((len(runs), len(self._entries), space.dimension), np.nan)
        for row in np.flatnonzero(usable).tolist():
            if all(name in runs[row].gradients for name in names):
                physical = np.vstack([runs[row].gradients[name] for name in names])[self._entries]
                gradients[row] = by_coordinates(self._inputs, space, given, points[row], physical)
        return gradients

    @cached_property
    def _reads_points(self) -> bool:
        return bool(set(self._read) - set(self._constants))

    @cached_property
    def _entries(self) -> Indices:
        """Of the outputs, those that the criteria read."""
        assert self._layout
        read = self._layout.columns_read
        return read[read >= len(self._medians)] - len(self._medians)

    def _places_of_outputs(self) -> dict[str, int | slice]:
        places: dict[str, int | slice] = {}
        start = 0
        for name, size in zip(self._signature.criteria.outputs, self._seen.shapes or (), strict=True):
            first, last = np.searchsorted(self._entries, [start, start := start + (size or 1)]).tolist()
            if last - first == (size or 1):
                places[name] = first if size is None else slice(first, last)
        return places

    def _computed(self, formula: Callable[[Array], Array], points: Array, outputs: Array) -> Array:
        count = len(self._medians)
        rows = np.empty((len(points), count + self._entries[-1] + 1))
        physical = self._inputs.to_physical(points) if self._reads_points else self._medians[None]
        rows[:, self._read] = physical[:, self._read]
        is_whole = len(self._entries) == rows.shape[1] - count
        rows[:, slice(count, None) if is_whole else count + self._entries] = outputs
        return formula(rows)

    def observe(self, points: Array, values: Array, runs: Sequence[Run]) -> Observations:
        learned = self._learned(physical := self._inputs.to_physical(points), runs, values)
        coordinates = self.composition.space.locate(points)
        observed = Observations.in_question(points, values, coordinates, learned)
        gradients = self._gradients(points, runs, np.isfinite(values))
        return replace(observed, gradients=gradients, records=self._records(physical, runs))

    def _learned(self, physical: Array, runs: Sequence[Run], values: Array) -> Array:
        if self._layout is None:
            return values[:, None]
        if self._seen.is_ragged:
            groups = list(group_runs(self._signature, physical, runs))
            learned = worst_entries(groups, len(values), self.composition.system.width)
        else:
            learned, names = (
                np.full((len(values), len(self._entries)), np.nan),
                self._signature.criteria.outputs,
            )
            for row in np.flatnonzero(np.isfinite(values)).tolist():
                learned[row] = np.hstack([runs[row].outputs[name] for name in names])[self._entries]
        return np.where(np.isinf(values)[:, None], values[:, None], learned)

    @cached_property
    def earlier_physical(self) -> Array:
        """An input that the model isn't given keeps a run's value if it can, and else gets its median."""
        rows = physical_rows(self._earlier, self._inputs.names)
        free = np.setdiff1d(np.arange(len(self._medians)), self._given)
        constants = np.intersect1d(free, self._constants)
        rows[:, constants] = self._medians[constants]
        if len(free) > len(constants):
            rows[:, free] = np.where(np.isnan(rows[:, free]), self._medians[free], rows[:, free])
            rows = self._inputs.with_formulas(rows, self._given_formulas)
            outside = np.flatnonzero(~np.isfinite(self._standard(rows)).all(axis=1))
            rows[np.ix_(outside, free)] = self._medians[free]
        return self._inputs.with_formulas(rows, self._given_formulas)

    def _standard(self, physical: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._inputs.to_standard(physical)

    @cached_property
    def _all_shifts(self) -> Array:
        """How far each constant that the model is given, and each formula with no coordinate, was off."""
        columns = np.intersect1d(np.intersect1d(self._given, self._columns), self._constants)
        shifts = self.earlier_physical[:, columns] - self._medians[columns]
        shifts = np.where(np.abs(shifts) <= SAME_CONSTANT * np.abs(self._medians[columns]), 0.0, shifts)
        return np.hstack([shifts, np.delete(self._departures, self._columns, axis=1)])

    @cached_property
    def _departures(self) -> Array:
        """A formula that the model is given may since have changed, or a constant in it."""
        return self._inputs.departures(self.earlier_physical, self._given_formulas)

    @cached_property
    def _shifts(self) -> Array:
        """As coordinates; none if too many constants differ."""
        sizes = np.abs(np.nan_to_num(self._all_shifts)).max(axis=0, initial=0.0)
        if np.count_nonzero(sizes) > MOST_SHIFTED:
            return self._all_shifts[:, :0]
        return FARTHEST_SHIFT * self._all_shifts[:, sizes > 0] / sizes[sizes > 0]

    def earlier_runs(self, stand_in: float | None) -> Observations:
        """Those that have a place under this question. A failed one counts as `stand_in`, or not at all."""
        physical = self.earlier_physical
        groups = list(group_runs(self._signature, physical, self._earlier))
        values = np.full(len(physical), np.nan if stand_in is None else stand_in)
        for group in groups:
            values[group.rows] = group.layout.system.value(group.margins)
        with np.errstate(all="ignore"):
            coordinates = np.column_stack(
                [self._coordinates.of_physical(physical[:, self._columns]), self._shifts]
            )
        points, in_place = self._standard(physical), np.count_nonzero(self._all_shifts, axis=1) == 0
        usable = (
            np.isfinite(coordinates).all(axis=1)
            & ~np.isnan(values)
            & np.isfinite(self._all_shifts).all(axis=1)
        )
        usable &= in_place | bool(self._shifts.shape[1])
        in_place &= np.isfinite(points).all(axis=1) & ~self._departures.any(axis=1)
        points = np.nan_to_num(points, posinf=0.0, neginf=0.0)
        gradients = self._gradients(points, self._earlier, usable & np.isfinite(values))
        learned = self._learned(physical, self._earlier, values)
        records = self._records(physical, self._earlier)
        return Observations(points, values, coordinates, learned, in_place, gradients, records).take(usable)


def _outputs_are_margins(layout: Layout, inputs: int) -> bool:
    spans = [part[0] for part in layout.parts if len(part) == 1 and isinstance(part[0], range)]
    columns = [column for span in spans for column in span]
    return len(spans) == len(layout.parts) and columns == sorted(set(columns)) and columns[0] >= inputs
