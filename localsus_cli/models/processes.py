"""Solver processes: their environment and CPUs. None outlives its timeout, an interrupt or localsus."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
import urllib.parse
from collections.abc import Callable, Iterator
from pathlib import Path

from localsus_cli.errors import ModelError
from localsus_cli.models import watchdog

THREAD_LIMITS = (
    *(f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "NUMEXPR", "BLIS")),
    "VECLIB_MAXIMUM_THREADS",
)
_NAMES = (*THREAD_LIMITS, "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED")

Pinned = dict[str, str | None]

_SHUTDOWN_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)
_OUTSIDE_SIGNALS = (*_SHUTDOWN_SIGNALS, signal.SIGKILL, signal.SIGUSR1, signal.SIGUSR2)
_LAST_SIGNAL = 64

# Slurm, PBS, SGE and LSF, none of which need bind a job to its CPUs.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")


def pin() -> Pinned:
    """Their values now, with None for unset. A model takes these when it is built, before any worker."""
    return {name: os.environ.get(name) for name in _NAMES}


def users_environment(pinned: Pinned) -> dict[str, str]:
    # Dask only ever sets 1, so another limit comes from the user's job script.
    own = {name: value for name in THREAD_LIMITS if (value := os.environ.get(name, "1")) != "1"}
    return {name: value for name, value in {**os.environ, **pinned, **own}.items() if value is not None}


class Stopped(ModelError):
    """`stop_all` ended the run. That says nothing about the point, so it is no failed evaluation."""


class _Solvers:
    """What this process has running. `stop_all` takes no lock, because signal handlers call it."""

    def __init__(self) -> None:
        self.running: set[subprocess.Popen[bytes]] = set()
        self.stops = 0
        self.lock = threading.Lock()
        self.watchdog: subprocess.Popen[bytes] | None = None

    def tell_watchdog(self, message: str) -> None:
        with self.lock:
            if self.watchdog is None or self.watchdog.poll() is not None:
                self.watchdog = subprocess.Popen(
                    [sys.executable, "-I", "-S", watchdog.__file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    start_new_session=True,
                )
            assert self.watchdog.stdin
            with contextlib.suppress(BrokenPipeError):
                self.watchdog.stdin.write(f"{message}\n".encode())


_solvers = _Solvers()


def _forget_parents_solvers() -> None:
    global _solvers
    # A copy of the pipe would hide the parent's death from its watchdog.
    if _solvers.watchdog and _solvers.watchdog.stdin:
        _solvers.watchdog.stdin.close()
    _solvers = _Solvers()


os.register_at_fork(after_in_child=_forget_parents_solvers)


def stop_all() -> None:
    """End every solver that this process has running. Their evaluations raise `Stopped`."""
    _solvers.stops += 1
    if running := _solvers.running.copy():
        watchdog.end_sessions({process.pid for process in running})
        for process in running:
            process.poll()  # its own thread may not get to reap it before we exit


class Supervisor:
    """Watches over the attempts of one call to `evaluate`."""

    def __init__(self, timeout: float | None) -> None:
        self.timeout = timeout
        self._stops = _solvers.stops
        self._timed_out = False
        self.code = 0  # the exit code of the latest process to end

    @property
    def was_killed(self) -> bool:
        """By a scheduler, a person or a lack of memory. A wrapper reports that as 128 plus the signal."""
        return not self._timed_out and (-self.code in _OUTSIDE_SIGNALS or self.code - 128 in _OUTSIDE_SIGNALS)

    @property
    def has_exited(self) -> bool:
        """Of its own accord, with whatever code."""
        return not self._timed_out and self.code >= 0 and not 0 < self.code - 128 <= _LAST_SIGNAL

    def raise_if_stopped(self) -> None:
        if _solvers.stops != self._stops:
            raise Stopped("The model was stopped before it finished.")

    @contextlib.contextmanager
    def watching(self, process: subprocess.Popen[bytes]) -> Iterator[None]:
        """Wait within this for a process started with `start_new_session`."""
        self._timed_out = False
        timer = threading.Timer(self.timeout, self._time_out, [process.pid]) if self.timeout else None
        try:
            _solvers.running.add(process)
            _solvers.tell_watchdog(f"+{process.pid}")
            self.raise_if_stopped()
            if timer:
                timer.daemon = True
                timer.start()
            yield
        except BaseException:
            watchdog.end_sessions([process.pid])
            process.poll()
            raise
        finally:
            if timer and timer.is_alive():
                timer.cancel()
                timer.join()
            _solvers.running.discard(process)
            _solvers.tell_watchdog(f"-{process.pid}")
        self.raise_if_stopped()

    def run(self, start: Callable[[], subprocess.Popen[bytes]], stdout: Path) -> str | None:
        """Start a solver that writes to `stdout`, wait for its end, and return the cause if it failed."""
        self.raise_if_stopped()
        key = urllib.parse.quote(bytes(stdout.resolve()))
        _solvers.tell_watchdog(f"+{key}")
        with self.watching(process := start()):
            _solvers.tell_watchdog(f"-{key}")
            process.wait()
            if watchdog.group_exists(process.pid):
                # What it left in the background may be a `tee` that is still writing the result.
                watchdog.end_sessions([process.pid], patience=0.5)
        self.code = process.returncode
        return self.cause_of_end(process) if process.returncode or self._timed_out else None

    def cause_of_end(self, process: subprocess.Popen[bytes]) -> str:
        if self._timed_out:
            return f"was ended at the timeout of {self.timeout:g} s"
        self.code = code = process.returncode
        if -code in _SHUTDOWN_SIGNALS or code - 128 in _SHUTDOWN_SIGNALS:
            # At its wall time a scheduler signals the whole job. If our own signal is on its way,
            # this run must not be recorded as a crash.
            time.sleep(1)
            self.raise_if_stopped()
        if code >= 0:
            return f"exited with code {code}"
        hint = ", as when memory runs out" if -code == signal.SIGKILL else ""
        return f"was killed by signal {-code} ({signal.strsignal(-code)}{hint})"

    def _time_out(self, pid: int) -> None:
        self._timed_out = True
        watchdog.end_sessions([pid])


def available_cpus() -> int:
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = [int(value) for name in _GRANTS if (value := os.environ.get(name, "")).isdecimal()]
    return max(1, min([bound, *granted]))
