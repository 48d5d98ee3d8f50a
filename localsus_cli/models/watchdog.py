"""Ending a solver with everything that it started, even after localsus itself was killed.

Run as a script, this reads `+KEY` and `-KEY` lines as solvers start and end. When its input closes,
which the kernel sees to however the writer dies, it ends the solvers that are left. A key is a process
id or, since that isn't known until the solver already runs, the quoted path of its stdout.
It imports only the standard library, so that it starts in milliseconds.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Collection
from pathlib import Path
from urllib.parse import unquote_to_bytes

# Time for a solver to return its licence, or for mpirun to end its ranks on other hosts.
GRACE_SECONDS = 2.0


def end_sessions(leaders: Collection[int], patience: float = 0.0) -> None:
    """End these session leaders and their families, after `patience` seconds to finish unasked."""
    family = _wait(_family(leaders, set()), leaders, patience)
    for number in (signal.SIGTERM, signal.SIGKILL):
        if not family:
            return
        for target in {-leader for leader in leaders} | family:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(target, number)
        family = _wait(family, leaders, GRACE_SECONDS)


def group_exists(leader: int) -> bool:
    try:
        os.killpg(leader, 0)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _wait(family: set[int], leaders: Collection[int], seconds: float) -> set[int]:
    deadline = time.monotonic() + seconds
    while family and time.monotonic() < deadline:
        time.sleep(0.01)
        family = _family(leaders, family)
    return family


def _family(leaders: Collection[int], known: set[int]) -> set[int]:
    """The living members. A process group would miss the children of `mpirun`, `timeout` or `setsid`."""
    if not Path("/proc/self/stat").exists():
        return {-leader for leader in leaders if group_exists(leader)}
    table = _process_table()
    family = {pid for pid, (_, session) in table.items() if session in leaders or pid in known}
    while children := {pid for pid, (parent, _) in table.items() if parent in family} - family:
        family |= children
    return family


def _process_table() -> dict[int, tuple[int, int]]:
    """The parent and session of each process that is not a zombie."""
    table = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError):
            state, parent, _, session = (entry / "stat").read_bytes().rpartition(b")")[2].split()[:4]
            if state != b"Z":
                table[int(entry.name)] = int(parent), int(session)
    return table


def _watch() -> None:
    # A scheduler signals every process of a job, and this one must be the last to go.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    running = set()
    for line in sys.stdin.buffer:
        if line.startswith(b"+"):
            running.add(line[1:-1])
        else:
            running.discard(line[1:-1])
    logs = {unquote_to_bytes(key) for key in running if not key.isdigit()}
    end_sessions({int(key) for key in running if key.isdigit()} | _leaders_writing_to(logs))


def _leaders_writing_to(logs: set[bytes]) -> set[int]:
    leaders = set()
    for pid, (_, session) in _process_table().items() if logs else ():
        with contextlib.suppress(OSError):
            if pid == session and bytes(Path(f"/proc/{pid}/fd/1").readlink()) in logs:
                leaders.add(pid)
    return leaders


if __name__ == "__main__":
    _watch()
