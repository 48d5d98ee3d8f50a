"""Steps and modes in the files of CalculiX and Abaqus, which print a mode shape like any other result."""

import math
import mmap
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Literal

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.command.readers import (
    Found,
    NotFound,
    Reader,
    holds,
    line_number,
    mapped,
    number_or_nan,
)

# A buckling step prints the response to its reference load before its factors.
Kind = Literal["results", "eigenvalues", "harmonic results", "reference load", "mode shape"]

_SIGNS = (b"E I G E N V A L U E", b"B U C K L I N G", b"1PSTEP")
_DAT_MARK = re.compile(
    rb"^ *(?:S T E P +(?P<step>[0-9]+)"
    rb"|E I G E N V A L U E +N U M B E R +(?P<mode>[0-9]+)"
    rb"|(?P<eigenvalues>E I G E N V A L U E +O U T P U T|(?P<buckling>B U C K L I N G) +F A C T O R)"
    rb"|P A R T I C I P A T I O N .* F R E Q U E N C Y +(?P<frequency>\S+)"
    rb"|(?P<title>[a-zA-Z].* (?:and|for) time) *(?P<time>\S+)\s*?$)",
    re.MULTILINE,
)
_FRD_MARK = re.compile(
    rb"^ +1PSTEP +[0-9]+ +[0-9]+ +(?P<step>[0-9]+).*\n(?: +1P(?:MODE +(?P<mode>[0-9]+))?.*\n)*"
    rb" +100C.{6}(?P<value>.{12}).{32}(?P<type>..)(?P<state>.{5})",
    re.MULTILINE,
)
_FRD_BUCKLING = b" 4"
_CONVERGED = re.compile(rb"^ +([0-9]+) +[0-9]+ +[0-9]+ +[0-9]+ +([-+.0-9E]+)", re.MULTILINE)
_BY_TIME = "Name the step by its time in 'table', as in table: set TIP time 1, or use CalculiX 2.22 or later"


@dataclass(frozen=True)
class _Part:
    start: int  # in bytes; it ends where the next starts
    kind: Kind = "results"
    step: int = 0
    mode: int = 0
    title: bytes = b""
    time: float = math.nan


@dataclass(frozen=True)
class Step:
    """Which part of a file is read. By default, any but the mode shapes."""

    number: int | None = None
    mode: int | None = None

    def find(self, reader: Reader, path: Path) -> Found:
        if not (self.number or self.mode or holds(path, _SIGNS)):
            return reader.find(path)
        with mapped(path) as data:
            parts = [_Part(0), *(_frd_parts(data) or _dat_parts(data, path, bool(self.number)))]
            if not (self.number or self.mode) and all(part.kind == "results" for part in parts):
                return reader.find(path)
            return self._find_among(reader, data, parts)

    def _find_among(self, reader: Reader, data: mmap.mmap | bytes, parts: list[_Part]) -> Found:
        chosen = [part for part in parts if self.number in (None, part.step)]
        if not chosen:
            steps = ", ".join(map(str, sorted({part.step for part in parts} - {0})))
            others = f"only of {steps}" if steps else "since it has no steps as CalculiX or Abaqus print them"
            raise RunFailed(f"has nothing of step {self.number}, {others}")
        modes = {part.mode for part in chosen} - {0}  # none if only the eigenvalues are printed
        if self.mode and self.mode not in modes and (modes or all(p.kind != "eigenvalues" for p in chosen)):
            raise RunFailed(f"has nothing of mode {self.mode}")
        misses: list[NotFound] = []

        def find_in(kind: Kind) -> Found | None:
            kept = {part for part in chosen if part.kind == kind and part.mode in (0, self.mode or part.mode)}
            try:
                return self._find_in(reader, data, parts, kept) if kept else None
            except NotFound as miss:
                misses.append(miss)
                return None

        if self.mode:
            if found := find_in("mode shape") or find_in("eigenvalues"):
                return found
            raise RunFailed(f"in mode {self.mode} {misses[0]}")
        kinds: tuple[Kind, ...] = ("results", "eigenvalues", "harmonic results")
        hits = [(kind, found) for kind in kinds if (found := find_in(kind))]
        if len(hits) > 1:
            places = " and ".join(f"among the {kind} at line {found.line}" for kind, found in hits)
            raise RunFailed(f"has that value {places}. Say which step is meant, as in step: 1")
        if found := hits[0][1] if hits else find_in("reference load"):
            return found
        if found := find_in("mode shape"):
            raise RunFailed(
                f"has that value only in mode shapes, as at line {found.line}, whose scale is arbitrary. "
                "If one is meant, say which, as in mode: 1"
            )
        raise misses[0]

    def _find_in(
        self, reader: Reader, data: mmap.mmap | bytes, parts: list[_Part], kept: set[_Part]
    ) -> Found:
        """In a copy whose other lines are empty, so that each keeps its number."""
        with tempfile.NamedTemporaryFile() as copy:
            for part, after in pairwise([*parts, _Part(len(data))]):
                text = data[part.start : after.start]
                if self.mode and part.kind == "eigenvalues":
                    text = re.sub(rb"(?m)^ +(?!%d )[0-9]+ .*" % self.mode, b"", text)
                copy.write(text if part in kept else b"\n" * text.count(b"\n"))
            copy.flush()
            found = reader.find(Path(copy.name))
            return replace(found, line=line_number(Path(copy.name), found.line, found.offset), offset=0)


