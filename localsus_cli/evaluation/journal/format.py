"""The journal's lines, each a run and who asked for it, and reading a journal of any version."""

import contextlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.models.contract import Evaluation
from localsus_cli.question import question_key
from localsus_cli.version import __version__

VERIFICATION = "verification"  # the purpose of a run that checks an old one
UNJUDGED = math.nan  # the g of a sound run that came back when its criteria were no longer at hand

Line = dict[str, Any]
PointKey = tuple[str, int, int, bytes, bytes]

JOURNAL_FILE = "journal.jsonl"
JOURNAL_VERSION = 2
EVALUATIONS_FILE = "evaluations.csv"
KEEP_TABLE = (
    f"To keep the runs in {EVALUATIONS_FILE} beside it, first copy that file, say to kept.csv beside the "
    "config, and add earlier_runs: [kept.csv]."
)
MODEL_INPUTS = "the names of the model's inputs"


@dataclass(frozen=True)
class Asker:
    """Who asked for a point."""

    seed: int
    repeat: int
    round: int
    purpose: str
    batch_size: int
    question: str = ""  # by default, the one that the journal was opened for

    def key(self, point: Array, physical: Array) -> PointKey:
        return self.question, self.seed, self.repeat, point.tobytes(), physical.tobytes()


@dataclass(frozen=True)
class Batch:
    """Points of one round, in standard normal space and as the model takes them."""

    asker: Asker
    points: Array
    physical: Array
    names: tuple[str, ...] = ()  # of the columns of `physical`, if they aren't the journal's inputs

    def select(self, rows: Indices) -> "Batch":
        return Batch(self.asker, self.points[rows], self.physical[rows], self.names)


class Arrival(NamedTuple):
    """Of a run that may have been overtaken."""

    wait: int  # how many of the method's waits had ended
    round_sitting: int  # in which its round began; a resume runs again what was under way


@dataclass(frozen=True, slots=True)
class Entry:
    point: Array
    g: float | None  # None when the run failed
    seconds: float
    sitting: int  # which start of the command paid for it
    repeated: bool  # whether the model got the point twice, first in a vectorized call that failed
    run: Run = field(default_factory=lambda: Run((), np.empty(0), {}))
    asker: Asker = Asker(0, 0, 0, "", 1)
    time: str = ""
    arrival: Arrival | None = None

    @property
    def round_sitting(self) -> int:
        return self.arrival.round_sitting if self.arrival else self.sitting

    @property
    def is_recheck(self) -> bool:
        """It makes a journalled run again, and so has no point of its own, and teaches nothing."""
        return not self.point.size

    @property
    def key(self) -> PointKey:
        return self.asker.key(self.point, self.run.physical)


def latest(entries: Iterable[Entry]) -> list[Entry]:
    """A later line for the same point corrects the earlier one, and keeps its place."""
    return list({entry.key: entry for entry in entries if not entry.is_recheck}.values())


def to_line(
    shared: Line, names: Sequence[str], point: list[float], physical: list[float], run: Evaluation
) -> Line:
    notes = {
        "error": run.error,
        "batch_error": run.batch_error,
        "folder": run.folder,
        "read_stdin": run.read_stdin,
        "gradients": _strict(run.gradients),
        "gradient_error": run.gradient_error,
    }
    return {
        "status": "failed" if run.g is None else "ok",
        "g": None if run.g is None or math.isnan(run.g) else run.g,
        "seconds": round(run.seconds, 6),
        "inputs": dict(zip(names, physical, strict=True)),
        "outputs": run.outputs if run.g is not None else _strict(run.outputs),
        **{key: note for key, note in notes.items() if note},
        **shared,
        "u": point,
    }


