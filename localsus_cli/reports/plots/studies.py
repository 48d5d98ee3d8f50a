"""The plots of studies: P_F against one number of the config, and `bench`'s error against calls."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from localsus_cli.arrays import Array, Mask
from localsus_cli.insights.figures import reliability_index
from localsus_cli.methods.registry import METHODS
from localsus_cli.question import Target
from localsus_cli.reports.csv_tables import used_settings, varied_keys
from localsus_cli.reports.plots.style import BLUE, GREY, INK, ORANGE, legend, one_plot, png, probability_axis
from localsus_cli.reports.report import Conclusion, Fragility, Report, Solved, Summary
from localsus_cli.reports.text.wording import Reports, common_target

Series = tuple[str, str]  # the method, and the other settings in words

Panel = dict[Series, list[tuple[float | None, Summary]]]  # each case has its label
Look = dict[str, Any]  # Matplotlib's keywords

_COLOURS = dict(zip(METHODS, itertools.cycle([BLUE, ORANGE, INK, "#2e8b57", "#8e44ad"])))
_MARKERS = "os^DvP*X"
_LINES = ("-", "--", ":", "-.")
_SYMBOLS = {"samples_per_level": "N", "gamma_t": "γ_T"}
_JOINED_BY_PREFERENCE = ("samples_per_level", "gamma_t", "target_cov", "max_calls", "p0")
_PANEL = (4.4, 3.2)  # inches

SIZE = (7.6, 4.2)  # inches
_LOG_RATIO = 50  # of the largest value to the smallest, from which the axis is logarithmic
_MOST_BETAS = 9


def sweep_plot(reports: Sequence[Report]) -> bytes:
    """A PNG. Lines join the cases that differ in one setting alone, whose values label the points."""
    varied = [key for key in varied_keys(reports) if key not in ("example", "dimension", "method")]
    joined = next((key for key in _JOINED_BY_PREFERENCE if key in varied), None)
    panels: dict[str, Panel] = defaultdict(lambda: defaultdict(list))
    for report in reports:
        case = used_settings(report.config)
        rest = [key for key in varied if key != joined and case.get(key) is not None]
        series = case["method"], ", ".join(f"{_SYMBOLS.get(key, key)} = {case[key]}" for key in rest)
        point = case.get(joined) if joined else None, report.summary
        panels[f"{case['example']}, d = {case['dimension']}"][series].append(point)

    return png(lambda: _draw(panels, f"labels: {_SYMBOLS.get(joined, joined)}" if joined else None))


def _draw(panels: dict[str, Panel], note: str | None) -> Figure:
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(_PANEL[0] * columns + 2, _PANEL[1] * rows), layout="constrained")
    all_series = dict.fromkeys(series for panel in panels.values() for series in panel)
    looks = zip(itertools.cycle(_MARKERS), itertools.cycle(_LINES))
    variants = dict(zip(dict.fromkeys(words for _, words in all_series), looks, strict=False))
    styles: dict[Series, Look] = {
        (method, words): {
            "color": _COLOURS[method],
            "marker": variants[words][0],
            "linestyle": variants[words][1],
        }
        for method, words in all_series
    }
    for index, (title, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, index, title=title)
        for series, points in panel.items():
            _draw_series(axes, points, styles[series])
        _finish(axes)
    handles = [
        Line2D([], [], label=", ".join(filter(None, series)), **style) for series, style in styles.items()
    ]
    figure.legend(handles=handles, loc="outside right upper", title=note, alignment="left", handlelength=3)
    return figure


def _draw_series(axes: Axes, cases: list[tuple[float | None, Summary]], style: Look) -> None:
    points = [
        (label, (case.calls_mean, case.accuracy.relative_rmse))
        for label, case in sorted(cases, key=lambda case: case[0] or 0)
        if case.accuracy and case.accuracy.relative_rmse is not None
    ]
    axes.plot([x for _, (x, _) in points], [y for _, (_, y) in points], markersize=5, linewidth=1.2, **style)
    for label, place in points:
        if label is not None:
            axes.annotate(
                f"{label:g}", place, (4, 3), textcoords="offset points", size=6.5, color=style["color"]
            )


def _finish(axes: Axes) -> None:
    if not any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
        axes.text(0.5, 0.5, "no case reached failure", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.set(xscale="log", xlabel="mean model calls", ylabel="relative error of one run (RMS)")
    low, high = axes.dataLim.intervalx
    axes.set_xlim(low / 1.6, high * 1.6)
    axes.set_ylim(0, 1.12 * axes.dataLim.y1 or 1)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda calls, _: f"{calls:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda error, _: f"{100 * error:g}%"))


def curve_png(key: str, reports: Reports, conclusion: Conclusion) -> bytes:
    return png(lambda: one_plot(draw_curve, (key, reports, conclusion), SIZE))


def draw_curve(axes: Axes, key: str, reports: Reports, conclusion: Conclusion) -> None:
    measure = "failure probability"
    if isinstance(conclusion, Solved) and not common_target(reports):
        reports = {value: replace(each, summary=each.summary.aimed) for value, each in reports.items()}
        measure = "largest hazard of a period"
    values = np.array(sorted(reports), dtype=float)
    summaries = [reports[value].summary for value in sorted(reports)]
    pf = np.array([summary.pf for summary in summaries], dtype=float)  # NaN breaks the line
    low, high = np.array([summary.ci95 for summary in summaries], dtype=float).T
    reached, precise = ~np.isnan(pf), np.array([summary.status == "ok" for summary in summaries])
    low = np.maximum(low, pf / 100)  # an interval may begin at 0
    if reached.any():
        axes.fill_between(values, low, high, color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
        axes.vlines(values[reached], low[reached], high[reached], color=BLUE, linewidth=1)
        axes.plot(values, pf, color=BLUE, linewidth=1.3)
    marks: tuple[tuple[str, Mask, Array, Look], ...] = (
        ("estimate", precise, pf, {"marker": "o", "color": BLUE}),
        ("imprecise", reached & ~precise, pf, {"marker": "o", "color": BLUE, "markerfacecolor": "white"}),
        ("upper bound", ~reached, high, {"marker": "v", "color": INK}),
    )
    for label, rows, heights, style in marks:
        if rows.any():
            axes.plot(values[rows], heights[rows], linestyle="", markersize=4, label=label, **style)
    if target := common_target(reports):
        label = f"target, β = {target.beta:.4g}"
        axes.axhline(target.pf, color=ORANGE, linestyle="--", linewidth=1.2, label=label)
    if isinstance(conclusion, Solved) and conclusion.value is not None and conclusion.ci95:
        axes.axvspan(conclusion.ci95[0], conclusion.ci95[1], color=ORANGE, alpha=0.2, linewidth=0)
        axes.axvline(conclusion.value, color=ORANGE, linewidth=1.2, label=f"solution, {conclusion.value}")
    if isinstance(conclusion, Fragility):
        _draw_fit(axes, conclusion, values[reached & (values > 0)])
    _label_values(axes, key, list(reports))
    probability_axis(axes, measure)
    _label_betas(axes)
    legend(axes)


def draw_fragility(axes: Axes, key: str, reports: Reports, fit: Fragility) -> None:
    """On a linear scale, as fragilities are usually shown."""
    rows = [(value, each.summary.pf or 0.0, *each.summary.ci95) for value, each in reports.items()]
    values, pf, low, high = np.array(rows).T
    _draw_fit(axes, fit, values[values > 0])
    axes.vlines(values, low, high, color=BLUE, linewidth=1)
    axes.plot(values, pf, "o", color=BLUE, markersize=4, label="estimate, with its 95% interval")
    if not fit.extrapolated:
        axes.plot(fit.median, 0.5, "D", color=ORANGE, markersize=5, label="median")
    _label_values(axes, key, list(reports))
    axes.set_ylabel("failure probability")
    legend(axes)


def _draw_fit(axes: Axes, fit: Fragility, values: Array) -> None:
    grid = np.geomspace(values.min(), values.max(), 200)
    axes.plot(grid, [*map(fit.pf, grid)], color=INK, linestyle=":", linewidth=1.3, label="lognormal fit")


def _label_values(axes: Axes, key: str, values: list[float]) -> None:
    axes.set_xlabel(key)
    if max(values) > _LOG_RATIO * min(values) > 0 and np.median(values) < max(values) / 4:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def _label_betas(axes: Axes) -> None:
    low, high = axes.get_ylim()
    largest, least = reliability_index(low) or 0.0, reliability_index(min(high, 0.5)) or 0.0
    betas = MaxNLocator(_MOST_BETAS, steps=[1, 2, 5, 10]).tick_values(least, largest)
    betas = [beta for beta in betas if least <= beta <= largest]
    side = axes.secondary_yaxis("right")
    side.set_ticks([Target.at(beta).pf for beta in betas], [f"{beta:zg}" for beta in betas])
    side.yaxis.set_minor_locator(NullLocator())
    side.set_ylabel("reliability index β")
    side.spines["right"].set(visible=True, color=GREY)
