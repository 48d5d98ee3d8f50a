"""Running a model on Dask workers."""

import contextlib
import logging
import pickle
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from localsus_cli.arrays import Array
from localsus_cli.errors import ConfigError, LocalsusError, ModelError
from localsus_cli.models.command.model import CommandModel
from localsus_cli.models.contract import Model, Reply
from localsus_cli.models.python.file import PythonModel
from localsus_cli.workers import dask_worker
from localsus_cli.workers.pool import Halted

if TYPE_CHECKING:
    from localsus_cli.workers.job_queue import JobQueue


CONNECT_SECONDS = 15.0
_ANSWER_SECONDS = 60.0
_POLL_SECONDS = 0.25


@dataclass(frozen=True)
class Target:
    """One of the three is set."""

    address: str | None
    scheduler_file: Path | None
    job_queue: tuple[str, dict[str, Any]] | None


class DaskRunner:
    """Connects at the first run, so that replaying a finished analysis submits no job.

    It never has more tasks out than the workers have threads, so nothing needs to be called back.
    """

    def __init__(self, target: Target, model: Model, scratch: Path, notify: Callable[[str | None], None]):
        self.slots = 1
        self._target = target
        self._folder = scratch.parent
        self._assignments: list[dask_worker.Assignment] = []
        self.assign(model, scratch)
        self._notify = notify
        self._client: Any = None
        self._queue: JobQueue | None = None
        self._trouble: Exception | None = None
        self._connected = threading.Event()
        self._closed = threading.Event()
        self._starting = threading.Lock()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def assign(self, model: Model, scratch: Path) -> None:
        """Give the same workers another model or folder. No run may be under way."""
        if not any(last.model is model and last.scratch == scratch for last in self._assignments[-1:]):
            self._assignments.append(
                dask_worker.Assignment(secrets.token_hex(), model, scratch, _shared(model, scratch))
            )

    def end_runs(self) -> None:
        """The workers stay, for the next `assign`."""
        _quietly(self._end_solvers)
        self._assignments.clear()

    def run(self, physical: Array) -> list[Reply]:
        with self._starting:
            if self._keeper.ident is None and not self._closed.is_set():
                self._keeper.start()
        self._wait(self._connected)
        import cloudpickle

        try:
            # As bytes, so that the scheduler needs no localsus and a worker's failed import comes back.
            task = cloudpickle.dumps(_Call(self._assignments[-1], physical))
            outcome = self._result(self._client.submit(pickle.loads, task, pure=False))
        except (LocalsusError, Halted):
            raise
        except Exception as error:
            raise self._trouble or _explain(error) from None
        if isinstance(outcome, ModelError):
            raise outcome
        if self._queue:
            self._queue.note_result()
        return outcome

    def _result(self, future: Any) -> list[Reply] | ModelError:
        done = threading.Event()
        future.add_done_callback(lambda future: done.set())
        self._wait(done)
        while True:
            # If its worker dies just now, a finished task is waiting again.
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=_ANSWER_SECONDS)
            self._raise_trouble()

    def _wait(self, event: threading.Event) -> None:
        while not event.wait(_POLL_SECONDS):
            self._raise_trouble()

    def _raise_trouble(self) -> None:
        if self._trouble or self._closed.is_set():
            raise self._trouble or Halted

    def close(self) -> None:
        with self._starting:
            self._closed.set()
        if self._keeper.is_alive():
            self._keeper.join()

    def _keep(self) -> None:
        """Owns the connection from start to end, in a thread that no signal interrupts."""
        with contextlib.ExitStack() as cleanup:
            try:
                self._connect(cleanup)
                self._connected.set()
                while not self._closed.is_set():
                    self._look_after_workers()
            except Exception as error:
                self._trouble = error if isinstance(error, LocalsusError | Halted) else _explain(error)

    def _connect(self, cleanup: contextlib.ExitStack) -> None:
        target = self._target
        try:
            import distributed

            # Dask logs pages about a lost worker. The causes that matter come back as errors.
            for handler in logging.getLogger("distributed").handlers:
                cleanup.callback(handler.setLevel, handler.level)
                handler.setLevel(logging.CRITICAL)
            if target.job_queue:
                from localsus_cli.workers.job_queue import JobQueue

                self._queue = JobQueue(*target.job_queue, self._folder / "cluster")
                cleanup.callback(_quietly, self._queue.delete_keys)
                cleanup.callback(_quietly, self._queue.cluster.close, timeout=CONNECT_SECONDS)
                cleanup.callback(self._queue.cancel_jobs)
        except ImportError as error:
            raise ConfigError(
                f"cluster: needs the 'cluster' extra, but {error.name or 'cryptography'} is missing. "
                "Install it from a clone of localsus with: pip install '.[cluster]'"
            ) from None
        where = {"address": self._queue.cluster if self._queue else target.address}
        if target.scheduler_file:
            self._wait_for_file(target.scheduler_file)
            where = {"scheduler_file": str(target.scheduler_file)}
        # In two steps, so that one that fails to connect is closed too. Left to the garbage collector, it can
        # deadlock the next.
        self._client = distributed.Client.__new__(distributed.Client)
        cleanup.callback(_quietly, self._client.close, timeout=CONNECT_SECONDS)
        try:
            self._client.__init__(**where, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise ConfigError(
                f"Cannot connect to the Dask scheduler of {target.scheduler_file or target.address}: "
                f"{error}\nCheck that it is running, and that cluster: names it."
            ) from None
        cleanup.callback(_quietly, self._end_solvers)

    def _wait_for_file(self, path: Path) -> None:
        """A job script may only just have started the scheduler. Dask itself would wait for ever."""
        deadline = time.monotonic() + CONNECT_SECONDS
        while not (path.is_file() and path.stat().st_size):
            self._notify(f"Waiting for the scheduler file {path}")
            if self._closed.wait(_POLL_SECONDS) or time.monotonic() > deadline:
                raise ConfigError(
                    f"The scheduler file {path} is missing or empty. Start the scheduler first, with "
                    "`dask scheduler --scheduler-file FILE`."
                )

    def _look_after_workers(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("it has closed the connection")
        identity = self._ask(self._client.scheduler.identity, n_workers=-1)
        workers = identity["workers"].values()
        self.slots = max(1, sum(worker["nthreads"] for worker in workers))
        if self._queue:
            self._queue.tend([str(worker["name"]) for worker in workers])
        waiting = "Waiting in the queue for a job to start" if self._queue else "Waiting for Dask workers"
        self._notify((self._queue and self._queue.complaint) or (None if workers else waiting))
        if not (self._queue and self._queue.submitting):
            self._closed.wait(2 * _POLL_SECONDS)

    def _end_solvers(self) -> None:
        async def end() -> None:
            for assignment in reversed(self._assignments):
                await self._client.run(dask_worker.end_analysis, assignment.analysis, on_error="ignore")

        if self._client.status == "running":
            self._ask(end)

    def _ask(self, question: Callable[..., Any], **arguments: Any) -> Any:
        return self._client.sync(question, callback_timeout=_ANSWER_SECONDS, **arguments)


@dataclass(frozen=True)
class _Call:
    """Unpickles to the result of the evaluation."""

    assignment: dask_worker.Assignment
    physical: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return dask_worker.evaluate, (self.assignment, self.physical)


def _shared(model: Model, scratch: Path) -> tuple[Path, ...]:
    if isinstance(model, PythonModel):
        return (model.path,)
    return (scratch.parent,) if isinstance(model, CommandModel) else ()


def _quietly(action: Callable[..., object], **arguments: Any) -> None:
    """Taking leave of a scheduler that is gone can fail in many ways, none of which matters."""
    with contextlib.suppress(Exception):
        action(**arguments)


def _explain(error: Exception) -> ModelError:
    name = type(error).__name__
    if name == "KilledWorker":
        cause = (
            "Several Dask workers died while they ran the same point. A job's walltime or memory may be "
            "too small for one run."
        )
    elif isinstance(error, ImportError):
        cause = f"A Dask worker cannot import {error.name}. Install the same localsus and packages there."
    elif isinstance(error, OSError) or "Cancelled" in name or "Closed" in name:
        cause = "The connection to the Dask scheduler was lost. Start it again."
    else:
        cause = f"Dask failed with {name}: {error}"
    return ModelError(f"{cause}\n{dask_worker.RESUME}")