def _strict(values: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(values, dict):
        return {name: _strict(value) for name, value in values.items()}
    return (
        list(map(_strict, values)) if isinstance(values, list) else values if math.isfinite(values) else None
    )


def from_line(line: Line, header: Line) -> Entry:
    g = None
    if line["status"] == "ok":
        g = UNJUDGED if line["g"] is None and line["outputs"] else float(line["g"])
    # Lines of the first format name no question, and don't say whether a deck's command read stdin.
    question = line.get("question") or header["first_question"]
    read_stdin = line.get("read_stdin", False if "question" in line else None)
    run = Run.of(_shared(tuple(line["inputs"])), [*line["inputs"].values()], line["outputs"], g, read_stdin)
    if "gradients" in line or "gradient_error" in line:
        gradients = {name: np.array(rows, dtype=float) for name, rows in line.get("gradients", {}).items()}
        run = replace(run, gradients=gradients, gradient_error=line.get("gradient_error"))
    seed, repeat, round_, batch_size = (int(line[key]) for key in ("seed", "repeat", "round", "batch_size"))
    asker = Asker(seed, repeat, round_, line["purpose"], batch_size, question)
    point = np.array(line["u"], dtype=np.float64)
    seconds, sitting = float(line["seconds"]), int(line["sitting"])
    arrival = Arrival(*map(int, line["arrival"])) if "arrival" in line else None
    return Entry(point, g, seconds, sitting, "batch_error" in line, run, asker, line.get("time", ""), arrival)


@lru_cache(maxsize=64)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One tuple for all the runs that have these inputs."""
    return names


@dataclass
class Contents:
    header: Line = field(default_factory=dict)  # empty if there is no journal yet
    lines: list[Entry] = field(default_factory=list)
    damaged_lines: list[int] = field(default_factory=list)
    sound_bytes: int = 0  # up to the end of the last line that could be read
    size: int = 0

    def changed_parts(self, fingerprint: Mapping[str, str], signature: Signature) -> list[str]:
        """The parts of this model's fingerprint that differ from the recorded ones."""
        if not self.header:
            return []
        recorded = dict(self.header["fingerprint"])
        if MODEL_INPUTS not in recorded:
            # The first format gave the model every input. A deck's templates name those that they use.
            is_deck = any(part.startswith("template ") for part in recorded)
            names = " ".join(self.lines[0].run.names) if self.lines and not is_deck else None
            recorded[MODEL_INPUTS] = names or fingerprint[MODEL_INPUTS]
        if signature.shown and any(line.run.read_stdin for line in self.lines):
            given = signature.model_names(read_stdin=True)
            others = set(signature.names) - set(given)
            for names_then in {line.run.names for line in self.lines if line.run.read_stdin}:
                if [name for name in names_then if name not in others] != given:
                    recorded[MODEL_INPUTS] = None
        # A file that a command names, and that was not there at the start, is one that the solver writes.
        parts = recorded | {part: "" for part in fingerprint if not part.startswith("argument ")}
        return [part for part in parts if recorded.get(part) != fingerprint.get(part)]


def read_journal(path: Path, advice: str) -> Contents:
    """`advice` ends the message if the file can't be read."""
    try:
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            return _read_lines(file, path, advice)
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}. {advice}") from None
    return Contents()


def _read_lines(file: Iterable[bytes], path: Path, advice: str) -> Contents:
    contents, number = Contents(), 0
    for number, text in enumerate(file, start=1):
        contents.size += len(text)
        try:
            if number == 1:
                contents.header = _read_header(json.loads(text), path, advice)
            elif text.strip():
                contents.lines.append(from_line(json.loads(text), contents.header))
            contents.sound_bytes = contents.size
        except (ValueError, KeyError, TypeError, AttributeError):
            contents.damaged_lines.append(number)
    # A torn last line is what a crash leaves, and no cause for alarm.
    if contents.damaged_lines[-1:] == [number]:
        contents.damaged_lines.pop()
    if 1 in contents.damaged_lines:
        keep = f" {KEEP_TABLE}" * path.with_name(EVALUATIONS_FILE).exists() * (path.name == JOURNAL_FILE)
        raise ConfigError(f"The first line of {path} is not a journal's header. {advice}{keep}")
    return contents


def _read_header(header: Line, path: Path, advice: str) -> Line:
    if header["journal_version"] > JOURNAL_VERSION:
        raise ConfigError(
            f"{path} was written by localsus {header.get('localsus_version')}, in a format newer "
            f"than this release ({__version__}) reads. Upgrade localsus. {advice}"
        )
    parts = dict(header["fingerprint"])
    if header["journal_version"] == 1:
        # The first format held one question, and had it in the fingerprint.
        header = {**header, "first_question": question_key(parts.pop("inputs"), parts.pop("g", "g"))}
        parts.pop("server", None)
    return {**header, "fingerprint": parts}
