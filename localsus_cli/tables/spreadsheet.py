"""The rows and cells of a file that has been through a spreadsheet."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from localsus_cli.tables.numbers import MINUS_SIGNS, parse_number

Line = tuple[int, list[str]]  # a row's number as the spreadsheet shows it, and its cells

_GROUPING = r"[ '\u00a0\u2009\u202f\u2019]"
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:([.,])[0-9]+)?(?:[eE][+-]?[0-9]{1,2})?")
_GROUPED = re.compile(
    rf"([+-]?[1-9][0-9]{{0,2}}({_GROUPING}|[.,])[0-9]{{3}}(?:\2[0-9]{{3}})*)((?!\2)[.,][0-9]*)?"
)
_LIMIT = re.compile(r"([<>≤≥])=?\s*(.+)|(.*[0-9])\s*\+")
_MISSING = re.compile(r"|[-–—?]+|n\.?/?a\.?|#n/a|nan|null|none", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[0-9]+$|[A-Z/0]+[!?])|//")
_LABEL = re.compile(r"([^0-9]*)[0-9][0-9.,]*(?:\s*(%)|\s*([^\W\d_]{2})|([-–/][0-9]{4}$))?")


@dataclass(frozen=True, eq=False)
class Grid:
    """A sheet, or a text as one delimiter splits it."""

    delimiter: str  # empty for a sheet
    lines: Callable[[], Iterator[Line]]


def split_rows(text: str, delimiter: str) -> Iterator[Line]:
    """A space stands for any run of spaces and tabs."""
    lines: Iterator[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, start=1):
            yield number, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} is not CSV: {error}.") from None


def is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def split_limit(cell: str) -> tuple[str, str]:
    """The side on which a censored value lies, and its limit: `<0.5`, `>2000`, or `2000+` for a survivor."""
    if not (match := _LIMIT.fullmatch(cell)) or not readings(limit := match[2] or match[3]):
        return "", cell
    return "<" if match[1] in ("<", "≤") else ">", limit


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or readings(split_limit(cell)[1]))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def label_form(cell: str, keeps_words: bool = False) -> str:
    """What the labels of one series share: `C1` and `C12b` give a9, a name gives a, and a number 9."""
    if (is_number(cell) and not cell.endswith("%")) or is_missing(cell):
        return "9"
    if not (match := _LABEL.match(cell)):
        return cell if keeps_words else "a"
    words = re.findall(r"[^\W\d_]+", match[1].casefold())
    start = " ".join(words) if keeps_words else "a" * len(words)
    return start + "9" + (match[2] or ("a" if match[3] else "-9" if match[4] and not words else ""))


def readings(cell: str) -> dict[str, Decimal]:
    """What a cell may mean, by decimal mark: `1,250` is 1.25 by a comma and 1250 by a point.

    A whole number is under the empty mark, and text has no reading.
    """
    if plain_match := _PLAIN.fullmatch(cell):  # nearly every cell of a large table
        return _by_mark(cell, plain_match[1] or "", Decimal(cell.replace(",", ".")))
    text = re.sub(r"""^'|^="(.*)"$""", r"\1", cell).translate(MINUS_SIGNS)
    if (match := _GROUPED.fullmatch(text)) and not _MAYBE_THOUSANDS.fullmatch(text):
        text = match[1].replace(match[2], "") + (match[3] or "")
    try:
        value = parse_number(text, decimal_comma=True)
    except ValueError:
        return {}
    mark = "".join(set(text) & set(".,"))
    try:
        plain = Decimal(text.replace(",", "."))  # keeps the number of digits that were written
    except ArithmeticError:
        plain = Decimal(repr(value))
    return _by_mark(text, mark, plain)


def _by_mark(text: str, mark: str, plain: Decimal) -> dict[str, Decimal]:
    if _MAYBE_THOUSANDS.fullmatch(text):
        return {mark: plain, ",.".replace(mark, ""): plain.scaleb(3)}
    return {mark: plain}


def is_rounding_of(written: Decimal, value: float) -> bool:
    """Whether `value`, rounded or cut to a spreadsheet's format, could look like `written`."""
    last_digit = 10.0 ** min(int(written.as_tuple().exponent), 300)
    # Zeros at the end may be padding, as in 2.10E+11 saved again as 210000000000.
    padded = min(10.0 ** int(written.normalize().as_tuple().exponent), 0.05 * abs(value))
    return abs(float(written) - value) <= max(last_digit, padded, 1e-7 * abs(value))
