"""What runs on a Dask worker. It imports no method, and so no torch."""

import signal
import socket
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from threading import Lock

from localsus_cli.arrays import Array
from localsus_cli.errors import ModelError
from localsus_cli.evaluation.failures import seconds_of_doubt
from localsus_cli.models.contract import Model, Reply
from localsus_cli.models.processes import Stopped, stop_all
from localsus_cli.models.python.function import CallableModel
from localsus_cli.workers.processes import ProcessRunner

RESUME = "Finished evaluations are kept; the same command resumes."

_running: Counter[str] = Counter()
_ended: set[str] = set()
_function_runners: dict[str, ProcessRunner] = {}
_lock = Lock()


@dataclass(frozen=True)
class Assignment:
    analysis: str  # tells this analysis from others that use the same workers
    model: Model
    scratch: Path
    shared: tuple[Path, ...]  # what the worker must be able to see


def dask_setup(worker: object) -> None:
    """Dask calls this in the workers of our own jobs, whose orderly exit on SIGTERM can hang for ever."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def evaluate(assignment: Assignment, physical: Array) -> list[Reply] | ModelError:
    """An error comes back as a value, which Dask neither logs nor wraps."""
    from distributed import Reschedule, Status, get_worker

    for path in assignment.shared:
        if not path.exists():
            return ModelError(
                f"The Dask worker on {socket.gethostname()} cannot see {path}. The model's files and the "
                "output folder must be in a shared folder, at the same path on every host."
            )
    try:
        replies = _evaluate(assignment, physical)
    except ModelError as error:
        return error
    # A solver that ended with its job has not failed.
    time.sleep(seconds_of_doubt(replies))
    if get_worker().status in (Status.closing, Status.closed):
        raise Reschedule
    return replies


def _evaluate(assignment: Assignment, physical: Array) -> list[Reply]:
    with _lock:
        _running[assignment.analysis] += 1
    try:
        while assignment.analysis not in _ended:
            try:
                return _run(assignment, physical)
            except Stopped:
                continue  # perhaps by the end of another analysis on this worker
        raise Stopped("The analysis has ended.")
    finally:
        with _lock:
            _running[assignment.analysis] -= 1


def _run(assignment: Assignment, physical: Array) -> list[Reply]:
    """No model runs in the worker's own process, so a worker's death is never the model's crash."""
    if not isinstance(assignment.model, CallableModel):
        return assignment.model.run(physical, assignment.scratch)
    with _lock:
        if assignment.analysis in _ended:
            raise Stopped("The analysis has ended.")
        if not (runner := _function_runners.get(assignment.analysis)):
            runner = _function_runners[assignment.analysis] = ProcessRunner(assignment.model, slots=1)
    return runner.run(physical)


def end_analysis(analysis: str) -> None:
    """Cancelling a task would leave its solver running."""
    with _lock:
        _ended.add(analysis)
        runner = _function_runners.pop(analysis, None)
    if runner:
        runner.close()
    elif _running[analysis]:
        stop_all()
