"""Digests of the files that decide a model's values. They don't depend on where the folder is."""

import ast
import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from localsus_cli.errors import ModelError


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
            raise ModelError(
                f"{source.path} was {'changed' if stamp else 'removed'} during the analysis. Restore it and "
                "run again to resume, or start again with --fresh."
            )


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
