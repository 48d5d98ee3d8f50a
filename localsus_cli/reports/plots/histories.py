"""The plots of a failure in time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from localsus_cli.insights.evidence import Evidence
from localsus_cli.insights.histories import FailingHistory, Line
from localsus_cli.reports.plots import style
from localsus_cli.reports.plots.style import BLUE, GREY, INK, ORANGE

_COLOURS = (BLUE, "#3f9b6d", "#8a5fb0", INK, "#5fb3c9", GREY)


def draw_histories(evidence: Evidence) -> dict[str, str]:
    if not (histories := [each.history for each in evidence.repeats if each.history]):
        return {}
    shown = histories[0]
    plots = {
        "load": style.svg(_lines, shown.loads, shown),
        "history": style.svg(_lines, shown.responses, shown),
    }
    if shares := [each.timing.shares for each in histories if each.timing]:
        plots["timing"] = style.svg(_timing, np.mean(shares, axis=0).tolist(), shown)
    return plots


def _time_axis(axes: Axes, history: FailingHistory) -> None:
    axes.set_xlim(0, history.end)
    axes.set_xlabel("step" if history.in_steps else "time")


def _lines(axes: Axes, lines: list[Line], history: FailingHistory) -> None:
    for line, colour in zip(lines, _COLOURS, strict=False):
        # Matplotlib leaves a label that starts with _ out of the legend.
        axes.plot(line.times, line.values, color=colour, linewidth=1, label=f" {style.short(line.name)}")
    if history.fails_at is not None:
        axes.axvline(history.fails_at, color=ORANGE, linewidth=1.2, label="failure")
    _time_axis(axes, history)
    style.legend(axes)


def _timing(axes: Axes, shares: list[float], history: FailingHistory) -> None:
    edges = np.linspace(0, history.end, len(shares) + 1)
    axes.bar(edges[:-1], shares, np.diff(edges), align="edge", color=BLUE, edgecolor="white")
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylabel("share of the failures")
    _time_axis(axes, history)
