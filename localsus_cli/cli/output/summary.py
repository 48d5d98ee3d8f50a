"""A finished analysis, `sweep` or `solve`, to be read at a glance."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import typer
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from localsus_cli.cli.output.terminal import columns, plain, show, tell, warn, write_result
from localsus_cli.files import write_atomically
from localsus_cli.insights.findings import PooledCriterion
from localsus_cli.records import Record
from localsus_cli.reports.curve_files import CurveFiles
from localsus_cli.reports.files import report_json, writing_to
from localsus_cli.reports.formats import parse
from localsus_cli.reports.report import Conclusion, Report
from localsus_cli.reports.result import Result
from localsus_cli.reports.text import explanations, life, wording
from localsus_cli.reports.text.design import comparison, design_lines
from localsus_cli.studies.curve import Curve, Solution

NOT_REACHED_EXIT_CODE = 4
_MOST_CRITERIA = 12
_MOST_PERIODS = 6
STATUS_STYLES = {"ok": "green", "imprecise": "bold yellow", "not-reached": "bold red"}
_VERDICT_STYLES = {"meets": "bold green", "undecided": "bold yellow", "fails": "bold red"}


def conclude(result: Result, *, html: bool, as_json: bool) -> None:
    """End a command that has just written `result` to its output folder."""
    page = _draw(result) if html else None
    variables = result.typed_evidence.inputs.by_name
    present(result.report, _folder(result), page, as_json=as_json, variables=variables)
    tell_of_stored([result], as_json)
    if result.pf is None:
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def conclude_optimise(result: Result, *, html: bool, as_json: bool) -> None:
    from localsus_cli.reports.plots.design import design_png  # matplotlib is slow to import

    design, search, folder = result.typed_report.design, result.typed_evidence.search, _folder(result)
    assert design and search
    with writing_to(folder):
        write_atomically(folder / "search.png", design_png(design, search))
    with contextlib.suppress(typer.Exit):  # a design may be so safe that no failure is reached
        conclude(result, html=html, as_json=as_json)
    if design.remark:
        tell(design.remark, "No design", "bold red")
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
            warn(f"{wording.title(result.typed_report)}: {warning}")
    if any(result.pf is None for result in results):
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def present(
    record: Record,
    folder: Path,
    page: Path | None,
    *,
    as_json: bool,
    variables: explanations.Variables | None = None,
) -> None:
    """Print the report, then its warnings, which are thus the last thing on the screen."""
    report = parse(Report, record)
    if as_json:
        write_result(report_json(record))
    else:
        places = [("Reports", short_path(folder))] + ([("Page", short_path(page))] if page else [])
        lines = explanations.insight_lines(report, variables) + [("Note", note) for note in report.notes]
        blocks = [*_design(report), _estimate(report), *_life(report), *_criteria(report)]
        blocks += map(labelled, filter(None, (lines, places)))
        padded = (Padding(block, (1, 0, 0, 2), expand=False) for block in blocks)
        show(*_verdict(report), _heading(report), *padded)
    for warning in report.warnings:
        warn(warning)


def tell_of_stored(results: Sequence[Result], as_json: bool) -> None:
    if not (stored := [result.stored for result in results if result.stored]):
        return
    what = "This is a stored answer" if len(results) == 1 else f"{len(stored)} of these are stored answers"
    text = f"{what}, from {min(each.time for each in stored)[:16].replace('T', ' ')} UTC. " + (
        "The model was checked just now, and gives what it gave then."
        if all(each.is_checked for each in stored)
        else "If the model may have changed since, add --verify, which makes two of its runs again."
    )
    if as_json:
        tell(text)
    else:
        show(Padding(labelled([("Stored", text)]), (0, 0, 0, 2), expand=False))


def _folder(result: Result) -> Path:
    return Path(result.typed_report.config["output"])


def _draw(result: Result) -> Path:
    from localsus_cli.reports.html.pages import write_page  # matplotlib is slow to import

    return write_page(result, _folder(result))


def _row(result: Result) -> list[str]:
    summary = result.typed_report.summary
    assert summary.accuracy
    reference, error = summary.accuracy.reference, summary.accuracy.relative_error
    return [
        wording.title(result.typed_report),
        result.status,
        f"< {wording.probability(result.ci95[1])}" if result.pf is None else wording.probability(result.pf),
        "-" if result.cov is None else wording.percent(result.cov),
        wording.probability(reference),
        "-" if error is None else f"{error:+.1%}",
        f"{summary.calls_mean:,.0f}",
    ]


def _verdict(report: Report) -> list[Text]:
    if not (verdict := report.summary.verdict):
        return []
    reason = f". {wording.verdict_text(report)}"
    return [Text.assemble(("Verdict: ", "bold"), (verdict, _VERDICT_STYLES[verdict]), reason)]


def _design(report: Report) -> list[RenderableType]:
    if not (design := report.design):
        return []
    table = columns(
        ["", "Target", "Start", "", "Nearest" if design.remark else "Design", ""], comparison(design)
    )
    return [table, labelled(design_lines(design)), plain("The analysis at that design", "bold")]


def _life(report: Report) -> list[Table]:
    blocks = []
    if report.periods:
        blocks.append(
            columns(
                [life.time_name(report), *life.PERIOD_HEADER],
                map(life.period_cells, life.chosen_periods(report, _MOST_PERIODS)),
            )
        )
    if rows := life.effect_rows(report):
        blocks.append(
            labelled(
                [
                    ("" if index else "Observed", f"{name}: P_F {effect}")
                    for index, (name, _, effect) in enumerate(rows)
                ]
                + life.posterior_lines(report)
            )
        )
    return blocks


def _criteria(report: Report) -> list[Table]:
    if not explanations.has_criteria(report):
        return []
    criteria = report.criteria
    if len(criteria) > _MOST_CRITERIA:
        criteria = sorted(criteria, key=_prominence, reverse=True)[:_MOST_CRITERIA]
    rows = [explanations.criterion_cells(criterion) for criterion in criteria]
    header = ["Criterion", "P_F", "95% interval", "Share"] + ["Governing entries"] * any(r[4] for r in rows)
    rows = [row[: len(header)] for row in rows]
    if any(criterion.judgement for criterion in criteria):
        header += ["Target", "Verdict"]
        rows = [row + explanations.target_cells(each) for row, each in zip(rows, criteria, strict=True)]
    table = columns(header, rows)
    remarks = [("System", f"fails if {rule}")] if (rule := explanations.system(report)) else []
    if rest := len(report.criteria) - len(criteria):
        remarks.append(("Criteria", f"{rest} more are in report.json"))
    return [table, *([labelled(remarks)] if remarks else [])]


def _prominence(criterion: PooledCriterion) -> tuple[bool, float]:
    return bool(criterion.judgement and criterion.judgement.verdict != "meets"), criterion.share or 0


def _heading(report: Report) -> Text:
    status = report.summary.status
    name = plain(wording.title(report), "bold")
    return Text.assemble(
        name, ": ", (status, STATUS_STYLES[status]), (f"  ({wording.setting(report)})", "dim")
    )


def _estimate(report: Report) -> Table:
    table = _label_grid()
    table.add_column(no_wrap=True)
    table.add_column()
    for label, value, remark in wording.estimate_facts(report):
        table.add_row(label, plain(value, "bold cyan" if label == "P_F" else "bold"), plain(remark))
        if label == "P_F" and (meaning := life.meaning(report)):
            table.add_row("", "", plain(f"of {meaning}"))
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


def conclude_sweep(curve: Curve, *, html: bool, as_json: bool) -> None:
    fragility = curve.fragility
    places = _places(curve, "sweep", curve.warnings, fragility, html)
    if as_json:
        fit = {"fragility": fragility} if fragility else {}
        write_result(report_json([result.report | fit for result in curve.results]))
    else:
        _show(curve, _facts(curve, fragility), places)
    tell_of_stored(curve.results, as_json)
    for warning in curve.warnings:
        warn(warning)
    if None in curve.pf:
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def conclude_solve(solution: Solution, *, html: bool, as_json: bool) -> None:
    curve, record = solution.curve, solution.solved
    places = _places(curve, "solution", solution.warnings, record, html)
    if as_json:
        write_result(report_json(solution.report))
    else:
        facts = _facts(curve, record)
        if solution.value is not None:
            facts.insert(1, ("", solution.remark))
            places.append(("Reports", short_path(Path(solution.result.typed_report.config["output"]))))
        _show(curve, facts, places)
    tell_of_stored(curve.results, as_json)
    for warning in solution.warnings:
        warn(warning)
    if solution.value is None:
        tell(solution.remark, "No solution", "bold red")
        raise typer.Exit(NOT_REACHED_EXIT_CODE)


def _places(
    curve: Curve, stem: str, warnings: Sequence[str], conclusion: Conclusion, html: bool
) -> list[tuple[str, str]]:
    files = CurveFiles(curve.folder, stem, curve.key)
    places = {"Table": files.table, "Plot": files.plot}
    if html:
        places["Page"] = files.write_page(curve.typed_reports, warnings, conclusion)
    return [(label, short_path(path)) for label, path in places.items()]


def _facts(curve: Curve, conclusion: Conclusion) -> list[tuple[str, str]]:
    facts = wording.curve_facts(curve.key, curve.typed_reports, conclusion)
    *others, (label, calls, remark) = facts
    new = f"; {curve.new_calls:,} of them new" * (curve.new_calls < curve.calls)
    return [*((name, f"{value}, {more}") for name, value, more in others), (label, f"{calls} {remark}{new}")]


def _show(curve: Curve, *groups: list[tuple[str, str]]) -> None:
    blocks = [columns(*wording.curve_rows(curve.key, curve.typed_reports)), *map(labelled, groups)]
    heading = Text.assemble(
        plain(wording.curve_title(curve.typed_reports, curve.folder), "bold"),
        plain(f": P_F against {curve.key}"),
        plain(f"  ({wording.setting(curve.results[0].typed_report)})", "dim"),
    )
    show(heading, *(Padding(block, (1, 0, 0, 2), expand=False) for block in blocks))
