"""Numbers as text, with enough digits to say something."""

import math
import re
from collections.abc import Callable, Sequence


def probability(value: float, digits: int = 3) -> str:
    if value == 0 or value >= 0.01:
        return f"{value:.{digits if value < 0.99 else max(digits, 6)}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def apart(values: Sequence[float], write: Callable[[float, int], str], digits: int) -> list[str]:
    """With more than `digits` where different values would otherwise read the same."""
    while len({write(value, digits) for value in values}) < len(set(values)) and digits < 8:
        digits += 1
    return [write(value, digits) for value in values]


def decimals(value: float, digits: int) -> str:
    return f"{value:z.{digits}f}"


def percent(share: float) -> str:
    if 0 < share < 0.0005:
        return "<0.1%"
    if 0.995 <= share < 0.9995:
        return f"{share:.1%}"
    return f"{share:.0%}" if share >= 0.0995 or share == 0 else f"{share:.1%}"


def change(percentage: float) -> str:
    return f"{percentage:+.1f}%" if abs(percentage) >= 0.05 else "under 0.1%"


def number(value: float | None, spread: float | None = None) -> str:
    """Four digits, or as many as show a tenth of `spread`: 25.003 is not 25 to a tolerance of 0.002."""
    if value is None:
        return "n/a"
    digits = 4
    if value and spread:
        if abs(value) < 1e-6 * spread:
            return "0"
        digits = min(12, max(digits, 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(spread))))
    text = f"{value + 0.0:.{digits}g}"
    return (
        f"{float(text):.0f}"
        if "e" in text and 1e3 < abs(value) < 1e6
        else re.sub(r"e\+?(-?)0?", r"e\1", text)
    )


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def ppm(pf: float) -> str:
    rounded = float(f"{1e6 * pf:.3g}")
    return f"{rounded:,.0f} ppm" if rounded >= 100 else f"{number(rounded)} ppm"


def survival(pf: float) -> str:
    """1 - P_F in percent, to two digits of P_F."""
    if pf < 1e-12:
        return ">99.9999999999%"
    return f"{100 * (1 - pf):.{max(1, -1 - math.floor(math.log10(pf)))}f}%"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    if seconds < 0.005:
        return "under 0.01 s"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2f} s"
