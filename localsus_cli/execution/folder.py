"""The output folder: holding it for one command, and keeping earlier results from passing for this one's."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.journal.csv_table import EVALUATIONS_FILE
from localsus_cli.evaluation.journal.format import JOURNAL_FILE, KEEP_TABLE
from localsus_cli.evaluation.journal.watched import WATCHED_FILE, WatchList
from localsus_cli.evaluation.journal.writing import START_AFRESH, Journal
from localsus_cli.evaluation.runs import Signature
from localsus_cli.execution.lock import FolderLock, hold_folder
from localsus_cli.execution.signals import interruptible
from localsus_cli.files import free_name, job_folders, sync_folder
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.sources import IF_IT_IS_OUTPUT
from localsus_cli.reports.files import ALL_REPORTS, REPORT_FILE
from localsus_cli.reports.status import STATUS_FILE
from localsus_cli.workers.pending import PENDING_FILE
from localsus_cli.workers.pending_rows import ASKED_FILE

if TYPE_CHECKING:
    from localsus_cli.execution.paid import Workers


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[FolderLock]:
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(hold_folder(folder))
        except OSError as error:
            cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise ConfigError(f"Cannot use {folder} as the output folder: {cause}.") from None
        yield lock


def open_journal(
    folder: Path,
    inputs: Inputs,
    fingerprint: dict[str, str],
    fresh: bool,
    signature: Signature | None = None,
    confirm: Callable[[], None] = lambda: None,
    listed: WatchList | None = None,
) -> Journal:
    if not fresh:
        journal = Journal(folder, inputs, fingerprint, signature, confirm, listed)
        # In a folder that no analysis has used, such a table is the user's own.
        was_used = any((folder / name).exists() for name in (JOURNAL_FILE, REPORT_FILE, STATUS_FILE))
        if was_used and journal.has_left_its_table:
            raise ConfigError(
                f"{journal.path} is missing or empty, so its runs would be paid for again. Add --fresh to "
                f"start afresh. {KEEP_TABLE}"
            )
        if journal.header and not (journal.changed or journal.changed_files):
            return journal
        # A model that has never given a value may be mended without ceremony.
        if journal.header and (journal.holds_results or (folder / PENDING_FILE).exists()):
            raise ConfigError(changed_model(journal))
    # The journal goes last, so that a crash in between cannot leave old points to a new journal.
    handed_out = (PENDING_FILE, ASKED_FILE) if fresh or journal.header else ()
    _set_aside(folder, *handed_out, EVALUATIONS_FILE, *[JOURNAL_FILE] * bool(handed_out))
    (folder / WATCHED_FILE).unlink(missing_ok=True)
    sync_folder(folder)
    return Journal(folder, inputs, fingerprint, signature, confirm, listed)


def changed_model(journal: Journal) -> str:
    parts = ", ".join(journal.changed or map(str, journal.changed_files))
    way_out = IF_IT_IS_OUTPUT * (not journal.changed)
    return (
        f"The model has changed since {journal.path} was written, so its values may no longer hold. "
        f"Changed: {parts}.\nUndo the change to resume. {START_AFRESH}{way_out}"
    )


def _set_aside(folder: Path, *names: str) -> None:
    for name in names:
        if (folder / name).exists():
            (folder / name).rename(free_name(folder / name))


def withdraw_reports(folder: Path) -> None:
    """For a caller who wants no earlier report to outlast a new start. An analysis keeps them."""
    for name in ALL_REPORTS:
        (folder / name).unlink(missing_ok=True)


def link_lone_job(job: Path) -> None:
    """While a job is the only one under its output folder, that folder shows its reports too."""
    if job_folders(job.parent) == [job] and not os.path.lexists(job.parent / REPORT_FILE):
        for name in reversed(ALL_REPORTS):
            with contextlib.suppress(OSError):  # a courtesy, and not every file system has links
                if (job / name).exists():
                    (job.parent / name).symlink_to(Path(job.name, name))
    # Looked at again, since another job may have started meanwhile.
    if job_folders(job.parent) != [job]:
        unlink_jobs(job.parent)


def unlink_jobs(parent: Path) -> None:
    for name in ALL_REPORTS:
        if (parent / name).is_symlink():
            (parent / name).unlink(missing_ok=True)


@dataclass
class HeldFolder:
    folder: Path  # it holds the lock and the status
    stop: threading.Event
    lock: FolderLock
    cleanup: contextlib.ExitStack
    paid_into: set[Path] = field(default_factory=set)  # the journals to which this command has added runs
    checked: set[Path] = field(default_factory=set)  # those whose old runs it has made again

    @cached_property
    def workers(self) -> "Workers":
        from localsus_cli.execution.paid import Workers  # a formula needs no processes

        return self.cleanup.enter_context(contextlib.closing(Workers()))


@contextlib.contextmanager
def hold(folder: Path, advice: str) -> Iterator[HeldFolder]:
    """`advice` tells how to go on after a signal."""
    stop = threading.Event()
    with interruptible(stop, advice), claim(folder) as lock, contextlib.ExitStack() as cleanup:
        yield HeldFolder(folder, stop, lock, cleanup)
