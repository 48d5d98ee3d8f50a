"""`localsus bench` with lists: every combination, to one table and one plot."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import typer

from localsus_cli.analysis import analyse
from localsus_cli.cli.output.progress import show_progress
from localsus_cli.cli.output.summary import NOT_REACHED_EXIT_CODE, labelled, short_path
from localsus_cli.cli.output.terminal import columns, show, stdout_reserved, warn, write_result
from localsus_cli.config.settings import Config
from localsus_cli.diagnostics import by_kind
from localsus_cli.errors import ConfigError, Interrupted
from localsus_cli.execution.events import EventCallback
from localsus_cli.files import write_atomically
from localsus_cli.reports.csv_tables import sweep_table, used_settings, varied_keys
from localsus_cli.reports.files import report_json
from localsus_cli.reports.formats import parse
from localsus_cli.reports.report import Report
from localsus_cli.reports.text.numerals import counted, percent, probability
from localsus_cli.studies.bench_grid import describe_case, finished_report, plan_sweep
from localsus_cli.studies.cases import Case, run_in_turn

TABLE_FILE, PLOT_FILE = "sweep.csv", "sweep.png"

_REPEATS_NAMED = re.compile(r" \([^()]*repeat[^()]*\)$")


def sweep(
    overrides: dict[str, object], lists: dict[str, list[object]], *, html: bool, quiet: bool, as_json: bool
) -> None:
    if html:
        raise ConfigError(
            "A sweep draws sweep.png. For a case's page, run: localsus report CASE_FOLDER --html"
        )
    folder = Path(str(overrides.get("output", "results/sweep"))).expanduser().absolute()
    configs = plan_sweep(overrides, lists, folder)
    reports = run_cases(configs, folder, quiet=quiet)

    from localsus_cli.reports.plots.studies import sweep_plot  # matplotlib is slow to import

    write_atomically(folder / PLOT_FILE, sweep_plot(reports))
    if as_json:
        write_result(report_json(reports))
    else:
        _show(reports, folder)
    cases = {config.output.name: report.diagnostics for config, report in zip(configs, reports, strict=True)}
    for warning, (first, *others) in by_kind(cases):
        more = f" and {counted(len(others), 'other case')}" if others else ""
        warn(f"{_REPEATS_NAMED.sub('', warning.text)} ({first}{more})")
    if any(report.summary.pf is None for report in reports):
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def run_cases(configs: Sequence[Config], folder: Path, *, quiet: bool) -> list[Report]:
    """Run the cases that aren't finished. The table always holds those that are."""
    (folder / PLOT_FILE).unlink(missing_ok=True)  # it may show another sweep

    def tabulate(reports: dict[int, Report]) -> None:
        if reports:
            write_atomically(folder / TABLE_FILE, sweep_table(list(reports.values())))

    with stdout_reserved(), show_progress(quiet) as progress:
        cases = []
        for config in configs:
            label = ", ".join(f"{key} {value}" for key, value in describe_case(config).items())
            cases.append(Case(label, partial(_finished, config), partial(_run_case, config, progress)))
        return run_in_turn(cases, range(len(cases)), tabulate, progress, "case")


def _finished(config: Config) -> Report | None:
    return parse(Report, report) if (report := finished_report(config)) else None


def _run_case(config: Config, progress: EventCallback | None) -> Report:
    try:
        return analyse(config, progress=progress).typed_report
    except Interrupted as interruption:
        interruption.args = ("Interrupted. Finished cases are kept; the same command resumes the sweep.",)
        raise


def _show(reports: Sequence[Report], folder: Path) -> None:
    keys = list(dict.fromkeys(["example", "method", *varied_keys(reports)]))
    header = [{"samples_per_level": "N", "dimension": "d"}.get(key, key) for key in keys]
    table = columns(
        [*header, "status", "P_F", "error", "RMSE", "calls"], (_row(report, keys) for report in reports)
    )
    show(
        table,
        "",
        labelled([("Table", short_path(folder / TABLE_FILE)), ("Plot", short_path(folder / PLOT_FILE))]),
    )


def _row(report: Report, keys: Sequence[str]) -> list[str]:
    case, summary = used_settings(report.config), report.summary
    estimate = ["-"] * 3
    if summary.pf is not None and (errors := summary.accuracy):
        estimate = [
            probability(summary.pf),
            f"{errors.relative_error:+.0%}",
            percent(errors.relative_rmse or 0.0),
        ]
    settings = ["-" if case.get(key) is None else str(case[key]) for key in keys]
    return [*settings, summary.status, *estimate, f"{summary.calls_mean:,.0f}"]
