"""Reading a column of a solver's table, and telling its rows from titles, units, totals and other tables."""

import codecs
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.command import calculix
from localsus_cli.models.command.cells import (
    COMMENT_MARKS,
    Cell,
    Line,
    has_width,
    header_readings,
    is_numeric,
    plain_row,
    run_together,
    split_row,
)
from localsus_cli.models.command.readers import (
    MATCH_BYTES,
    Found,
    NotFound,
    Reader,
    RowChoice,
    choose_row,
    holds,
    read_number,
)
from localsus_cli.text import quoted

_SUMMARY = re.compile(
    r"\W*(?:(?:sum|summe|(?:grand |sub-?)?totals?)\b.*|max(?:imum)?|min(?:imum)?|mean|average|avg|median"
    r"|std(?:ev)?|rms|count|at|element|Σ)\W*",
    re.I,
)

_RULE = re.compile(r"[-=_+|:,;\s]+")
_ERROR = re.compile(r"\W*(?:error|fatal)\b", re.I)
_NO_ROWS = "ALL VALUES IN THIS TABLE ARE ZERO"  # Abaqus
_SAY_WHICH = "Say which table is meant with 'table', the text of its title"
_LONGEST_REMARK = 2  # lines of text between two rows of one table


def is_summary(cells: list[str]) -> bool:
    """Such as `sum,3` or `AT NODE 7 8`."""
    words = [cell for cell in cells if cell and not is_numeric(cell)]
    return len(words) <= min(2, len(cells) - 1) and bool(_SUMMARY.fullmatch(cells[0]))


def whole_words(text: str) -> re.Pattern[str]:
    """So that SET TIP is not found in SET TIP2, SET TIP-2 or SET TIP.2."""
    words = r"\s+".join(map(re.escape, text.split()))
    return re.compile(rf"(?<!\w)(?<!\w[-+/]){words}(?!\w|[-+./]\w)")


def wording(line: Line) -> list[str]:
    """What stays the same when a header or title is repeated for a later step."""
    return [word for word in line.text.split() if not is_numeric(word)]


def could_head(line: Line, cells: list[str]) -> bool:
    if _SUMMARY.fullmatch(line.text):
        return True
    is_remark = re.search(r"[:=] |\.$", line.text)
    return not is_remark and any(has_width(cells, len(names)) for names in header_readings(line.text))


def are_akin(line: Line, head: Line | None) -> bool:
    """Two headers by one solver start with the same word."""
    return head is not None and re.findall(r"\w+", line.text)[:1] == re.findall(r"\w+", head.text)[:1]


@dataclass(frozen=True)
class _Table:
    head: Line | None
    indices: tuple[int, ...]  # several if the header has the name twice, or can be read in two ways
    width: int
    is_labelled: bool  # its rows start with text
    lists_summaries: bool  # such as min and max, which are then its data


