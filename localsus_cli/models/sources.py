"""Digests of the files that decide a model's values. They don't depend on where the folder is."""

import ast
import hashlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def module_digests(script: Path) -> dict[str, str]:
    """Of the Python modules beside `script` that it imports, directly or through one another."""
    root = script.resolve().parent
    found, waiting = {script.resolve()}, [script.resolve()]
    while waiting:
        new = set(_imported_files(waiting.pop(), root)) - found
        found |= new
        waiting += new
    modules = sorted(found - {script.resolve()})
    return {f"module {os.path.relpath(module, root)}": digest(module) for module in modules}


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
