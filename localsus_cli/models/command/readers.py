"""Reading numbers from what a solver wrote. Logs may be huge, so they are searched from the end."""

import json
import math
import mmap
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from localsus_cli.arrays import Outputs
from localsus_cli.models.attempts import MAX_OUTPUTS, RunFailed, TooManyOutputs, count_of, share_out
from localsus_cli.models.command.cells import is_numeric, part_touching, run_together, split_numbers
from localsus_cli.tables.numbers import parse_printed_number
from localsus_cli.text import decode_text, name_hint, quoted

_WORDS = re.compile(r"(?:\\S|\[\^(?: |\\s)\])[+*]\)*(?:\\s| |\[ )|(?:\\s| |\])[+*]?\(\\S[+*]\)")
_EXPONENT = re.compile(r"[dDeE][+-]?[0-9]+")
_WIDE_EXPONENT = re.compile(r"[+-][0-9]{3}(?![0-9.])")
_LONGEST_LINE = 400

WINDOW_BYTES = 8 << 20
# Windows overlap by this much, so it is the longest match that is sure to be found.
MATCH_BYTES = 1 << 20
MAX_JSON_BYTES = 256 << 20

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")

RowChoice = Literal["last", "first", "min", "max", "all"]

_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")


def prepare(regex: str, text: str) -> str:
    """A regex that counts words would take two numbers that touch for one, and capture the wrong one."""
    return part_touching(text) if _counts_words(regex) else text


def captured(match: re.Match[str]) -> str:
    group = _group(match)
    text = match[group] or ""
    if _counts_words(match.re.pattern) and (word := run_together(match[0])):
        raise RunFailed(
            f"has the line {quoted(line_of(match), 120)}, where {quoted(word)} may be several numbers. "
            "Count characters in place of words, as in '^.{8}(.{8})'"
        )
    # A pattern such as [0-9.]+ would read 1.5D-03 or 1.5-100 as 1.5.
    rest = _EXPONENT.match(match.string, match.end(group)) if text else None
    if re.fullmatch(r"\s*[-+]?[0-9]*\.[0-9]+", text) and ".{" not in match.re.pattern:
        rest = rest or _WIDE_EXPONENT.match(match.string, match.end(group))
    return text + (rest[0] if rest else "")


def position_of(match: re.Match[str]) -> int:
    return max(match.start(_group(match)), match.start())


def line_of(match: re.Match[str]) -> str:
    at = position_of(match)
    before, after = match.string[max(0, at - _LONGEST_LINE) : at], match.string[at : at + _LONGEST_LINE]
    return before.rpartition("\n")[2] + after.partition("\n")[0]


def _group(match: re.Match[str]) -> int:
    return min(match.re.groups, 1)


def _counts_words(regex: str) -> bool:
    return ".{" not in regex and bool(_WORDS.search(regex))


class NotFound(RunFailed):
    """The file has no such value, rather than a bad one."""


@dataclass(frozen=True)
class Found:
    """A value and its place. For a vector, the place is that of its last entry."""

    value: float | list[float]
    line: int = 1  # counted from `offset`
    text: str = ""  # of that line
    offset: int = 0


class Reader:
    def find(self, path: Path) -> Found:
        """Raises `RunFailed` with a phrase that can follow the file's name."""
        raise NotImplementedError

    def read(self, path: Path) -> float:
        """The value, where it must be one number."""
        value = self.find(path).value
        return read_number(str(value), "has") if isinstance(value, list) else value


@dataclass(frozen=True)
class LastLine(Reader):
    def find(self, path: Path) -> Found:
        line, number, offset = last_line(path)
        return Found(read_number(line, "ends with the line"), number, line, offset)


@dataclass(frozen=True)
class LastMatch(Reader):
    regex: str

    def find(self, path: Path) -> Found:
        for position, (text, start, offset) in enumerate(windows_from_end(path)):
            last, text = None, text[:start] + prepare(self.regex, text[start:])
            for match in re.compile(self.regex, re.MULTILINE).finditer(text, start):
                # A match that touches a cut may be cut short; the window before saw it whole.
                if position == 0 or match.end() < len(text) - 1:
                    last = match
            if last:
                value = read_number(captured(last), "has as the last match")
                return Found(value, text.count("\n", 0, position_of(last)) + 1, line_of(last), offset)
        raise NotFound(f"has no match for the regex '{self.regex}'")


