"""Where each setting came from, so that a mistake can be shown where it was made."""

from dataclasses import dataclass, field

from localsus_cli.config.fields import KeyPath
from localsus_cli.errors import ConfigError

_EXCERPT_WIDTH = 100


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
