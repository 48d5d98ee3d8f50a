"""The reports in an output folder: writing them at one stroke, and reading them back."""

import contextlib
import json
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from localsus_cli.errors import ConfigError
from localsus_cli.files import sync_folder, write_atomically
from localsus_cli.records import Record, to_record
from localsus_cli.reports.csv_tables import failures_table, levels_table, periods_table, runs_table
from localsus_cli.reports.formats import parse
from localsus_cli.reports.report import SCHEMA_VERSION
from localsus_cli.reports.result import Result
from localsus_cli.reports.status import STATUS_FILE, STATUS_VERSION, StatusFile
from localsus_cli.text import decode_text

REPORT_FILE = "report.json"
EVIDENCE_FILE = "evidence.json"
PAGE_FILE = "report.html"
RUNS_FILE, LEVELS_FILE, FAILURES_FILE = "runs.csv", "levels.csv", "failures.csv"
PERIODS_FILE = "periods.csv"
ALL_REPORTS = (REPORT_FILE, EVIDENCE_FILE, RUNS_FILE, LEVELS_FILE, FAILURES_FILE, PERIODS_FILE, PAGE_FILE)
_READY_FOLDER = ".reports"

_REMEDY = "Run the analysis again to rewrite it; recorded evaluations are not paid for twice."


def report_json(report: object) -> str:
    return json.dumps(report, default=to_record, indent=2, allow_nan=False) + "\n"


def write_reports(result: Result, folder: Path) -> None:
    """Write every report but the page, and mark the analysis in `folder` as finished."""
    runs = result.typed_report.runs
    contents = {
        RUNS_FILE: runs_table(runs),
        LEVELS_FILE: levels_table(runs),
        FAILURES_FILE: failures_table(result.typed_report, result.typed_evidence),
        EVIDENCE_FILE: json.dumps(result.evidence, separators=(",", ":"), allow_nan=False),
        REPORT_FILE: report_json(result.report),
    }
    if periods := result.typed_report.periods:
        contents[PERIODS_FILE] = periods_table(periods)
    with writing_to(folder):
        _move_into_place(folder)
        if not periods:
            (folder / PERIODS_FILE).unlink(missing_ok=True)
        draft = folder / f"{_READY_FOLDER}.{secrets.token_hex(4)}.tmp"
        try:
            for name, content in contents.items():
                write_atomically(draft / name, content)
            # From here on the new reports count, all of them. Until here, the old ones did.
            draft.rename(folder / _READY_FOLDER)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            _move_into_place(folder)
        (folder / STATUS_FILE).unlink(missing_ok=True)


def _move_into_place(folder: Path) -> None:
    ready = folder / _READY_FOLDER
    if ready.exists():
        # A page drawn from an earlier result must not pass for this one's.
        (folder / PAGE_FILE).unlink(missing_ok=True)
        # The report goes last, so that whoever waits for that file finds the others too.
        for name in reversed(ALL_REPORTS):
            if (ready / name).exists():
                (ready / name).replace(folder / name)
        sync_folder(folder)
        shutil.rmtree(ready)


def current_file(folder: Path, name: str) -> Path:
    """Where a report is, also after a crash that left some of them short of their place."""
    ready = folder / _READY_FOLDER / name
    return ready if ready.exists() else folder / name


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(
            f"Cannot write the reports to {folder}: {error.strerror}. "
            "Mend that, then run the same command again."
        ) from error


def read_record(path: Path, newest_version: int, remedy: str = _REMEDY) -> Record:
    try:
        record = json.loads(decode_text(path.read_bytes()))
    except FileNotFoundError:
        raise ConfigError(f"{path} is missing. {remedy}") from None
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid JSON ({error}). {remedy}") from None
    if not isinstance(record, dict) or not isinstance(record.get("schema_version"), int):
        raise ConfigError(f"{path} was not written by localsus: it has no schema_version.")
    if record["schema_version"] > newest_version:
        raise ConfigError(
            f"{path} has format version {record['schema_version']}, and this localsus reads up to "
            f"{newest_version}. Upgrade localsus."
        )
    return record


def read_report(folder: Path) -> Record:
    return read_record(current_file(folder, REPORT_FILE), SCHEMA_VERSION)


def read_status(folder: Path) -> StatusFile | None:
    try:
        return parse(StatusFile, read_record(folder / STATUS_FILE, STATUS_VERSION))
    except ConfigError:
        if (folder / STATUS_FILE).exists():
            raise
        return None


def is_finished(folder: Path) -> bool:
    """While there is a status, any report beside it is that of an earlier analysis."""
    return not (folder / STATUS_FILE).exists() and (folder / REPORT_FILE).exists()


def read_result(folder: Path) -> Result:
    return Result(read_report(folder), read_record(current_file(folder, EVIDENCE_FILE), SCHEMA_VERSION))


@contextlib.contextmanager
def blaming_damage(place: object) -> Iterator[None]:
    """Stored files are trusted to be as written. When an edited one trips a reader up, say so."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise ConfigError(f"A report in {place} is incomplete or was edited ({cause}). {_REMEDY}") from error


def output_folder(path: Path) -> Path:
    """The folder that a user means, who may have named its report instead."""
    if path.is_dir():
        return path
    if path.name == REPORT_FILE and path.exists():
        return path.parent
    problem = "is a file" if path.exists() else "does not exist"
    raise ConfigError(
        f"{path} {problem}. Give the output folder of an analysis, such as results/{path.stem}."
    )
