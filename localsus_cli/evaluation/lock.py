"""One analysis at a time in an output folder, also across the hosts of a shared file system.

The kernel's lock ends with its holder, but NFS and Lustre may be mounted so that it is missing or
holds on one host only. So the holder also names itself in a file, which it rewrites as a heartbeat.
"""

import contextlib
import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from localsus_cli.errors import ConfigError
from localsus_cli.files import write_atomically

LOCK_FILE = ".lock"
HOLDER_FILE = ".holder"
BEAT_SECONDS = 2.0
SILENT_BEATS = 8  # a holder that misses this many is dead


@contextlib.contextmanager
def hold_folder(folder: Path) -> Iterator[None]:
    holder = folder / HOLDER_FILE
    # The lock file is never removed: a second one could be locked while the first still is.
    with (folder / LOCK_FILE).open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            locked = True
        except BlockingIOError:
            raise _refusal(holder) from None
        except OSError:
            locked = False
        _become_holder(holder, locked)
        released = threading.Event()
        heart = threading.Thread(target=_beat, args=(holder, released), daemon=True)
        heart.start()
        try:
            yield
        finally:
            released.set()
            heart.join()
            holder.unlink(missing_ok=True)


def _become_holder(holder: Path, locked: bool) -> None:
    if holder.exists():
        lock_would_tell = locked and _read(holder).get("host", socket.gethostname()) == socket.gethostname()
        if not lock_would_tell and _is_beating(holder):
            raise _refusal(holder)
        holder.unlink(missing_ok=True)
    try:
        with holder.open("x") as file:
            file.write(_signature())
    except FileExistsError:
        raise _refusal(holder) from None


def _is_beating(holder: Path) -> bool:
    """Watches for a change, because the clocks of two hosts need not agree."""
    first = _read(holder)
    for _ in range(4 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 4)
        if _read(holder) != first:
            return holder.exists()
    return False


def _beat(holder: Path, released: threading.Event) -> None:
    while not released.wait(BEAT_SECONDS):
        with contextlib.suppress(OSError):
            write_atomically(holder, _signature(), sync=False)


def _signature() -> str:
    return json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()})


def _read(holder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(holder.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _refusal(holder: Path) -> ConfigError:
    signature = _read(holder)
    who = f" (process {signature.get('pid')} on {signature.get('host')})" if signature else ""
    return ConfigError(
        f"Another analysis{who} is running in {holder.parent} and holds its lock. "
        "Wait for it, stop it, or choose another --output."
    )
