"""`status.json`: how far an unfinished analysis has come. Writing the reports removes it."""

import contextlib
import json
import os
import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from localsus_cli.files import write_atomically
from localsus_cli.insights.figures import finite
from localsus_cli.methods.contract import Progress
from localsus_cli.records import Typed, to_record

STATUS_FILE = "status.json"
STATUS_VERSION = 1


@dataclass(frozen=True)
class Event:
    """The state of one repeat or, if `repeat` is None, a notice about the whole analysis."""

    total_repeats: int
    repeat: int | None = None
    calls: int = 0
    rounds: int = 0
    progress: Progress | None = None
    finished: bool = False
    notice: str | None = None  # such as what it waits for; an event with no repeat and no notice ends that


class StatusRow(Typed):
    repeat: int
    calls: int
    rounds: int
    finished: bool
    stage: str
    level: int | None
    threshold: float | None
    estimate: float | None
    warning: str | None


class StatusFile(Typed):
    schema_version: int
    host: str
    pid: int
    updated: float
    total_repeats: int
    notice: str | None
    stopped: str | None
    repeats: list[StatusRow]


def write_status(
    folder: Path,
    repeats: Iterable[Event],
    total_repeats: int,
    notice: str | None = None,
    stopped: str | None = None,
) -> None:
    """`notice` is what the analysis waits for, and `stopped` is why it ended early.

    Unsynced, and never raises: a status is not worth an analysis.
    """
    status = StatusFile(
        schema_version=STATUS_VERSION,
        host=socket.gethostname(),
        pid=os.getpid(),
        updated=time.time(),
        total_repeats=total_repeats,
        notice=notice,
        stopped=stopped,
        repeats=[status_row(repeat) for repeat in repeats],
    )
    with contextlib.suppress(OSError):
        write_atomically(folder / STATUS_FILE, json.dumps(to_record(status)), sync=False)


def status_row(event: Event) -> StatusRow:
    now = event.progress or Progress("starting")
    now = replace(now, threshold=finite(now.threshold), estimate=finite(now.estimate))
    return StatusRow(
        repeat=event.repeat or 0, calls=event.calls, rounds=event.rounds, finished=event.finished, **vars(now)
    )