@dataclass(frozen=True)
class EveryMatch(Reader):
    """A group may hold several numbers. Without a regex, so does each line."""

    regex: str | None
    row: RowChoice

    def find(self, path: Path) -> Found:
        if found := choose_row(self._numbers(read_whole(path, f"'row: {self.row}'")), self.row):
            return found
        raise NotFound(f"has no match for the regex '{self.regex}'" if self.regex else "is empty")

    def _numbers(self, text: str) -> Iterator[Found]:
        regex = self.regex or r"^(?![ \t]*#)(.*\S.*)"
        text, number, counted = prepare(regex, text), 1, 0
        for match in re.finditer(regex, text, re.MULTILINE):
            number += text.count("\n", counted, counted := position_of(match))
            line = line_of(match)
            numbers = captured(match)
            if self.row == "all":
                refuse_many_numbers(numbers)
            for word in split_numbers(numbers) or [""]:
                yield Found(read_number(word, f"has at line {number}, {quoted(line)},"), number, line)


@dataclass(frozen=True)
class JsonKey(Reader):
    key: str  # such as `results.tip`, `stress[2]`, `stress.-1` or `steps[*].tip`

    def find(self, path: Path) -> Found:
        value = _load_json(read_whole(path, "JSON; use a regex"))
        whole = isinstance(value, dict) and self.key in value
        value = _follow(value, [self.key] if whole else re.findall(r"[^.\[\]]+", self.key))
        if isinstance(value, list) and len(value) > MAX_OUTPUTS:
            raise TooManyOutputs(len(value))
        if isinstance(value, list) and value:
            return Found([self._number(entry, f"{self.key}[{at}]") for at, entry in enumerate(value)])
        return Found(self._number(value, self.key))

    def _number(self, value: Any, key: str) -> float:
        return read_number(value if isinstance(value, str) else json.dumps(value), f"has at '{key}'")


def choose_row(rows: Iterator[Found], choice: RowChoice) -> Found | None:
    """None if there are no rows."""
    if choice == "first":
        return next(rows, None)
    if choice in ("min", "max"):
        return (min if choice == "min" else max)(rows, key=lambda row: row.value, default=None)
    last, values = None, list[Any]()
    for last in rows:
        values.append(last.value)
        if len(values) > MAX_OUTPUTS and choice == "all":
            raise TooManyOutputs
    return replace(last, value=values) if last and choice == "all" else last


def last_line(path: Path) -> tuple[str, int, int]:
    """The last line that isn't empty, and its number counted from an offset."""
    for text, start, offset in windows_from_end(path):
        above, newline, line = _COLOUR.sub("", text).rstrip().rpartition("\n")
        may_be_cut = start and not newline and len(line) < MATCH_BYTES // 4
        if line and not may_be_cut:
            return line.strip(), above.count("\n") + len(newline) + 1, offset
    raise RunFailed("is empty")


def line_number(path: Path, line: int, offset: int) -> int:
    """From the start of the file. It is apart from the reading, since a huge log takes time to count."""
    with path.open("rb") as file:
        sizes = (min(WINDOW_BYTES, offset - at) for at in range(0, offset, WINDOW_BYTES))
        return line + sum(file.read(size).count(b"\n") for size in sizes)


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap | bytes]:
    """The bytes of a file of any size."""
    if not path.stat().st_size:
        yield b""
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def holds(path: Path, signs: Sequence[bytes]) -> bool:
    """Whether any of a solver's phrases is in the file. A huge log is not searched, unlike its results."""
    if path.stat().st_size > MAX_JSON_BYTES and path.suffix not in (".dat", ".frd"):
        return False
    with mapped(path) as data:
        return any(data.find(sign) >= 0 for sign in signs)


