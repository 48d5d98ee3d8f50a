"""The sheets of an Excel workbook, as rows of text. Raises `ValueError`."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from localsus_cli.tables.spreadsheet import Grid, Line, readings
from localsus_cli.text import name_hint, quoted

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_MOST_UNPACKED_BYTES = 200_000_000
_NO_VALUE = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def read_sheets(data: bytes, chosen: str | None) -> dict[str, Grid]:
    """The chosen sheet, or else all that aren't hidden. A formula gives the value that was last saved."""
    values, formulas = _open(data)
    sheets = {sheet.title: sheet for sheet in values.worksheets}
    if chosen is not None and chosen not in sheets:
        raise ValueError(f"No sheet is named {quoted(chosen)}. {name_hint(chosen, sheets)}")
    return {
        name: Grid("", partial(_lines, sheet, formulas[name] if formulas else None))
        for name, sheet in sheets.items()
        if name == chosen or (chosen is None and sheet.sheet_state == "visible")
    }


def _open(data: bytes) -> tuple[Any, Any]:
    """Its values, and its formulas if a program has saved some without their values."""
    import openpyxl

    load = partial(openpyxl.load_workbook, read_only=True)
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) <= _MOST_UNPACKED_BYTES:
            lacks_values = any(_NO_VALUE.search(archive.read(name)) for name in archive.namelist())
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it doesn't know
                return load(io.BytesIO(data), data_only=True), load(
                    io.BytesIO(data)
                ) if lacks_values else None
    except Exception:  # a damaged archive raises whatever its parsers do
        raise ValueError(
            "This workbook is damaged, locked or not in the format .xlsx. Save the sheet as CSV or .xlsx."
        ) from None
    raise ValueError(f"Unpacked, it is over the size limit of {_MOST_UNPACKED_BYTES / 1e6:g} MB.")


def _lines(sheet: Any, formulas: Any) -> Iterator[Line]:
    """A formula with no value stands as it is, so that it can't pass for an empty cell."""
    written = _rows(formulas) if formulas else None
    for number, cells in enumerate(_rows(sheet), start=1):
        pairs = zip(cells, next(written) if written else cells, strict=True)
        shown = (other if cell.value is None and cell.data_type != "str" else cell for cell, other in pairs)
        yield number, [_text(cell.value) for cell in shown]


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    rows = sheet.iter_rows()
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                cells = next(rows, None)
        except Exception:
            raise ValueError(f"The sheet {quoted(sheet.title)} is damaged. Save it again.") from None
        if cells is None:
            return
        yield cells


def _text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    # The float 1.125 can't be 1125, as that text could.
    return text + "0" * (isinstance(value, float) and len(readings(text)) > 1)
