"""Columns of numbers from a table as people save it. Raises `ValueError`, with the row and the fix."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import islice

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.tables.layout import (
    UNSTATED,
    Dialect,
    InDoubt,
    Layout,
    find_heading,
    find_layout,
    may_be_a_value,
)
from localsus_cli.tables.spreadsheet import Line, is_comment, is_missing, is_number, readings, split_limit
from localsus_cli.tables.summaries import find_body, label_of
from localsus_cli.tables.workbook import is_workbook
from localsus_cli.text import quoted

_MOST_SAMPLED = 200  # cells, to tell a column of numbers from one of text
_MOST_LISTED = 8
_FIELD_WIDTH = re.compile(r"[0-9]+[sdn]", re.IGNORECASE)  # under the headings of an RDB file


@dataclass(frozen=True)
class Columns:
    lines: list[Line]  # of the body
    written: dict[str, list[Decimal | None]]  # with the digits that were saved; None where there's no number
    summaries: list[int]  # the rows that were left out because they sum up the others
    unread: list[int]  # those that hold text in place of the first or last numbers, or are comments
    notes: list[str]  # what the user should hear of; each follows the file's name

    @property
    def rows(self) -> list[int]:
        """As the spreadsheet numbers them."""
        return [number for number, _ in self.lines]

    def numbers(self, name: str) -> Array:
        """NaN where a cell holds no number."""
        return np.array([math.nan if value is None else float(value) for value in self.written[name]])


def read_columns(
    data: bytes,
    names: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    allow_text: bool = False,
    dialect: Dialect = UNSTATED,
) -> Columns:
    """The named columns; without names, every column of numbers, a nameless one as `column 1`."""
    layout = locate(data, names, optional, dialect)
    present = [*names, *(name for name in optional if name in layout.headings)]
    return columns_of(
        layout, present or list(numeric_columns(layout)), dialect.decimal, allow_text=allow_text
    )


def locate(
    data: bytes, names: Sequence[str], optional: Sequence[str] = (), dialect: Dialect = UNSTATED
) -> Layout:
    if not (is_workbook(data) or re.search(b"[0-9]", data)):
        raise ValueError("It holds no numbers.")
    return find_layout(data, names, optional, dialect)


def numeric_columns(layout: Layout) -> dict[str, list[str]]:
    """The first cells of each column that holds mostly numbers."""
    lines = list(islice((line for line in layout.lines() if not is_comment(line[1])), _MOST_SAMPLED))
    found: dict[str, list[str]] = {}
    for place, heading in enumerate(layout.headings):
        filled = [cells[place] for _, cells in lines if not is_missing(cells[place])]
        if 2 * sum(map(is_number, filled)) > len(filled):
            if heading in found:
                raise ValueError(f"Two columns have the heading {quoted(heading)}. Rename or delete one.")
            found[heading or f"column {place + 1}"] = filled
    if not found:
        raise ValueError("No column holds numbers. Put each number in a cell of its own, with no unit.")
    return found


def columns_of(
    layout: Layout,
    names: Sequence[str],
    decimal: str | None = None,
    *,
    allow_text: bool = False,
    allow_limits: bool = False,
) -> Columns:
    """Units, comments, repeated headings, summaries and rows that are empty in these columns are left out.

    Text among the numbers is refused, unless it marks a missing value or `allow_text` is set.
    With `allow_limits`, `<0.5` is read as 0.5.
    """
    places = {name: layout.place(name) for name in names}
    lines, comments = _filled_lines(layout, list(places.values()))
    lines, text = _without_text_at_ends(lines, list(places.values()))
    if len(places) == 1 and lines and _numbers_the_columns(lines[0][1]):
        comments.append(lines.pop(0))
    body = find_body(lines, list(places.values()), any(layout.headings))
    lines, more_text = _without_text_at_ends(body.lines, list(places.values()))
    _refuse_misfits(lines, layout, places)
    # Text right below the last value may stand for one, as 'broken' does.
    comments += [line for line in text if lines and line[0] == lines[-1][0] + 1 and not _lacks(line, places)]
    notes = _notes(body.summaries, comments, body.suspects)
    marks_of_table = cache(lambda: _marks([readings(cell) for _, cells in lines for cell in cells]))
    written = {}
    for name, place in places.items():
        cells = [split_limit(row[place])[1] if allow_limits else row[place] for _, row in lines]
        possible = list(map(readings, cells))
        marks = _marks(possible)
        if decimal and marks - {decimal} and layout.grid.delimiter:
            other = next(
                cell for cell, found in zip(cells, possible, strict=True) if _marks([found]) - {decimal}
            )
            raise ValueError(f"{name} has {quoted(other)}, but the decimal mark is said to be '{decimal}'.")
        marks = {decimal} if decimal else marks
        if not marks and any(len(found) > 1 for found in possible):
            marks = _marks_in_doubt(layout, possible, marks_of_table)
            if marks == {","} and not marks_of_table():
                notes.append(
                    f"has {quoted(next(filter(readings, cells)))} under {name}, read with a decimal comma."
                )
        written[name] = [
            _decide(cell, found, marks, bool(decimal), allow_text, f"Row {number}: {name}")
            for (number, _), cell, found in zip(lines, cells, possible, strict=True)
        ]
    unread = sorted({number for number, _ in [*comments, *text, *more_text]})
    return Columns(lines, written, [number for number, _ in body.summaries], unread, notes)


def list_rows(numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - _MOST_LISTED} more" * (len(numbers) > _MOST_LISTED)
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MOST_LISTED]))}{more}"


def _notes(summaries: list[Line], comments: list[Line], suspects: list[Line]) -> list[str]:
    def listed(lines: list[Line]) -> str:
        labels = ", ".join(quoted(label_of(cells), 24) for _, cells in lines[:_MOST_LISTED])
        return f"{list_rows([number for number, _ in lines])} ({labels})"

    sentences = (
        (summaries, "is read without {}, taken for a summary of the other rows."),
        (comments, "is read without {}, taken for a comment."),
        (suspects, "is read with {} among the data. If that is no measurement, delete it."),
    )
    return [sentence.format(listed(lines)) for lines, sentence in sentences if lines]


def _filled_lines(layout: Layout, places: list[int]) -> tuple[list[Line], list[Line]]:
    """Those with anything but a heading in these columns, and the comments that have a number there."""
    lines, comments = [], []
    for line in layout.lines():
        cells = line[1]
        if is_comment(cells):
            is_row = layout.grid.delimiter != " " and any(is_number(cells[place]) for place in places)
            comments += [line] * is_row
        elif any(cells[place] for place in places) and not all(
            _repeats(cells[place], layout.headings[place]) for place in places
        ):
            lines.append(line)
    return lines, comments


def _lacks(line: Line, places: dict[str, int]) -> bool:
    return all(is_missing(line[1][place]) for place in places.values())


def _numbers_the_columns(cells: list[str]) -> bool:
    """As printed forms do, under their headings."""
    numbers = [cell.strip("()[]") for cell in cells]
    return numbers == [str(place + 1) for place in range(len(cells))] and (len(cells) > 2 or numbers != cells)


def _repeats(cell: str, heading: str) -> bool:
    return (
        bool(heading)
        and not heading.isdigit()
        and cell[:1].casefold() == heading[0].casefold()
        and find_heading([cell], heading) is not None
    )


def _without_text_at_ends(lines: list[Line], places: list[int]) -> tuple[list[Line], list[Line]]:
    """Text may stand above the first number and below the last: units, or a signature."""

    def is_text(cells: list[str]) -> bool:
        if len(cells) > 1 and all(map(_FIELD_WIDTH.fullmatch, filter(None, cells))):
            return True
        return not any(may_be_a_value(cells[place]) for place in places) and not any(map(readings, cells))

    start, stop = 0, len(lines)
    while start < stop and is_text(lines[start][1]):
        start += 1
    while start < stop and is_text(lines[stop - 1][1]):
        stop -= 1
    return lines[start:stop], lines[:start] + lines[stop:]


def _refuse_misfits(lines: list[Line], layout: Layout, places: dict[str, int]) -> None:
    width, headings = len(layout.headings), {layout.headings[place] for place in places.values()} - {""}
    for number, cells in lines:
        if layout.grid.delimiter and (surplus := [*filter(None, cells[width:])]):
            raise ValueError(
                f"Row {number}: {quoted(surplus[0])} stands beyond the last heading. In a file that commas "
                'separate, write 0.5 or "0,5", not 0,5. Give a column of notes a heading.'
            )
        if not headings.isdisjoint(cells) and not any(map(is_number, cells)):
            raise ValueError(
                f"Row {number}, {quoted(', '.join(filter(None, cells)))}, heads another table, with other "
                "columns. Give both the same columns, or a file each."
            )


def _marks(column: Sequence[dict[str, Decimal]]) -> set[str]:
    """The decimal marks of the cells that leave no doubt."""
    return {mark for found in column if len(found) == 1 for mark in found} - {""}


def _marks_in_doubt(
    layout: Layout, column: Sequence[dict[str, Decimal]], marks_of_table: Callable[[], set[str]]
) -> set[str]:
    if marks := marks_of_table():
        return marks
    if layout.grid.delimiter != ";":
        return {"."}
    # Semicolons come from countries with a decimal comma. But 980 beside 1,250 speaks for thousands.
    return {","} if all(next(iter(found)) == "," for found in column if found) else set()


def _decide(
    cell: str, found: dict[str, Decimal], marks: set[str], is_stated: bool, allow_text: bool, where: str
) -> Decimal | None:
    if not found:
        if allow_text or is_missing(cell):
            return None
        fix = "Write a number with no unit, or leave the cell empty."
        if cell.startswith("="):
            fix = "No value was saved for that formula. Open the file in a spreadsheet, and save it again."
        raise ValueError(f"{where} is {quoted(cell)}. {fix}")
    own = next(iter(found))
    if len(found) == 1 or marks == {own}:
        return found[own]
    if is_stated:
        return found[next(iter(marks))]
    small, large = found.values()
    raise InDoubt(
        f"{where} is {quoted(cell)}, which may mean {small} or {large:f}. Write {cell}0 or {large:f}.",
        'decimal: "," or decimal: "."',
    )
