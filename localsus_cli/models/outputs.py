"""Reading a number from what a solver wrote. Logs may be huge, so only JSON is read whole."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.numbers import parse_printed_number
from localsus_cli.text import decode_text, name_hint, quoted

WINDOW_BYTES = 8 << 20
# Windows overlap by this much, so it is the longest match that is sure to be found.
MATCH_BYTES = 1 << 20
MAX_JSON_BYTES = 256 << 20

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_EXPONENT = re.compile(r"[dDeE][+-]?[0-9]+")


class Reader(Protocol):
    def read(self, path: Path) -> float:
        """Raises `RunFailed` with a phrase that can follow the file's name."""


@dataclass(frozen=True)
class LastLine:
    def read(self, path: Path) -> float:
        for text, start in _windows_from_end(path):
            _, newline, line = _COLOUR.sub("", text).rstrip().rpartition("\n")
            may_be_cut = start and not newline and len(line) < MATCH_BYTES // 4
            if line and not may_be_cut:
                return read_number(line.strip(), "ends with the line")
        raise RunFailed("is empty")


@dataclass(frozen=True)
class LastMatch:
    regex: str

    def read(self, path: Path) -> float:
        for position, (text, start) in enumerate(_windows_from_end(path)):
            last = None
            for match in re.compile(self.regex, re.MULTILINE).finditer(text, start):
                # A match that touches a cut may be cut short; the window before saw it whole.
                if position == 0 or match.end() < len(text) - 1:
                    last = match
            if last:
                return self._number(last)
        raise RunFailed(f"has no match for the regex '{self.regex}'")

    def _number(self, match: re.Match[str]) -> float:
        group = min(match.re.groups, 1)
        # A pattern such as [0-9.]+ would read 1.5D-03 as 1.5.
        exponent = _EXPONENT.match(match.string, match.end(group)) if match[group] else None
        return read_number((match[group] or "") + (exponent[0] if exponent else ""), "has as the last match")


@dataclass(frozen=True)
class JsonKey:
    key: str  # such as `results.tip`, `stress[2]` or `stress.-1`

    def read(self, path: Path) -> float:
        if path.stat().st_size > MAX_JSON_BYTES:
            raise RunFailed(f"is over the limit of {MAX_JSON_BYTES >> 20} MB for JSON; use a regex")
        value = _load_json(decode_text(path.read_bytes()))
        whole = isinstance(value, dict) and self.key in value
        for part in [self.key] if whole else re.findall(r"[^.\[\]]+", self.key):
            value = _descend(value, part)
        return read_number(value if isinstance(value, str) else json.dumps(value), f"has at '{self.key}'")


def read_number(text: str, where: str) -> float:
    try:
        return parse_printed_number(text)
    except ValueError:
        raise RunFailed(f"{where} {quoted(text)}, which is not a finite number") from None


def last_lines(path: Path, count: int = 10) -> str:
    """The end of a log, indented and safe to print."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 2000))
        text = _COLOUR.sub("", _decode_log(file.read()))
    lines = [line.rstrip().expandtabs() for line in text.split("\n") if line.strip()][-count:]
    return "\n".join("  " + "".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _windows_from_end(path: Path) -> Iterator[tuple[str, int]]:
    """Overlapping pieces of text, each with the position of its first whole line."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end > WINDOW_BYTES:
            start = file.seek(end - WINDOW_BYTES)
            text = _decode_log(file.read(WINDOW_BYTES))
            yield text, text.find("\n", 0, MATCH_BYTES // 2) + 1 or 1
            end = start + MATCH_BYTES
        file.seek(0)
        yield _decode_log(file.read(end)), 0


def _decode_log(data: bytes) -> str:
    """Unlike a file that a person saved, a log may start with any bytes, so a mark proves nothing."""
    if data.endswith((b"\n\0", b"\0\n")) and data.count(0) > len(data) / 3 and b"\0\0" not in data:
        return decode_text(data)
    return data.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def _load_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = error
    try:  # log lines, then one line of JSON
        return json.loads(text.rstrip().rpartition("\n")[2])
    except (ValueError, RecursionError):
        raise RunFailed(f"is not valid JSON ({cause})") from None


def _descend(value: Any, part: str) -> Any:
    if isinstance(value, dict):
        if part not in value:
            raise RunFailed(f"has no key {quoted(part)}. {name_hint(part, value)}")
        return value[part]
    if isinstance(value, list) and re.fullmatch("-?[0-9]+", part) and -len(value) <= int(part) < len(value):
        return value[int(part)]
    raise RunFailed(f"has no entry {quoted(part)} in {quoted(json.dumps(value))}")
