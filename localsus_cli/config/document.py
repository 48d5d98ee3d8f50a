"""A config file's bytes to plain data, with the line or the flag that each key came from.

PyYAML only parses. Its own constructor follows YAML 1.1, where `no` is false, `010` is 8, `1e-3` is text
and the last of two equal keys silently wins.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import yaml

from localsus_cli.config.fields import KeyPath
from localsus_cli.errors import ConfigError
from localsus_cli.text import decode_text, name_hint, quoted

MAX_BYTES = 2_000_000

# Outside a comment, a run of bytes that aren't UTF-8. Western text has its accents one or two at a time.
_OTHER_ALPHABET = re.compile("[^#]*?[\udc80-\udcff][^\x00-\x7f]{2}")
_PASTED_FENCE = re.compile("^```(?:ya?ml)? *$", re.MULTILINE)
_PASTED_BULLET = re.compile("^( *)[–—−•](?= )", re.MULTILINE)
_PASTED_SPACES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\u2028\u2029\x0c", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad", "")
)

_EXCERPT_WIDTH = 100

MAX_DEPTH = 20
MAX_VALUES = 200_000
TOO_DEEP = f"Nesting is over the limit of {MAX_DEPTH} levels."

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,40}")
_FLOAT = re.compile(r"[+-]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][+-]?[0-9]+)?")
_CURLY_QUOTED = re.compile("[“”„«]([^“”„«»]*)[“”»]|[‘’‚]([^‘’‚]*)[‘’]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob("*.y*ml")]
        fix = name_hint(path.name, others) if others else "Write one with: localsus init"
        raise ConfigError(f"{path}: No such config file. {fix}") from None
    except IsADirectoryError:
        raise ConfigError(f"{path} is a folder. Give the YAML file.") from None
    except OSError as error:
        raise ConfigError(f"{path} can't be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is over the size limit of {MAX_BYTES / 1e6:g} MB. Is it the config file?")
    _refuse_other_alphabets(path, data)
    text = unicodedata.normalize("NFC", decode_text(data)).translate(_PASTED_SPACES)
    return _PASTED_BULLET.sub(r"\1-", _PASTED_FENCE.sub("", text))


def _refuse_other_alphabets(path: Path, data: bytes) -> None:
    if b"\0" in data:  # UTF-16 or UTF-32
        return
    for number, line in enumerate(data.splitlines(), 1):
        if not line.isascii() and _OTHER_ALPHABET.match(line.decode(errors="surrogateescape")):
            raise ConfigError(f"{path}, line {number}: The text is in an unknown encoding. Save it as UTF-8.")


@dataclass
class Origin:
    name: str  # of the file, as the user gave it
    text: str = field(default="", repr=False)
    lines: dict[KeyPath, int] = field(default_factory=dict, repr=False)
    flags: dict[KeyPath, str] = field(default_factory=dict)

    def error_at_line(self, line: int, message: str) -> ConfigError:
        return ConfigError(f"{self.name}, line {line}: {message}{self._excerpt(line)}")

    def explain(self, path: KeyPath, message: str) -> str:
        """The message with its key, and with the flag, or the file and line, that set the key."""
        prefixes = [path[:length] for length in range(len(path), -1, -1)]
        if flag := next((self.flags[prefix] for prefix in prefixes if prefix in self.flags), None):
            return f"{flag}: {message}"
        keyed = f"{dotted(path)}: {message}" if path else message
        # A flag that set a key further down may be the real cause.
        nearby = [flag for key, flag in self.flags.items() if path and key[: len(path)] == path]
        note = f" (with {', '.join(nearby)})" if nearby else ""
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        if line is None:
            return f"{self.name}{note}: {keyed}"
        return f"{self.name}, line {line}{note}: {keyed}{self._excerpt(line)}"

    def _excerpt(self, line: int) -> str:
        text = "".join(self.text.split("\n", line)[line - 1 : line]).strip()
        return f"\n    {line} | {_shown(text)}" if text else ""


def dotted(path: KeyPath) -> str:
    return _shown("".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip("."))


def _shown(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text[:_EXCERPT_WIDTH])
    return printable + ("..." if len(text) > _EXCERPT_WIDTH else "")


class WrittenFloat(float):
    """A number that remembers its spelling, in case the key wanted text: `1.10`, not `1.1`."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = str(text)
        return number

    def __str__(self) -> str:
        return self.text


def parse_document(origin: Origin) -> Any:
    """The data in `origin.text`; fills `origin.lines`."""
    if control := _CONTROL.search(origin.text):
        message = f"Found the control character {quoted(control[0])}. Save the config as plain text."
        raise origin.error_at_line(origin.text.count("\n", 0, control.start()) + 1, message)
    try:
        root = _Composer(origin).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(origin, error) from None
    return _unfold(root, (), origin.lines)


