"""Columns of numbers from a table as people save it. Raises `ValueError`, with the row and the fix."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import dropwhile

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.tables.spreadsheet import readings, split_rows
from localsus_cli.text import decode_text, name_hint, quoted

Rows = list[tuple[int, list[str]]]

_DELIMITERS = (";", "\t", "|", ",", " ")
_UNSPLIT = "\x1f"  # for a single column, whose commas are decimal ones
_UNIT = re.compile(r"\s*(\(.*\)|\[(?![0-9]+\])[^][]*\]|\s\[1\])$")  # x[0] is an entry, and no unit
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_TITLE_ROWS = 200

_MOST_SAMPLED = 200  # cells, to tell a column of numbers from one of text
_MISSING = re.compile(r"|[-–—?]+|n\.?/?a\.?|#n/a|nan|null|none", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|count|cov|variance|"
    r"min(imum)?|max(imum)?|sd|std?\.? ?(dev)?\.?|standard deviation)( value)?( ?[(\[].*)?:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    number: int  # as the spreadsheet shows it
    cells: dict[str, str]  # by heading; an absent column is absent here
    surplus: list[str]  # what stands beyond the last heading


@dataclass(frozen=True)
class Layout:
    delimiter: str
    headings: list[str]  # empty strings if the table has none
    rows: Rows  # all that follow the headings, with their numbers

    def named(self, names: Sequence[str]) -> list[Row]:
        """The rows that hold anything, with the cells under these headings."""
        width = len(self.headings)
        places = {heading: place for place, heading in enumerate(self.headings) if heading in names}
        return [
            Row(
                number, {name: cells[place] for name, place in places.items()}, [*filter(None, cells[width:])]
            )
            for number, cells in ((number, cells + [""] * width) for number, cells in self.rows if any(cells))
        ]


def find_layout(data: bytes, names: Sequence[str] = (), others: Sequence[str] = ()) -> Layout:
    """The table under the first row that holds all these headings; without any, the first block of numbers.

    A heading that is exactly one of `others` is not taken for one of `names` in another case.
    """
    if data.startswith(_WORKBOOKS):
        raise ValueError("This is a workbook. Save the sheet as CSV.")
    text = re.sub(r"\Asep=.(?=\n)", "", decode_text(data))
    splits = {delimiter: list(split_rows(text, delimiter)) for delimiter in (*_DELIMITERS, _UNSPLIT)}
    return _by_names(splits, names, others) if names else _by_numbers(splits)


def _headings(cells: list[str]) -> list[str]:
    """numpy and many solvers write the headings as a comment."""
    if cells and cells[0] == "#" and all(cells):
        return cells[1:]
    return [cell.lstrip("# ") if place == 0 else cell for place, cell in enumerate(cells)]


def find_heading(headings: list[str], name: str, known: Sequence[str] = ()) -> int | None:
    """Case and a unit in brackets are forgiven, where no heading fits better."""
    if headings.count(name) == 1:
        return headings.index(name)
    bare = [_UNIT.sub("", heading) if heading not in known else heading for heading in headings]
    folded = [" ".join(heading.casefold().split()) if heading not in known else "" for heading in bare]
    for spellings, wanted in ((headings, name), (bare, name), (folded, name.casefold())):
        if spellings.count(wanted) > 1:
            raise ValueError(f"Two columns have the heading {quoted(name)}. Rename or delete one.")
        if wanted in spellings:
            return spellings.index(wanted)
    return None


def _by_names(splits: dict[str, Rows], names: Sequence[str], others: Sequence[str]) -> Layout:
    known = [*names, *others]
    found = []
    for delimiter, rows in splits.items():
        for index, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
            headings = cells if cells[:1] == ["#"] and delimiter != " " else _headings(cells)
            if (len(headings) > 1 or delimiter == _UNSPLIT) and all(
                find_heading(headings, name, known) is not None for name in names
            ):
                found.append(Layout(delimiter, _respelt(headings, known), rows[index + 1 :]))
    # A title may mention a heading, but numbers follow only the real one.
    if found:
        return min(found, key=lambda layout: _distance_to_numbers(layout, known))
    headings = _by_numbers(splits).headings
    missing = next((name for name in names if find_heading(headings, name, known) is None), names[0])
    hint = name_hint(missing, filter(None, headings)) if any(headings) else "Add a row of headings."
    raise ValueError(f"No column has the heading {quoted(missing)}. {hint}")


def _respelt(headings: list[str], known: Sequence[str]) -> list[str]:
    places = {find_heading(headings, name, known): name for name in known}
    return [places.get(place, heading) for place, heading in enumerate(headings)]


def _distance_to_numbers(layout: Layout, known: Sequence[str]) -> tuple[int, bool, int]:
    places = [place for place, heading in enumerate(layout.headings) if heading in known]
    rows = layout.rows[:_MOST_TITLE_ROWS]
    fits = (
        index
        for index, (_, cells) in enumerate(rows)
        if any(readings(cells[p]) for p in places if p < len(cells))
    )
    first = next(fits, None)
    if first is None:
        return _MOST_TITLE_ROWS, True, 0
    return first, layout.delimiter == " " and len(rows[first][1]) != len(layout.headings), -len(layout.rows)


def _by_numbers(splits: dict[str, Rows]) -> Layout:
    headless = []
    for delimiter, rows in splits.items():
        filled = [cells for _, cells in rows[: 2 * _MOST_TITLE_ROWS] if _is_data(cells)]
        wide = sum(len(cells) > 1 for cells in filled) > len(filled) / 2
        if not filled or not (wide or delimiter == _UNSPLIT):
            continue
        start = next(index for index, (_, cells) in enumerate(rows) if _is_data(cells))
        width = len(rows[start][1])
        above = {index: _headings(cells) for index, (_, cells) in enumerate(rows[:start])}
        fitting = [
            index for index, cells in above.items() if len(cells) == width <= 2 * sum(map(bool, cells))
        ]
        if fitting:
            index = ([index for index in fitting if _may_be_headings(above[index])] or fitting)[-1]
            return Layout(delimiter, above[index], rows[index + 1 :])
        headless.append(Layout(delimiter, [""] * width, rows[start:]))
    if not headless:
        raise ValueError("No table of numbers was found. Put each number in a cell of its own, with no unit.")
    if headless[0].delimiter == "," and len(headless[-1].rows) == len(headless[0].rows):
        single = headless[-1]
        if single.delimiter == _UNSPLIT and all(readings(cells[0]) for _, cells in single.rows if cells):
            raise ValueError("Its commas may separate columns or decimals. Add a row of headings.")
    return headless[0]


def is_comment(cells: list[str]) -> bool:
    return bool(re.match(r"#(?!N/A|[0-9]+$|[A-Z/0]+[!?])|//", cells[0]))


def may_be_a_value(cell: str) -> bool:
    """Unlike a heading or a unit, such as N/mm2 or 1/s."""
    return bool(re.search(r"(?<![\w^/])(?<!\w-)(?!1/)\d|^#[A-Z]|^[+-]?(?i:inf)(?:inity)?$", cell))


def _may_be_headings(cells: list[str]) -> bool:
    """A row of units repeats itself, or has brackets and dashes."""
    names = [_UNIT.sub("", cell).strip("-") for cell in cells if cell]
    return all(names) and len(set(names)) == len(names) and not all(map(may_be_a_value, names))


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(readings(cell)) for cell in filled)
    if not numbers or is_comment(filled) or filled[0].endswith(":"):
        return False
    return 3 * numbers >= len(filled)


@dataclass(frozen=True)
class Columns:
    rows: list[int]  # as the spreadsheet numbers them
    written: dict[str, list[Decimal | None]]  # with the digits that were saved; None where there's no number
    summaries: list[int]  # rows left out because they are labelled as a total, a mean or the like

    def numbers(self, name: str) -> Array:
        """NaN where a cell holds no number."""
        return np.array([math.nan if value is None else float(value) for value in self.written[name]])


def read_columns(
    data: bytes, names: Sequence[str] = (), optional: Sequence[str] = (), *, allow_text: bool = False
) -> Columns:
    """The named columns; without names, every column of numbers, a nameless one as `column 1`.

    Titles, units, comments, repeated headings and rows that are empty in these columns are passed over.
    Text among the numbers is refused, unless it marks a missing value or `allow_text` is set.
    """
    if not re.search(b"[0-9]", data) and not data.startswith(_WORKBOOKS):
        raise ValueError("It holds no numbers.")
    layout = find_layout(data, names, optional)
    rows = [(number, cells + [""] * (len(layout.headings) - len(cells))) for number, cells in layout.rows]
    rows = [(number, cells) for number, cells in rows if any(cells) and not is_comment(cells)]
    places = _choose(layout, rows, [*names, *optional])
    summaries = [number for number, cells in rows if _is_summary(cells, places)]
    rows = _data_rows([row for row in rows if row[0] not in summaries], layout, places)
    for number, cells in rows:
        if surplus := [*filter(None, cells[len(layout.headings) :])]:
            raise ValueError(
                f"Row {number}: {quoted(surplus[0])} stands beyond the last heading. In a file that commas "
                'separate, write 0.5 or "0,5", not 0,5. Give a column of notes a heading.'
            )
    possible = {name: [readings(cells[place]) for _, cells in rows] for name, place in places.items()}
    written: dict[str, list[Decimal | None]] = {}
    marks_of_table = cache(lambda: _marks([readings(cell) for _, cells in rows for cell in cells]))
    for name, place in places.items():
        marks = _marks(possible[name]) or marks_of_table()
        # Semicolons come from countries where a point may group thousands.
        marks = marks or ({"."} if layout.delimiter != ";" else set())
        written[name] = [
            _decide(cells[place], found, marks, allow_text, f"Row {number}: {name}")
            for (number, cells), found in zip(rows, possible[name], strict=True)
        ]
    return Columns([number for number, _ in rows], written, summaries)


def _choose(layout: Layout, rows: Rows, names: Sequence[str]) -> dict[str, int]:
    if names:
        return {name: layout.headings.index(name) for name in names if name in layout.headings}
    places: dict[str, int] = {}
    for place, heading in enumerate(layout.headings):
        filled = [cells[place] for _, cells in rows if cells[place]][:_MOST_SAMPLED]
        if 2 * sum(bool(readings(cell)) for cell in filled) > len(filled):
            if heading in places:
                raise ValueError(f"Two columns have the heading {quoted(heading)}. Rename or delete one.")
            places[heading or f"column {place + 1}"] = place
    if not places:
        raise ValueError("No column holds numbers. Put each number in a cell of its own, with no unit.")
    return places


def _is_summary(cells: list[str], places: dict[str, int]) -> bool:
    label = next(cell for cell in cells if cell)
    return bool(_SUMMARY.fullmatch(label)) and any(readings(cells[place]) for place in places.values())


def _data_rows(rows: Rows, layout: Layout, places: dict[str, int]) -> Rows:
    """Text may stand above the first number and below the last: units, or a signature."""
    rows = [row for row in rows if any(row[1][place] for place in places.values())]
    rows = [row for row in rows if not all(_repeats(row[1][p], layout.headings[p]) for p in places.values())]

    def is_text(row: tuple[int, list[str]]) -> bool:
        cells = row[1]
        return not any(may_be_a_value(cells[place]) for place in places.values()) and not any(
            map(readings, cells)
        )

    return list(dropwhile(is_text, list(dropwhile(is_text, rows[::-1]))[::-1]))


def _repeats(cell: str, heading: str) -> bool:
    return (
        bool(heading)
        and cell[:1].casefold() == heading[0].casefold()
        and find_heading([cell], heading) is not None
    )


def _marks(column: Sequence[dict[str, Decimal]]) -> set[str]:
    """The decimal marks of the cells that leave no doubt."""
    return {mark for found in column if len(found) == 1 for mark in found} - {""}


def _decide(
    cell: str, found: dict[str, Decimal], marks: set[str], allow_text: bool, where: str
) -> Decimal | None:
    if not found:
        if allow_text or _MISSING.fullmatch(cell):
            return None
        raise ValueError(f"{where} is {quoted(cell)}. Write a number with no unit, or leave the cell empty.")
    own = next(iter(found))
    if len(found) == 1 or marks == {own}:
        return found[own]
    small, large = found.values()
    raise ValueError(
        f"{where} is {quoted(cell)}, which may mean {small} or {large:f}. Write {cell}0 or {large:f}."
    )
