"""Tells a table's body from the rows that sum it up. Raises `ValueError` where a row may be either.

Four signs count: a row stands apart, its label breaks the series of the others, its numbers can be computed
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
_MOSTLY = 0.7  # leaves room for a subtotal after every third row
_FAR = 4  # standard deviations
_TOTALS = ("mean", "sum")
_STATISTIC = re.compile(
    r"(\S+ )?((sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|median|count|cov|variance|"
    r"min(imum)?|max(imum)?|sd|std?\.? ?(dev)?\.?|standard deviation)( \S+)?( ?[(\[].*)?:?",
    re.IGNORECASE,
)


@dataclass
class Body:
    lines: list[Line] = field(default_factory=list)
    summaries: list[Line] = field(default_factory=list)
    suspects: list[Line] = field(default_factory=list)  # among the lines, with one sign of a summary


@dataclass(frozen=True)
class _Arithmetic:
    """How the numbers of some rows follow from those of the body."""

    statistics: list[str | None]  # the one that each row is
    far: list[bool]  # whether each lies far from the body

    @property
    def holds(self) -> bool:
        return 2 * sum(map(bool, self.statistics)) >= len(self.statistics)

    @property
    def is_striking(self) -> bool:
        """A chance match would lie among the data."""
        return any(map(all, zip(self.statistics, self.far, strict=True)))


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
        first = min(places)
        columns = [[cells[place] for _, cells in lines] for place in range(first + 1)]
        if not first and 1 not in places:  # the labels may stand on the right
            columns.append([[*cells, ""][1] for _, cells in lines])
        self._forms = next(filter(None, map(_serial_forms, columns[:first])), None)
        # Among names, or with no labels at all, a summary looks much like any other row.
        self._stands_out = _odd_serials(self._forms) if self._forms else _odd_names(columns[0])
        self._ends_group = _after_groups(columns[0]) if first else set()
        self._is_named = list(map(any, zip(*map(_names_statistic, columns), strict=True)))
        steps = np.diff([number for number, _ in lines])
        self._is_apart = [False, *(steps > np.median(steps)).tolist(), True]
        self._numbers: dict[int, Array] = {}
        self._kept: list[int] = []
        self._group = 0  # where in `_kept` the rows since the last gap or summary start
        self._suspects: set[int] = set()
        self._odd_data = 0

    def body(self) -> Body:
        summaries, row = [], 0
        while row < len(self._lines):
            if summary := self._summary_from(row) if row else self._at_top():
                summaries += self._lines[row : summary.stop]
                self._group, row = len(self._kept), summary.stop
            else:
                self._group = len(self._kept) if self._is_apart[row] else self._group
                self._kept.append(row)
                self._odd_data += self._stands_out[row]
                row += 1
        suspects = [self._lines[row] for row in self._kept if row in self._suspects or self._is_named[row]]
        return Body([self._lines[row] for row in self._kept], summaries, suspects)

    def _is_odd(self, row: int) -> bool:
        """That says nothing where the data themselves have such labels."""
        return self._stands_out[row] and self._odd_data < 2

    def _is_marked(self, row: int) -> bool:
        return self._is_odd(row) or self._is_named[row] or row in self._ends_group

    def _marked_from(self, start: int) -> range:
        stop = start
        while stop < min(len(self._lines), start + _LONGEST_SUMMARY) and self._is_marked(stop):
            stop += 1
        return range(start, stop)

    def _at_top(self) -> range | None:
        rows = self._marked_from(0)
        if not rows or len(self._lines) - rows.stop < 3 or any(self._stands_out[rows.stop :][:3]):
            return None
        found = self._against(rows, [row for row in range(len(self._lines)) if not self._is_marked(row)])
        is_apart = self._is_apart[rows.stop]
        if (found.holds and found.statistics[0]) or (is_apart and all(self._is_named[row] for row in rows)):
            return rows
        if len(self._places) == 1 and self._forms and (is_apart or not self._has_headings):
            raise self._doubt(0, "a title or a summary" if is_apart else "a heading")
        return None

    def _subtotal(self, start: int) -> range | None:
        """In mid block. There a tie with the largest value so far would mean nothing."""
        is_telling = self._forms or self._is_named[start] or start in self._ends_group
        if not (is_telling and (rows := self._marked_from(start))):
            return None
        statistics = self._arithmetic(rows).statistics
        if not set(statistics).intersection(_TOTALS) or not statistics[0]:
            return None
        return rows[: [*statistics, None].index(None)]

    def _summary_from(self, start: int) -> range | None:
        ends = self._is_apart[start + 1 : start + _LONGEST_SUMMARY + 1]
        rows = range(start, start + ends.index(True) + 1 if True in ends else start)  # the block's rest
        if not rows or len(self._kept) < 2 or not (self._is_marked(start) or rows.stop == len(self._lines)):
            return self._subtotal(start)
        if self._forms and any(self._forms[row] == self._forms[self._kept[-1]] for row in rows):
            if len(rows) > 1 and self._is_foot(rows) and all(self._arithmetic(rows).far):
                raise self._doubt(start, "the start of another table")
            return self._subtotal(start)
        found = self._arithmetic(rows)
        if not (summary := rows if self._is_summary(rows, found) else self._subtotal(start)):
            self._refuse_or_suspect(rows, found)
        return summary

    def _is_whole(self, rows: range) -> bool:
        """A run or a point fills every column. A single value may be anything."""
        cells = (self._lines[row][1][place] for row in rows for place in self._places)
        return len(self._places) > 1 and all(map(is_number, cells))

    def _is_foot(self, rows: range) -> bool:
        """A short last block, or the last few rows after a summary."""
        is_apart = self._is_apart[rows.start] or (self._kept[-1] < rows.start - 1 and len(rows) < 3)
        is_short = rows.stop == len(self._lines) and 2 * len(rows) < len(self._kept)
        return is_apart and is_short and not self._is_whole(rows)

    def _refuse_or_suspect(self, rows: range, found: _Arithmetic) -> None:
        start, first = rows.start, found.statistics[0]
        is_apart, is_last, is_foot = self._is_apart[start], rows.stop == len(self._lines), self._is_foot(rows)
        is_odd = self._is_odd(start) and (is_last or is_apart) and not self._is_whole(rows)
        is_named = is_last and self._is_named[start] and all(map(self._is_marked, rows))
        # Among rounded values, a few rows may well be the mean, the median and the largest.
        is_rare = len({"mean", "standard deviation", "count"} & {*found.statistics}) > 1
        is_computed = first and (found.is_striking or (found.holds and (is_foot or is_rare)))
        if (is_odd and self._forms) or is_named or is_computed or (is_foot and all(found.far)):
            raise self._doubt(start, f"{f'the {first}' if first else 'a summary'} of the rows above")
        if is_foot or (first in _TOTALS and len(rows) == 1):
            self._suspects.update(rows)
        elif is_odd and all(map(self._is_marked, rows)):
            self._suspects.add(start)

    def _is_summary(self, rows: range, found: _Arithmetic) -> bool:
        start = rows.start
        is_apart, is_odd = self._is_apart[start], self._is_odd(start)
        if not any(is_number(self._lines[row][1][place]) for row in rows for place in self._places):
            return is_apart or self._is_named[start]
        shares = [name or self._is_named[row] for row, name in zip(rows, found.statistics, strict=True)]
        if not (shares[0] or (is_apart and is_odd)):
            return False
        if not (is_odd and self._forms) and 2 * sum(map(bool, shares)) < len(rows):
            return False
        if any(self._is_named[row] for row in rows) and self._is_marked(start):
            # Only its being computed tells a last row named Max from the specimens before it.
            has_more = is_apart or is_odd or sum(self._is_named[row] for row in rows) > 1
            return has_more or (found.holds and (len(rows) == 1 or found.statistics[0] in _TOTALS))
        if is_odd and self._forms:
            return found.holds or found.is_striking
        return (is_apart or is_odd) and found.statistics[0] in _TOTALS and found.is_striking

    def _doubt(self, row: int, what: str) -> ValueError:
        number, cells = self._lines[row]
        shown = quoted(", ".join(filter(None, cells)))
        return ValueError(
            f"Row {number}, {shown}, may be {what}. If so, delete it or start it with #. If it is one of "
            "the data, label it like the others, with no empty row between."
        )

    def _arithmetic(self, rows: range) -> _Arithmetic:
        """Against the group just above, or the whole body for rows near the end of the table."""
        bases = [self._kept] if len(self._lines) - rows.stop <= _LONGEST_SUMMARY else []
        if len(self._kept) - self._group <= _LARGEST_GROUP and (self._group or not bases):
            bases.append(self._kept[self._group :])
        found = [self._against(rows, base) for base in bases or [[]]]
        return max(found, key=lambda each: sum(map(bool, each.statistics)))

    def _against(self, rows: range, base: list[int]) -> _Arithmetic:
        columns = {place: _statistics(self._column(place)[base]) for place in self._places[:_LONGEST_SUMMARY]}
        found = _Arithmetic([], [])
        for row in rows:
            cells, shared, is_far = self._lines[row][1], None, False
            for place, known in columns.items():
                if (written := _value(cells[place])) is None:
                    continue
                fitting = [name for name, value in known.items() if _is_rounded(written, value)]
                if len(written.as_tuple().digits) < 2 and not self._is_marked(row):
                    fitting = []  # among small counts, some row is always the mean
                shared = fitting if shared is None else [name for name in shared if name in fitting]
                spread = known.get("standard deviation", 0) if len(base) > 3 else 0
                is_far = is_far or 0 < _FAR * spread < abs(float(written) - known.get("mean", 0))
            found.statistics.append(shared[0].partition(",")[0] if shared else None)
            found.far.append(is_far)
        return found

    def _column(self, place: int) -> Array:
        if place not in self._numbers:
            values = (_value(cells[place]) for _, cells in self._lines)
            self._numbers[place] = np.array([np.nan if value is None else float(value) for value in values])
        return self._numbers[place]


def _in_series(forms: list[str]) -> list[bool]:
    """Whether each is like one of its neighbours, or like most."""
    ((commonest, count),) = Counter(forms).most_common(1)
    neighbours = zip(["", *forms], forms, [*forms[1:], ""], strict=False)
    usual = [commonest] * (2 * count > len(forms))
    return [form in (before, after, *usual) for before, form, after in neighbours]


def _serial_forms(labels: list[str]) -> list[str] | None:
    """If the labels number or date the rows: what those of one series share, as C-9 for C-1 and C-2."""
    half = len(labels) // 2 + 1
    if len(set(labels[:half])) < half / 2:
        return None
    for keeps_words in (True, False):
        forms = [label and label_form(label, keeps_words) for label in labels]
        if _odd_serials(forms)[:half].count(False) >= min(_MOSTLY * half, half - 1):
            return forms
    return None


def _odd_serials(forms: list[str]) -> list[bool]:
    return [not (usual and "9" in form) for form, usual in zip(forms, _in_series(forms), strict=True)]


def _odd_names(labels: list[str]) -> list[bool]:
    """A number among names, a name among numbers, or a new label where a few come again and again."""
    odd = [not usual for usual in _in_series(list(map(label_form, labels)))]
    counts, half = Counter(labels), labels[: len(labels) // 2 + 1]
    if sum(counts[label] > 1 and not is_number(label) for label in half) >= _MOSTLY * len(half):
        odd = [is_odd or counts[label] == 1 for is_odd, label in zip(odd, labels, strict=True)]
    return odd if 2 * sum(odd[: len(half)]) < len(half) else [False] * len(labels)


def _after_groups(labels: list[str]) -> set[int]:
    """In a table that is sorted by a label: the rows with one of their own, right after a group."""
    in_series = _in_series(labels)
    if sum(in_series) < _MOSTLY * len(labels):
        return set()
    return {row for row in range(3, len(labels)) if all(in_series[row - 3 : row]) and not in_series[row]}


def _names_statistic(labels: list[str]) -> list[bool]:
    """Not where the next row has the same name, as among load cases called max."""
    named = {label for label in set(labels) if _STATISTIC.fullmatch(label)}
    forms = [label_form(label, True) if label in named else "" for label in labels]
    neighbours = zip(["", *forms], forms, [*forms[1:], ""], strict=False)
    return [bool(form) and form not in (before, after) for before, form, after in neighbours]


def _value(cell: str) -> Decimal | None:
    return next(iter(readings(split_limit(cell)[1]).values()), None)


def _statistics(column: Array) -> dict[str, float]:
    values = column[~np.isnan(column)]
    if len(values) < 2:
        return {}
    with np.errstate(all="ignore"):
        found = {"mean": values.mean(), "sum": values.sum(), "count": len(values)}
        found |= {"least": values.min(), "largest": values.max()}
        found |= {"median": np.median(values), "range": np.ptp(values)}
        for divisor, std in (("", values.std(ddof=1)), (", by n", values.std())):
            found |= {f"standard deviation{divisor}": std, f"variance{divisor}": std**2}
            found |= {f"cov{divisor}": std / found["mean"], f"cov, %{divisor}": 100 * std / found["mean"]}
    return {name: float(value) for name, value in found.items()}


def _is_rounded(written: Decimal, value: float) -> bool:
    """To at least two digits, since one matches by chance."""
    half_unit = 0.5001 * 10.0 ** min(int(written.as_tuple().exponent), 300)
    return abs(float(written) - value) <= max(min(half_unit, 0.02 * abs(value)), 1e-9 * abs(value))
