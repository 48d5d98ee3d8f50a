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
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

import cloudpickle

from localsus_cli.arrays import Array
from localsus_cli.errors import ConfigError, LocalsusError, ModelError
from localsus_cli.models.attempts import RunFailed, failure, together_or_alone
from localsus_cli.models.contract import Reply
from localsus_cli.models.python.function import CallableModel

Send = Callable[[Any], None]

_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve()"
_POLL_SECONDS = 0.5
_GRACE_SECONDS = 5.0
# What the kernel sends when memory runs out, or a scheduler or a person. A crash has other signals.
_FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2)
_PAUSES_AFTER_KILLS = (0.5, 2.0)


class ChildDied(ModelError):
    """The function ended its process."""


class _Killed(ModelError):
    """The process was ended by something that need not be the function."""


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

    @property
    def has_started(self) -> bool:
        return self._function is None

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, argument: Any, receive: Send) -> Any:
        self._busy = True
        if self._function:
            try:
                self._exchange(self._function, receive)
            except ChildDied as death:  # no fault of the argument's
                raise ModelError(f"A worker process could not start. {death}") from None
            self._function = None
        result = self._exchange(argument, receive)
        self._busy = False
        return result

    def _exchange(self, question: Any, receive: Send) -> Any:
        try:
            self._connection.send(question)
            while (reply := self._reply())[0] == "message":
                receive(reply[1])
        except (EOFError, OSError):
            self.kill()
            code = self._process.returncode
            raise (_Killed if -code in _FROM_OUTSIDE else ChildDied)(_describe_exit(code)) from None
        if reply[0] == "error":
            self._busy = False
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
        self._changed = threading.Condition()
        self._under_way = 0
        self._reserved = False  # for a call that is to run alone
        self._closed = threading.Event()

    def call(self, argument: Any, receive: Send = lambda message: None) -> Any:
        """A call that is killed is made again. `ChildDied` means that the argument is to blame."""
        for pause in _PAUSES_AFTER_KILLS:
            with contextlib.suppress(_Killed), self._turn(alone=False) as child:
                return child.call(argument, receive)
            self._closed.wait(pause)
        # Alone, in case the others took the memory.
        with self._turn(alone=True) as child:
            try:
                return child.call(argument, receive)
            except _Killed as death:
                if not child.has_started:
                    raise ModelError(f"A worker process could not start. {death}") from None
                times = len(_PAUSES_AFTER_KILLS) + 1
                raise ChildDied(
                    f"{death} That happened {times} times in a row, the last with nothing else running. "
                    "It may need more memory."
                ) from None

    @contextlib.contextmanager
    def _turn(self, alone: bool) -> Iterator[Child]:
        with self._changed:
            self._changed.wait_for(lambda: not self._reserved)
            self._reserved = alone
            self._changed.wait_for(lambda: not (alone and self._under_way))
            self._under_way += 1
        try:
            yield (child := self._take())
            self._idle.append(child)
        finally:
            with self._changed:
                self._under_way -= 1
                self._reserved &= not alone
                self._changed.notify_all()

    def _take(self) -> Child:
        with self._changed:
            if self._closed.is_set():
                raise ModelError("The analysis has ended.")
            self._all = {child for child in self._all if child.is_alive}
            while self._idle:
                if (child := self._idle.pop()) in self._all:
                    return child
            self._all.add(child := Child(self._function))
            return child

    def close(self) -> None:
        with self._changed:
            self._closed.set()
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
        function = None
        reply: tuple[str, Any]
        while True:
            question = connection.recv()
            try:
                if function is None:
                    function, result = pickle.loads(question), None
                else:
                    result = function(question, lambda message: connection.send(("message", message)))
                reply = "result", result
            except LocalsusError as error:
                reply = "error", error
            except Exception:
                reply = "error", ModelError(f"A worker process failed:\n{traceback.format_exc()}")
            sys.stdout.flush()
            connection.send(reply)


def _end_with_parent(lifeline: Connection) -> None:
    lifeline.poll(None)
    os.killpg(0, signal.SIGKILL)


class ProcessRunner:
    """Runs a function on several cores, which threads would not."""

    def __init__(self, model: CallableModel, slots: int) -> None:
        self.slots = slots
        try:
            self._children = Children(lambda points, send: model.run(points, Path()))
        except (pickle.PicklingError, TypeError, ValueError) as error:
            raise ConfigError(
                f"The function cannot be sent to worker processes: {error}. "
                "Open files and connections inside it, or use one worker."
            ) from None

    def run(self, physical: Array) -> list[Reply]:
        return _blaming_single_points(self._call, physical)

    def _call(self, physical: Array) -> list[Reply]:
        try:
            return self._children.call(physical)
        except ChildDied as error:
            raise RunFailed(str(error)) from None

    def close(self) -> None:
        self._children.close()


def _blaming_single_points(call: Callable[[Array], list[Reply]], points: Array) -> list[Reply]:
    def alone(point: Array) -> Reply:
        try:
            return call(point[None])[0]
        except RunFailed as error:
            return failure(error)

    return together_or_alone(call, alone, points)
