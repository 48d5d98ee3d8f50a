"""Reading a CSV file that has been through a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from localsus_cli.tables.numbers import MINUS_SIGNS, parse_number
from localsus_cli.text import decode_text, quoted

_DELIMITERS = ",;\t|"
_GROUPING = r"[ '\u00a0\u2009\u202f\u2019]"
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:([.,])[0-9]+)?(?:[eE][+-]?[0-9]{1,2})?")
_GROUPED = re.compile(
    rf"([+-]?[1-9][0-9]{{0,2}}({_GROUPING}|[.,])[0-9]{{3}}(?:\2[0-9]{{3}})*)((?!\2)[.,][0-9]*)?"
)


@dataclass(frozen=True)
class Row:
    number: int  # as the spreadsheet shows it
    cells: dict[str, str]  # by column name; an absent column is absent here
    surplus: list[str]  # what stands beyond the last heading


def read_rows(data: bytes, columns: Sequence[str], required: str) -> list[Row]:
    """The rows under the header, which is the first row with `required` and another of `columns`."""
    text = decode_text(data)
    for delimiter in _DELIMITERS:
        rows = split_rows(text, delimiter)
        for _, cells in rows:
            places = _places(cells, columns)
            if required in places and len(places) > 1:
                return [_row(number, row, places, len(cells)) for number, row in rows if any(row)]
    raise ValueError(f"No row holds the headings, with the column {quoted(required)}.")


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


def _places(cells: list[str], columns: Sequence[str]) -> dict[str, int]:
    # Case is forgiven only where it does not tell two columns apart, as it would an input G from g.
    known = set(columns)
    spellings = {name.casefold(): name for name in columns}
    names = [cell if cell in known else spellings.get(cell.casefold()) for cell in cells]
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        if name in places:
            raise ValueError(f"Two columns have the heading {quoted(name)}. Rename or delete one.")
        if name:
            places[name] = place
    return places


def _row(number: int, cells: list[str], places: dict[str, int], width: int) -> Row:
    padded = cells + [""] * (width - len(cells))
    return Row(
        number, {name: padded[place] for name, place in places.items()}, [*filter(None, cells[width:])]
    )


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
