"""`localsus report`: what an output folder holds, finished or not."""

import contextlib
import os
import shlex
import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from localsus_cli.cli import options
from localsus_cli.cli.output.terminal import plain, show, write_result
from localsus_cli.errors import ConfigError

if TYPE_CHECKING:
    from localsus_cli.reports.status import StatusFile


_MOST_REPEATS_SHOWN = 20


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of an analysis.")],
    html: options.Html = False,
    as_json: options.Json = False,
) -> None:
    """Summarise a finished or running analysis; --html draws it."""
    from localsus_cli.files import job_folders
    from localsus_cli.reports.files import REPORT_FILE, blaming_damage, output_folder, read_status

    names_report, folder = folder.is_file(), output_folder(folder)
    with blaming_damage(folder):
        status = read_status(folder)  # first, since the analysis may end at any moment
        if (folder / REPORT_FILE).exists() and (names_report or not status):
            _show_finished(folder, html, as_json)
        elif status:
            lines = _status_lines(status)
            if (folder / REPORT_FILE).exists():
                command = f"localsus report {shlex.quote(str(folder / REPORT_FILE))}"
                lines.append(
                    ("Earlier", f"the reports here are an earlier analysis's; `{command}` shows them")
                )
            _show_unfinished(folder, _state(status), lines, status, html, as_json)
        elif jobs := job_folders(folder):
            lines = [(job.name, _job_state(job)) for job in jobs]
            lines.append(("Next", f"localsus merge {shlex.quote(str(folder))}"))
            _show_unfinished(folder, "not merged", lines, {"jobs": dict(lines[:-1])}, html, as_json)
        elif (folder / "design" / REPORT_FILE).exists():
            _show_finished(folder / "design", html, as_json)
        elif not _show_curve(folder, html, as_json):
            found = [*folder.glob(f"*/{REPORT_FILE}"), *folder.glob(f"values/*/{REPORT_FILE}")]
            inner = sorted(str(path.parent) for path in found)
            hint = f"Did you mean {' or '.join(inner[:3])}?" if inner else "`localsus run CONFIG` writes one."
            raise ConfigError(f"{folder} holds no {REPORT_FILE} and no running analysis. {hint}")


def _show_finished(folder: Path, html: bool, as_json: bool) -> None:
    from localsus_cli.cli.output.summary import present
    from localsus_cli.reports.files import read_report, read_result

    page, variables = None, None
    if html:
        from localsus_cli.reports.html.pages import write_page

        page = write_page(read_result(folder), folder)
    with contextlib.suppress(ConfigError):  # a report alone can be read too, without its units
        variables = None if as_json else read_result(folder).typed_evidence.inputs.by_name
    present(read_report(folder), folder, page, as_json=as_json, variables=variables)


def _show_curve(folder: Path, html: bool, as_json: bool) -> bool:
    """False if the folder holds no finished sweep or solve."""
    from localsus_cli.cli.output.summary import conclude_solve, conclude_sweep
    from localsus_cli.studies.curve import Solution, read_curve

    stored = read_curve(folder)
    with contextlib.suppress(typer.Exit):  # `report` exits with 0 whatever the result
        if isinstance(stored, Solution):
            conclude_solve(stored, html=html, as_json=as_json)
        elif stored:
            conclude_sweep(stored, html=html, as_json=as_json)
    return stored is not None


def _show_unfinished(
    folder: Path, state: str, lines: list[tuple[str, str]], details: object, html: bool, as_json: bool
) -> None:
    from localsus_cli.cli.output.summary import labelled
    from localsus_cli.records import to_record
    from localsus_cli.reports.files import report_json

    if html:
        from localsus_cli.reports.html.pages import write_progress_page

        lines = [*lines, ("Page", str(write_progress_page(lines, state, folder)))]
    if as_json:
        write_result(report_json({"state": state, **to_record(details)}))
    else:
        show(plain(f"{folder}: {state}", "bold"), "", labelled(lines))


def _state(status: "StatusFile") -> str:
    """Of another host's process, only the age of its last update is known."""
    gone = status.host == socket.gethostname() and not _is_alive(status.pid)
    return "stopped" if status.stopped or gone else "running"


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _status_lines(status: "StatusFile") -> list[tuple[str, str]]:
    from localsus_cli.reports.text.numerals import duration
    from localsus_cli.reports.text.wording import progress_line

    repeats = sorted(status.repeats, key=lambda repeat: repeat.finished)
    lines = [("Calls", f"{sum(repeat.calls for repeat in repeats):,} so far")]
    if status.total_repeats > 1:
        done = sum(repeat.finished for repeat in repeats)
        lines.append(("Repeats", f"{done} of {status.total_repeats} finished"))
    lines += [(f"Repeat {repeat.repeat}", progress_line(repeat)) for repeat in repeats[:_MOST_REPEATS_SHOWN]]
    lines += [(label, text) for label, text in (("Notice", status.notice), ("Cause", status.stopped)) if text]
    age = duration(max(0.0, time.time() - status.updated))
    lines.append(("Updated", f"{age} ago, by process {status.pid} on {status.host}"))
    if _state(status) == "stopped":
        lines.append(("Next", "the same command resumes it"))
    return lines


def _job_state(job: Path) -> str:
    from localsus_cli.reports.files import REPORT_FILE, read_status
    from localsus_cli.reports.text.wording import progress_line

    if status := read_status(job):
        return ": ".join([_state(status), *map(progress_line, status.repeats)])
    return "finished" if (job / REPORT_FILE).exists() else "not begun"
