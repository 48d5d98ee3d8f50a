"""The files of a `sweep` or a `solve`. They lie beside the folder's own report, and never replace it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.files import write_atomically
from localsus_cli.insights.figures import Record
from localsus_cli.reports.csv_tables import csv_text
from localsus_cli.reports.files import report_json, writing_to
from localsus_cli.reports.text.wording import Reports

_HEADER = ("value", "status", "pf", "ci95_low", "ci95_high", "cov", "beta", "verdict", "calls", "reused")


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
        with writing_to(self.folder):
            for suffix in ("png", "html", "json"):
                self._path(suffix).unlink(missing_ok=True)
        self._write("csv", csv_text(["key", *_HEADER, "folder"], rows))

    def write_report(self, report: Record) -> None:
        self._write("json", report_json(report))

    def write_plot(self, reports: Reports, solution: Record | None = None) -> None:
        from localsus_cli.reports.plots.studies import curve_png  # matplotlib is slow to import

        self._write("png", curve_png(self.key, reports, solution))

    def write_page(self, reports: Reports, warnings: Sequence[str], solution: Record | None) -> Path:
        from localsus_cli.reports.html.pages import curve_page

        return self._write("html", curve_page(self.key, reports, warnings, solution, self.folder))

    def _row(self, value: float, report: Record) -> list[object]:
        summary = report["summary"]
        figures = [summary.get(key) for key in ("cov", "beta", "verdict", "calls_total", "reused")]
        folder = Path(*Path(report["config"]["output"]).parts[-2:])
        return [value, summary["status"], summary["pf"], *summary["ci95"], *figures, str(folder)]

    def _path(self, suffix: str) -> Path:
        return self.folder / f"{self.stem}.{suffix}"

    def _write(self, suffix: str, content: str | bytes) -> Path:
        with writing_to(self.folder):
            write_atomically(self._path(suffix), content)
        return self._path(suffix)
