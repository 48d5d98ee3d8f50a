"""One analysis at a time in an output folder, also across the hosts of a shared file system.

The kernel's lock ends with its holder, but NFS and Lustre may be mounted so that it is missing or
holds on one host only. So the holder also names itself in a file, which it rewrites as a heartbeat.
A holder that only stalled may find its place taken when it wakes, so it confirms before it writes.
"""

import contextlib
import fcntl
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from localsus_cli.errors import ConfigError, ModelError

LOCK_FILE = ".lock"
HOLDER_FILE = ".holder"
BEAT_SECONDS = 2.0
SILENT_BEATS = 8  # a holder that misses this many is dead


class FolderLock:
    """Our hold on a folder, from the making of the holder's file."""

    def __init__(self, holder: Path) -> None:
        self._holder = holder
        self._identity = {"host": socket.gethostname(), "pid": os.getpid(), "token": secrets.token_hex(8)}
        self._beats = 0
        try:
            self._descriptor = os.open(holder, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            raise _refusal(holder) from None

    def confirm(self) -> None:
        """Raise unless the folder is still ours. It costs one small read, in any thread."""
        signature = _read(self._holder)
        if signature.get("token") == self._identity["token"]:
            return
        folder = self._holder.parent
        if signature:
            raise ModelError(
                f"Another analysis{_who(signature)} took over {folder} while this one was stalled, so this "
                "one stops. The other goes on from the evaluations in the journal."
            )
        raise ModelError(
            f"This analysis no longer holds {folder}, so it stops: {self._holder.name} is gone or "
            "unreadable. Another analysis may have used the folder while this one was stalled.\n"
            "Finished evaluations are kept; the same command resumes."
        )

    def beat(self) -> None:
        """Writes to the file that we made, never to its name, which may be a successor's by now."""
        self._beats += 1
        # Of one length, so that a reader who catches half a beat still finds valid JSON.
        signature = json.dumps(self._identity | {"beat": f"{self._beats:012}"})
        # Through a copy of the descriptor, since closing is what makes NFS show it to other hosts.
        with os.fdopen(os.dup(self._descriptor), "wb") as file:
            file.seek(0)
            file.write(signature.encode())

    def end(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self._descriptor)
        with contextlib.suppress(ModelError, OSError):
            self.confirm()
            self._holder.unlink()


@contextlib.contextmanager
def hold_folder(folder: Path) -> Iterator[FolderLock]:
    holder = folder / HOLDER_FILE
    # The lock file is never removed: a second one could be locked while the first still is.
    with (folder / LOCK_FILE).open("a") as file, contextlib.ExitStack() as cleanup:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            locked = True
        except BlockingIOError:
            raise _refusal(holder) from None
        except OSError:
            locked = False
        _remove_dead_holder(holder, locked)
        lock = FolderLock(holder)
        cleanup.callback(lock.end)
        lock.beat()
        released = threading.Event()
        heart = threading.Thread(target=_keep_beating, args=(lock, released), daemon=True)
        heart.start()
        cleanup.callback(heart.join)
        cleanup.callback(released.set)
        yield lock


def _remove_dead_holder(holder: Path, locked: bool) -> None:
    if holder.exists():
        lock_would_tell = locked and _read(holder).get("host", socket.gethostname()) == socket.gethostname()
        if not lock_would_tell and _is_beating(holder):
            raise _refusal(holder)
        holder.unlink(missing_ok=True)


def _is_beating(holder: Path) -> bool:
    """Watches for a change, because the clocks of two hosts need not agree."""
    first = _read(holder)
    for _ in range(4 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 4)
        if _read(holder) != first:
            return holder.exists()
    return False


def _keep_beating(lock: FolderLock, released: threading.Event) -> None:
    while not released.wait(BEAT_SECONDS):
        with contextlib.suppress(OSError):
            lock.beat()


def _read(holder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(holder.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _who(signature: dict[str, Any]) -> str:
    return f" (process {signature.get('pid')} on {signature.get('host')})" if signature else ""


def _refusal(holder: Path) -> ConfigError:
    return ConfigError(
        f"Another analysis{_who(_read(holder))} is running in {holder.parent} and holds its lock. "
        "Wait for it, stop it, or choose another --output."
    )
