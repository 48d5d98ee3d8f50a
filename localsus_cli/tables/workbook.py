"""The sheets of an Excel workbook, as rows of text. Raises `ValueError`."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from localsus_cli.tables.spreadsheet import Grid, Line, readings
from localsus_cli.text import name_hint, quoted

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods; .xls
_MOST_UNPACKED_BYTES = 200_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def read_sheets(data: bytes, chosen: str | None) -> dict[str, Grid]:
    """The chosen sheet, or else all that aren't hidden. A formula gives the value that was last saved."""
    sheets = {sheet.title: sheet for sheet in _open(data).worksheets}
    if chosen is not None and chosen not in sheets:
        raise ValueError(f"No sheet is named {quoted(chosen)}. {name_hint(chosen, sheets)}")
    return {
        name: Grid("", partial(_lines, sheet))
        for name, sheet in sheets.items()
        if name == chosen or (chosen is None and sheet.sheet_state == "visible")
    }


def _open(data: bytes) -> Any:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= _MOST_UNPACKED_BYTES:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it doesn't know
                return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception:  # a damaged archive raises whatever its parsers do
        raise ValueError(
            "This workbook is damaged, locked or not in the format .xlsx. Save the sheet as CSV or .xlsx."
        ) from None
    raise ValueError(f"Unpacked, it is over the size limit of {_MOST_UNPACKED_BYTES / 1e6:g} MB.")


def _lines(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    rows, number = sheet.iter_rows(values_only=True), 0
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                values = next(rows, None)
        except Exception:
            raise ValueError(f"The sheet {quoted(sheet.title)} is damaged. Save it again.") from None
        if values is None:
            return
        number += 1
        yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    # The float 1.125 can't be 1125, as that text could.
    return text + "0" * (isinstance(value, float) and len(readings(text)) > 1)
