"""`evaluations.csv`: the journal's runs as a table, in the form that `earlier_runs` reads."""

import contextlib
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from localsus_cli.evaluation.journal.format import EVALUATIONS_FILE, Entry, PointKey, latest
from localsus_cli.evaluation.runs import Run, Signature, physical_rows
from localsus_cli.files import write_atomically


def input_heading(name: str, taken: Sequence[str]) -> str:
    return f"{name} (input)" if name in taken else name


def with_mark(text: str) -> str:
    """Without the mark, Excel misreads a name such as σ_y."""
    return text if text.isascii() else f"\ufeff{text}"


class PaidTable:
    """Grows by a row per run. The journal can give it again, so it is never synced, and stops no analysis.

    It holds numbers under headings that are names, so a spreadsheet finds no formula in it.
    """

    def __init__(self, journal: Path, signature: Signature) -> None:
        self._journal, self._path = journal, journal.with_name(EVALUATIONS_FILE)
        self._signature = signature
        self._runs: dict[PointKey, Run] = {}
        self._widths = dict.fromkeys(signature.returned, 0)  # of the longest vector; 0 for a number
        self._read_stdin = False
        self._size: int | None = None  # of the file as it was left here; None while it can't be written

    def start(self, entries: Sequence[Entry]) -> None:
        self._runs, self._size = {}, None
        self._take(latest(entries))
        with contextlib.suppress(OSError):
            if self._is_current():
                self._size = self._path.stat().st_size
            else:
                self._rewrite()

    def add(self, entries: Sequence[Entry]) -> None:
        entries = latest(entries)
        columns, count = (dict(self._widths), self._read_stdin), len(self._runs)
        self._take(entries)
        only_grows = columns == (self._widths, self._read_stdin) and len(self._runs) == count + len(entries)
        size, self._size = self._size, None
        if size is None:
            return
        with contextlib.suppress(OSError):
            if only_grows and self._path.exists() and self._path.stat().st_size == size:
                with self._path.open("ab") as file:
                    written = file.write(self._rows([entry.run for entry in entries]).encode())
                self._stamp(size + written)
            else:
                self._rewrite()

    def finish(self) -> None:
        """Try once more, if the disk was full or a spreadsheet held the file."""
        if self._size is None:
            with contextlib.suppress(OSError):
                self._rewrite()

    def _take(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._runs[entry.key] = run = entry.run
            self._read_stdin |= bool(run.read_stdin)
            for name, output in run.outputs.items():
                if isinstance(output, np.ndarray) and name in self._widths:
                    self._widths[name] = max(self._widths[name], len(output))

    def has_runs(self) -> bool:
        """Whether the file that is there has this model's headings, and rows."""
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            names = re.sub(r"\[\d+\]", "", file.readline().decode(errors="replace"))
            wanted = re.sub(r"\[\d+\]", "", self._header())
            return {*wanted.strip().split(",")} <= {*names.strip().split(",")} and bool(file.readline())
        return False

    def _is_current(self) -> bool:
        if not self._path.exists() or self._path.stat().st_mtime_ns != self._journal.stat().st_mtime_ns:
            return False
        data = self._path.read_bytes()
        is_whole = data.count(b"\n") == len(self._runs) + 1 and data.endswith(b"\n")
        return is_whole and data.startswith(self._header().encode())

    def _rewrite(self) -> None:
        data = (self._header() + self._rows(list(self._runs.values()))).encode()
        write_atomically(self._path, data, sync=False)
        self._stamp(len(data))

    def _stamp(self, size: int) -> None:
        """With the journal's time, so that an edit of either file shows."""
        self._size = size
        os.utime(self._path, ns=(self._journal.stat().st_mtime_ns,) * 2)

    def _header(self) -> str:
        names = self._signature.model_names(self._read_stdin)
        headings = [input_heading(name, self._signature.returned) for name in names]
        for name, width in self._widths.items():
            headings += [f"{name}[{index}]" for index in range(width)] or [name]
        return with_mark(",".join(headings) + "\n")

    def _rows(self, runs: Sequence[Run]) -> str:
        inputs = physical_rows(runs, self._signature.model_names(self._read_stdin)).tolist()
        rows = []
        for values, run in zip(inputs, runs, strict=True):
            for name, width in self._widths.items():
                output = run.outputs.get(name, math.nan)
                entries = output.tolist() if isinstance(output, np.ndarray) else [output]
                values += entries + [math.nan] * (max(width, 1) - len(entries))
            rows.append(",".join(map(repr, values)) + "\n")
        return "".join(rows).replace("nan", "")
