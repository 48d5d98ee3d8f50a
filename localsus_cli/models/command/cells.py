"""Splitting one line of a solver's output into cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from localsus_cli.text import quoted

COMMENT_MARKS = "#%!"

# Also what a solver prints in place of a number: such a row must fail, not be passed over.
_NUMERIC = re.compile(
    r"[+-]?(?:[.,]*[0-9][0-9.,*]*(?:[edq]?[+-]?[0-9.]+)*|nan\S*|inf(?:inity)?|\*+[-+0-9.ed]*)", re.I
)
_PLAIN = r"[-+]?[0-9]++(?:\.[0-9]*+)?(?:[eE][-+]?[0-9]++)?"
_PLAIN_ROW = re.compile(rf" *+{_PLAIN}(?:(?:(?: ++| *+\t *+){_PLAIN})*+\s*|(?:, *+{_PLAIN})*+ *)")
_DATE = re.compile(r"[0-9]+([-.])[0-9]{1,2}\1[0-9]{2,4}")
# A sign between a digit and a number with an exponent can only start that number.
_TOUCHING = re.compile(r"[-+](?<=[0-9.*][-+])(?=[0-9]*\.[0-9]+(?:[eEdDqQ][-+]?[0-9]|[-+][0-9]{3}(?![0-9.])))")
# Without exponents, 0.5-1.0 may be two numbers or a range, and 12.34523.456 has no one reading.
_RUN_TOGETHER = re.compile(
    r"(?<!\S)(?:-?[0-9]*\.[0-9]+(?:[ed][-+][0-9]+)?(?:-[0-9]*\.[0-9]|\*\*)|\*\*+-?[0-9]"
    r"|(?=\S{11})-?[0-9]*\.[0-9]{2}[-+ed0-9]*\.[0-9]{2})\S*",
    re.I,
)
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?|[+-]?[0-9]{1,3}(?:,[0-9]{3})+\.[0-9]*")
_VECTOR = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_UNIT = re.compile(r"\(.*\)|\[.*\]")


@dataclass(frozen=True, slots=True)
class Line:
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}, {quoted(' '.join(self.text.split()), 120)}"


@dataclass(frozen=True, slots=True)
class Cell:
    text: str
    line: Line
    doubt: str | None = None  # why it may be no value of the column; that matters only if it is used


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell)) and not _DATE.fullmatch(cell)


def part_touching(text: str) -> str:
    """`-1.2E+00-3.4E-01` as two words, as where fixed-width fields are full."""
    return _TOUCHING.sub(r" \g<0>", text)


def run_together(text: str) -> str | None:
    """A word that seems to be several numbers, which `part_touching` can't tell apart."""
    match = _RUN_TOGETHER.search(text)
    return match[0] if match else None


def plain_row(line: str) -> list[str]:
    """The cells of a line of plain numbers between blanks or between commas, and else none."""
    return line.replace(",", " ").split() if _PLAIN_ROW.fullmatch(line) else []


def split_row(line: str) -> tuple[list[str], str | None]:
    """The cells and their delimiter, which is None for blanks. A vector gives a cell for each entry."""
    line = part_touching(line)
    while (opened := _VECTOR.sub(_open_vector, line)) != line:
        line = opened
    for delimiter in ";,\t":
        if delimiter not in line:
            continue
        cells = _delimited(line, delimiter)
        if delimiter == "\t":  # ngspice puts a comma between the two parts of a complex number
            return [entry for cell in cells for entry in _entries(cell.removesuffix(","))], delimiter
        if not any("\t" in cell for cell in cells):
            return [entry for cell in cells for entry in _entries(cell)], delimiter
    return _words(line), None


def split_numbers(text: str) -> list[str]:
    """The words of a list of numbers. `1,5` stays whole, since its comma may be a decimal one."""
    words = re.findall(r"[^\s;()\[\]]+", part_touching(text))
    parts = ([word] if _DECIMAL_COMMA.fullmatch(word) else word.split(",") for word in words)
    return [part for some in parts for part in some if part or (len(some) > 2 and some[-1])]


def header_readings(line: str) -> Iterator[list[str]]:
    """The lists of names that a line could be. The rows below it show which one holds."""
    line = line.lstrip(" ").lstrip(COMMENT_MARKS)
    yield from (_delimited(line, delimiter) for delimiter in ";,\t" if delimiter in line)
    yield re.split(r"\s{2,}|\t|\s*\|\s*", line.strip().strip("|").strip())
    words = [_without_open_brackets(word) for word in _words(line)]
    yield words
    # Abaqus heads a column for footnotes, which is mostly empty.
    yield [word for word in words if word != "FOOT-" and not _UNIT.fullmatch(word)]


def has_width(cells: list[str], width: int) -> bool:
    """A delimiter at the end of a line starts no column."""
    return len(cells) >= width and not any(cells[width:])


def _open_vector(match: re.Match[str]) -> str:
    # One number in parentheses may be an accountant's negative, so it stays as it is.
    entries = re.split(r",?\s+|,", match[1].strip())
    return f" {' '.join(entries)} " if len(entries) > 1 and all(map(is_numeric, entries)) else match[0]


def _entries(cell: str) -> list[str]:
    words = cell.split()
    # Not 1 234.5, whose blank may only group the thousands.
    is_vector = len(words) > 1 and all(map(is_numeric, words))
    is_grouped = is_vector and re.fullmatch(r"-?[0-9]{1,3}(\s[0-9]{3})+([.,][0-9]*)?", cell)
    return words if is_vector and not is_grouped and "," not in cell else [cell]


def _words(line: str) -> list[str]:
    return [word.strip('"') for word in line.split() if word != "|"]


def _delimited(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _without_open_brackets(word: str) -> str:
    """OpenFOAM's `(total_x` loses its bracket, and ngspice's `v(out)` keeps both."""
    return word if word.count("(") == word.count(")") else word.strip("()")
