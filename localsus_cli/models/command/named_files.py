"""The files that a command, its scripts and its deck name, and that no run gets a copy of."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from localsus_cli.models.command.deck import Deck
from localsus_cli.models.command.program import CommandLine, is_code, is_log
from localsus_cli.models.sources import files_under, is_users, local_modules

_LARGEST_TEXT_BYTES = 4 << 20
_QUOTED = re.compile(r"""(?<=")[^"\n]+(?=")|(?<=')[^'\n]+(?=')""")
_WORD = re.compile(r"""[^\s"'`=,;:|&<>(){}$]+""")
_NOT_READ = re.compile(r"""(?m)^\s*#.*|>+\s*("[^"\n]*"|\S+)""")  # comments, and where output is sent
_FULL_PATH = re.compile(r"""(?<![\w.*/])/[^\s"',]+|(?<=["'])/[^"'\n]+""")


def named_files(command: CommandLine, deck: Deck, base: Path) -> list[Path]:
    """Of what a script names, only other programs count: its data can't be told from its logs and flags."""
    words = [Path(word) for word in command.words[1:] if word.startswith("/")]
    named = [*words, *(path for word in command.words[1:] for path in _paths_in(word, ()))]
    # A folder that holds the config holds much that is no part of the model.
    found = files_under(path for path in _existing(named) if not base.is_relative_to(path))
    for source in deck.sources.values():
        if not is_code(source.path):
            found += filter(Path.is_file, _existing(map(Path, _FULL_PATH.findall(_text(source.path)))))
    inline = [path for word in command.words[1:] if " " in word for path in _programs_in(word, [base])]
    scripts = [source.path for source in (*command.code.values(), *deck.sources.values())]
    waiting = [path for path in (*scripts, *found, *inline) if is_code(path)]
    programs: set[Path] = set()
    while waiting:
        if (script := waiting.pop()) not in programs:
            programs.add(script)
            waiting += _programs_in(_text(script), [script.parent])
            waiting += [module.path for module in local_modules(script).values()] * (script.suffix == ".py")
    copied = {source.path for source in deck.sources.values()}
    data = [source.path for source in command.data.values()]
    return sorted(path for path in {*found, *programs, *data} - copied if is_users(path) and not is_log(path))


def _programs_in(text: str, folders: Iterable[Path]) -> list[Path]:
    words = set(_WORD.findall(_NOT_READ.sub("", text)))
    on_path = (Path(found) for word in words if "/" not in word and (found := shutil.which(word)))
    paths = _existing([*_paths_in(text, folders), *on_path])
    return [path for path in paths if path.is_file() and is_code(path)]


def _paths_in(text: str, folders: Iterable[Path]) -> Iterator[Path]:
    """A word may be a full path, or follow a variable that holds one of these folders."""
    text = _NOT_READ.sub("", text)
    for word in {*_WORD.findall(text), *_QUOTED.findall(text)}:
        if word.startswith(("/", "~/")):
            yield Path(word).expanduser()
        for folder in folders:
            yield from (folder / name for name in (word.lstrip("/"), word.partition("/")[2]) if name)


def _existing(paths: Iterable[Path]) -> list[Path]:
    found = []
    for path in paths:
        with contextlib.suppress(OSError, ValueError):  # a word may be too long for a name, or hold a NUL
            if path.exists() and os.access(path, os.R_OK) and is_users(path / "_"):
                found.append(Path(os.path.normpath(path)))
    return found


def _text(path: Path) -> str:
    """Nothing of a binary file."""
    with path.open("rb") as file:
        data = file.read(_LARGEST_TEXT_BYTES)
    return "" if b"\0" in data else os.fsdecode(data)