class Scan:
    """One pass over a file for the cells of one column. Raises `RunFailed` rather than guess."""

    def __init__(self, column: str | int, title: str | None, labelled: bool, one_header: bool) -> None:
        self._column = column
        self._title = whole_words(title) if title else None
        self._may_be_labelled = labelled
        self._one_header = one_header
        self._table: _Table | None = None
        self._header: Line | None = None  # one that has the name, and no row yet
        self._gap: deque[Line] = deque(maxlen=8)  # the text since the last row
        self._is_wanted = title is None
        self._is_inside = self._is_summed_up = self._is_below_title = False
        self._loose_end: str | None = None  # a fault, unless a sound row follows
        self._last_row = self._last_rule = self._rows_since_rule = 0

    def cells(self, lines: Iterable[Line]) -> Iterator[Cell]:
        for line in lines:
            if cell := self._next_plain_cell(line):
                yield cell
            elif not _RULE.fullmatch(line.text):
                yield from self._take(line)
            elif line.text.strip(",; \t"):
                self._last_rule = line.number
        if self._loose_end:
            raise RunFailed(self._loose_end)

    def _next_plain_cell(self, line: Line) -> Cell | None:
        """A short cut for most lines: nothing but numbers, right below a sound row."""
        table = self._table
        if not table or line.number != self._last_row + 1 or self._loose_end or len(table.indices) > 1:
            return None
        if len(cells := plain_row(line.text)) != table.width:
            return None
        self._last_row, self._rows_since_rule = line.number, self._rows_since_rule + 1
        return Cell(cells[table.indices[0]], line)

    def _take(self, line: Line) -> Iterator[Cell]:
        if self._title and self._title.search(line.text):
            self._is_wanted = self._is_below_title = True
            self._is_inside = False
        elif not self._is_wanted:
            return
        if self._names_column(line):
            if self._title and not self._is_below_title and (self._gap or not self._repeats_head(line)):
                self._is_inside = self._is_wanted = False
            else:
                self._header = line
            return
        if line.text.lstrip()[0] in COMMENT_MARKS:
            return
        if self._header and _NO_ROWS in line.text:
            self._header, self._loose_end = None, f"has no rows but {line}"
        cells, delimiter = split_row(line.text)
        if self._header or not self._is_inside:
            yield from self._look_for_start(line, cells, delimiter)
        if self._is_inside and self._is_row(line, cells, delimiter):
            yield self._cell(line, cells, delimiter)
        else:
            self._gap.append(line)

    def _names_column(self, line: Line) -> bool:
        name = self._column
        if isinstance(name, int) or name not in line.text or " = " in line.text:
            return False
        return any(name in names for names in header_readings(line.text))

    def _repeats_head(self, line: Line) -> bool:
        head = self._table.head if self._table else None
        return head is not None and wording(line) == wording(head)

    def _look_for_start(self, line: Line, cells: list[str], delimiter: str | None) -> Iterator[Cell]:
        is_labelled = not is_numeric(cells[0])
        if not any(map(is_numeric, cells)):
            return
        if isinstance(self._column, str):
            head, indices, width = self._header, *self._fit_header(line, cells, delimiter)
        else:
            head, width = self._gap[-1] if self._gap else None, len(cells)
            is_row = self._starts_table(cells, delimiter) and (self._may_be_labelled or not is_labelled)
            indices = (self._column - 1,) if is_row else ()
            if is_row and head and not is_labelled and head.number == line.number - 1:
                above, _ = split_row(head.text)
                if len(above) == width and self._starts_table(above, delimiter):
                    yield Cell("", head, f"has {head}, which may be a title or the first row")
        if indices:
            self._refuse_second_kind(head)
            self._table = _Table(head, indices, width, is_labelled, is_summary(cells))
            self._header, self._is_inside, self._is_below_title = None, True, False
            self._gap.clear()
            self._rows_since_rule = 0

    def _starts_table(self, cells: list[str], delimiter: str | None) -> bool:
        assert isinstance(self._column, int)
        if len(cells) < self._column or (self._table and not self._is_below_title):
            return False
        is_plain = delimiter and is_numeric(cells[0])
        return all(map(is_numeric, [cells[self._column - 1], *filter(None, [] if is_plain else cells[1:])]))

    def _fit_header(self, line: Line, cells: list[str], delimiter: str | None) -> tuple[tuple[int, ...], int]:
        header = self._header
        is_labelled = not is_numeric(cells[0])
        if not header or (is_labelled and self._table and not self._table.is_labelled):
            return (), 0
        fitting = [names for names in header_readings(header.text) if has_width(cells, len(names))]
        indices = {index for names in fitting for index, name in enumerate(names) if name == self._column}
        if indices and (not is_labelled or delimiter or is_numeric(cells[min(indices)])):
            return tuple(sorted(indices)), min(len(names) for names in fitting if self._column in names)
        if not is_labelled and not self._is_inside:
            self._header = None
            self._loose_end = (
                f"has {len(cells)} columns at {line}, which don't match the names at {header}. "
                "Give the column by its position"
            )
        elif not is_labelled:  # the name stood in a remark between two rows
            self._gap.append(header)
            self._header = None
        return (), 0

    def _refuse_second_kind(self, head: Line | None) -> None:
        first = self._table.head if self._table else None
        is_other = first and head and wording(first) != wording(head) and not self._title
        if is_other and self._one_header:
            raise RunFailed(f"has that column in two tables, at {first} and at {head}. {_SAY_WHICH}")

    def _is_row(self, line: Line, cells: list[str], delimiter: str | None) -> bool:
        table = self._table
        assert table
        fits = has_width(cells, table.width)
        numbers = sum(map(is_numeric, cells))
        is_apart = bool(self._gap) or line.number > self._last_row + 1
        if numbers and _ERROR.match(line.text) and not table.is_labelled:
            self._loose_end = f"ends its table with {line}"
            return False
        if is_numeric(cells[0]):
            is_page_break = line.text == "1" and table.width > 1 and is_apart  # Fortran's
            is_prose = not fits and is_apart and numbers < len(cells) - 1
            if is_page_break or is_prose or (self._gap and not self._goes_on(line, cells)):
                return False
        elif not table.is_labelled and is_summary(cells):
            self._is_summed_up = True
            return False
        elif not (fits and numbers and (delimiter or numbers == len(cells) - 1 or table.is_labelled)):
            is_damaged = (fits and delimiter and " " not in "".join(cells)) or (
                table.is_labelled and 0 < numbers == len(cells) - 1
            )
            if is_damaged and not self._gap:
                self._loose_end = f"ends its table with {line}, which is neither a row nor a footer"
            return False
        elif not table.is_labelled and (self._gap or cells[0].endswith(":")):
            return False  # part of a footer
        elif self._gap and not self._goes_on(line, cells):
            return False
        if not fits:
            raise RunFailed(f"has {len(cells)} columns at {line}, in a table of {table.width}")
        return True

    def _goes_on(self, line: Line, cells: list[str]) -> bool:
        """Whether a row that follows some text is still one of this table."""
        table = self._table
        assert table
        if self._repeats_head(self._gap[-1]) and not (self._title and len(self._gap) > 1):
            return True
        remarks = [text for text in self._gap if not is_summary(split_row(text.text)[0])]
        heads = [text for text in remarks if could_head(text, cells)]
        if not remarks or not (heads or self._title or self._is_summed_up or remarks[_LONGEST_REMARK:]):
            return True
        is_other = not has_width(cells, table.width) or any(are_akin(head, table.head) for head in heads)
        if self._title or (isinstance(self._column, str) and (is_other or self._is_summed_up)):
            self._is_inside, self._is_wanted, self._loose_end = False, self._title is None, None
            return False
        raise RunFailed(f"may start another table at {(heads or remarks)[-1]}. {_SAY_WHICH}")

    def _cell(self, line: Line, cells: list[str], delimiter: str | None) -> Cell:
        table = self._table
        assert table
        self._loose_end, self._is_summed_up = None, False
        if self._last_rule > self._last_row:
            if self._rows_since_rule > 1 and not self._gap:
                self._loose_end = f"ends its table with {line}, below a rule, so it may be a total"
            self._rows_since_rule = 0
        self._last_row, self._rows_since_rule = line.number, self._rows_since_rule + 1
        self._gap.clear()
        text, *others = (cells[index] for index in table.indices)
        doubt = None
        if any(other != text for other in others):
            doubt = f"has two columns of that name at {table.head}. Give the column by its position"
        elif table.is_labelled and not table.lists_summaries and is_summary(cells):
            doubt = f"has {line}, which may be a row or a total. Read the row that is meant with a regex"
        elif not table.is_labelled and not is_numeric(cells[0]):
            doubt = f"has {line}, which doesn't start with a number as the rows above do"
        elif isinstance(self._column, int) and not delimiter and (word := run_together(" ".join(cells))):
            doubt = f"has {line}, where {quoted(word)} may be several numbers. Read it by its characters"
        return Cell(text.replace(",", ".") if delimiter == ";" else text, line, doubt)


