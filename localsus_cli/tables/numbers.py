"""Numbers as people type them and as programs print them. Both readers raise `ValueError`."""

import math
import re

from localsus_cli.text import quoted

# What a word processor makes of a minus sign.
MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-"))

_MANTISSA = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_TYPED = re.compile(rf"({_MANTISSA})(?:[eEdD]([+-]?[0-9]{{1,9}}))?\s*(%?)")
_PRINTED = re.compile(rf"({_MANTISSA})(?:[eEdDqQ]([+-]?[0-9]{{1,9}}))?")
# Fortran drops the letter to make room for a third digit of the exponent.
_FORTRAN_WIDE = re.compile(r"([+-]?(?:[0-9]+\.[0-9]*|\.[0-9]+))([+-][0-9]{3})")
_DIGIT_SEPARATOR = re.compile(r"(?<=[0-9])_(?=[0-9])")
_WITH_COMMA = re.compile(r"[+-]?[0-9.]*,[0-9.,]+(?:[eE][+-]?[0-9]+)?\s*%?")


def parse_number(text: str, *, decimal_comma: bool = False) -> float:
    """Read a finite number that a person wrote: `1e-3`, `−2.5`, `10_000`, `10%`, and on request `0,1`."""
    written = _DIGIT_SEPARATOR.sub("", text.strip().translate(MINUS_SIGNS))
    if match := _TYPED.fullmatch(written.replace(",", ".") if decimal_comma else written):
        # Shifting the exponent makes 7% the very same float as 0.07, which dividing would not.
        return _finite(text, match[1], int(match[2] or 0) - (2 if match[3] else 0))
    if _WITH_COMMA.fullmatch(written):
        raise ValueError(
            f"{quoted(text)} has a comma. Write numbers with a decimal point and no thousands "
            "separator, such as 0.1 or 12500."
        )
    raise ValueError(f"{quoted(text)} is not a number. Write one such as 0.1, 2.1e11 or 10%, with no unit.")


def parse_printed_number(text: str) -> float:
    """Read a finite number that a program printed, with Fortran's `1.5D-03` and `1.5-100`."""
    printed = text.strip().translate(MINUS_SIGNS)
    if match := _PRINTED.fullmatch(printed) or _FORTRAN_WIDE.fullmatch(printed):
        return _finite(text, match[1], int(match[2] or 0))
    raise ValueError(f"{quoted(text)} is not a finite number.")


def _finite(text: str, mantissa: str, exponent: int) -> float:
    value = float(f"{mantissa}e{exponent}")
    if math.isinf(value):
        raise ValueError(f"{quoted(text)} is beyond the limit of floating point, 1.8e308.")
    return value
