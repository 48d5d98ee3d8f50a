"""The files of an output folder."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from localsus_cli.errors import ConfigError
from localsus_cli.files import write_atomically
from localsus_cli.reports.record import Record
from localsus_cli.reports.result import Result
from localsus_cli.reports.running import STATUS_FILE
from localsus_cli.reports.tables import failures_table, levels_table, runs_table

REPORT_FILE = "report.json"
EVIDENCE_FILE = "evidence.json"
PAGE_FILE = "report.html"
RUNS_FILE, LEVELS_FILE, FAILURES_FILE = "runs.csv", "levels.csv", "failures.csv"
ALL_REPORTS = (REPORT_FILE, EVIDENCE_FILE, RUNS_FILE, LEVELS_FILE, FAILURES_FILE, PAGE_FILE)


def report_json(report: Record | list[Record]) -> str:
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def write_reports(result: Result, folder: Path) -> None:
    """Write every report but the page, and mark the analysis in `folder` as finished."""
    runs = result.report["runs"]
    contents = {
        RUNS_FILE: runs_table(runs),
        LEVELS_FILE: levels_table(runs),
        FAILURES_FILE: failures_table(result.report, result.evidence),
        EVIDENCE_FILE: json.dumps(result.evidence, separators=(",", ":"), allow_nan=False),
        # Last, so that whoever waits for this file finds the others too.
        REPORT_FILE: report_json(result.report),
    }
    with writing_to(folder):
        # A page drawn from an earlier result must not pass for this one's.
        (folder / PAGE_FILE).unlink(missing_ok=True)
        for name, content in contents.items():
            write_atomically(folder / name, content)
        (folder / STATUS_FILE).unlink(missing_ok=True)


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(
            f"Cannot write the reports to {folder}: {error.strerror}. "
            "Mend that, then run the same command again."
        ) from error
