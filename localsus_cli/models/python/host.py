"""The process in which a user's Python file runs. It answers pickled points until its pipe closes."""

import importlib.util
import inspect
import json
import os
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from localsus_cli.models.attempts import RunFailed, TooManyOutputs
from localsus_cli.models.processes import Pinned, pin
from localsus_cli.models.python.calling import check_signature, describe_exception
from localsus_cli.models.python.opened import OpenedFiles, call_watched
from localsus_cli.text import name_hint


def _serve(connection: Connection, path: Path, name: str, pinned: Pinned) -> None:
    limits = pin()
    opened = OpenedFiles(is_own_process=True)
    try:
        with opened.watching(is_loading=True):
            function = _load(path, name)
    except RunFailed as error:
        connection.send(error)
        return
    _lift(limits, pinned)
    connection.send([])
    while True:
        question = connection.recv()
        try:
            connection.send(call_watched(opened, function, *question))
        except (RunFailed, TooManyOutputs) as error:
            connection.send(error)


def _lift(limits: Pinned, pinned: Pinned) -> None:
    """The libraries have read their thread limits by now. A solver that the model starts is not bound."""
    for name, value in pin().items():
        if value == limits[name]:  # else the model has set its own
            os.environ.pop(name, None)
            if (original := pinned[name]) is not None:
                os.environ[name] = original


def _load(path: Path, name: str) -> Callable[..., Any]:
    sys.argv = [str(path)]
    sys.path.insert(0, str(path.resolve().parent))
    # Cached bytecode is trusted by size and whole seconds, so it can hide a quick edit.
    sys.dont_write_bytecode = True
    module_name = f"user_{path.stem}" if path.stem in sys.modules else path.stem
    loader = SourceFileLoader(module_name, str(path))
    spec = importlib.util.spec_from_file_location(module_name, path, loader=loader)
    assert spec
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    try:
        loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise RunFailed(f"Importing {path.name} {describe_exception(error)}") from None
    if not callable(function := getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise RunFailed(f"{path.name} has no function '{name}'. {name_hint(name, own)}")
    check_signature(function, name)
    return function


if __name__ == "__main__":
    descriptor = int(sys.argv[1])
    # Were a child of the model to hold this open, the death of the host would pass unseen.
    os.set_inheritable(descriptor, False)
    pipe = Connection(descriptor)
    os.register_at_fork(after_in_child=pipe.close)
    try:
        _serve(pipe, Path(sys.argv[2]), sys.argv[3], json.loads(sys.argv[4]))
    except (EOFError, ConnectionError):
        sys.exit()