def read_whole(path: Path, purpose: str) -> str:
    if path.stat().st_size > MAX_JSON_BYTES:
        raise RunFailed(f"is over the limit of {MAX_JSON_BYTES >> 20} MB for {purpose}")
    return decode_text(path.read_bytes())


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


def windows_from_end(path: Path) -> Iterator[tuple[str, int, int]]:
    """Overlapping pieces of text, each with the start of its first whole line, and its offset in the file."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end > WINDOW_BYTES:
            start = file.seek(end - WINDOW_BYTES)
            text = _decode_log(file.read(WINDOW_BYTES))
            yield text, text.find("\n", 0, MATCH_BYTES // 2) + 1 or 1, start
            end = start + MATCH_BYTES
        file.seek(0)
        yield _decode_log(file.read(end)), 0, 0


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


def _follow(value: Any, parts: list[str]) -> Any:
    for at, part in enumerate(parts):
        if part == "*" and isinstance(value, list):
            return [_follow(entry, parts[at + 1 :]) for entry in value]
        value = _descend(value, part)
    return value


def _descend(value: Any, part: str) -> Any:
    if isinstance(value, dict):
        if part not in value:
            raise RunFailed(f"has no key {quoted(part)}. {name_hint(part, value)}")
        return value[part]
    if isinstance(value, list) and re.fullmatch("-?[0-9]+", part) and -len(value) <= int(part) < len(value):
        return value[int(part)]
    raise RunFailed(f"has no entry {quoted(part)} in {quoted(json.dumps(value))}")


def read_printed(path: Path, responses: Sequence[str], lengths: Mapping[str, int]) -> Outputs:
    """Raises `RunFailed` with a phrase that can follow the file's name."""
    line = last_line(path)[0]
    refuse_many_numbers(line)
    wanted = count_of(responses, lengths)
    # With two responses, 1,5 can only be two numbers.
    if wanted == 2 and re.fullmatch(r"[^\s,]+,[^\s,]+", line):
        line = line.replace(",", ", ")
    values = _numbers(line, line)
    if len(responses) == 1 and not lengths and (len(values) != 1 or "[" in line):
        return {responses[0]: values}
    if not lengths and len(groups := _groups(line)) == len(responses):
        return dict(zip(responses, groups, strict=True))
    if len(values) == wanted and (lengths or not _BRACKETS.search(line) or _BRACKETS.fullmatch(line)):
        return share_out(values, responses, lengths)
    raise RunFailed(
        f"ends with the line {quoted(line)}, which has {len(values)} numbers, not {wanted}. "
        "Print a vector in [brackets], or give its size under 'lengths'"
    )


def refuse_many_numbers(text: str) -> None:
    """Before the time is spent on reading them."""
    if any(islice(re.finditer(r"[0-9.][\s,;]", text), MAX_OUTPUTS, None)):
        raise TooManyOutputs


def number_or_nan(word: str) -> float | None:
    """NaN for `nan` or `*****`, so that its response can be named and the others kept."""
    try:
        return parse_printed_number(word)
    except ValueError:
        return math.nan if is_numeric(word) and re.search("[n*]", word, re.I) else None


def _groups(line: str) -> list[float | list[float]]:
    """A number, or a vector in brackets, for each. Python's `(1, [2, 3])` has a pair round them all."""
    inner = line[1:-1]
    is_wrapped = line[0] in "[(" and not re.search(r"[\[\]()]", _BRACKETS.sub("", inner))
    groups: list[float | list[float]] = []
    for position, piece in enumerate(_BRACKETS.split(inner if is_wrapped else line)):
        numbers = _numbers(piece.strip(", "), line)
        groups += [numbers] if position % 2 else numbers
    return groups


def _numbers(text: str, line: str) -> list[float]:
    numbers = []
    for word in split_numbers(text):
        if (number := number_or_nan(word)) is None:
            raise RunFailed(f"ends with the line {quoted(line)}, where {quoted(word)} is not a finite number")
        numbers.append(number)
    return numbers
