"""A Dask scheduler of our own, with its workers as jobs that dask-jobqueue submits."""

import contextlib
import getpass
import logging
import re
import shlex
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import dask

from localsus_cli.errors import ConfigError, ModelError
from localsus_cli.evaluation import remote
from localsus_cli.models.outputs import last_lines

# Dask always serves some pages over plain HTTP. They stay on the host.
_LOOPBACK = "127.0.0.1:0"
_ABSENT_SECONDS = 5.0
_LONGEST_LISTING_PAUSE = 60.0
_LOSSES_PER_JOB = 3


@dataclass
class _Job:
    name: str
    handle: Any  # dask-jobqueue's
    listed: bool = False  # whether the queue has ever shown it
    last_seen: float | None = None  # when its worker was last connected


class JobQueue:
    """dask-jobqueue neither replaces a job that expires nor notices one that never starts. `tend` does."""

    def __init__(self, kind: str, options: dict[str, Any], folder: Path) -> None:
        self._kind = kind
        self._count = options["jobs"]
        self._logs = Path(options.get("log_directory", folder))
        self._keys = Path(options.get("shared_temp_directory", folder))
        self._jobs: list[_Job] = []
        self._submitted = 0
        self._fruitless_losses = 0
        self._listed_at = self._submitted_at = time.monotonic()
        cluster_class = _cluster_class(kind)
        if not shutil.which(program := cluster_class.job_cls.submit_command):
            raise ConfigError(
                f"cluster.{kind} needs the program {program}, which is not on the PATH. "
                "Run localsus on a host that can submit jobs."
            )
        self._keys.mkdir(parents=True, exist_ok=True)
        try:
            self.cluster = cluster_class(**self._arguments(options, cluster_class.job_cls))
        except (ValueError, RuntimeError, OSError) as error:
            raise ConfigError(f"cluster.{kind}: {error}") from None

    def _arguments(self, options: dict[str, Any], job_class: Any) -> dict[str, Any]:
        def option(name: str) -> Any:
            return options.get(name) or dask.config.get(f"jobqueue.{self._kind}.{name}", None)

        if not option("memory"):
            raise ValueError("give the memory of each job, such as 'memory: 4GB'.")
        scheduler = {
            "dashboard": False,
            "dashboard_address": _LOOPBACK,
            **(option("scheduler_options") or {}),
        }
        flags = ["--no-dashboard", "--dashboard-address", _LOOPBACK, "--preload", remote.__name__]
        return {name: value for name, value in options.items() if name != "jobs"} | {
            "job_cls": _quoting(job_class, [self._logs, self._keys]),
            "log_directory": str(self._logs),
            "shared_temp_directory": str(self._keys),
            "scheduler_options": scheduler,
            "worker_extra_args": flags + (option("worker_extra_args") or []),
            "silence_logs": logging.CRITICAL,
        }

    def note_result(self) -> None:
        self._fruitless_losses = 0

    def tend(self, worker_names: list[str]) -> None:
        """Submit one job that is wanted, and look after the others. Raises when waiting is hopeless."""
        now = time.monotonic()
        if self.submitting:
            self._submit()
        for job in list(self._jobs):
            if any(name == job.name or name.startswith(f"{job.name}-") for name in worker_names):
                job.last_seen = now
            elif job.last_seen is not None and now - job.last_seen > _ABSENT_SECONDS:
                self._replace(job)
        # Ever more rarely, since the queue's daemon serves everyone.
        pause = min(max(1.0, (now - self._submitted_at) / 4), _LONGEST_LISTING_PAUSE)
        if not self.submitting and (self._listed_at < self._submitted_at or now - self._listed_at > pause):
            self._listed_at = time.monotonic()
            self._drop_jobs_that_never_started()

    @property
    def submitting(self) -> bool:
        return self._submitted < self._count

    def _submit(self) -> None:
        name = f"localsus-{self._submitted}"
        scheduler, spec = self.cluster.scheduler, self.cluster.new_spec
        handle = spec["cls"](scheduler.contact_address or scheduler.address, name=name, **spec["options"])
        try:
            self.cluster.sync(handle.start)
        except (RuntimeError, ValueError, OSError) as error:
            kind = ModelError if self._submitted else ConfigError
            cause = str(error).rpartition("stderr:")[2].strip() or error
            raise kind(
                f"{handle.submit_command} refused a job. Check cluster.{self._kind}.\n{cause}"
            ) from None
        self._jobs.append(_Job(name, handle))
        self._submitted += 1
        self._submitted_at = time.monotonic()

    def _replace(self, job: _Job) -> None:
        self._cancel(job)
        self._fruitless_losses += 1
        if self._fruitless_losses >= _LOSSES_PER_JOB * self._count:
            raise ModelError(
                f"{self._fruitless_losses} jobs in a row ended before they finished a model run. "
                f"Raise walltime or memory under cluster.{self._kind}.{self._log(job)}"
            )
        self._submit()

    def _drop_jobs_that_never_started(self) -> None:
        waiting = [job for job in self._jobs if job.last_seen is None]
        if not waiting or (listed := _unfinished_jobs(self._kind)) is None:
            return
        for job in waiting:
            if job.handle.job_id in listed:
                job.listed = True
            elif job.listed or self._log_files(job):  # or else this site's listing may not show our jobs
                self._cancel(job)
        if not self._jobs:
            raise ModelError(
                f"Job {job.handle.job_id}, the last of ours, left the queue before its worker connected. "
                f"It was cancelled, or could not start Python, reach this host or see the shared folder "
                f"{self._keys}.{self._log(job)}"
            )

    def _log_files(self, job: _Job) -> list[Path]:
        number = re.compile(rf"(?<![0-9]){job.handle.job_id}(?![0-9])")
        return sorted(path for path in self._logs.glob("*") if number.search(path.name))

    def _log(self, job: _Job) -> str:
        ends = ((path, last_lines(path)) for path in self._log_files(job))
        return "".join(f"\nThe end of {path}:\n{lines}" for path, lines in ends if lines)

    def _cancel(self, job: _Job) -> None:
        self._jobs.remove(job)
        with contextlib.suppress(OSError):
            self.cluster.sync(job.handle.close)

    def cancel_jobs(self) -> None:
        for job in list(self._jobs):
            self._cancel(job)


def _cluster_class(kind: str) -> Any:
    # Its import would take over SIGINT, to exit with 0, and fails outside the main thread.
    with mock.patch("signal.signal"):
        import dask_jobqueue

    return getattr(dask_jobqueue, f"{kind.upper()}Cluster")


def _unfinished_jobs(kind: str) -> set[str] | None:
    """Job numbers, or None if the queue does not answer."""
    squeue = ["squeue", "--all", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    command = {"slurm": squeue, "pbs": ["qstat"], "sge": ["qstat"], "lsf": ["bjobs"]}[kind]
    try:
        listing = subprocess.run(command, capture_output=True, check=True, timeout=30, start_new_session=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*([0-9]+)", listing.stdout.decode(errors="replace"), re.MULTILINE))


def _quoting(job_class: Any, folders: list[Path]) -> type:
    """dask-jobqueue writes paths into its scripts unquoted, which breaks under `my runs/`."""
    longest_first = sorted(map(str, folders), key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, longest_first)))

    class Job(job_class):
        def job_script(self) -> str:
            return pattern.sub(lambda match: shlex.quote(match[0]), super().job_script())

    return Job