def read_scalar(text: str) -> Any:
    """An unquoted value, typed as YAML 1.2 would. What isn't typed here is left to the key's own type."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return WrittenFloat(text) if _FLOAT.fullmatch(text) else _unquote(text)


def _unquote(text: str) -> str:
    match = _CURLY_QUOTED.fullmatch(text)
    return (match[1] or match[2] or "") if match else text


@dataclass(frozen=True)
class _Node:
    value: Any  # a scalar, a list of nodes or a dict of nodes
    line: int


class _Composer:
    """Builds nodes from events, counting each alias at its full size before anything is expanded."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._events: Iterator[Any] = yaml.parse(origin.text, _LOADER)
        self._anchors: dict[str, tuple[_Node, int, int]] = {}  # with its size and height
        self._size = 0
        self._deepest = 0

    def document(self) -> _Node:
        roots = [self._node(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)]
        filled = [root for root in roots if root.value is not None]
        if len(filled) > 1:
            raise self._origin.error_at_line(filled[1].line, "A second document starts here. Remove the ---.")
        return filled[0] if filled else _Node(None, 1)

    def _node(self, event: Any, depth: int) -> _Node:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    event, f"No &{event.anchor} comes before this. Quote text that starts with *."
                )
            node, size, height = self._anchors[event.anchor]
            self._grow(event, size, depth + height)
            return node
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|map|seq)", event.tag):
            raise self._error(event, "YAML tags are not allowed. Quote text that starts with !.")
        size_before, deepest_before, self._deepest = self._size, self._deepest, depth
        self._grow(event, 1 + len(getattr(event, "value", "")) // 16, depth)
        node = _Node(self._value(event, depth), _line(event))
        if event.anchor:
            self._anchors[event.anchor] = node, self._size - size_before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            return event.value if event.style or event.tag else read_scalar(event.value)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self._node(item, depth + 1) for item in self._children()]
        return self._mapping(event.flow_style, depth)

    def _mapping(self, in_braces: bool, depth: int) -> dict[str, _Node]:
        entries: dict[str, _Node] = {}
        merged: dict[str, _Node] = {}
        previous = None
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "A key must be a name. Quote text that starts with { or [.")
            name, value = _unquote(key.value), next(self._events)
            if in_braces and getattr(value, "value", None) == "" and not value.style:
                raise self._error(key, _stray_in_braces(name, previous))
            if name in entries:
                first = entries[name].line
                raise self._error(
                    key, f"Duplicate key {quoted(name)}, first given on line {first}. Keep one."
                )
            node, previous = self._node(value, depth + 1), getattr(value, "value", None)
            if name == "<<":
                merged = self._merge(key, node) | merged
            else:
                entries[name] = _Node(node.value, _line(key))
        return merged | entries

    def _merge(self, key: Any, node: _Node) -> dict[str, _Node]:
        sources = node.value if isinstance(node.value, list) else [node]
        if not all(isinstance(source.value, dict) for source in sources):
            raise self._error(key, "<< takes a mapping, or a list of mappings.")
        return {name: value for source in reversed(sources) for name, value in source.value.items()}

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, TOO_DEEP)
        if self._size > MAX_VALUES:
            raise self._error(
                event, f"The config is over the limit of {MAX_VALUES:,} values, aliases included."
            )

    def _error(self, event: Any, message: str) -> ConfigError:
        return self._origin.error_at_line(_line(event), message)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _stray_in_braces(name: str, previous: str | None) -> str:
    if previous and previous[-1].isdigit() and name[:1].isdigit():
        return (
            f"{quoted(f'{previous},{name}')} has a comma, which ends a value. Write numbers with a decimal "
            "point and no thousands separator, and quote text that holds a comma."
        )
    if ":" in name or "=" in name:
        return f"{quoted(name)} is not a key and a value. Write a colon and a space between them."
    return f"{quoted(name)} has no value. Inside braces, write key: value, and quote text that holds a comma."


def _unfold(node: _Node, path: KeyPath, lines: dict[KeyPath, int]) -> Any:
    lines[path] = node.line
    if isinstance(node.value, dict):
        return {key: _unfold(child, (*path, key), lines) for key, child in node.value.items()}
    if isinstance(node.value, list):
        return [_unfold(child, (*path, index), lines) for index, child in enumerate(node.value)]
    return node.value


def _syntax_error(origin: Origin, error: yaml.MarkedYAMLError) -> ConfigError:
    lines = origin.text.split("\n")
    problem, context = error.problem or "", error.context or ""
    noticed = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if "\t" in lines[noticed] and (re.match(r"[ -]*\t", lines[noticed]) or "\\t" in problem):
        return origin.error_at_line(
            noticed + 1, "Found a tab. YAML is indented with spaces; replace the tabs."
        )
    if "nesting" in problem:
        return origin.error_at_line(noticed + 1, TOO_DEEP)
    # An unclosed bracket or quote, or a missing colon, is noticed only further down.
    unclosed = error.context_mark and any(word in context for word in ("flow", "quoted", "simple key"))
    line = min(error.context_mark.line, noticed) if unclosed and error.context_mark else noticed
    if "escape" in problem:
        fix = "Put text that holds a backslash in single quotes."
    elif "flow" in context:
        fix = "Close each bracket, separate entries with commas, and quote names such as 'x[0]'."
    elif "quoted" in context:
        fix = "Close the quotes."
    else:
        fix = "Check the indentation and the colon and space after each key, here and on the line above."
        fix += " Quote text that holds ': ' or starts with a symbol."
    return origin.error_at_line(line + 1, f"Not valid YAML: {problem}. {fix}")