@dataclass(frozen=True)
class Column(Reader):
    column: str | int  # a name in the header, or a position counted from 1
    row: RowChoice = "last"
    table: str | None = None  # text in the title of the table that is meant

    def find(self, path: Path) -> Found:
        cells = self._cells(path)
        if self.row == "last":
            cells = iter(deque(cells, maxlen=1))
        if found := choose_row(map(self._number, cells), self.row):
            return found
        below = f" below a line with {quoted(self.table)}" if self.table else ""
        raise NotFound(f"has no row of numbers with a column {quoted(self.column)}{below}{self._hint(path)}")

    def _hint(self, path: Path) -> str:
        """ngspice, for one, prints V(out) as v(out)."""
        wanted = str(self.column)
        lines = (line.text for line in _lines(path) if wanted.casefold() in line.text.casefold())
        for names in (names for line in lines for names in header_readings(line)):
            for name in (name for cell in names for name in (cell, *re.split(r"[(,)]", cell))):
                if name != wanted and name.casefold() == wanted.casefold():
                    return f". Did you mean {quoted(name)}?"
        return calculix.list_tables(_lines(path)) if holds(path, calculix.SIGNS) else ""

    def _cells(self, path: Path) -> Iterator[Cell]:
        if holds(path, calculix.SIGNS) and (
            cells := calculix.column_cells(_lines(path), self.column, self.table, self.row)
        ):
            yield from cells
            return
        # Without a header, a title such as "Step 2" looks like a row with a label. So those come second.
        for labelled in [True] if isinstance(self.column, str) else [False, True]:
            cell = None
            for cell in Scan(self.column, self.table, labelled, self.row == "all").cells(_lines(path)):
                yield cell
            if cell:
                return

    def _number(self, cell: Cell) -> Found:
        if cell.doubt:
            raise RunFailed(cell.doubt)
        try:
            return Found(read_number(cell.text, "the cell"), cell.line.number, cell.line.text)
        except RunFailed as error:
            raise RunFailed(f"has at {cell.line}, {error}") from None


def _lines(path: Path) -> Iterator[Line]:
    with path.open("rb") as head:
        is_wide = head.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(MATCH_BYTES), ""), start=1):
            if line.strip():
                yield Line(number, line.rstrip("\n"))
