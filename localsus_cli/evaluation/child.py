"""A function that lives in a process of its own, which can crash without harm and ends with its parent.

`multiprocessing` would either fork, which is unsafe beside torch and threads, or run the user's script
again. Its pools also lose every task under way when one worker dies.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle

from localsus_cli.errors import LocalsusError, ModelError

Send = Callable[[Any], None]

_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve()"
_POLL_SECONDS = 0.5
_GRACE_SECONDS = 5.0


class ChildDied(ModelError):
    """The process ended during a call."""


class Child:
    def __init__(self, pickled_function: bytes) -> None:
        """The function takes an argument and a `Send`, with which it may report while it works."""
        self._connection, theirs = Pipe()
        watched, self._lifeline = Pipe(duplex=False)
        descriptors = (theirs.fileno(), watched.fileno())
        with theirs, watched:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, descriptors), *sys.path],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a model prints must not mix with the report on stdout
                pass_fds=descriptors,
                start_new_session=True,  # Ctrl-C is for the parent to act on
            )
        self._function: bytes | None = pickled_function
        self._busy = False

    def call(self, argument: Any, receive: Send) -> Any:
        self._busy = True
        try:
            if self._function:
                self._connection.send_bytes(self._function)
                self._function = None
            self._connection.send(argument)
            while (reply := self._reply())[0] == "message":
                receive(reply[1])
        except (EOFError, OSError):
            self.kill()
            raise ChildDied(_describe_exit(self._process.returncode)) from None
        self._busy = False
        if reply[0] == "error":
            raise reply[1]
        return reply[1]

    def _reply(self) -> tuple[str, Any]:
        # A process that the function forked would keep the pipe open after a crash.
        while not self._connection.poll(_POLL_SECONDS):
            if self._process.poll() is not None:
                raise EOFError
        return self._connection.recv()

    def ask_to_end(self) -> None:
        """An idle process leaves in good order, so that a model's open files are flushed."""
        (self._lifeline if self._busy else self._connection).close()

    def kill(self) -> None:
        """End the process and its group, after a wait for it to go by itself."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


class Children:
    """As many processes of one function as there are calls at a time."""

    def __init__(self, function: Callable[[Any, Send], Any]) -> None:
        self._function = cloudpickle.dumps(function)
        self._idle: list[Child] = []
        self._all: set[Child] = set()
        self._lock = threading.Lock()
        self._closed = False

    def call(self, argument: Any, receive: Send = lambda message: None) -> Any:
        with self._lock:
            if self._closed:
                raise ModelError("The analysis has ended.")
            child = self._idle.pop() if self._idle else Child(self._function)
            self._all.add(child)
        try:
            result = child.call(argument, receive)
        except ChildDied:
            with self._lock:
                self._all.discard(child)
            raise
        self._idle.append(child)
        return result

    def close(self) -> None:
        with self._lock:
            self._closed = True
            children, self._all = self._all, set()
        for child in children:
            child.ask_to_end()
        for child in children:
            child.kill()


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"The worker process exited with status {code}."
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"The worker process was killed by {name} ({signal.strsignal(-code)})."


def serve() -> None:
    """The child's side."""
    connection, lifeline = (Connection(int(descriptor)) for descriptor in sys.argv[1:3])
    del sys.argv[1:]
    for end in (connection, lifeline):
        os.set_inheritable(end.fileno(), False)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        pickled, function = connection.recv_bytes(), None
        while True:
            argument = connection.recv()
            try:
                function = function or pickle.loads(pickled)
                reply = "result", function(argument, lambda message: connection.send(("message", message)))
            except LocalsusError as error:
                reply = "error", error
            except Exception:
                reply = "error", ModelError(f"A worker process failed:\n{traceback.format_exc()}")
            sys.stdout.flush()
            connection.send(reply)


def _end_with_parent(lifeline: Connection) -> None:
    lifeline.poll(None)
    os.killpg(0, signal.SIGKILL)
