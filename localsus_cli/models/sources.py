"""The files that decide a model's values, and their digests, which don't depend on where the folder is."""

import ast
import contextlib
import hashlib
import itertools
import os
import re
import stat
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal, Self

from localsus_cli.errors import ModelError

MOST_WATCHED = 2000  # files of one folder, or opened by one model
IF_IT_IS_OUTPUT = " If the model's results don't depend on that file, list it under limit_state.unwatched."
_CLOCK_LAG_NS = 20_000_000  # the kernel dates a file by a coarse clock
_SYSTEM_FOLDERS = ("bin", "sbin", "lib", "lib64", "libexec", "share", "include", "etc")
_LIBRARY = re.compile(r"/(site-packages|dist-packages|__pycache__)/")


@dataclass(frozen=True)
class Source:
    """A file as it was when the model was built."""

    path: Path
    stamp: tuple[int, int] | None
    digest: str

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(path, _stamp(path), _digest(path))


def refuse_edits(sources: Iterable[Source]) -> None:
    """The journal would otherwise mix the values of two models, and no resume could tell."""
    for source in sources:
        stamp = _stamp(source.path)
        if stamp != source.stamp and (stamp is None or _digest(source.path) != source.digest):
            raise edited(source.path, "changed" if stamp else "removed")


def edited(path: Path, how: str = "changed", remedy: str = "") -> ModelError:
    return ModelError(
        f"{path} was {how} during the analysis. Restore it and run again to resume, or start again with "
        f"--fresh.{remedy}"
    )


@dataclass(frozen=True)
class FileUse:
    """How a run found a file. A solver's own results are told from its data by when they were written."""

    state: Literal["steady", "recent", "changed", "written"]  # the last, by a Python model's own hand
    digest: str = ""  # unless it was changed or written during the run


FileUses = dict[Path, FileUse]


def file_uses(paths: Iterable[Path], started_ns: int) -> FileUses:
    """Of those that are files, after a run that started at this time."""
    uses, now = {}, time.time_ns()
    for path in paths:
        with contextlib.suppress(OSError):
            if not stat.S_ISREG((status := path.stat()).st_mode):
                continue
            written = status.st_mtime_ns
            lag = _CLOCK_LAG_NS if written % 10**9 else 2 * 10**9  # some file systems keep whole seconds
            if started_ns <= written <= now + lag:
                uses[path] = FileUse("changed")
            else:
                is_recent = started_ns - lag < written < started_ns
                uses[path] = FileUse("recent" if is_recent else "steady", current_digest(path))
    return uses


def current_digest(path: Path) -> str:
    status = path.stat()
    if abs(time.time_ns() - status.st_ctime_ns) < _CLOCK_LAG_NS:
        return _digest(path)  # another write may yet get the same time
    return _remembered_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=2 * MOST_WATCHED)
def _remembered_digest(path: Path, *stamp: int) -> str:
    return _digest(path)


def is_users(path: Path) -> bool:
    """Not the system's, an installed library's, or a cache in a hidden folder of the home."""
    text = str(path)
    return not text.startswith(_foreign_folders()) and not _LIBRARY.search(text)


@cache
def _foreign_folders() -> tuple[str, ...]:
    prefixes = {"/", "/usr", "/usr/local", sys.prefix, sys.base_prefix}
    folders = [Path(prefix, name) for prefix in prefixes for name in _SYSTEM_FOLDERS]
    folders += [
        *map(Path, ("/proc", "/sys", "/dev", "/run", "/var/lib", "/var/cache")),
        Path(__file__).parents[1],
    ]
    hidden = (Path.home() / name for name in (".cache", ".config", ".matplotlib"))
    return tuple(f"{folder}/" for folder in (*folders, *hidden))


def files_under(paths: Iterable[Path]) -> list[Path]:
    """Each file, and those in each folder but for hidden ones, up to `MOST_WATCHED` a folder."""
    return [file for path in paths for file in itertools.islice(_walk(path), MOST_WATCHED)]


def _walk(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, folders, names in os.walk(path):
        folders[:] = sorted(name for name in folders if name[0] != "." and name != "__pycache__")
        yield from filter(Path.is_file, (Path(folder, name) for name in sorted(names) if name[0] != "."))


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def local_modules(script: Path) -> dict[str, Source]:
    """The Python modules beside `script` that it imports, directly or through one another."""
    root = script.resolve().parent
    found, waiting = {script.resolve()}, [script.resolve()]
    while waiting:
        new = set(_imported_files(waiting.pop(), root)) - found
        found |= new
        waiting += new
    modules = sorted(found - {script.resolve()})
    return {f"module {os.path.relpath(module, root)}": Source.of(module) for module in modules}


def _imported_files(module: Path, root: Path) -> Iterator[Path]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(module.read_bytes())
    except (SyntaxError, ValueError):
        return  # it may be written for another Python, or never be imported
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files_along(root, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(module.parents):
            start = module.parents[node.level - 1] if node.level else root
            for alias in node.names:
                yield from _files_along(start, f"{node.module or ''}.{alias.name}")


def _files_along(folder: Path, dotted: str) -> Iterator[Path]:
    for name in filter(None, dotted.split(".")):
        yield from filter(Path.is_file, (folder / f"{name}.py", folder / name / "__init__.py"))
        yield from folder.glob(f"{name}.*so") if name.isidentifier() else ()
        folder /= name
