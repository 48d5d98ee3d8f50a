"""Finding a command's program and files, and saying why a program won't start."""

import os
import re
import shlex
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.models.command.deck import Deck
from localsus_cli.models.sources import Source, local_modules
from localsus_cli.text import nearest_name, quoted

# Here the script is the model. The interpreter may differ from one machine or week to the next.
_INTERPRETER = re.compile(
    r"(python|pypy|perl|ruby|node|julia|Rscript|octave|[gm]?awk|(ba|da|z|k)?sh|env)[0-9.]*"
)
_SCRIPT = re.compile(r"[^-][^\n{}]*\.(py|sh|pl|rb|js|jl|R|m|awk)")
_SHELL_OPERATOR = re.compile(r"\|\|?|&&?|[0-9&]?>>?(&[0-9]|/dev/null)?|<")


@dataclass(frozen=True)
class CommandLine:
    """Words that work from any folder."""

    words: tuple[str, ...]
    portable: str  # as it reads wherever the config's folder is
    program: Path
    code: dict[str, Source]  # the program, or the scripts that it runs, and their Python modules
    data: dict[str, Source]  # other files that the arguments name, which the solver might write to

    @property
    def scripts(self) -> list[Source]:
        """The user's own, not those found on PATH."""
        is_installed = "/" not in shlex.split(self.portable)[0]
        kinds = ("script ",) if is_installed else ("script ", "program ")
        return [source for part, source in self.code.items() if part.startswith(kinds)]

    @property
    def shell_hint(self) -> str:
        operator = next(filter(_SHELL_OPERATOR.fullmatch, self.words), None)
        advice = "Use the key 'stdin' for <, or write sh -c '...'."
        return f"\nThere is no shell, so {operator} was passed as an argument. {advice}" if operator else ""


def locate_command(words: list[str], base: Path, deck: Deck, results: Collection[str]) -> CommandLine:
    """Make paths to files in `base` absolute, but those in the run's folder. Raises `ValueError`."""
    staged = deck.source(words[0])
    program = staged or _find_program(words[0], base)
    _check_program(program)
    located = [f"./{os.path.normpath(words[0])}" if staged else str(program)]
    files = {}
    for word in words[1:]:
        option, name = word.split("=", 1) if word.startswith("-") and "=" in word else ("", word)
        # A result file left in `base` by a run by hand must not be handed to the solver.
        is_in_run = name in deck or os.path.normpath(name) in results
        if not is_in_run and (path := _existing(name, base)):
            word = f"{option}={path}" if option else str(path)
            if path.is_file() and not is_log(path):
                files[name.removeprefix(f"{base}/")] = path
        elif not is_in_run and len(located) == 1 and _INTERPRETER.fullmatch(program.name):
            _refuse_missing_script(name, base)
        located.append(word)
    portable = shlex.join(word.replace(f"{base}/", "") for word in words)
    return CommandLine(tuple(located), portable, program, *_code_and_data(program, files))


def _code_and_data(program: Path, files: dict[str, Path]) -> tuple[dict[str, Source], dict[str, Source]]:
    code = {} if _INTERPRETER.fullmatch(program.name) else {f"program {program.name}": Source.of(program)}
    data = {}
    for name, path in files.items():
        if _SCRIPT.fullmatch(name) or _starts_as_code(path):
            code[f"script {name}"] = Source.of(path)
        else:
            data[f"argument {name}"] = Source.of(path)
    for path in filter(_is_python, (program, *files.values())):
        code |= local_modules(path)
    return code, data


def is_code(path: Path) -> bool:
    return bool(_SCRIPT.fullmatch(path.name)) or _starts_as_code(path)


def _starts_as_code(path: Path) -> bool:
    return _first_line(path).startswith((b"#!", b"\x7fELF"))


def is_log(path: Path) -> bool:
    """A solver writes to its log, which must not pass for a change of the model."""
    return path.suffix == ".log" or not path.stat().st_size


def _existing(name: str, base: Path) -> Path | None:
    try:
        path = base / (Path(name).expanduser() if name.startswith("~/") else name)
        # A bare word, such as the job name in `ccx beam`, only happens to be a folder's name.
        return path if path.is_file() or ("/" in name and path.is_dir()) else None
    except OSError:  # such as a script given with -c, too long for a file's name
        return None


def _refuse_missing_script(name: str, base: Path) -> None:
    if _SCRIPT.fullmatch(name) and not re.search(r"^\w+=| ", name):  # not a variable, nor a line of code
        raise ValueError(no_such(base / name, "script"))


def _find_program(word: str, base: Path) -> Path:
    beside = base / (Path(word).expanduser() if word.startswith("~/") else word)
    if "/" in word:
        if not beside.exists():
            raise ValueError(no_such(beside, "program"))
        return beside
    if found := shutil.which(word):
        return Path(found).absolute()
    if beside.is_file():
        return beside
    hint = "Install it, load its module, or give its path."
    hint = f"To set a variable, start the command with: env {word}" if "=" in word else hint
    raise ValueError(f"The program {quoted(word)} was not found on PATH or in {base}. {hint}")


def no_such(path: Path, what: str) -> str:
    siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    nearest = nearest_name(path.name, siblings)
    hint = (
        f"Did you mean '{nearest}'?"
        if nearest
        else "Paths start at the config's folder; quote one with spaces."
    )
    return f"The {what} {path} was not found. {hint}"


def _check_program(path: Path) -> None:
    shown = shlex.quote(str(path))
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a program.")
    if not os.access(path, os.X_OK):
        raise ValueError(
            f"The program {path} is not executable: it has no execute bit. Run: chmod +x {shown}"
        )
    first = _first_line(path)
    if first.startswith((b"\xef\xbb\xbf#!", b"\xff\xfe#\0!")):
        raise ValueError(f"{path} has a byte-order mark before its #! line. Save it as UTF-8 without BOM.")
    if first.startswith(b"#!") and b"\r" in first:
        raise ValueError(
            f"{path} has Windows (CRLF) line endings, which break its shebang. Run: dos2unix {shown}"
        )
    if first.startswith(b"#!"):
        _check_interpreter(path, os.fsdecode(first[2:]).split())
    elif b"\0" not in first and not first.startswith((b"\x7fELF", b"\xcf\xfa", b"\xca\xfe", b"MZ")):
        raise ValueError(f"{path} has no #! (shebang) line. Start it with one, such as #!/bin/sh")


def _check_interpreter(script: Path, words: list[str]) -> None:
    through_env = len(words) == 2 and words[0].endswith("/env") and not words[1].startswith("-")
    for interpreter in words[: 2 if through_env else 1]:
        if not shutil.which(interpreter):
            raise ValueError(
                f"The interpreter {quoted(interpreter)} in the #! line of {script} was not found."
            )


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(512)


def _is_python(path: Path) -> bool:
    return path.suffix == ".py" or bool(re.match(rb"#!.*python", _first_line(path)))
