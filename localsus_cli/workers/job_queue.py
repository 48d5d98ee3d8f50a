"""A Dask scheduler of our own, with its workers as jobs of Slurm, PBS, SGE or LSF."""

import contextlib
import getpass
import logging
import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import dask
from dask.utils import parse_bytes

from localsus_cli.errors import ConfigError, ModelError
from localsus_cli.models.command.readers import last_lines
from localsus_cli.workers import dask_worker

_ANSWER_SECONDS = 120.0
_FULL_TIME = re.compile(r"(?:(\d+)-)?(\d+):(\d+):(\d+)")
# A site's wrapper may print other numbers first, such as what is left of an allocation.
_RECEIPTS = {
    "slurm": r"Submitted batch job (\d+)",
    "pbs": r"^(\d+)(?:\.\S+)?$",
    "sge": r"Your job (\d+)",
    "lsf": r"Job <(\d+)>",
}
_BUSY = re.compile(
    r"timed out|try again|temporarily|not responding|(unable to|cannot|failed to) (contact|connect)",
    re.IGNORECASE,
)

# Dask always serves some pages over plain HTTP. They stay on the host.
_LOOPBACK = "127.0.0.1:0"
_RESTART_SECONDS = 15.0  # for a nanny; without one, a lost worker never returns
_LONGEST_LISTING_PAUSE = 60.0
_LOSSES_PER_JOB = 3
_PAUSES_AFTER_REFUSALS = (1.0, 4.0, 15.0, 60.0)  # the last is repeated while any job of ours is left
_LEAST_MEMORY = 2**20


class Refused(Exception):
    """A job was not accepted. The message holds the scheduler's own words."""

    @property
    def is_busy(self) -> bool:
        return bool(_BUSY.search(str(self)))


def native_walltime(kind: str, walltime: str) -> str:
    """`[days-]hours:minutes:seconds` as `kind` writes it. Other forms are that scheduler's own already."""
    if kind == "slurm" or not (match := _FULL_TIME.fullmatch(walltime)):
        return walltime
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    hours += 24 * days
    if kind != "lsf":
        return f"{hours:02}:{minutes:02}:{seconds:02}"
    hours, minutes = divmod(60 * hours + minutes + math.ceil(seconds / 60), 60)
    return f"{hours:02}:{minutes:02}"


def sge_requests(cores: int, memory_bytes: int, directives: list[str]) -> list[str]:
    """dask-jobqueue asks SGE for neither cores nor memory. These are the names that most sites use."""
    given = " ".join(directives)
    own_slots = re.search(r"-pe\s+\S+\s+(\d*)", given)
    slots = int(own_slots[1] or 1) if own_slots else cores
    requests = [f"-pe smp {cores}"] if cores > 1 and not own_slots else []
    if not re.search(r"(mem|rss|ram|free|data)\w*=", given):
        requests.append(f"-l mem_free={math.ceil(memory_bytes / slots / 2**20)}M")  # SGE counts by the slot
    return requests


def submit(kind: str, job: Any) -> str:
    """The number that the queue gives a job of dask-jobqueue's, whose own way drops what bsub says."""
    try:
        with tempfile.NamedTemporaryFile("w+", suffix=".sh", encoding="utf-8") as script:
            script.write(job.job_script())
            script.seek(0)
            if getattr(job, "use_stdin", False):
                answer = _ask([job.submit_command], script)
            else:
                answer = _ask([job.submit_command, script.name])
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Refused(str(error)) from None
    if not answer.returncode:
        for receipt in (_RECEIPTS[kind], job.job_id_regexp):
            if number := re.search(receipt, answer.stdout, re.MULTILINE):
                return number[1]
    words = "\n".join(filter(None, [answer.stderr.strip(), answer.stdout.strip()]))
    raise Refused(words or f"It printed nothing, and exited with code {answer.returncode}.")


def cancel(program: str, numbers: list[str]) -> None:
    """A job that this misses ends by itself, once its worker finds the scheduler gone."""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        _ask([program, *numbers])


