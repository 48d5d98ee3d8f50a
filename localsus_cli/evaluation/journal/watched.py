"""`watched.json`: the files that the journal's runs have read, beyond those in the model's fingerprint."""

import contextlib
import json
import os
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.files import write_atomically
from localsus_cli.models.contract import Reply
from localsus_cli.models.sources import (
    IF_IT_IS_OUTPUT,
    MOST_WATCHED,
    FileUse,
    FileUses,
    current_digest,
    edited,
    file_uses,
    files_under,
)

WATCHED_FILE = "watched.json"
WATCHED_VERSION = 1
_OWN = "written"  # in place of a digest, for a file that the model has been seen to write


@dataclass(frozen=True)
class WatchList:
    """What the config says."""

    files: Sequence[Path] = ()
    unwatched: Sequence[Path] = ()


class WatchedFiles:
    """Their names start at the output folder, so that a project can move."""

    def __init__(self, folder: Path, listed: WatchList) -> None:
        self._path = folder.absolute() / WATCHED_FILE
        self._unwatched = [*listed.unwatched, self._path.parent]
        self._listed = files_under(listed.files)
        self._lock = threading.Lock()
        self._digests: dict[Path, str] = {}
        self.is_contradicted = False  # whether a run made again has differed, and none has agreed since
        # If it is lost, the next runs show the files again.
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            places = (Path(os.path.normpath(self._path.parent / name)) for name in stored["files"])
            self._digests = dict(zip(places, stored["files"].values(), strict=True))
            self.is_contradicted = stored["contradicted"]

    def paths(self, more: Sequence[Path]) -> list[Path]:
        known = dict.fromkeys([*self._digests, *self._listed, *more])
        return [path for path in known if self._counts(path)]

    def changed(self) -> list[Path]:
        """One that is gone may only have been left behind in a move."""
        changed = []
        for path, digest in self._digests.items():
            with contextlib.suppress(OSError):
                changed += [path] * (self._counts(path) and current_digest(path) != digest)
        return changed

    def note_listed(self) -> None:
        uses = file_uses(self._listed, time.time_ns())
        self._note({path: FileUse("steady", use.digest) for path, use in uses.items() if use.digest}, True)

    def note(self, replies: Sequence[Reply]) -> None:
        """Before they are journalled. Raises if they found a file otherwise than earlier runs did."""
        self.note_listed()
        for reply in {id(reply.files): reply for reply in replies if reply.files}.values():
            self._note(reply.files, is_sound=not reply.error)

    def contradict(self, is_contradicted: bool) -> None:
        with self._lock:
            if is_contradicted != self.is_contradicted:
                self.is_contradicted = is_contradicted
                self._write()

    def _counts(self, path: Path) -> bool:
        return self._digests.get(path) != _OWN and not any(map(path.is_relative_to, self._unwatched))

    def _note(self, uses: FileUses, is_sound: bool) -> None:
        with self._lock:
            news = {}
            for path, use in uses.items():
                known = self._digests.get(path)
                if known == use.digest or not self._counts(path):
                    continue
                if known and use.state == "written":
                    news[path] = _OWN
                elif known:
                    raise edited(path, remedy=IF_IT_IS_OUTPUT)
                elif use.state == "steady" and is_sound and len(self._digests) < 2 * MOST_WATCHED:
                    news[path] = use.digest
            if news:
                self._digests |= news
                self._write()

    def _write(self) -> None:
        files = {os.path.relpath(path, self._path.parent): digest for path, digest in self._digests.items()}
        stored = {"schema_version": WATCHED_VERSION, "contradicted": self.is_contradicted, "files": files}
        write_atomically(self._path, json.dumps(stored, indent=1) + "\n")