def _number(text: bytes) -> float:
    value = number_or_nan(text.decode(errors="replace"))
    return math.nan if value is None else value


def _frd_parts(data: mmap.mmap | bytes) -> list[_Part]:
    parts, last = [], 0
    states: list[bytes] = []  # of a buckling step: its reference load, then its modes, which have no numbers
    for mark in _FRD_MARK.finditer(data) if data.find(b"1PSTEP") >= 0 else ():
        step, mode = int(mark["step"]), int(mark["mode"] or 0)
        if (is_buckling := mark["type"] == _FRD_BUCKLING) and mark["state"] not in states:
            if not _number(mark["value"]):
                states, last = [], max(step, last + 1)  # version 2.20 calls each of them step 1
            states.append(mark["state"])
        step, mode = (last, len(states) - 1) if is_buckling else (step, mode)
        kind: Kind = "mode shape" if mode else "reference load" if is_buckling else "results"
        parts.append(_Part(mark.start(), kind, last := step, mode))
    return parts


def _dat_parts(data: mmap.mmap | bytes, path: Path, needs_numbers: bool) -> list[_Part]:
    """Each banner, and each table with the kind of the banner that it belongs to."""
    sections: list[tuple[_Part, list[_Part]]] = [(_Part(0), [])]
    step = 0
    for mark in _DAT_MARK.finditer(data):
        step = int(mark["step"] or step)
        part = _Part(mark.start(), step=step, mode=int(mark["mode"] or 0))
        if mark["title"]:
            sections[-1][1].append(replace(part, title=mark["title"], time=_number(mark["time"])))
        elif mark["frequency"]:
            sections.append((replace(part, kind="harmonic results", time=_number(mark["frequency"])), []))
        else:
            kind: Kind = "mode shape" if part.mode else "eigenvalues" if mark["eigenvalues"] else "results"
            sections.append((replace(part, kind=kind, title=mark["buckling"] or b""), []))
    increments = None if step else _increments(path)
    parts = []
    for index, (banner, tables) in enumerate(sections):
        own = len(tables) if step else _own_tables(sections, index, increments)
        parts += [banner, *(replace(each, kind=banner.kind, mode=banner.mode) for each in tables[:own])]
        parts += tables[own:]
        if any(following.title for following, _ in sections[index + 1 : index + 2]):  # buckling factors
            shown = {
                (each.title, each.time) for _, first in sections[index + 2 : index + 3] for each in first
            }
            for place in reversed(range(len(parts) - len(tables), len(parts))):
                if (key := (parts[place].title, parts[place].time)) not in shown:
                    break
                shown.remove(key)
                parts[place] = replace(parts[place], kind="reference load", mode=0)
    return _numbered(parts[1:], increments, path) if needs_numbers and not step else parts[1:]


