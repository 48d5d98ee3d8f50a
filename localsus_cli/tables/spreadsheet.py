"""Reading a CSV file that has been through a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterator
from decimal import Decimal

from localsus_cli.tables.numbers import MINUS_SIGNS, parse_number

_GROUPING = r"[ '\u00a0\u2009\u202f\u2019]"
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:([.,])[0-9]+)?(?:[eE][+-]?[0-9]{1,2})?")
_GROUPED = re.compile(
    rf"([+-]?[1-9][0-9]{{0,2}}({_GROUPING}|[.,])[0-9]{{3}}(?:\2[0-9]{{3}})*)((?!\2)[.,][0-9]*)?"
)


def split_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's number and cells. A space stands for any run of spaces and tabs."""
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, start=1):
            yield number, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} is not CSV: {error}.") from None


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
