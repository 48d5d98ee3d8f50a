"""Where a table's headings are, and what separates its columns. Raises `ValueError`."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

from localsus_cli.tables.spreadsheet import Grid, Line, is_comment, is_number, label_form, split_rows
from localsus_cli.tables.workbook import is_workbook, read_sheets
from localsus_cli.text import decode_text, name_hint, quoted

_UNSPLIT = "\x1f"  # for a single column, whose commas are decimal ones
_DELIMITERS = (";", "\t", "|", ",", " ", _UNSPLIT)
_UNIT = re.compile(r"\s*(\(.*\)|\[(?![0-9]+\])[^][]*\]|\s\[1\])$")  # x[0] is an entry, and no unit
_POSITION = re.compile(r"(column )?([1-9][0-9]{0,4})")
_MOST_CELLS_TO_A_NUMBER = 3  # a title may hold a year
_MOST_TITLE_ROWS = 200  # besides comments and empty rows


class NoTable(ValueError):
    """Another sheet may have it."""


class InDoubt(ValueError):
    """A `Dialect` would settle it."""

    def __init__(self, message: str, key: str) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Dialect:
    """What the user has said of a file."""

    decimal: str | None = None
    sheet: str | None = None


UNSTATED = Dialect()


@dataclass(frozen=True)
class Row:
    number: int  # as the spreadsheet shows it
    cells: dict[str, str]  # by heading; an absent column is absent here
    surplus: list[str]  # what stands beyond the last heading


@dataclass(frozen=True)
class Layout:
    grid: Grid
    headings: list[str]  # empty strings if the table has none
    start: int  # the number of the first row below them

    def lines(self) -> Iterator[Line]:
        """Those that hold anything, with a cell for each heading."""
        width = len(self.headings)
        for number, cells in self.grid.lines():
            if number >= self.start and any(cells):
                yield number, cells + [""] * (width - len(cells))

    def named(self, names: Sequence[str]) -> list[Row]:
        width = len(self.headings)
        places = {heading: place for place, heading in enumerate(self.headings) if heading in names}
        return [
            Row(
                number, {name: cells[place] for name, place in places.items()}, [*filter(None, cells[width:])]
            )
            for number, cells in self.lines()
        ]

    def place(self, name: str) -> int:
        """Of a heading, or of a position such as `2` or `column 2`."""
        if name in self.headings:
            return self.headings.index(name)
        if (place := int(name.split()[-1]) - 1) >= len(self.headings):
            raise NoTable(f"There is no column {place + 1}: the table has {len(self.headings)}.")
        return place


def find_layout(
    data: bytes, names: Sequence[str] = (), others: Sequence[str] = (), dialect: Dialect = UNSTATED
) -> Layout:
    """The table under the first row that holds all these headings; without any, the first block of numbers.

    A heading that is exactly one of `others` is not taken for one of `names` in another case.
    """
    if not is_workbook(data):
        if dialect.sheet is not None:
            raise ValueError("It is no workbook, so it has no sheets. Remove the key 'sheet'.")
        text = re.sub(r"\Asep=.(?=\n)", "", decode_text(data))
        grids = [Grid(delimiter, partial(split_rows, text, delimiter)) for delimiter in _DELIMITERS]
        return _find(grids, names, others, dialect.decimal)
    found, faults = {}, []
    for name, grid in read_sheets(data, dialect.sheet).items():
        try:
            found[name] = _find([grid], names, others, dialect.decimal)
        except NoTable as error:
            faults.append(error)
    if len(found) > 1:
        sheets = " and ".join(map(quoted, found))
        raise InDoubt(f"The sheets {sheets} each hold such a table. Keep one.", f"sheet: {next(iter(found))}")
    if not found:
        raise max(faults, key=lambda fault: "heading" in str(fault), default=NoTable("It shows no sheet."))
    return next(iter(found.values()))


def _find(grids: list[Grid], names: Sequence[str], others: Sequence[str], decimal: str | None) -> Layout:
    tops = _tops(grids)
    headed = [name for name in names if not _POSITION.fullmatch(name)]
    if len(headed) < len(names):
        # Whoever asks for a second column has said that the commas separate columns.
        is_wide = any(name.split()[-1] != "1" for name in names)
        mark = decimal or ("." if is_wide else None)
        layout = _by_names(tops, headed, others) if headed else _by_numbers(tops, mark)
        headed += [name for name in names if name not in headed and _is_heading(name, layout, tops)]
        if not headed:
            return layout
    return _by_names(tops, headed, others) if headed else _by_numbers(tops, decimal)


def _tops(grids: list[Grid]) -> dict[Grid, list[Line]]:
    """The first rows, split in each way, so that a long file is split whole only once."""
    tops: dict[Grid, list[Line]] = {}
    for grid in grids:
        tops[grid], room = [], 2 * _MOST_TITLE_ROWS
        with contextlib.suppress(ValueError) if grid.delimiter else contextlib.nullcontext():
            for line in grid.lines():  # the wrong delimiter may give a cell that is too long
                if any(line[1]):
                    tops[grid].append(line)
                    if not (room := room - (not is_comment(line[1]))):
                        break
    return tops


def _is_heading(name: str, layout: Layout, tops: dict[Grid, list[Line]]) -> bool:
    """Rather than a position: ages and years head columns too."""
    if find_heading(layout.headings, name) is not None:
        return True
    rows = [line for line in tops[layout.grid] if line[0] >= layout.start]
    if not rows or name not in rows[0][1]:
        return name.isdigit() and int(name) > 2 * len(layout.headings)  # such as a year, below a title
    (number, first), *below = rows[:3]
    if int(name) > len(layout.headings):
        return True
    if all(layout.headings) or any(is_number(cell) and not cell.isdigit() for cell in first):
        return False
    if below and all(label_form(cells[0]) != label_form(first[0]) for _, cells in below):
        return True
    raise ValueError(
        f"{name} may be a position, or a heading in row {number}. For the position, write 'column {name}'. "
        "Otherwise give that column a heading with a letter in it."
    )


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


def _by_names(tops: dict[Grid, list[Line]], names: Sequence[str], others: Sequence[str]) -> Layout:
    known = [*names, *others]
    found = []
    for grid, rows in tops.items():
        for index, (number, cells) in enumerate(rows):
            headings = cells if cells[:1] == ["#"] and grid.delimiter != " " else _headings(cells)
            if (len(headings) > 1 or grid.delimiter in (_UNSPLIT, "")) and all(
                find_heading(headings, name, known) is not None for name in names
            ):
                layout = Layout(grid, _respelt(headings, known), number + 1)
                found.append((_distance_to_numbers(layout, rows[index + 1 :], known), layout))
    # A title may mention a heading, but numbers follow only the real one.
    if found:
        return _widened(min(found, key=lambda each: each[0])[1], tops)
    headings = []
    with contextlib.suppress(InDoubt):
        headings = _by_numbers(tops).headings
    missing = next((name for name in names if find_heading(headings, name, known) is None), names[0])
    hint = name_hint(missing, filter(None, headings)) if any(headings) else "Add a row of headings."
    raise NoTable(f"No column has the heading {quoted(missing)}. {hint}")


def _respelt(headings: list[str], known: Sequence[str]) -> list[str]:
    places = {find_heading(headings, name, known): name for name in known}
    return [places.get(place, heading) for place, heading in enumerate(headings)]


def _widened(layout: Layout, tops: dict[Grid, list[Line]]) -> Layout:
    """In a workbook no stray comma shifts a cell, so notes may stand beyond the last heading."""
    if layout.grid.delimiter:
        return layout
    width = max(len(cells) for _, cells in tops[layout.grid])
    return replace(layout, headings=layout.headings + [""] * (width - len(layout.headings)))


def _distance_to_numbers(layout: Layout, rows: list[Line], known: Sequence[str]) -> tuple[int, bool, int]:
    places = [place for place, heading in enumerate(layout.headings) if heading in known]
    for index, (_, cells) in enumerate(rows):
        if not is_comment(cells) and any(is_number(cells[place]) for place in places if place < len(cells)):
            is_ragged = layout.grid.delimiter == " " and len(cells) != len(layout.headings)
            return index, is_ragged, layout.start
    return len(rows) + 2 * _MOST_TITLE_ROWS, True, 0


def _by_numbers(tops: dict[Grid, list[Line]], decimal: str | None = None) -> Layout:
    headless: dict[str, tuple[float, Layout]] = {}
    for grid, rows in tops.items():
        data = _without_particulars(rows, _data_rows(rows, grid))
        wide = sum(len(cells) > 1 for _, cells in data) > len(data) / 2
        if not data or not (wide or grid.delimiter in (_UNSPLIT, "")):
            continue
        start, width = data[0][0], len(data[0][1]) if grid.delimiter else _filled_width(data[0][1])
        above = {number: _headings(cells) for number, cells in rows if number < start}
        fitting = [number for number, cells in above.items() if _could_head(cells, data[0][1], grid)]
        # What an earlier delimiter splits into numbers is no heading.
        if fitting and all(layout.start > fitting[-1] for _, layout in headless.values()):
            number = ([number for number in fitting if _may_be_headings(above[number])] or fitting)[-1]
            return _widened(Layout(grid, above[number], number + 1), tops)
        cells = [cell for _, row in data for cell in row if cell]
        share = sum(map(is_number, cells)) / len(cells) if grid.delimiter in (",", " ", _UNSPLIT) else 1
        headless[grid.delimiter] = share * len(data), _widened(Layout(grid, [""] * width, start), tops)
    if not headless:
        raise NoTable("No table of numbers was found. Put each number in a cell of its own, with no unit.")
    best = max(headless, key=lambda delimiter: headless[delimiter][0])
    if best == "," and _UNSPLIT in headless and headless[_UNSPLIT][0] == headless[best][0]:
        if not decimal:
            raise InDoubt(
                "Its commas may separate columns or decimals. Add a row of headings.", 'decimal: ","'
            )
        best = _UNSPLIT if decimal == "," else best
    return headless[best][1]


def _data_rows(rows: list[Line], grid: Grid) -> list[Line]:
    """With the rows above that are labelled alike, or a bad first value would make its row the headings."""
    data = [line for line in rows if _is_data(line[1], _MOST_CELLS_TO_A_NUMBER)]
    if grid.delimiter != " " and 2 * len(data) < len(rows):  # a table with many columns of text
        data = [line for line in rows if _is_data(line[1], math.inf)]
    if data and len(data[0][1]) > 1 and "9" in (form := label_form(data[0][1][0], keeps_words=True)):
        above = (line for line in reversed(rows) if line[0] < data[0][0])
        alike = takewhile(
            lambda line: re.search("[0-9]", line[1][0]) and label_form(line[1][0], True) == form, above
        )
        data = [*reversed(list(alike)), *data]
    return data


def _without_particulars(rows: list[Line], data: list[Line]) -> list[Line]:
    """Such as `Project,4711`, above the first row of headings."""
    for number, cells in rows:
        names = [cell for cell in cells if cell]
        if len(names) > 1 and not is_comment(cells) and not any(map(may_be_a_value, names)):
            above = [next(filter(None, row)) for place, row in data if place < number]
            are_keys = all(label_form(key) == "a" for key in above) and len(set(above)) == len(above)
            below = data[len(above) :]
            if are_keys and len(above) < len(below) and _filled_width(below[0][1]) <= len(cells):
                return below
            if above:
                break
    return data


def _filled_width(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells, start=1) if cell)


def _could_head(cells: list[str], row: list[str], grid: Grid) -> bool:
    headed = sum(bool(above and below) for above, below in zip(cells, row, strict=False))
    return sum(map(bool, row)) <= 2 * headed and (len(cells) == len(row) or not grid.delimiter)


def may_be_a_value(cell: str) -> bool:
    """Unlike a heading or a unit, such as N/mm2 or 1/s."""
    return bool(re.search(r"(?<![\w^/])(?<!\w-)(?!1/)\d|^#[A-Z]|^=\S*\w|^[+-]?(?i:inf)(?:inity)?$", cell))


def _may_be_headings(cells: list[str]) -> bool:
    """A row of units repeats itself, or has brackets and dashes."""
    names = [_UNIT.sub("", cell).strip("-") for cell in cells if cell]
    return all(names) and len(set(names)) == len(names) and not all(map(may_be_a_value, names))


def _is_data(cells: list[str], cells_to_a_number: float) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(map(is_number, filled))
    if not numbers or is_comment(filled) or filled[0].endswith(":"):
        return False
    return cells_to_a_number * numbers >= len(filled)
