"""The tables of CalculiX's .dat file, whose titles name the quantity, its columns, the set and the time."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.command.cells import Cell, Line, is_numeric, part_touching
from localsus_cli.models.command.readers import RowChoice, number_or_nan

SIGNS = (b" and time", b"E I G E N V A L U E", b"B U C K L I N G")  # a file with none has no such table

_MOST_LISTED = 8
_TIMED = re.compile(r" *([a-zA-Z].* (?:and|for) time) *(\S+)\s*")
_NAMES = re.compile(r"\(([^()]*,[^()]*)\)")
_NUMBERING = re.compile(r"elem|integ|slave|mode$")
_REAL = re.compile(r"[-+]?(?:[0-9]*\.[0-9]+E?[-+][0-9]+|NaN|Inf(?:inity)?)|\*+")
_BANNERS = {
    "EIGENVALUEOUTPUT": "eigenvalue output (mode,eigenvalue,omega,frequency,imaginary)",
    "BUCKLINGFACTOROUTPUT": "buckling factor output (mode,factor)",
}


@dataclass(frozen=True)
class _Table:
    """All that have this title, at any time."""

    title: str

    @property
    def quantity(self) -> list[str]:
        return _words(re.split(r"\(| for ", self.title)[0])

    @property
    def names(self) -> list[str]:
        return [name.strip() for names in _NAMES.findall(self.title) for name in names.split(",")]

    def cell(self, line: Line, column: str | int) -> Cell:
        cells = part_touching(line.text).split()
        start = next((place for place, cell in enumerate(cells) if not cell.isdigit()), len(cells))
        if len(cells) > start + 1 and not _REAL.fullmatch(cells[-1]):
            cells.pop()  # the name of an orientation, or L for a local system
        if isinstance(column, int):
            if column > len(cells):
                return Cell("", line, f"has only {len(cells)} columns at {line}")
            return Cell(cells[column - 1], line)
        names = self.names
        values = [name for name in names if not _NUMBERING.match(name)]
        if len(cells) - start != len(values):
            misfit = f"has {line}, which doesn't match the names in '{self.title}'"
            return Cell("", line, f"{misfit}. Give the column by its position")
        return Cell(cells[start + values.index(column) if column in values else names.index(column)], line)


def column_cells(
    lines: Iterable[Line], column: str | int, title: str | None, row: RowChoice
) -> Iterator[Cell] | None:
    """None if no table of CalculiX's is meant."""
    wanted = _words(title or "")
    first_lines: dict[_Table, Line] = {}
    rows: list[tuple[_Table, Line]] = []
    for head, table, time, body in _tables(lines):
        if (isinstance(column, int) or column in table.names) and _is_titled(table, time, wanted):
            first_lines.setdefault(table, head)
            rows += ((table, line) for line in body)
    if not first_lines:
        return None
    # The word 'strains' is also in the title of the mechanical strains.
    named = [table for table in first_lines if table.quantity == wanted[: len(table.quantity)]]
    longest = max((len(table.quantity) for table in named), default=0)
    first, *others = meant = [table for table in named if len(table.quantity) == longest] or list(first_lines)
    joins_sets = bool(title) and row in ("min", "max", "all")
    for other in others:
        if other.quantity != first.quantity or not joins_sets:
            example = " ".join(_NAMES.sub(" ", first.title).removesuffix(" and time").split())
            raise RunFailed(
                f"has that column in two tables, at {first_lines[first]} and at {first_lines[other]}. "
                f"Say which is meant with 'table', as in table: {example}"
            )
    return (table.cell(line, column) for table, line in rows if table in meant)


def list_tables(lines: Iterable[Line]) -> str:
    """To follow a message that nothing was found. Empty for another solver's file."""
    titles = list(dict.fromkeys(table.title.removesuffix(" and time") for _, table, _, _ in _tables(lines)))
    more = "; ..." * (len(titles) > _MOST_LISTED)
    return f". Its tables are: {'; '.join(titles[:_MOST_LISTED])}{more}" if titles else ""


def _tables(lines: Iterable[Line]) -> Iterator[tuple[Line, _Table, float | None, list[Line]]]:
    """Each with the line of its title, its time and its rows."""
    found: tuple[Line, _Table, float | None, list[Line]] | None = None
    surface, time = "", None
    for line in lines:
        if is_numeric(line.text.split(None, 1)[0]):
            if found:
                found[3].append(line)
            continue
        title = _BANNERS.get("".join(line.text.split()))
        if match := _TIMED.fullmatch(line.text):
            title, time = re.sub(" for set(?=[^ ])", " for set ", match[1]), number_or_nan(match[2])
            surface = title.removeprefix("statistics") if title.startswith("statistics for") else ""
        elif surface and line.text.lstrip()[0].islower():  # *SECTION PRINT has several tables to a title
            title = line.text.strip() + surface
        if found and (title or found[3]):
            yield found
            found = None
        if title:
            found = line, _Table(title), time, []
    if found:
        yield found


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s(),]+", text.casefold())


def _is_titled(table: _Table, time: float | None, wanted: list[str]) -> bool:
    """The words must stand in this order, and a time may have any spelling."""
    if wanted[-2:-1] == ["time"] and (wanted_time := number_or_nan(wanted[-1])) is not None:
        if time is None or not math.isclose(time, wanted_time, rel_tol=5e-8):
            return False
        wanted = wanted[:-1]
    words = iter(_words(table.title))
    return all(word in words for word in wanted)
