"""From one input's keys and files to its distribution and field. Raises `SettingError` at its keys."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.config.fields import SettingError, to_number
from localsus_cli.config.inputs.keys import DataSettings, FieldSettings, PointsSettings
from localsus_cli.inputs.dependence.conditional import (
    Conditional,
    Rule,
    compound_marginal,
    fixed_marginal,
    split_keys,
)
from localsus_cli.inputs.dependence.random_fields import MAX_POINTS, RandomField
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.marginal import UNBOUNDED, Interval, Marginal, check_truncation
from localsus_cli.inputs.distributions.scipy_laws import counting_table, is_counting
from localsus_cli.inputs.distributions.tabulated import Table, discrete_table, histogram_table
from localsus_cli.inputs.fitting.data import Sample, check_enough
from localsus_cli.inputs.fitting.quantiles import fit_quantiles
from localsus_cli.tables.columns import Columns, read_columns
from localsus_cli.text import name_hint

if TYPE_CHECKING:
    from localsus_cli.config.inputs.entry import InputSettings


MAX_BYTES = 20_000_000

_LABEL = re.compile(
    r"(id|no|nr|number|index|node|point|element|cell|label|specimen|sample|#)[ _.]*(id|no|nr|number)?\.?",
    re.I,
)
_AXIS = re.compile(r"(x|y|z|depth)\b.*", re.I)

TABLE_KEYS = {"discrete": ("values", "probabilities"), "histogram": ("edges", "counts")}


def read_data(data: DataSettings) -> tuple[tuple[float, ...], str]:
    """The values in rising order, and where they are from."""
    if data.file is None:
        return tuple(sorted(data.values or ())), "the config"
    with _blaming_file(data.file, "data"):
        table = _read(data.file, [data.column] if data.column else [])
        names = [data.column] if data.column else _without_labels(table)
        if len(names) != 1:
            raise ValueError(
                f"Say which column holds the data, as in column: {names[-1]}. It has {', '.join(names)}."
            )
        values = table.numbers(names[0])
        _refuse_unlabelled_summary(values, table.rows)
    left_out = f", without row{'s' * (len(table.summaries) > 1)} {', '.join(map(str, table.summaries[:9]))}"
    return tuple(np.sort(values[~np.isnan(values)]).tolist()), data.file.name + left_out * bool(
        table.summaries
    )


def read_points(points: PointsSettings) -> list[list[float]]:
    if points.file is None:
        return points.values or []
    with _blaming_file(points.file, "field", "points"):
        table = _read(points.file, points.columns or [])
        names = points.columns or _without_labels(table)
        axes = {bool(_AXIS.fullmatch(name)) for name in names}
        counts = len(names) > 1 and names[0] == "column 1" and _counts_up(table.numbers(names[0]))
        if not points.columns and (len(names) > 3 or len(axes) > 1 or counts):
            raise ValueError(
                f"It has the columns {', '.join(names)}. Name those that are coordinates, as in "
                f"points: {{file: {points.file.name}, columns: [x, y]}}."
            )
        if not points.columns and axes == {True}:
            names.sort(key=lambda name: name.lower().replace("depth", "z"))
        return _complete(table, names).tolist()


def read_states(path: Path) -> tuple[list[float], list[float]]:
    with _blaming_file(path, "file"):
        table = _read(path, [])
        if len(names := _without_labels(table)) != 2:
            raise ValueError("It needs two columns of numbers: the values, then their probabilities.")
        if re.match("p\\b|prob", names[0], re.I):
            names.reverse()
        values, probabilities = _complete(table, names).T.tolist()
    return values, probabilities


def read_bins(path: Path) -> tuple[list[float], list[float]]:
    """Edges and counts. A gap between two bins becomes an empty bin."""
    with _blaming_file(path, "file"):
        table = _read(path, [])
        names = sorted(
            _without_labels(table), key=lambda name: bool(re.match("count|freq|prob|n\\b", name, re.I))
        )
        if len(names) == 2 and np.isnan(table.numbers(names[1])[-1]):
            return table.numbers(names[0]).tolist(), _complete(table, names, slice(-1))[:, 1].tolist()
        if len(names) != 3:
            raise ValueError(
                "It needs three columns of numbers: each bin's lower edge, upper edge and count."
            )
        bins = sorted([*sorted(ends), count] for *ends, count in _complete(table, names).tolist())
    edges, counts = [bins[0][0]], []
    for lower, upper, count in bins:
        if lower != edges[-1]:
            edges.append(lower)
            counts.append(0.0)
        edges.append(upper)
        counts.append(count)
    return edges, counts


@contextmanager
def _blaming_file(path: Path, *key: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        hint = name_hint(path.name, others) if others else "A path starts at the config's folder."
        raise SettingError(f"No such file: {path}. {hint}", *key) from None
    except OSError as error:
        raise SettingError(f"{path} can't be read: {error.strerror}.", *key) from None
    except ValueError as error:
        raise SettingError(f"{path.name}: {error}", *key) from None


def _read(path: Path, names: Sequence[str]) -> Columns:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"It is over the size limit of {MAX_BYTES / 1e6:g} MB.")
    table = read_columns(data, names)
    if not table.rows:
        raise ValueError("No numbers stand under the heading.")
    return table


def _without_labels(table: Columns) -> list[str]:
    """A nameless column that counts up beside named ones is the index that pandas or R wrote."""
    names = [name for name in table.written if not _LABEL.fullmatch(name)]
    if (
        names[1:]
        and names[0] == "column 1"
        and names[1] != "column 2"
        and _counts_up(table.numbers(names[0]))
    ):
        return names[1:]
    return names or list(table.written)


def _counts_up(values: Array) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _complete(table: Columns, names: Sequence[str], rows: slice = slice(None)) -> Array:
    values = np.column_stack([table.numbers(name) for name in names])[rows]
    for row, column in np.argwhere(np.isnan(values)):
        raise ValueError(
            f"Row {table.rows[row]} has no number under {names[column]}. Fill it in, or delete the row."
        )
    return values


def _refuse_unlabelled_summary(values: Array, rows: list[int]) -> None:
    if (
        len(values) > 3
        and np.ptp(values[:-1]) > 0
        and np.isclose(values[-1], values[:-1].sum(), rtol=1e-6, atol=0)
    ):
        raise ValueError(f"Row {rows[-1]} is the sum of the rows above. Delete it, or label it 'sum'.")


def make_law(
    entry: "InputSettings", values: Mapping[str, Any]
) -> tuple[Marginal | Conditional, Sample | None]:
    """`values` are the entry's `parameters()`, each as a number or a `Rule`."""
    family = entry.distribution
    stated, truncation, compound = split_keys(values)
    is_tabulated = family in TABLE_KEYS or is_counting(family)
    with _blaming(entry):
        if rules := [key for key, value in values.items() if isinstance(value, Rule)]:
            if fixed := "data" if entry.data else "quantiles" if entry.quantiles else is_tabulated and family:
                raise ParameterError(
                    f"{rules[0]} varies, but {fixed} describe{'s' * is_tabulated} one fixed distribution. "
                    "Give a number, or scale this input in the model.",
                    rules[0],
                )
            conditional = Conditional(family, tuple(values.items()))
            conditional.check_keys()
            return conditional, None
        if is_tabulated:
            return compound_marginal(_tabulated(entry, stated, truncation), compound), None
        sample = None
        if entry.data:
            sample = Sample(*read_data(entry.data), family, tuple(sorted(stated.items())))
            values = {key: values[key] for key in values.keys() - stated} | sample.fitted.parameters
        elif entry.quantiles:
            quantiles = {to_number(key): value for key, value in entry.quantiles.items()}
            values = {**values, **fit_quantiles(family, stated, quantiles)}
        return fixed_marginal(family, values), sample


