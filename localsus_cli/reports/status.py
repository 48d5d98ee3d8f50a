"""`status.json`: how far an unfinished analysis has come. Writing the reports removes it."""

import contextlib
import json
import os
import socket
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from localsus_cli.files import write_atomically
from localsus_cli.insights.figures import finite
from localsus_cli.methods.contract import Progress

STATUS_FILE = "status.json"
STATUS_VERSION = 1


@dataclass(frozen=True)
class RepeatStatus:
    repeat: int
    calls: int = 0
    rounds: int = 0
    progress: Progress | None = None
    finished: bool = False


def write_status(
    folder: Path,
    repeats: Iterable[RepeatStatus],
    total_repeats: int,
    notice: str | None = None,
    stopped: str | None = None,
) -> None:
    """`notice` is what the analysis waits for, and `stopped` is why it ended early.

    Unsynced, and never raises: a status is not worth an analysis.
    """
    status = {
        "schema_version": STATUS_VERSION,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "updated": time.time(),
        "total_repeats": total_repeats,
        "notice": notice,
        "stopped": stopped,
        "repeats": [status_row(repeat) for repeat in repeats],
    }
    with contextlib.suppress(OSError):
        write_atomically(folder / STATUS_FILE, json.dumps(status), sync=False)


def status_row(repeat: RepeatStatus) -> dict[str, object]:
    progress = asdict(repeat.progress or Progress("starting"))
    numbers = {key: finite(progress[key]) for key in ("threshold", "estimate")}
    counts = {"repeat": repeat.repeat, "calls": repeat.calls, "rounds": repeat.rounds}
    return {**counts, "finished": repeat.finished, **progress, **numbers}