def list_jobs(kind: str) -> dict[str, bool] | None:
    """Whether each job in the queue, by its number, can still run. None if the queue does not answer."""
    squeue = ["squeue", "--all", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        answer = _ask(
            {"slurm": squeue, "pbs": ["qstat"], "sge": ["qstat"], "lsf": ["bjobs"]}[kind], seconds=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode and "No unfinished job" not in answer.stderr:  # which is an error to some bjobs
        return None
    rows = re.findall(r"^\s*([0-9]+)(.*)", answer.stdout, re.MULTILINE)
    # SGE keeps a job that it could not start for ever, in the state Eqw.
    return {number: "Eqw" not in rest.split() for number, rest in rows}


def _ask(
    command: list[str], stdin: Any = subprocess.DEVNULL, seconds: float = _ANSWER_SECONDS
) -> subprocess.CompletedProcess[str]:
    # In a session of its own, since Ctrl-C between a submission and its receipt would orphan the job.
    return subprocess.run(
        command, stdin=stdin, capture_output=True, errors="replace", timeout=seconds, start_new_session=True
    )


@dataclass
class _Job:
    name: str
    number: str
    listed: bool = False  # whether the queue has ever shown it
    last_seen: float | None = None  # when its worker was last connected


class JobQueue:
    """dask-jobqueue neither replaces a job that expires nor notices one that never starts. `tend` does."""

    def __init__(self, kind: str, options: dict[str, Any], folder: Path) -> None:
        self._kind = kind
        self._options = options
        cluster_class = _cluster_class(kind)
        self._job_class = cluster_class.job_cls
        self._wanted = options["jobs"]  # still to be submitted
        self._logs = Path(self._option("log_directory") or folder).expanduser().absolute()
        self._keys = Path(self._option("shared_temp_directory") or folder).expanduser().absolute()
        self._jobs: list[_Job] = []
        self._attempts = self._refusals = self._fruitless_losses = 0
        self._accepted_any = self._has_fresh_result = False  # the latter since the latest submission
        self._listed_at = self._submitted_at = self._submit_after = time.monotonic()
        self.complaint: str | None = None  # why a job that is wanted is not in the queue
        if not shutil.which(program := self._job_class.submit_command):
            raise ConfigError(
                f"cluster.{kind} needs the program {program}, which is not on the PATH. "
                "Run localsus on a host that can submit jobs."
            )
        try:
            self._keys.mkdir(parents=True, exist_ok=True)
            self.cluster = cluster_class(**self._arguments())
        except (ValueError, RuntimeError, OSError) as error:
            raise ConfigError(f"cluster.{kind}: {error}") from None

    def delete_keys(self) -> None:
        """dask-jobqueue leaves its temporary files to the garbage collector, which may never come."""
        for held in vars(self.cluster).values():
            if isinstance(held, tempfile._TemporaryFileWrapper):
                held.close()

    def _option(self, name: str) -> Any:
        return self._options.get(name, dask.config.get(f"jobqueue.{self._kind}.{name}", None))

    def _arguments(self) -> dict[str, Any]:
        memory = parse_bytes(self._option("memory") or 0)
        if memory < _LEAST_MEMORY:
            raise ValueError("give the memory of each job with its unit, such as 'memory: 4GB'.")
        scheduler = {
            "dashboard": False,
            "dashboard_address": _LOOPBACK,
            **(self._option("scheduler_options") or {}),
        }
        flags = ["--no-dashboard", "--dashboard-address", _LOOPBACK, "--preload", dask_worker.__name__]
        arguments = {name: value for name, value in self._options.items() if name != "jobs"} | {
            "job_cls": _quoting(self._job_class, [self._logs, self._keys, Path(sys.executable)]),
            "log_directory": str(self._logs),
            "shared_temp_directory": str(self._keys),
            "scheduler_options": scheduler,
            "worker_extra_args": flags + (self._option("worker_extra_args") or []),
            "silence_logs": logging.CRITICAL,
        }
        if walltime := self._option("walltime"):
            arguments["walltime"] = native_walltime(self._kind, str(walltime))
        if self._kind == "sge" and not self._option("resource_spec"):
            own = self._option("job_extra_directives") or self._option("job_extra") or []
            arguments["job_extra_directives"] = own + sge_requests(self._option("cores"), memory, own)
        return arguments

    def note_result(self) -> None:
        self._fruitless_losses, self._has_fresh_result = 0, True

    def tend(self, worker_names: list[str]) -> None:
        """Submit one job that is wanted, and look after the others. Raises when waiting is hopeless."""
        now = time.monotonic()
        patience = _RESTART_SECONDS if self._options["nanny"] else 0.0
        if self.submitting:
            self._submit()
        for job in list(self._jobs):
            if any(name == job.name or name.startswith(f"{job.name}-") for name in worker_names):
                job.last_seen = now
            elif job.last_seen is not None and now - job.last_seen >= patience:
                self._replace(job)
        # Ever more rarely, since the queue's daemon serves everyone.
        pause = min(max(1.0, (now - self._submitted_at) / 4), _LONGEST_LISTING_PAUSE)
        if not self.submitting and (self._listed_at < self._submitted_at or now - self._listed_at > pause):
            self._listed_at = time.monotonic()
            self._drop_jobs_that_never_started()

    @property
    def submitting(self) -> bool:
        return self._wanted > 0 and time.monotonic() >= self._submit_after

    def _submit(self) -> None:
        # A name is used once, since a submission that timed out may have been accepted all the same.
        name = f"localsus-{self._attempts}"
        self._attempts += 1
        scheduler, spec = self.cluster.scheduler, self.cluster.new_spec
        job = spec["cls"](scheduler.contact_address or scheduler.address, name=name, **spec["options"])
        try:
            self._jobs.append(_Job(name, submit(self._kind, job)))
        except Refused as refusal:
            self._back_off(refusal)
            return
        self._wanted -= 1
        self._accepted_any, self._refusals, self.complaint = True, 0, None
        self._submitted_at, self._has_fresh_result = time.monotonic(), False

    def _back_off(self, refusal: Refused) -> None:
        """A queue that is busy, or that limits a user's jobs, must not cost the runs under way."""
        refused = f"{self._job_class.submit_command} refused a job"
        if not (self._accepted_any or refusal.is_busy):
            raise ConfigError(f"{refused}. Check cluster.{self._kind}.\n{refusal}")
        pauses = _PAUSES_AFTER_REFUSALS
        if self._refusals >= len(pauses) and not self._jobs:
            raise ModelError(
                f"{refused} {self._refusals + 1} times in a row:\n{refusal}\n{dask_worker.RESUME}"
            )
        self._submit_after = time.monotonic() + pauses[min(self._refusals, len(pauses) - 1)]
        self._refusals += 1
        self.complaint = f"{refused}, which will be tried again: {' '.join(str(refusal).split())}"

    def _replace(self, job: _Job) -> None:
        self._cancel([job])
        self._fruitless_losses += 1
        if self._fruitless_losses >= _LOSSES_PER_JOB * self._options["jobs"]:
            raise ModelError(
                f"{self._fruitless_losses} jobs in a row ended before they finished a model run. "
                f"Raise walltime ({self._option('walltime')}) or memory ({self._option('memory')}) "
                f"under cluster.{self._kind}.{self._log(job)}"
            )
        self._wanted += 1

    def _drop_jobs_that_never_started(self) -> None:
        waiting = [job for job in self._jobs if job.last_seen is None]
        if not waiting or (can_run := list_jobs(self._kind)) is None:
            return
        for job in waiting:
            job.listed |= job.number in can_run
            # Without either sign of it, this site's listing may not show our jobs.
            if not can_run.get(job.number) and (job.listed or self._log_files(job)):
                self._cancel([job])
        if not self._jobs and self._has_fresh_result:  # its worker came and went between two looks
            self._wanted += 1
        elif not self._jobs:
            raise ModelError(
                f"Job {job.number}, the last of ours, ended before its worker connected. "
                f"It was cancelled, or could not start Python, reach this host or see the shared folder "
                f"{self._keys}.{self._log(job)}"
            )

    def _log_files(self, job: _Job) -> list[Path]:
        number = re.compile(rf"(?<![0-9]){job.number}(?![0-9])")
        # The hidden files are the TLS keys, whose random names may hold the number too.
        return sorted(path for path in self._logs.glob("[!.]*") if number.search(path.name))

    def _log(self, job: _Job) -> str:
        ends = ((path, last_lines(path)) for path in self._log_files(job))
        return "".join(f"\nThe end of {path}:\n{lines}" for path, lines in ends if lines)

    def _cancel(self, jobs: list[_Job]) -> None:
        self._jobs = [job for job in self._jobs if job not in jobs]
        cancel(self._job_class.cancel_command, [job.number for job in jobs])

    def cancel_jobs(self) -> None:
        if self._jobs:
            self._cancel(self._jobs)


def _cluster_class(kind: str) -> Any:
    # Its import would take over SIGINT, to exit with 0, and fails outside the main thread.
    with mock.patch("signal.signal"):
        import dask_jobqueue

    return getattr(dask_jobqueue, f"{kind.upper()}Cluster")


def _quoting(job_class: Any, paths: list[Path]) -> type:
    """dask-jobqueue writes paths into its scripts unquoted, which breaks under `my runs/`."""
    longest_first = sorted(map(str, paths), key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, longest_first)))

    class Job(job_class):
        def job_script(self) -> str:
            return pattern.sub(lambda match: shlex.quote(match[0]), super().job_script())

    return Job
