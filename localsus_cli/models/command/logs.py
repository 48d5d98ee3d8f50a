"""What a solver's logs say of a run, since many exit with 0 after they have given up."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.models.command.readers import MAX_JSON_BYTES, line_of, mapped, windows_from_end
from localsus_cli.text import quoted

NGSPICE_GAVE_UP = ("simulation(s) aborted", " simulation interrupted\n", " simulation not started\n")
CALCULIX_GAVE_UP = ("\n *ERROR",)  # it exits with 201, but a script around it may not


@dataclass(frozen=True)
class LogRules:
    files: tuple[str, ...] = ()  # none for the usual logs
    require: tuple[str, ...] = ()
    forbid: tuple[str, ...] = ()
    known: tuple[str, ...] = ()  # solvers' own words, exactly

    def fingerprint(self) -> dict[str, str]:
        """A new rule may fail runs that passed."""
        stated = {key: value for key in ("files", "require", "forbid") if (value := getattr(self, key))}
        return {f"log {key}": "\n".join(value) for key, value in stated.items()}

    def fault(self, folder: Path, usual: Iterable[Path]) -> str | None:
        """Why the run failed, if its logs say so."""
        usual = [path for path in usual if path.is_file()]
        logs = [folder / name for name in self.files]
        if missing := [path.name for path in logs if not path.is_file()]:
            return f"The command left no log {missing[0]}."
        for path in dict.fromkeys([*logs, *usual]) if self.known else ():
            if line := _line_with(path, self.known):
                advice = "To count such a run all the same, set log: {forbid: []}."
                return f"The solver gave up: {_name(path)} has the line {quoted(line, 120)}. {advice}"
        logs = logs or usual
        for pattern in self.forbid:
            for path in logs:
                if line := _last_match(path, pattern):
                    return f"{_name(path)} has the line {quoted(line, 120)}, which log.forbid rules out."
        for pattern in self.require:
            if all(_last_match(path, pattern) is None for path in logs):
                names = " or ".join(map(_name, logs))
                return f"{quoted(pattern)}, which log.require asks for, is not in {names}."
        return None


def _name(path: Path) -> str:
    return path.name.removeprefix("localsus.")


def _line_with(path: Path, phrases: Iterable[str]) -> str | None:
    with mapped(path) as data:
        for phrase in phrases:
            if (at := data.find(phrase.encode(), max(0, len(data) - MAX_JSON_BYTES))) >= 0:
                before, after = data[max(0, at - 200) : at + 1], data[at + 1 : at + 200]
                return (before.split(b"\n")[-1] + after.split(b"\n")[0]).decode(errors="replace").strip()
    return None


def _last_match(path: Path, pattern: str) -> str | None:
    """The line. A pattern counts both as it stands and as a regex, so that `simulation(s)` can't miss."""
    regexes = [re.compile(re.escape(pattern), re.IGNORECASE)]
    with contextlib.suppress(re.error, OverflowError, RecursionError):
        regexes.append(re.compile(pattern, re.IGNORECASE | re.MULTILINE))
    for text, start, _ in windows_from_end(path):
        for regex in regexes:
            # As a regex, '****' or '||' would match anywhere.
            if not regex.fullmatch("") and (match := regex.search(text, start)):
                return line_of(match).strip() or match[0]
    return None
