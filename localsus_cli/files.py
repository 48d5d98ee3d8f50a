"""Files that a crash leaves whole, and the folders of a job array."""

import contextlib
import itertools
import os
import re
import secrets
from pathlib import Path


def write_atomically(path: Path, content: str | bytes, *, sync: bool = True) -> None:
    """Replace `path`, making its folder if need be. Text is UTF-8, with its line ends as given.

    Without `sync` a reader still never sees half a file, but a power cut may lose it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    # A process id would not do: jobs on several hosts may share the folder.
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if sync:
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make new names in `folder` durable, where the file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def free_name(path: Path) -> Path:
    """The first of `name-1.ext`, `name-2.ext`, ... that does not exist."""
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def job_folders(parent: Path) -> list[Path]:
    """The `repeat-I` folders that the jobs of an array made, in order."""
    found = [path for path in parent.glob("repeat-*") if re.fullmatch(r"repeat-[0-9]+", path.name)]
    return sorted(filter(Path.is_dir, found), key=lambda path: int(path.name.removeprefix("repeat-")))
