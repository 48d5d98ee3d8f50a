"""A finished analysis, to be read at a glance."""

from pathlib import Path

import typer
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from localsus_cli.cli.terminal import columns, plain, show, warn, write_result
from localsus_cli.reports import wording
from localsus_cli.reports.files import report_json
from localsus_cli.reports.record import Record
from localsus_cli.reports.result import Result

NOT_REACHED_EXIT_CODE = 4
STATUS_STYLES = {"ok": "green", "imprecise": "bold yellow", "not-reached": "bold red"}


def conclude(result: Result, *, html: bool, as_json: bool) -> None:
    """End a command that has just written `result` to its output folder."""
    present(result.report, _folder(result), _draw(result) if html else None, as_json=as_json)
    if result.pf is None:
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def conclude_several(results: list[Result], *, html: bool, as_json: bool) -> None:
    """The same for several benchmarks, a row each."""
    for result in results if html else ():
        _draw(result)
    if as_json:
        write_result(report_json([result.report for result in results]))
    else:
        header = ["Example", "Status", "P_F", "CoV", "Reference", "Error", "Calls"]
        place = labelled([("Reports", short_path(_folder(results[0]).parent))])
        show(columns(header, map(_row, results)), "", place)
    for result in results:
        for warning in result.warnings:
            warn(f"{wording.title(result.report)}: {warning}")
    if any(result.pf is None for result in results):
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def present(report: Record, folder: Path, page: Path | None, *, as_json: bool) -> None:
    """Print the report, then its warnings, which are thus the last thing on the screen."""
    if as_json:
        write_result(report_json(report))
    else:
        places = [("Reports", short_path(folder))] + ([("Page", short_path(page))] if page else [])
        lines = wording.insight_lines(report)
        blocks = [_estimate(report), *([labelled(lines)] if lines else []), labelled(places)]
        show(_heading(report), *(Padding(block, (1, 0, 0, 2), expand=False) for block in blocks))
    for warning in report["warnings"]:
        warn(warning)


def _folder(result: Result) -> Path:
    return Path(result.report["config"]["output"])


def _draw(result: Result) -> Path:
    from localsus_cli.reports.page import write_page  # matplotlib is slow to import

    return write_page(result, _folder(result))


def _row(result: Result) -> list[str]:
    summary = result.report["summary"]
    return [
        wording.title(result.report),
        result.status,
        f"< {wording.probability(result.ci95[1])}" if result.pf is None else wording.probability(result.pf),
        "-" if result.cov is None else wording.percent(result.cov),
        wording.probability(summary["reference"]),
        "-" if summary["relative_error"] is None else f"{summary['relative_error']:+.1%}",
        f"{summary['calls_mean']:,.0f}",
    ]


def _heading(report: Record) -> Text:
    status = report["summary"]["status"]
    name = plain(wording.title(report), "bold")
    return Text.assemble(
        name, ": ", (status, STATUS_STYLES[status]), (f"  ({wording.setting(report)})", "dim")
    )


def _estimate(report: Record) -> Table:
    table = _label_grid()
    table.add_column(no_wrap=True)
    table.add_column()
    for label, value, remark in wording.estimate_facts(report):
        table.add_row(label, plain(value, "bold cyan" if label == "P_F" else "bold"), plain(remark))
    return table


def labelled(lines: list[tuple[str, str]]) -> Table:
    table = _label_grid()
    table.add_column(overflow="fold")
    for label, text in lines:
        table.add_row(label, plain(text))
    return table


def _label_grid() -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", min_width=len("Sensitivity"), no_wrap=True)
    return table


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)
