"""The files and modules of the user's that a Python model really opens, as an audit hook sees them."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.contract import Reply
from localsus_cli.models.python.calling import call_for_replies
from localsus_cli.models.sources import MOST_WATCHED, FileUse, FileUses, file_uses, is_users

_WRITING = os.O_WRONLY | os.O_RDWR
_listeners: dict[int | None, "OpenedFiles"] = {}  # by thread; None hears them all


class OpenedFiles:
    """In a process that is the model's own, it hears every thread, and knows the modules too."""

    def __init__(self, is_own_process: bool) -> None:
        self._is_own_process = is_own_process
        self.read: set[Path] = set()
        self.written: set[Path] = set()
        self._loaded: FileUses = {}  # as they were when they went into memory
        self._modules = set(sys.modules) if is_own_process else set()

    @contextlib.contextmanager
    def watching(self, is_loading: bool = False) -> Iterator[FileUses]:
        """What it yields is filled in afterwards. What is read while loading counts for every later call."""
        _install_hook()
        key = None if self._is_own_process else threading.get_ident()
        uses: FileUses = {}
        started, self.read, _listeners[key] = time.time_ns(), set(), self
        try:
            yield uses
        finally:
            del _listeners[key]
            uses |= self._uses(started, is_loading)

    def _uses(self, started: int, is_loading: bool) -> FileUses:
        found = file_uses(self.read - self.written, started)
        loaded = file_uses(self._new_modules(), started) | (found if is_loading else {})
        self._loaded |= {path: FileUse("steady", use.digest) for path, use in loaded.items() if use.digest}
        own = self.written & {*self.read, *self._loaded}
        return self._loaded | found | dict.fromkeys(own, FileUse("written"))

    def _new_modules(self) -> list[Path]:
        if not self._is_own_process or len(sys.modules) == len(self._modules):
            return []
        new = [module for name, module in list(sys.modules.items()) if name not in self._modules]
        self._modules = set(sys.modules)
        # Not by getattr, which would set off a lazy module's import.
        files = (getattr(module, "__dict__", {}).get("__file__") for module in new)
        return list(filter(is_users, (_absolute(file) for file in files if isinstance(file, str))))


@cache
def _install_hook() -> None:
    """A hook can't be taken out again."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "os.rename", "sqlite3.connect") or not _listeners:
        return
    listener = _listeners.get(None) or _listeners.get(threading.get_ident())
    name = arguments[event == "os.rename"]
    if not listener or not isinstance(name, str | bytes | os.PathLike):
        return
    with contextlib.suppress(OSError, ValueError):  # a hook that raises would fail the model's own call
        if is_users(path := _absolute(os.fsdecode(name))):
            if event == "os.rename" or (event == "open" and arguments[2] & _WRITING):
                listener.written.add(path)
            elif len(listener.read) < MOST_WATCHED:
                listener.read.add(path)


def _absolute(name: str) -> Path:
    return Path(os.path.normpath(Path(name).absolute()))


def call_watched(opened: OpenedFiles, *arguments: Any, **options: Any) -> list[Reply]:
    """`call_for_replies`, each with the files that the call used."""
    try:
        with opened.watching() as uses:
            replies = call_for_replies(*arguments, **options)
    except RunFailed as error:
        error.files = uses
        raise
    for reply in replies:
        reply.files = uses
    return replies
