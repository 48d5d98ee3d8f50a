"""The files that an input's keys name: measured values, points, states and bins. Raises `SettingError`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from localsus_cli.arrays import Array
from localsus_cli.config.fields import ConfigPath, Number, SettingError, Text
from localsus_cli.config.inputs.keys import PointsSettings, Sparse, file_or_values
from localsus_cli.tables.columns import Columns, read_columns
from localsus_cli.text import name_hint

MAX_BYTES = 20_000_000

_LABEL = re.compile(
    r"(id|no|nr|number|index|node|point|element|cell|label|specimen|sample|#)[ _.]*(id|no|nr|number)?\.?",
    re.I,
)
_AXIS = re.compile(r"(x|y|z|depth)\b.*", re.I)


class DataSettings(Sparse):
    file: ConfigPath | None = None
    """A CSV file."""
    column: Text | None = None
    """Its heading. It may be left out if the file has one column of numbers."""
    values: list[Number] | None = None
    """The measured values themselves, in place of a file."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise SettingError("Give either a file, as in {file: cubes.csv, column: strength}, or a list.")
        return self


DataKey = Annotated[
    DataSettings, BeforeValidator(file_or_values, json_schema_input_type=DataSettings | str | list[float])
]


def read_data(data: DataSettings) -> tuple[tuple[float, ...], str]:
    """The values in rising order, and where they are from."""
    if data.file is None:
        return tuple(sorted(data.values or ())), "the config"
    with blaming_file(data.file, "data"):
        table = read_file(data.file, [data.column] if data.column else [])
        names = [data.column] if data.column else without_labels(table)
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
    with blaming_file(points.file, "field", "points"):
        table = read_file(points.file, points.columns or [])
        names = points.columns or without_labels(table)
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
        table = read_file(path, [])
        if len(names := without_labels(table)) != 2:
            raise ValueError("It needs two columns of numbers: the values, then their probabilities.")
        if re.match("p\\b|prob", names[0], re.I):
            names.reverse()
        values, probabilities = complete(table, names).T.tolist()
    return values, probabilities


def read_bins(path: Path) -> tuple[list[float], list[float]]:
    """Edges and counts. A gap between two bins becomes an empty bin."""
    with blaming_file(path, "file"):
        table = read_file(path, [])
        names = sorted(
            without_labels(table), key=lambda name: bool(re.match("count|freq|prob|n\\b", name, re.I))
        )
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
def blaming_file(path: Path, *key: str) -> Iterator[None]:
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


def read_file(path: Path, names: Sequence[str]) -> Columns:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"It is over the size limit of {MAX_BYTES / 1e6:g} MB.")
    table = read_columns(data, names)
    if not table.rows:
        raise ValueError("No numbers stand under the heading.")
    return table


def without_labels(table: Columns) -> list[str]:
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


def complete(table: Columns, names: Sequence[str], rows: slice = slice(None)) -> Array:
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
