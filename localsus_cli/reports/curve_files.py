"""The files of a `sweep` or a `solve`. They lie beside the folder's own report, and never replace it."""

import contextlib
import csv
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.diagnostics import Diagnostic
from localsus_cli.files import write_atomically
from localsus_cli.records import Typed
from localsus_cli.reports.csv_tables import csv_text
from localsus_cli.reports.files import blaming_damage, read_record, report_json, writing_to
from localsus_cli.reports.formats import parse
from localsus_cli.reports.report import Conclusion, Fragility, Report
from localsus_cli.reports.text.wording import Reports

_HEADER = ("value", "status", "pf", "ci95_low", "ci95_high", "cov", "beta", "verdict", "calls", "reused")
VALUES_FOLDER = "values"
_REMEDY = "Delete it: it only lists the values tried, and no evaluation is lost."
STUDIES_FILE, STUDIES_VERSION = "studies.json", 1


class Point(Typed):
    value: float
    folder: str  # within that of the study


class Finished(Typed):
    stem: str  # of its files: sweep or solution
    key: str
    points: list[Point]


class Studies(Typed):
    """What sweeps and solves have asked in one folder."""

    schema_version: int = STUDIES_VERSION
    tried: dict[str, list[float]]  # by the key's label, under whatever settings
    finished: list[Finished]  # the latest last, since it may have replaced the reports of a value


class Swept(Typed):
    """`sweep.json`: what holds for the curve as a whole."""

    schema_version: int = 1
    key: str
    fragility: Fragility | None
    diagnostics: list[Diagnostic]


def key_label(key: str) -> str:
    """One spelling of a dotted key, fit for a folder's name."""
    return re.sub(r"[^\w.%-]", "_", key.replace("[", ".").replace("]", ""))[-150:]


def read_studies(folder: Path) -> Studies:
    if not (folder / STUDIES_FILE).exists():
        return _traced_studies(folder)
    with blaming_damage(folder):
        return parse(Studies, read_record(folder / STUDIES_FILE, STUDIES_VERSION, _REMEDY))


def _traced_studies(folder: Path) -> Studies:
    """Before there was a file for them, they showed only in the folders' names and the plots' times."""
    tried: dict[str, list[float]] = {}
    for path in (folder / VALUES_FOLDER).glob("*"):
        if named := re.fullmatch(r"(.+)=(-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d\d?)?)", path.name):
            tried.setdefault(named[1], []).append(json.loads(named[2]))
    plots = [plot for stem in ("solution", "sweep") if (plot := folder / f"{stem}.png").exists()]
    finished = []
    for plot in sorted(plots, key=lambda plot: plot.stat().st_mtime_ns):
        with contextlib.suppress(OSError, LookupError, TypeError, ValueError):  # it may be `bench`'s
            rows = list(csv.DictReader(plot.with_suffix(".csv").read_text("utf-8-sig").splitlines()))
            points = [Point(value=json.loads(row["value"]), folder=row["folder"]) for row in rows]
            finished.append(Finished(stem=plot.stem, key=rows[0]["key"], points=points))
    return Studies(tried=tried, finished=finished)


@dataclass(frozen=True)
class CurveFiles:
    folder: Path
    stem: str
    key: str

    @property
    def table(self) -> Path:
        return self._path("csv")

    @property
    def plot(self) -> Path:
        return self._path("png")

    def write_table(self, reports: Reports) -> None:
        """Of the values finished so far. What was drawn from an earlier table goes."""
        if not reports:
            return
        rows = ([self.key, *self._row(value, report)] for value, report in reports.items())
        self._register(reports, is_finished=False)
        with writing_to(self.folder):
            for suffix in ("png", "html", "json"):
                self._path(suffix).unlink(missing_ok=True)
        self._write("csv", csv_text(["key", *_HEADER, "folder"], rows))

    def write_report(self, report: object) -> None:
        self._write("json", report_json(report))

    def write_plot(self, reports: Reports, conclusion: Conclusion = None) -> None:
        from localsus_cli.reports.plots.studies import curve_png  # matplotlib is slow to import

        self._write("png", curve_png(self.key, reports, conclusion))
        self._register(reports, is_finished=True)

    def write_page(self, reports: Reports, warnings: Sequence[str], conclusion: Conclusion) -> Path:
        from localsus_cli.reports.html.pages import curve_page

        return self._write("html", curve_page(self.key, reports, warnings, conclusion, self.folder))

    def _register(self, reports: Reports, is_finished: bool) -> None:
        known, label = read_studies(self.folder), key_label(self.key)
        points = [Point(value=value, folder=_own_folder(report)) for value, report in reports.items()]
        finished = [each for each in known.finished if each.stem != self.stem]
        finished += [Finished(stem=self.stem, key=self.key, points=points)] * is_finished
        tried = known.tried | {label: sorted({*known.tried.get(label, ()), *reports})}
        with writing_to(self.folder):
            write_atomically(self.folder / STUDIES_FILE, report_json(Studies(tried=tried, finished=finished)))

    def _row(self, value: float, report: Report) -> list[object]:
        summary = report.summary
        figures = summary.cov, summary.beta, summary.verdict, summary.calls_total, summary.reused
        return [value, summary.status, summary.pf, *summary.ci95, *figures, _own_folder(report)]

    def _path(self, suffix: str) -> Path:
        return self.folder / f"{self.stem}.{suffix}"

    def _write(self, suffix: str, content: str | bytes) -> Path:
        with writing_to(self.folder):
            write_atomically(self._path(suffix), content)
        return self._path(suffix)


def _own_folder(report: Report) -> str:
    return str(Path(*Path(report.config["output"]).parts[-2:]))