def make_field(settings: FieldSettings, vectors: Mapping[str, list[float]]) -> RandomField:
    """`vectors` are the constant ones, by name."""
    if (name := settings.points.input) and name not in vectors:
        raise SettingError(
            f"No constant vector is named '{name}'. {name_hint(name, vectors)}", "field", "points"
        )
    points = [[place] for place in vectors[name]] if name else read_points(settings.points)
    lengths = settings.length
    if not 0 < len(points) <= MAX_POINTS:
        fix = "Take fewer, a tenth of the correlation length apart, and interpolate in the model."
        message = f"{len(points):,} points are over the limit of {MAX_POINTS:,}. {fix}"
        raise SettingError(message if points else "Give at least one point.", "field", "points")
    axes = len(points[0])
    for index, point in enumerate(points):
        if len(point) != axes:
            message = f"This point has {len(point)} coordinates, but the first has {axes}."
            raise SettingError(message, "field", "points", index)
    if len(lengths) not in (1, axes):
        message = f"There are {len(lengths)} lengths, but a point has {axes} coordinate{'s' * (axes > 1)}."
        raise SettingError(f"{message} Give one length, or one per axis.", "field", "length")
    lengths = lengths * (axes // len(lengths))
    return RandomField(tuple(map(tuple, points)), tuple(lengths), settings.kind, settings.variance or 1.0)


@contextmanager
def _blaming(entry: "InputSettings") -> Iterator[None]:
    try:
        yield
    except ParameterError as error:
        raise SettingError(str(error), *entry.path_of(error.key)) from None


def _tabulated(entry: "InputSettings", stated: Mapping[str, float], truncation: Interval) -> Marginal:
    family = entry.distribution
    if family not in TABLE_KEYS:
        if entry.data or entry.quantiles:
            raise ParameterError(f"{family} can't be fitted. Give its parameters, or take discrete.")
        table = counting_table(family, dict(stated))
    elif unused := [*stated, *["quantiles"] * bool(entry.quantiles)]:
        ways = f"Give {family} by {' and '.join(TABLE_KEYS[family])}; or file; or data."
        raise ParameterError(f"Unused key '{unused[0]}'. {ways}", unused[0])
    else:
        table = (discrete_table if family == "discrete" else histogram_table)(*_columns(entry))
    marginal = Marginal(family, tuple(sorted(stated.items())), truncation, table=table)
    if table.is_discrete and truncation != UNBOUNDED:
        return replace(marginal, table=_states_within(table, *truncation))
    check_truncation(marginal)
    return marginal


def _columns(entry: "InputSettings") -> tuple[list[float], list[float]]:
    is_discrete, keys = entry.distribution == "discrete", TABLE_KEYS[entry.distribution]
    points, weights = (getattr(entry, key) for key in keys)
    sources = [key for key in (*keys, "file", "data") if getattr(entry, key) is not None]
    if entry.file and sources == ["file"]:
        return read_states(entry.file) if is_discrete else read_bins(entry.file)
    if entry.data and sources in (["data"], ["edges", "data"]):
        data, _ = read_data(entry.data)
        check_enough(data)
        if is_discrete:
            return list(data), [1 / len(data)] * len(data)
        if points and not (points == sorted(points) and points[0] <= data[0] and data[-1] <= points[-1]):
            raise ParameterError(
                f"The edges must rise, and span the data: {data[0]:g} to {data[-1]:g}.", "edges"
            )
        counts, edges = np.histogram(data, points or "sturges")
        return edges.tolist(), counts.tolist()
    if sources != list(keys):
        missing = [key for key in keys if key not in sources]
        cause = (
            f"Missing key '{missing[0]}'"
            if set(sources) <= set(keys)
            else f"Both {' and '.join(sources[-2:])} are given"
        )
        raise ParameterError(f"{cause}. Give {entry.distribution} by {' and '.join(keys)}; or file; or data.")
    return points, weights


def _states_within(table: Table, lower: float, upper: float) -> Table:
    points, masses = np.array(table.points), np.array(table.probabilities)
    if (kept := (lower <= points) & (points <= upper)).sum() < 2:
        raise ParameterError(f"Fewer than two values lie between {lower:g} and {upper:g}.", "truncate")
    return discrete_table(points[kept].tolist(), (masses[kept] / masses[kept].sum()).tolist())