# CalculiX 2.20 doesn't mark where a step starts. That follows from the times, and from its .sta file.


def _increments(path: Path) -> list[tuple[int, float]] | None:
    """The step and the total time of each. Steps that solve for or with modes have none."""
    if not (summary := path.with_suffix(".sta")).is_file():
        return None
    return [(int(step), _number(time)) for step, time in _CONVERGED.findall(summary.read_bytes())]


def _is_at(time: float, listed: float) -> bool:
    """The .sta file has six digits, and the titles have seven."""
    return abs(time - listed) <= 0.56 * 10.0 ** (math.floor(math.log10(abs(listed) or 1e-300)) - 5)


def _own_tables(
    sections: Sequence[tuple[_Part, list[_Part]]], index: int, increments: list[tuple[int, float]] | None
) -> int:
    """How many of the tables below a banner belong to it, and not to the steps that follow."""
    banner, tables = sections[index]
    if banner.kind == "harmonic results":
        return len(list(takewhile(lambda each: math.isclose(each.time, banner.time, rel_tol=1e-6), tables)))
    if not banner.mode:
        return 0
    if sections[index - 1][0].mode:
        return len(sections[index - 1][1])
    following = sections[index + 1][0] if sections[index + 1 :] else _Part(0)
    titles = [each.title for each in takewhile(lambda each: each.time == tables[0].time, tables)]
    if following.mode or len(titles) < 2:
        return len(titles)
    # A lone mode has the time at which a following static step of one increment ends.
    starts = dict(reversed(increments or [])).values()
    is_shared = not sections[index - 1][0].title and any(_is_at(tables[0].time, time) for time in starts)
    may_go_on = is_shared or increments is None or (following.title and len(titles) == len(tables))
    if may_go_on and titles[: len(titles) // 2] * 2 == titles:
        return len(titles) // 2
    if is_shared:
        raise RunFailed(
            "doesn't show where its only mode shape ends and the next step starts. Ask for two modes, "
            "or print the same in both steps"
        )
    return len(titles)


def _numbered(parts: list[_Part], increments: list[tuple[int, float]] | None, path: Path) -> list[_Part]:
    if increments is None:
        if not parts:
            return parts
        raise RunFailed(
            f"doesn't number its steps, and {path.with_suffix('.sta').name} is missing. {_BY_TIME}"
        )
    listed = {step for step, _ in increments}
    numbered: list[_Part] = []
    step, row, seen = 0, 0, set[bytes]()
    for before, part in pairwise([_Part(0), *parts]):
        is_plain = part.kind == "results"
        if seen and not is_plain:
            row, seen = row + 1, set()
        rows = (at for at in range(row, len(increments) * is_plain) if _is_at(part.time, increments[at][1]))
        if (first := next(rows, None)) is not None:
            found = next(rows, first) if part.title in seen and first == row else first
            seen = {part.title} | (seen if found == row else set())
            step, row = increments[found][0], found
        elif _starts_step(part, before) or (is_plain and step in listed):
            step = min(set(range(step + 1, step + len(listed) + 2)) - listed)
        numbered.append(replace(part, step=step))
    deck = path.with_suffix(".inp")
    stated = len(re.findall(rb"(?im)^\*STEP\b", deck.read_bytes())) if deck.is_file() else 0
    if stated > max([step, *listed]):
        raise RunFailed(f"doesn't show where each of the deck's {stated} steps starts. {_BY_TIME}")
    return numbered


def _starts_step(part: _Part, before: _Part) -> bool:
    if part.kind == "eigenvalues":
        return before.kind != "reference load"
    return part.kind != "mode shape" and (part.kind != before.kind or not before.start)
