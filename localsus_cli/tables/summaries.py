"""Tells a table's body from the rows that sum it up. Raises `ValueError` where a row may be either.

Four signs count: a row stands apart, its label has another form than the others, its numbers can be computed
from theirs, or its label is a statistic's name. No sign is enough alone to leave a row out.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.tables.spreadsheet import Line, is_number, label_form, readings, split_limit
from localsus_cli.text import quoted

_LONGEST_SUMMARY = 16  # rows
_LARGEST_GROUP = 200  # rows that a summary in mid table is compared with
_FAR = 4  # standard deviations
_STATISTIC = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|count|cov|variance|"
    r"min(imum)?|max(imum)?|sd|std?\.? ?(dev)?\.?|standard deviation)( value)?( ?[(\[].*)?:?",
    re.IGNORECASE,
)


@dataclass
class Body:
    lines: list[Line] = field(default_factory=list)
    summaries: list[Line] = field(default_factory=list)
    suspects: list[Line] = field(default_factory=list)  # among the lines, but labelled like a summary


@dataclass(frozen=True)
class _Arithmetic:
    """How the numbers of some rows follow from those of the body."""

    statistics: list[str | None]  # the one that each row is
    is_striking: bool  # one is a statistic and lies far from the body, as a sum does
    is_far: bool

    @property
    def holds(self) -> bool:
        return 2 * sum(map(bool, self.statistics)) >= len(self.statistics)

    @property
    def is_proof(self) -> bool:
        return self.is_striking or (self.holds and len(set(self.statistics) - {None}) > 1)


def label_of(cells: list[str]) -> str:
    """The first text in a row, or else its first number."""
    filled = [cell for cell in cells if cell]
    return next((cell for cell in filled[:2] if not is_number(cell)), filled[0])


def find_body(lines: list[Line], places: Sequence[int], has_headings: bool) -> Body:
    """`places` are the columns that are read, and every line has a cell in one of them."""
    return _Table(lines, places, has_headings).body() if len(lines) > 2 else Body(lines)


class _Table:
    def __init__(self, lines: list[Line], places: Sequence[int], has_headings: bool) -> None:
        self._lines, self._places, self._has_headings = lines, places, has_headings
        forms = [_form(cells) for _, cells in lines]
        valued = [
            form
            for form, (_, cells) in zip(forms, lines, strict=True)
            if any(is_number(cells[p]) for p in places)
        ] or forms
        ((usual, _),) = Counter(valued[: len(valued) // 2 + 1]).most_common(1)
        self._forms, self._is_odd = forms, [form != usual for form in forms]
        # Among names, or with no labels at all, a summary looks like any other row.
        self._has_serials = usual[1] != "a" and usual[0] not in places
        self._is_named = [bool(_STATISTIC.fullmatch(label_of(cells))) for _, cells in lines]
        steps = np.diff([number for number, _ in lines])
        self._is_apart = [False, *(steps > np.median(steps)).tolist(), True]
        self._numbers: dict[int, Array] = {}
        self._kept: list[int] = []
        self._group = 0  # where in `_kept` the rows since the last gap or summary start

    def body(self) -> Body:
        body, start = Body(), 0
        while start < len(self._lines):
            rows = self._labelled_from(start)
            if summary := self._to_end_of_block(start) or (rows if rows and self._is_summary(rows) else None):
                body.summaries += [self._lines[row] for row in summary]
                self._group, start = len(self._kept), summary.stop
                continue
            self._group = len(self._kept) if self._is_apart[start] else self._group
            self._kept += rows or [start]
            body.suspects += [self._lines[row] for row in rows if self._is_named[row]]
            start = self._kept[-1] + 1
        body.lines = [self._lines[row] for row in self._kept]
        return body

    def _labelled_from(self, start: int) -> range:
        """The rows from here on whose labels stand out."""
        stop = start
        while stop < len(self._lines) and (self._is_odd[stop] or self._is_named[stop]):
            stop += 1
        return range(start, stop)

    def _to_end_of_block(self, start: int) -> range | None:
        """A summary that only its numbers give away."""
        is_last = len(self._lines) - start <= _LONGEST_SUMMARY
        is_marked = self._is_apart[start] or self._is_named[start]
        if self._has_serials and not self._is_apart[start]:
            return None
        ends = self._is_apart[start + 1 : start + _LONGEST_SUMMARY + 1] if is_last or is_marked else []
        if True not in ends or len(self._kept) < 3:
            return None
        rows = range(start, start + ends.index(True) + 1)
        if self._has_serials and any(self._is_odd[row] for row in rows):
            return None
        found = self._arithmetic(rows)
        is_labelled = all(not is_number(label_of(self._lines[row][1])) for row in rows)
        if found.statistics[0] and found.is_proof and is_marked and is_labelled and not self._has_serials:
            return rows
        if self._is_odd[start] or self._is_named[start]:
            return None
        is_foot = self._is_apart[start] and rows.stop == len(self._lines) and 2 * len(rows) < len(self._kept)
        if (found.statistics[0] and found.is_striking and is_last) or (is_foot and found.is_proof):
            raise self._doubt(start, f"the {found.statistics[0] or 'summary'} of the rows above")
        if is_foot and not self._has_serials and ((found.is_far and is_labelled) or all(found.statistics)):
            raise self._doubt(start, "a summary of the rows above")
        return None

    def _is_summary(self, rows: range) -> bool:
        if len(rows) > _LONGEST_SUMMARY or len(rows) == len(self._lines):
            return False
        is_named = any(self._is_named[row] for row in rows)
        is_odd, is_apart = any(self._is_odd[row] for row in rows), self._is_apart[rows.start]
        is_last, ends_block = rows.stop == len(self._lines), self._is_apart[rows.stop]
        found = self._arithmetic(rows)
        if found.is_striking:
            return True
        labels = [label_of(self._lines[row][1]) for row in rows]
        is_series = (
            len(rows) > 2 and len({self._forms[row] for row in rows}) == 1 and self._forms[rows[0]][1] != "a"
        )
        if not is_named and (is_series or len(set(labels)) < len(labels)):
            return False
        is_regular = not any(self._is_odd[row] for row in self._kept[-_LARGEST_GROUP:])
        if not ends_block:  # a tie with the largest value so far means nothing
            is_subtotal = found.statistics[0] in ("mean", "sum") or (not rows.start and found.holds)
            if (is_named or is_regular) and (found.is_proof or is_subtotal):
                return True
            if not rows.start and not self._has_headings and self._has_serials:
                raise self._doubt(0, "a heading")
            return False
        if is_named and (is_odd or is_apart or found.holds):
            return True
        if not (is_named or is_regular):
            return False
        has_numbers = any(is_number(self._lines[row][1][place]) for row in rows for place in self._places)
        if (found.holds and not is_number(labels[0])) or (is_apart and not has_numbers):
            return True
        # A run or a point fills every column. A single value may be anything.
        is_whole = len(self._places) > 1 and all(
            is_number(self._lines[row][1][place]) for row in rows for place in self._places
        )
        if has_numbers and (is_named or found.holds or ((is_apart or is_last) and not is_whole)):
            raise self._doubt(rows.start, "a summary of the rows above")
        return False

    def _doubt(self, row: int, what: str) -> ValueError:
        number, cells = self._lines[row]
        shown = quoted(", ".join(filter(None, cells)))
        return ValueError(
            f"Row {number}, {shown}, may be {what}. If so, delete it or start it with #. If it is one of "
            "the data, label it like the others, with no empty row between."
        )

    def _arithmetic(self, rows: range) -> _Arithmetic:
        """Against the group just above, or the whole body for rows at either end of the table."""
        bases = [self._kept[self._group :]] if len(self._kept) - self._group <= _LARGEST_GROUP else []
        if len(self._lines) - rows.stop <= _LONGEST_SUMMARY and (self._group or not bases):
            bases.append(self._kept)
        if not rows.start:
            bases = [[row for row in range(rows.stop, len(self._lines)) if not self._is_odd[row]]]
        found = [self._against(rows, base) for base in bases]
        nothing = _Arithmetic([None] * len(rows), False, False)
        return max(found, key=lambda each: sum(map(bool, each.statistics)), default=nothing)

    def _against(self, rows: range, base: list[int]) -> _Arithmetic:
        columns: dict[int, dict[str, float]] = {}
        statistics, is_striking, is_far = [], False, False
        for row in rows:
            cells, shared, far = self._lines[row][1], None, False
            for place in self._places[:_LONGEST_SUMMARY]:
                if (written := _value(cells[place])) is None:
                    continue
                if place not in columns:
                    columns[place] = _statistics(self._column(place)[base])
                known = columns[place]
                fitting = [name for name, value in known.items() if _is_rounded(written, value)]
                shared = fitting if shared is None else [name for name in shared if name in fitting]
                spread = known.get("standard deviation", 0) if len(base) > 3 else 0
                far = far or 0 < _FAR * spread < abs(float(written) - known.get("mean", 0))
            statistics.append(shared[0].partition(",")[0] if shared else None)
            is_striking, is_far = is_striking or (far and bool(shared)), is_far or far
        return _Arithmetic(statistics, is_striking, is_far)

    def _column(self, place: int) -> Array:
        if place not in self._numbers:
            values = (_value(cells[place]) for _, cells in self._lines)
            self._numbers[place] = np.array([np.nan if value is None else float(value) for value in values])
        return self._numbers[place]


def _form(cells: list[str]) -> tuple[int, str]:
    place = next(place for place, cell in enumerate(cells) if cell)
    return place, label_form(cells[place])


def _value(cell: str) -> Decimal | None:
    return next(iter(readings(split_limit(cell)[1]).values()), None)


def _statistics(column: Array) -> dict[str, float]:
    values = column[~np.isnan(column)]
    if len(values) < 2:
        return {}
    with np.errstate(all="ignore"):
        found = {
            "mean": values.mean(),
            "sum": values.sum(),
            "count": len(values),
            "median": np.median(values),
        }
        found |= {"least": values.min(), "largest": values.max(), "range": np.ptp(values)}
        for divisor, std in (("", values.std(ddof=1)), (", by n", values.std())):
            found |= {f"standard deviation{divisor}": std, f"variance{divisor}": std**2}
            found |= {f"cov{divisor}": std / found["mean"], f"cov, %{divisor}": 100 * std / found["mean"]}
    return {name: float(value) for name, value in found.items()}


def _is_rounded(written: Decimal, value: float) -> bool:
    """To at least two digits, since one matches by chance."""
    half_unit = 0.5001 * 10.0 ** min(int(written.as_tuple().exponent), 300)
    return abs(float(written) - value) <= max(min(half_unit, 0.02 * abs(value)), 1e-9 * abs(value))
