"""The plots of one analysis. Each draws on the axes that it is given."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from localsus_cli.insights.evidence import Sample, SeenPredictions
from localsus_cli.insights.figures import Z95, values_of
from localsus_cli.insights.findings import Importance, Margin, RepeatReport, Sensitivity
from localsus_cli.reports.plots import design, life, style
from localsus_cli.reports.plots.histories import draw_histories
from localsus_cli.reports.plots.style import BLUE, GREY, INK, ORANGE
from localsus_cli.reports.report import Summary
from localsus_cli.reports.result import Result
from localsus_cli.reports.text.explanations import small_step, unit, worth_naming
from localsus_cli.reports.text.numerals import percent

_MOST_FAILURE_DOTS = 800
_MOST_MARKED = 9
_G, _FIRST_INPUT = 2, 3  # in a `Sample`
_MARKER = np.array([0.09, 0.1])  # of the plot's width and height

_MOST_BARS = 10
_MOST_DOTS = 1200
_MOST_LINES = 20


def plot_failures(axes: Axes, samples: list[Sample], result: Result) -> None:
    """Against g if there is only one input. A field stands as its mean."""
    insights, names = result.typed_report.insights, result.typed_evidence.inputs.names
    shown = [row.input for row in insights.importance[:2]]
    positions = {name: _FIRST_INPUT + index for index, name in enumerate(names)}
    columns = [[int(each) for each in values_of(name, positions)] for name in shown] + [[_G]]
    for source, colour in (("predicted", GREY), ("evaluated", BLUE)):
        if rows := [row for row in samples if row[1] == source]:
            rows = rows[:: 1 + len(rows) // _MOST_FAILURE_DOTS]
            across, up = (
                np.array([[row[i] for i in own] for row in rows], float).mean(axis=1) for own in columns[:2]
            )
            axes.plot(across, up, "o", color=colour, markersize=3, markeredgewidth=0, alpha=0.7, label=source)
    modes = insights.modes[:_MOST_MARKED]
    places = [[*(np.mean(values_of(name, mode.point)) for name in shown), mode.g or 0.0] for mode in modes]
    _mark(axes, np.array(places)[:, :2])
    labels = [_label(name, len(own) > 1, result) for name, own in zip(shown, columns, strict=False)]
    axes.set_xlabel(labels[0])
    axes.set_ylabel([*labels, "g"][1])
    style.value_axes(axes)
    style.legend(axes)


def _label(name: str, is_field: bool, result: Result) -> str:
    measure = unit(name, result.typed_evidence.inputs.by_name)
    return f"{'mean of ' * is_field}{style.short(name)}{f' ({style.short(measure)})' * bool(measure)}"


def _mark(axes: Axes, places: np.ndarray) -> None:
    """Modes that differ only in other inputs fall on one spot, and share a label."""
    axes.plot(*places.T, "o", color=ORANGE, markersize=7, markeredgewidth=0, label="most likely point")
    axes.margins(0.07)
    reach = _MARKER * [np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())]
    spots: dict[int, list[str]] = {}
    for index, place in enumerate(places):
        near = (first for first in spots if (np.abs(places[first] - place) < reach).all())
        spots.setdefault(next(near, index), []).append(str(index + 1))
    box = {"boxstyle": "round,pad=0.25,rounding_size=0.6", "facecolor": ORANGE, "edgecolor": "white"}
    for first, numbers in spots.items():
        across, up = places[first]
        axes.text(
            across, up, ",".join(numbers), color="white", weight="bold", ha="center", va="center", bbox=box
        )


def draw_plots(result: Result) -> dict[str, str]:
    """The SVG of each plot that this result has data for."""
    report, insights = result.typed_report, result.typed_report.insights
    plots, g = draw_histories(result.typed_evidence), "g, in spreads" if report.in_spreads else "g"
    plots |= life.life_plots(report)
    if report.design and (search := result.typed_evidence.search):
        plots["search"] = style.svg(design.draw_search, report.design, search, size=design.SIZE)
        if search.region:
            plots["region"] = style.svg(design.draw_region, report.design, search, size=design.SIZE)
    if any(row.share for row in insights.importance):
        named = worth_naming(insights.importance, _MOST_BARS)
        rest = [row for row in insights.importance if row not in named]
        plots["importance"] = style.svg(_importance, named, rest, bars=len(named) + bool(rest))
        by_input = {row.input: row for row in insights.sensitivities if row.mean_effect is not None}
        acting = [row for row in named if row.fails_when] or named
        if effects := [by_input[row.input] for row in acting if row.input in by_input]:
            plots["sensitivities"] = style.svg(_sensitivities, effects, bars=len(effects) + 1)
    examined = [entry.failures for entry in result.typed_evidence.repeats if entry.failures]
    if samples := [sample for failures in examined for sample in failures.samples]:
        plots["modes"] = style.svg(plot_failures, samples, result)
    if insights.margin:
        plots["margin"] = style.svg(_margin, insights.margin, report.summary)
    if any(level.threshold is not None for run in report.runs for level in run.levels):
        plots["levels"] = style.svg(_levels, report.runs[:_MOST_LINES], g)
    if calls := sum((Counter(run.calls_by_purpose) for run in report.runs), Counter()):
        plots["calls"] = style.svg(_calls, calls, bars=len(calls))
    if report.summary.surrogate:
        predictions = [entry.predictions for entry in result.typed_evidence.repeats if entry.predictions]
        plots["predictions"] = style.svg(_predictions, predictions, g)
    if len(report.runs) > 1 and result.pf is not None:
        plots["repeats"] = style.svg(_repeats, report.runs, report.summary)
    return plots


def _importance(axes: Axes, named: list[Importance], rest: list[Importance]) -> None:
    labels, shares = [row.input for row in named], [row.share for row in named]
    if rest:
        labels.append(f"{len(rest)} others")
        shares.append(sum(row.share for row in rest))
    bars = style.labelled_bars(axes, labels, shares, [percent(share) for share in shares])
    if rest:
        bars[-1].set_color(GREY)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("importance")


def _sensitivities(axes: Axes, rows: list[Sensitivity]) -> None:
    scale, by_mean, by_std = small_step(rows)
    kinds = (
        ("mean_effect", f"mean up by {by_mean}", BLUE, -0.19),
        ("std_effect", f"std up by {by_std}", ORANGE, 0.19),
    )
    for key, label, colour, offset in kinds:
        effects = [scale * (getattr(row, key) or 0.0) for row in rows]
        errors = [scale * Z95 * (getattr(row, f"{key}_error") or 0.0) for row in rows]
        places = np.arange(len(rows)) + offset
        axes.barh(places, effects, height=0.36, color=colour, label=label)
        axes.errorbar(effects, places, xerr=errors, fmt="none", color=INK, linewidth=0.8)
    style.name_rows(axes, [row.input for row in rows])
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlabel("change in failure probability, %")
    style.legend(axes)


def _margin(axes: Axes, curve: Margin, summary: Summary) -> None:
    axes.plot(curve.c, curve.probability, color=BLUE, linewidth=2)
    if curve.c[0] <= 0 <= curve.c[-1] or summary.pf is None:
        axes.axvline(0, color=GREY, linewidth=1)
    if summary.pf is not None and curve.c[0] <= 0 <= curve.c[-1]:
        axes.plot([0, 0], summary.ci95, color=ORANGE, linewidth=2)
        axes.plot(0, summary.pf, "o", color=ORANGE, label="the estimate, with its 95% interval")
        style.legend(axes)
    axes.set_xlabel("c, in units of g")
    style.value_axes(axes)
    style.probability_axis(axes, "P(g ≤ c)")


def _levels(axes: Axes, runs: Sequence[RepeatReport], g: str) -> None:
    for run in runs:
        thresholds = np.array([level.threshold for level in run.levels], dtype=float)
        alpha = max(0.3, 1 / len(runs))
        axes.plot(range(1, len(thresholds) + 1), thresholds, "o-", color=BLUE, markersize=5, alpha=alpha)
    axes.axhline(0, color=ORANGE, linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("level")
    axes.set_ylabel(f"threshold of {g}")


def _calls(axes: Axes, calls: Counter[str]) -> None:
    style.labelled_bars(axes, list(calls), list(calls.values()), [f"{count:,}" for count in calls.values()])
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_xlabel("model calls")


def _predictions(axes: Axes, predictions: list[SeenPredictions], g: str) -> None:
    mean, std, truth = (
        np.array([value for each in predictions for value in getattr(each, key)][:_MOST_DOTS])
        for key in ("mean", "std", "truth")
    )
    wrong = (mean <= 0) != (truth <= 0)
    for rows, colour, label in ((~wrong, BLUE, "right sign"), (wrong, ORANGE, "wrong sign")):
        if rows.any():
            axes.plot(
                truth[rows], mean[rows], "o", color=colour, markersize=4, markeredgewidth=0, label=label
            )
    # A few wide bands must not set the scale.
    axes.autoscale_view()
    axes.autoscale(False)
    axes.vlines(truth, mean - Z95 * std, mean + Z95 * std, color=GREY, linewidth=0.6, alpha=0.6, zorder=1)
    axes.axline((0, 0), slope=1, color=INK, linewidth=0.8, zorder=1)
    axes.set_xlabel(f"true {g}")
    style.value_axes(axes)
    axes.set_ylabel("predicted g, with its 95% band")
    style.legend(axes)


def _repeats(axes: Axes, runs: Sequence[RepeatReport], summary: Summary) -> None:
    reached = [run for run in runs if run.pf is not None]
    places = [run.repeat for run in reached]
    axes.axhspan(summary.ci95[0], summary.ci95[1], color=ORANGE, alpha=0.2, linewidth=0, label="mean")
    low, high = np.array([run.ci95 for run in reached]).T
    axes.vlines(places, low, high, color=GREY, linewidth=1)
    axes.plot(places, np.array([run.pf for run in reached]), "o", color=BLUE, markersize=4, label="repeat")
    if missed := [(run.repeat, run.ci95[1]) for run in runs if run.pf is None]:
        axes.plot(*np.array(missed).T, "v", color=INK, markersize=5, label="bound")
    if summary.accuracy:
        axes.axhline(summary.accuracy.reference, color=INK, linewidth=0.8, linestyle="--", label="reference")
    if summary.judgement and summary.judgement.target_pf:
        axes.axhline(summary.judgement.target_pf, color=INK, linewidth=1, linestyle=":", label="target")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("repeat")
    style.probability_axis(axes, "failure probability")
    style.legend(axes)
