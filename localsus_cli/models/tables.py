"""Reading a number from a column of a table, a line at a time."""

import codecs
import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.outputs import MATCH_BYTES, read_number
from localsus_cli.text import quoted

RowChoice = Literal["last", "first", "min", "max"]

# Also what a solver prints in place of a number: such a row must fail, not be passed over.
_NUMERIC = re.compile(r"[+-]?(?:[0-9.,]*[0-9][0-9.,]*(?:[edq]?[+-]?[0-9]+)?|nan\S*|inf(?:inity)?|\*+)", re.I)
_COMMENT_MARKS = "#%!"


@dataclass(frozen=True)
class Column:
    column: str | int  # a name in the header, or a position counted from 1
    row: RowChoice = "last"

    def read(self, path: Path) -> float:
        where = f"has in column {quoted(self.column)}"
        cells = self._cells(_lines(path))
        if self.row == "last":
            cells = iter(deque(cells, maxlen=1))
        values = (read_number(cell, where) for cell in cells)
        if self.row in ("min", "max"):
            value = (min if self.row == "min" else max)(values, default=None)
        else:
            value = next(values, None)
        if value is None:
            raise RunFailed(f"has no row of numbers with a column {quoted(self.column)}")
        return value

    def _cells(self, lines: Iterator[tuple[int, str]]) -> Iterator[str]:
        index, width, delimiter = 0, 0, None
        for number, line in lines:
            # A title may hold the column's name too, so the last header before a row counts.
            is_named = isinstance(self.column, str)
            if not width or (is_named and str(self.column) in line):
                mark = next((mark for mark in ";,\t" if mark in line), None)
                if start := self._find_start(line, mark):
                    (index, width), delimiter = start, mark
                if not width or (start and is_named):
                    continue
            cells = _split(line, delimiter)
            if line.lstrip()[0] in _COMMENT_MARKS or not any(map(_NUMERIC.fullmatch, cells)):
                continue
            if len(cells) != width:
                raise RunFailed(f"has {len(cells)} columns at line {number}, in a table of {width}")
            yield cells[index].replace(",", ".") if delimiter == ";" else cells[index]

    def _find_start(self, line: str, delimiter: str | None) -> tuple[int, int] | None:
        """The column's index and the table's width if the table starts at this line."""
        if isinstance(self.column, str):
            cells = _split(line.lstrip().lstrip(_COMMENT_MARKS), delimiter)
            return (cells.index(self.column), len(cells)) if self.column in cells else None
        cells = _split(line, delimiter)
        if len(cells) < self.column or line.lstrip()[0] in _COMMENT_MARKS:
            return None
        # The first cell of a row may be a label.
        is_row = all(map(_NUMERIC.fullmatch, [cells[self.column - 1], *cells[1:]]))
        return (self.column - 1, len(cells)) if is_row else None


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    with path.open("rb") as head:
        is_wide = head.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MATCH_BYTES), ""), start=1):
            if line.strip():
                yield number, line.rstrip("\n")


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or delimiter not in line:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
