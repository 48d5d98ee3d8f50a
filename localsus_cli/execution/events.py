"""How far an analysis has come, for its caller and for `localsus report`."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from localsus_cli.errors import ModelError
from localsus_cli.reports.status import Event as Event
from localsus_cli.reports.status import write_status

_STATUS_SECONDS = 0.5


EventCallback = Callable[[Event], None]


class Tracker:
    """Passes events on one at a time, from any thread, and keeps `status.json` current while entered."""

    def __init__(
        self,
        folder: Path,
        total_repeats: int,
        callback: EventCallback | None,
        confirm: Callable[[], None] = lambda: None,
    ) -> None:
        self._confirm = confirm
        self._folder = folder
        self._total_repeats = total_repeats
        self._callback = callback or (lambda event: None)
        self._repeats: dict[int, Event] = {}
        self._notice: str | None = None
        self._lock = threading.RLock()
        self._left = threading.Event()
        self._stale = False
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)

    def update(self, repeat: int, **changes: Any) -> None:
        with self._lock:
            event = replace(self._repeats.get(repeat) or Event(self._total_repeats, repeat), **changes)
            self._repeats[repeat] = event
            self._emit(event)
            if (progress := changes.get("progress")) and progress.warning:
                self.mention(progress.warning)

    def notify(self, notice: str | None) -> None:
        """Say what the analysis waits for, or with None that the wait is over."""
        with self._lock:
            if notice != self._notice:
                self._notice = notice
                self._emit(Event(self._total_repeats, notice=notice))

    def mention(self, notice: str) -> None:
        self.notify(notice)
        self.notify(None)

    def _emit(self, event: Event) -> None:
        self._stale = True
        if not self._left.is_set():
            self._callback(event)

    def __enter__(self) -> Self:
        self._write()
        self._writer.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._left.set()
        self._writer.join()
        if error:
            self._notice = None
            self._write(stopped=str(error) or "interrupted")

    def _keep_writing(self) -> None:
        while not self._left.wait(_STATUS_SECONDS):
            if self._stale:
                self._write()

    def _write(self, stopped: str | None = None) -> None:
        with self._lock:
            self._stale = False
            repeats = [status for _, status in sorted(self._repeats.items())]
        with contextlib.suppress(ModelError):  # the folder, and its status, are another analysis's by now
            self._confirm()
            write_status(self._folder, repeats, self._total_repeats, self._notice, stopped)
