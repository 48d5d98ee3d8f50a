"""`report.html`: one file, with no script and nothing to fetch."""

from pathlib import Path

import jinja2
import yaml
from markupsafe import Markup

from localsus_cli.files import write_atomically
from localsus_cli.reports import wording
from localsus_cli.reports.files import PAGE_FILE, writing_to
from localsus_cli.reports.plots import draw_plots
from localsus_cli.reports.record import Record
from localsus_cli.reports.result import Result

_MOST_ROWS = 12


def write_page(result: Result, folder: Path) -> Path:
    report = result.report
    return _write(
        folder,
        "report.html",
        title=wording.title(report),
        report=report,
        insights=report["insights"],
        variables=result.evidence["inputs"]["variables"],
        leading=_leading_inputs(report["insights"]),
        sensitivities={row["input"]: row for row in report["insights"]["sensitivities"]},
        # Matplotlib has escaped the text within.
        plots={name: Markup(plot) for name, plot in draw_plots(result).items()},
        config=yaml.safe_dump(
            report["config"], sort_keys=False, default_flow_style=None, width=100, allow_unicode=True
        ),
    )


def write_progress_page(lines: list[tuple[str, str]], state: str, folder: Path) -> Path:
    return _write(folder, "progress.html", title=folder.resolve().name, state=state, lines=lines)


def _leading_inputs(insights: Record) -> list[Record]:
    """The inputs that get a row in the tables: the most important, and any that leads a mode."""
    in_modes = {name for mode in insights["modes"] for name in mode["leading_inputs"]}
    named = in_modes | {row["input"] for row in wording.worth_naming(insights["importance"], _MOST_ROWS)}
    return [row for row in insights["importance"] if row["input"] in named]


def _write(folder: Path, template: str, **values: object) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("localsus_cli.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.number, percent=wording.percent, probability=wording.probability
    )
    page = environment.get_template(template).render(wording=wording, **values)
    with writing_to(folder):
        write_atomically(folder / PAGE_FILE, page)
    return folder / PAGE_FILE
