"""The files that an input's keys name: measured values, points, states and bins. Raises `SettingError`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainValidator, model_validator

from localsus_cli.arrays import Array
from localsus_cli.config.fields import ConfigPath, SettingError, Text, to_number
from localsus_cli.config.inputs.keys import DecimalMark, PointsSettings, Sparse, file_or_values
from localsus_cli.inputs.distributions.random_fields import MAX_POINTS
from localsus_cli.tables.columns import Columns, columns_of, list_rows, locate, numeric_columns
from localsus_cli.tables.layout import Dialect, InDoubt, Layout
from localsus_cli.tables.spreadsheet import split_limit
from localsus_cli.text import fold_name, name_hint, quoted

MAX_BYTES = 20_000_000

_LABEL = re.compile(
    r"(id|no|nr|number|index|node|point|element|cell|label|specimen|sample|#)[ _.]*(id|no|nr|number)?\.?",
    re.I,
)
_AXIS = re.compile(r"(x|y|z|depth)\b.*", re.I)
_PERIOD = r"return|period|recurr|year|jahr|^(t|tr|rp|ari|mri)\b"
_RARITY = re.compile(rf"{_PERIOD}|prob|exceed|rate|freq|^(p|poe|aep|lambda)\b", re.I)
_TWICE_THE_POINTS = 2 * MAX_POINTS  # rows, which leaves room for comments and summaries

_MISSING_CODES = [
    sign * code for sign in (-1, 1) for code in (99, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 99999)
]
_SURVIVED = re.compile(r"1|x|y|yes|true|ja|wahr|oui|vrai|censored|surviv.*|suspen.*|runout|intact")
_FAILED = re.compile(r"0|n|no|false|nein|falsch|non|faux|fail.*|broken?|exact|uncensored|observed")
_MARKS_FAILURES = re.compile(r"(is|has)?(fail|broke|event|dead|died|observed|uncensored).*")


def _read_value(value: object) -> float | str:
    """A censored one stays text, in one spelling."""
    side, limit = split_limit(value.strip()) if isinstance(value, str) else ("", value)
    return f"{side}{to_number(limit)!r}" if side else to_number(value)


class DataSettings(Sparse):
    file: ConfigPath | None = None
    """A CSV file or an .xlsx workbook."""
    column: Text | None = None
    """Its heading, or its position from 1. It may be left out if the file has one column of numbers."""
    censored: Text | None = None
    """A column that marks the survivors with 1 or yes: their true values are larger than those given."""
    decimal: DecimalMark | None = None
    """The decimal mark, where the file leaves it in doubt."""
    sheet: Text | None = None
    """The workbook's sheet, if several hold such a table."""
    values: list[Annotated[Any, PlainValidator(_read_value, json_schema_input_type=float | str)]] | None = (
        None
    )
    """The measured values themselves, in place of a file. "<0.5" and ">2000" are censored."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise SettingError("Give either a file, as in {file: cubes.csv, column: strength}, or a list.")
        for key in ("censored", "decimal", "sheet"):
            if self.file is None and getattr(self, key) is not None:
                raise SettingError(f"Unused key '{key}'. It says how to read a file.", key)
        return self


DataKey = Annotated[
    DataSettings,
    BeforeValidator(file_or_values, json_schema_input_type=DataSettings | str | list[float | str]),
]


@dataclass(frozen=True)
class Measurements:
    """Each tuple is in rising order."""

    values: tuple[float, ...]
    below: tuple[float, ...]  # the limits of the values that are only known to be smaller
    above: tuple[float, ...]  # and of those known to be larger: the survivors
    source: str
    notes: tuple[str, ...] = ()  # on how the file was read; `notes_on_files` shows them

    @classmethod
    def of(cls, sided: Sequence[tuple[str, float]], source: str, notes: Sequence[str] = ()) -> Self:
        exact, below, above = (
            tuple(sorted(value for side, value in sided if side == wanted)) for wanted in ("", "<", ">")
        )
        return cls(exact, below, above, source, tuple(notes))


def read_data(data: DataSettings) -> Measurements:
    if data.file is None:
        values = data.values or ()
        sided = [(each[0], float(each[1:])) if isinstance(each, str) else ("", each) for each in values]
        return Measurements.of(sided, "the config")
    with blaming_file(data.file, "data", has_keys=True):
        return _measure(_read_bytes(data.file), data.file.name, data)


@lru_cache(maxsize=16)  # each value of a sweep asks again
def _measure(content: bytes, source: str, data: DataSettings) -> Measurements:
    dialect, marker = Dialect(data.decimal, data.sheet), data.censored
    layout = locate(content, [name for name in (data.column, marker) if name], dialect=dialect)
    name = data.column or _only_column(layout, marker)
    if marker and layout.place(marker) == layout.place(name):
        raise ValueError("'censored' names the column of the values. Name the one that marks the survivors.")
    table = _with_rows(columns_of(layout, [name], data.decimal, allow_limits=True))
    values, place = table.numbers(name), layout.place(name)
    _refuse_unlabelled_sum(values, table.rows)
    _refuse_code_for_missing(values, table.rows)
    sided, notes = [], list(table.notes)
    for (number, cells), value in zip(table.lines, values.tolist(), strict=True):
        if not np.isnan(value):
            side = split_limit(cells[place])[0]
            sided.append(
                (side or (_side(number, marker, cells[layout.place(marker)]) if marker else ""), value)
            )
    if marker and any(cells[layout.place(marker)].isdigit() for _, cells in table.lines):
        notes += _on_marker(layout.headings[layout.place(marker)])
    left_out = sorted([*table.summaries, *table.unread, *np.compress(np.isnan(values), table.rows).tolist()])
    return Measurements.of(sided, source + f", without {list_rows(left_out)}" * bool(left_out), notes)


def _only_column(layout: Layout, marker: str | None) -> str:
    names = [name for name in _unlabelled(layout) if not marker or layout.place(name) != layout.place(marker)]
    if len(names) > 3 and not any(islice(layout.lines(), 1, None)):
        raise ValueError("Its numbers stand in one row. Put them in a column, one to a row.")
    if len(names) != 1:
        found = names or layout.headings
        example = found[-1].removeprefix("column ")
        raise ValueError(
            f"Say which column holds the data, as in column: {example}. It has {', '.join(found)}."
        )
    return names[0]


def _side(row: int, heading: str, mark: str) -> str:
    """On which side of the given value the true one lies, if on any."""
    word = fold_name(re.sub(r"[.,]0+$", "", mark))
    if mark in ("<", "<=", "≤"):
        return "<"
    if mark in (">", ">=", "≥", "+", "*") or (_SURVIVED.fullmatch(word) and mark[0] not in "-0"):
        return ">"
    if mark in ("", "-", "=") or _FAILED.fullmatch(word):
        return ""
    raise ValueError(
        f"Row {row}: {heading} is {quoted(mark)}. Write 1 or yes for a survivor, 0 or no for an exact value, "
        "or < for one below its limit."
    )


def _on_marker(heading: str) -> list[str]:
    """Survival tables often have the opposite code: 1 for a failure."""
    if _MARKS_FAILURES.fullmatch(fold_name(heading)):
        raise ValueError(
            f"Under 'censored' a 1 marks a survivor, but the heading {quoted(heading)} says the opposite. "
            "Add a column with 1 for each survivor, and name that."
        )
    if fold_name(heading) in ("status", "state", "delta"):
        return [
            f"is read with a 1 under {heading} for a survivor. If it means a failure there, swap 0 and 1."
        ]
    return []


def notes_on_files(data: DataSettings | None, file: Path | None, points: PointsSettings | None) -> list[str]:
    """What was left out of an input's files, or read with doubt. Each follows the input's name."""
    notes = []
    if data and data.file:
        notes += [(data.file, note) for note in read_data(data).notes]
    if points and points.file:
        notes += [(points.file, note) for note in _points_table(points.file, points).notes]
    if file:
        with suppress(ValueError):  # one whose columns were chosen by name
            notes += [(file, note) for note in read_file(file).notes]
    return [f"comes from {path.name}, which {note}" for path, note in notes]


def _points_table(path: Path, points: PointsSettings) -> Columns:
    dialect = Dialect(points.decimal, points.sheet)
    layout = locate(_read_bytes(path), points.columns or [], dialect=dialect)
    if any(islice(layout.lines(), _TWICE_THE_POINTS, None)):
        raise ValueError(
            f"It has more than {_TWICE_THE_POINTS:,} points, over the limit of {MAX_POINTS:,}. Take fewer, a "
            "tenth of the correlation length apart, and interpolate in the model."
        )
    return _with_rows(columns_of(layout, points.columns or _unlabelled(layout), points.decimal))


def read_points(points: PointsSettings) -> list[list[float]]:
    if points.file is None:
        return points.values or []
    with blaming_file(points.file, "field", "points", has_keys=True):
        table = _points_table(points.file, points)
        names = list(table.written)
        axes = {bool(_AXIS.fullmatch(name)) for name in names}
        counts = len(names) > 1 and names[0] == "column 1" and _counts_up(table.numbers(names[0]))
        if not points.columns and (len(names) > 3 or len(axes) > 1 or counts):
            raise ValueError(
                f"It has the columns {', '.join(names)}. Name those that are coordinates, as in "
                f"points: {{file: {points.file.name}, columns: [x, y]}}."
            )
        if not points.columns and axes == {True}:
            names.sort(key=lambda name: name.lower().replace("depth", "z"))
        return complete(table, names).tolist()


def read_states(path: Path) -> tuple[list[float], list[float]]:
    with blaming_file(path, "file"):
        table = read_file(path)
        if len(names := list(table.written)) != 2:
            raise ValueError("It needs two columns of numbers: the values, then their probabilities.")
        if re.match("p\\b|prob", names[0], re.I):
            names.reverse()
        values, probabilities = complete(table, names).T.tolist()
    return values, probabilities


def read_hazard(path: Path) -> tuple[list[float], list[float], str]:
    """The values, how rare each is, and the key that says so. Raises `ValueError`."""
    table = read_file(path)
    if len(names := list(table.written)) != 2:
        raise ValueError(
            "It needs two columns of numbers: the values, and their probabilities or return periods."
        )
    named = [name for name in names if _RARITY.search(name)]
    if named == names[:1]:
        names.reverse()
    values, rarities = complete(table, names).T
    if "%" in names[1] and not any("%" in cell for _, cells in table.lines for cell in cells):
        rarities = rarities / 100
    if rarities[values.argmax()] > rarities[values.argmin()] and rarities.max() > 1:
        if len(named) != 1 or not re.search(_PERIOD, named[0], re.I):
            raise ValueError(
                "Both columns rise. Head the one that holds return periods with 'return period'."
            )
        return values.tolist(), rarities.tolist(), "return_periods"
    return values.tolist(), rarities.tolist(), "probabilities"


def read_bins(path: Path) -> tuple[list[float], list[float]]:
    """Edges and counts. A gap between two bins becomes an empty bin."""
    with blaming_file(path, "file"):
        table = read_file(path)
        names = sorted(table.written, key=lambda name: bool(re.match("count|freq|prob|n\\b", name, re.I)))
        if len(names) == 2 and np.isnan(table.numbers(names[1])[-1]):
            return table.numbers(names[0]).tolist(), complete(table, names, slice(-1))[:, 1].tolist()
        if len(names) != 3:
            raise ValueError(
                "It needs three columns of numbers: each bin's lower edge, upper edge and count."
            )
        bins = sorted([*sorted(ends), count] for *ends, count in complete(table, names).tolist())
    edges, counts = [bins[0][0]], []
    for lower, upper, count in bins:
        if lower != edges[-1]:
            edges.append(lower)
            counts.append(0.0)
        edges.append(upper)
        counts.append(count)
    return edges, counts


@contextmanager
def blaming_file(path: Path, *key: str, has_keys: bool = False) -> Iterator[None]:
    """`has_keys` says that `decimal` and `sheet` may stand beside the file."""
    try:
        yield
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        hint = name_hint(path.name, others) if others else "A path starts at the config's folder."
        raise SettingError(f"No such file: {path}. {hint}", *key) from None
    except OSError as error:
        raise SettingError(f"{path} can't be read: {error.strerror}.", *key) from None
    except ValueError as error:
        way_out = f" Or give {error.key} beside the file." if has_keys and isinstance(error, InDoubt) else ""
        raise SettingError(f"{path.name}: {error}{way_out}", *key) from None


def read_file(path: Path, names: Sequence[str] = ()) -> Columns:
    """The named columns, or else every column of numbers but those that number the rows."""
    layout = locate(_read_bytes(path), names)
    return _with_rows(columns_of(layout, names or _unlabelled(layout)))


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"It is over the size limit of {MAX_BYTES / 1e6:g} MB.")
    return data


def _with_rows(table: Columns) -> Columns:
    if not table.lines:
        raise ValueError("No numbers stand under the heading. Put the values in a column, one to a row.")
    return table


def _unlabelled(layout: Layout) -> list[str]:
    """A nameless column that counts up beside named ones is the index that pandas or R wrote."""
    columns = numeric_columns(layout)
    names = [name for name in columns if not _LABEL.fullmatch(name)]
    if names[1:] and names[0] == "column 1" and names[1] != "column 2":
        index = [int(cell) for cell in columns[names[0]] if cell.isdecimal()]
        if index and _counts_up(np.array(index, dtype=float)):
            return names[1:]
    return names or list(columns)


def _counts_up(values: Array) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def complete(table: Columns, names: Sequence[str], rows: slice = slice(None)) -> Array:
    values = np.column_stack([table.numbers(name) for name in names])[rows]
    for row, column in np.argwhere(np.isnan(values)):
        raise ValueError(
            f"Row {table.rows[row]} has no number under {names[column]}. Fill it in, or delete the row."
        )
    return values


def _refuse_unlabelled_sum(values: Array, rows: list[int]) -> None:
    if (
        len(values) > 3
        and np.ptp(values[:-1]) > 0
        and np.isclose(values[-1], values[:-1].sum(), rtol=1e-6, atol=0)
    ):
        raise ValueError(f"Row {rows[-1]} is the sum of the rows above. Delete it, or label it 'sum'.")


def _refuse_code_for_missing(values: Array, rows: list[int]) -> None:
    is_code = np.isin(values, _MISSING_CODES)
    if len(others := values[~is_code & ~np.isnan(values)]) > 2:
        for row in np.flatnonzero(is_code & (np.abs(values - np.median(others)) > 10 * np.ptp(others))):
            raise ValueError(
                f"Row {rows[row]} has {values[row]:g}, far from the others, which looks like the code for a "
                "missing value. Leave such cells empty."
            )
