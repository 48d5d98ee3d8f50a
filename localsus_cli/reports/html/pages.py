"""The pages of an analysis, a `sweep` and a `solve`: one file each, with no script and nothing to fetch."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import yaml
from markupsafe import Markup, escape

from localsus_cli.files import write_atomically
from localsus_cli.insights.findings import Importance, PooledMode
from localsus_cli.methods.registry import unread_keys
from localsus_cli.records import Record
from localsus_cli.reports.files import PAGE_FILE, writing_to
from localsus_cli.reports.html.density_cards import density_cards
from localsus_cli.reports.plots.analysis import draw_plots
from localsus_cli.reports.plots.studies import SIZE, draw_curve, draw_fragility
from localsus_cli.reports.plots.style import svg
from localsus_cli.reports.report import Conclusion, Fragility, Solved
from localsus_cli.reports.result import Result
from localsus_cli.reports.text import design as design_text
from localsus_cli.reports.text import explanations, life, numerals, wording
from localsus_cli.reports.text.wording import Reports, curve_facts, curve_rows, curve_title

_MOST_ROWS = 12
_MOST_MODES = 5


class _Line(dict):
    """A mapping to be written in braces."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    _Line, lambda dumper, line: dumper.represent_mapping("tag:yaml.org,2002:map", line, True)
)


def settings_text(config: Record) -> str:
    used = _used_settings(config)
    if "inputs" in used:
        used["inputs"] = {
            name: _Line(entry) if isinstance(entry, dict) else entry for name, entry in used["inputs"].items()
        }
    return yaml.dump(
        used, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=100, allow_unicode=True
    )


def _used_settings(config: Record) -> Record:
    unused = unread_keys(config["method"])
    if not config["correlation"]:
        unused.add("correlation_kind")
    if not config.get("stop_at_verdict"):
        unused.add("stop_at_verdict")
    return _without_blanks({key: value for key, value in config.items() if key not in unused})


def _without_blanks(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    kept = {key: _without_blanks(value) for key, value in settings.items()}
    return {key: value for key, value in kept.items() if value not in (None, [], {})}


def write_page(result: Result, folder: Path) -> Path:
    report, insights = result.typed_report, result.typed_report.insights
    modes = insights.modes[:_MOST_MODES]
    return _write(
        folder,
        "report.html",
        title=wording.title(report),
        date=max((entry.finished for entry in result.typed_evidence.repeats), default=""),
        report=report,
        design_text=design_text,
        insights=insights,
        modes=modes,
        outputs=list(dict.fromkeys(name for mode in modes for name in explanations.outputs_of(mode))),
        variables=result.typed_evidence.inputs.by_name,
        cards=density_cards(result),
        leading=_leading_inputs(insights.importance, modes),
        sensitivities={row.input: row for row in insights.sensitivities},
        # Matplotlib has escaped the text within.
        plots={name: Markup(plot) for name, plot in draw_plots(result).items()},
        config=settings_text(report.config),
    )


def write_progress_page(lines: list[tuple[str, str]], state: str, folder: Path) -> Path:
    return _write(folder, "progress.html", title=folder.resolve().name, state=state, lines=lines)


def render_page(template: str, **values: object) -> str:
    """A template that extends `base.html`, with the report's wording and filters at hand."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("localsus_cli.reports.html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=numerals.number, percent=numerals.percent, probability=numerals.probability, symbols=_symbols
    )
    return environment.get_template(template).render(
        wording=wording, numerals=numerals, explanations=explanations, life=life, **values
    )


def _symbols(text: str) -> Markup:
    """For the report's own sentences, not for users' text."""
    return Markup(re.sub(r"\bbeta\b", "β", str(escape(text))).replace("P_F", "P<sub>F</sub>"))


def _leading_inputs(importance: list[Importance], modes: list[PooledMode]) -> list[Importance]:
    """The inputs that get a row in the tables: the most important, and any that leads a mode."""
    in_modes = {name for mode in modes for name in mode.leading_inputs}
    named = in_modes | {row.input for row in explanations.worth_naming(importance, _MOST_ROWS)}
    return [row for row in importance if row.input in named]


def _write(folder: Path, template: str, **values: object) -> Path:
    page = render_page(template, **values)
    with writing_to(folder):
        write_atomically(folder / PAGE_FILE, page)
    return folder / PAGE_FILE


def curve_page(
    key: str, reports: Reports, warnings: Sequence[str], conclusion: Conclusion, folder: Path
) -> str:
    value, report = next(iter(reports.items()))
    solution = conclusion if isinstance(conclusion, Solved) else None
    fit = conclusion if isinstance(conclusion, Fragility) else None
    if solution and solution.value is not None:
        value, report = solution.value, reports[solution.value]
    header, rows = curve_rows(key, reports)
    return render_page(
        "curve.html",
        title=curve_title(reports, folder),
        key=key,
        value=value,
        report=report,
        solution=solution,
        facts=curve_facts(key, reports, conclusion),
        warnings=warnings,
        plot=Markup(svg(draw_curve, key, reports, conclusion, size=SIZE)),  # Matplotlib escapes its text
        fragility=fit and Markup(svg(draw_fragility, key, reports, fit, size=SIZE)),
        header=header,
        rows=rows,
        config=settings_text(report.config),
    )
