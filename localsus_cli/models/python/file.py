"""A function in a user's Python file.

It runs in a process of its own, kept from call to call. So it can be timed out, and nothing that it
does (printing, changing folder, crashing in compiled code) reaches the analysis.
"""

import atexit
import json
import multiprocessing
import os
import secrets
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.errors import ModelError
from localsus_cli.models.attempts import Killed, RunFailed
from localsus_cli.models.contract import Reply
from localsus_cli.models.processes import THREAD_LIMITS, Pinned, Supervisor, pin
from localsus_cli.models.python.function import FunctionModel
from localsus_cli.models.sources import Source, refuse_edits
from localsus_cli.models.watchdog import GRACE_SECONDS, end_sessions

_STDERR = 2


@dataclass(frozen=True)
class PythonModel(FunctionModel):
    path: Path
    function: str
    sources: dict[str, Source]
    vectorized: bool = False
    timeout: float | None = None
    retries: int = 0
    threads: int | None = None  # for numpy and its like, when several hosts share the cores
    pinned: Pinned = field(default_factory=pin)
    # Tells this model's hosts from those of an earlier analysis, whose file may since have changed.
    identity: str = field(default_factory=secrets.token_hex)

    def load(self) -> None:
        """Import the file without calling the function. Raises `RunFailed` with the cause."""
        _idle.put(_Host(self))

    def run(self, points: Array, scratch: Path) -> list[Reply]:
        supervisor = Supervisor(self.timeout)
        call = partial(self._call, supervisor=supervisor)
        return self._run(call, points, self.vectorized, self.retries, supervisor)

    def fingerprint(self) -> dict[str, str]:
        sources = {part: source.digest for part, source in self.sources.items()}
        return {"function": self.function, **sources, **self._response_parts()}

    def _call(self, points: Array, supervisor: Supervisor) -> list[Reply]:
        try:
            host = _idle.take(self.identity) or _Host(self)
        except RunFailed as error:  # no fault of the point's
            raise ModelError(str(error)) from None
        try:
            return host.ask((points, self.vectorized, self.responses, self.gradient), supervisor)
        finally:
            _idle.put(host)


class _Host:
    def __init__(self, model: PythonModel) -> None:
        refuse_edits(model.sources.values())
        self.identity = model.identity
        self.connection, theirs = multiprocessing.Pipe()
        arguments = [str(theirs.fileno()), str(model.path), model.function, json.dumps(model.pinned)]
        is_limited = model.threads and not any(map(model.pinned.get, THREAD_LIMITS))
        limits = dict.fromkeys(THREAD_LIMITS, str(model.threads)) if is_limited else {}
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-m", "localsus_cli.models.python.host", *arguments],
                env={**os.environ, **limits},
                stdin=subprocess.DEVNULL,
                stdout=_STDERR,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        try:
            self.ask(None, Supervisor(timeout=None))
        except RunFailed:
            self.close()
            raise

    def ask(self, question: tuple[object, ...] | None, supervisor: Supervisor) -> list[Reply]:
        answer: list[Reply] | Exception | None = None
        with supervisor.watching(self.process):
            try:
                if question:
                    self.connection.send(question)
                answer = self.connection.recv()
            except (EOFError, ConnectionError):
                self.close()
        if answer is None:
            cause = f"The Python model {supervisor.cause_of_end(self.process)}."
            raise Killed(cause) if supervisor.was_killed else RunFailed(cause)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        """Let it flush its files and run its exit handlers, then end whatever is left."""
        self.connection.close()
        end_sessions([self.process.pid], patience=GRACE_SECONDS)
        self.process.wait()


class _IdleHosts:
    def __init__(self) -> None:
        self._hosts: list[_Host] = []
        self._lock = threading.Lock()

    def take(self, identity: str) -> _Host | None:
        with self._lock:
            for host in reversed(self._hosts):
                if host.identity == identity and host.process.poll() is None:
                    self._hosts.remove(host)
                    return host
        return None

    def put(self, host: _Host) -> None:
        """Keep a host for the next call, in place of those of other models."""
        with self._lock:
            hosts = [*self._hosts, host]
            self._hosts = [h for h in hosts if h.identity == host.identity and h.process.poll() is None]
            unwanted = [h for h in hosts if h not in self._hosts and not h.connection.closed]
        for other in unwanted:
            other.close()

    def close(self) -> None:
        for host in self._hosts:
            host.connection.close()
        while self._hosts:
            self._hosts.pop().close()

    def forget(self) -> None:
        """After a fork they are the parent's."""
        for host in self._hosts:
            host.connection.close()
        self._hosts, self._lock = [], threading.Lock()


_idle = _IdleHosts()
atexit.register(_idle.close)
os.register_at_fork(after_in_child=_idle.forget)
