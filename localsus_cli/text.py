"""Text as people save and type it."""

import codecs
import difflib
import unicodedata
from collections.abc import Iterable

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MOST_NAMES_LISTED = 20


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with `\\n`. Never fails."""
    encoding = _encoding(data)
    if encoding == "utf-8":
        # Byte by byte, so that one pasted character doesn't garble the rest of a UTF-8 file.
        text = data.decode(encoding, errors="surrogateescape").translate(_WINDOWS_1252)
    else:
        text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\x00")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each ASCII character.
    head = data[:256]
    if head[1::2].count(0) > len(head) / 4 > head[::2].count(0):
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4 > head[1::2].count(0):
        return "utf-16-be"
    return "utf-8"


def fold_name(name: str) -> str:
    """The form in which `LogNormal` equals `log-normal`, and `four_branch` equals `four-branch`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def nearest_name(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that was probably meant, if any is close."""
    folded = {fold_name(candidate): candidate for candidate in valid}
    wanted = fold_name(name[:100])
    close = difflib.get_close_matches(wanted, folded, n=1, cutoff=0.6)
    parts = [candidate for candidate in folded if len(wanted) > 2 and wanted in candidate]
    return next((folded[match] for match in close + parts), None)


def name_hint(name: str, valid: Iterable[str]) -> str:
    """A sentence to follow "Unknown name.": the nearest valid name, or else the choices."""
    names = list(valid)
    if nearest := nearest_name(name, names):
        return f"Did you mean '{nearest}'?"
    if not names:
        return "None is defined."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    return f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{more}"


def quoted(value: object, width: int = 60) -> str:
    """A user's value for a message: on one line, with control characters escaped, and cut short."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "...")
