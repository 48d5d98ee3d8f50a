"""The plots of `optimise`: the course of the search, and for two variables the region that meets."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from localsus_cli.arrays import Array
from localsus_cli.insights.design import Design, Region, SearchEvidence
from localsus_cli.reports.plots.style import BLUE, GREY, INK, ORANGE, legend, png, short
from localsus_cli.reports.text.design import entries

SIZE = (5.0, 4.0)  # inches
_LIMITS = (BLUE, ORANGE, "#8e44ad", "#b03a2e", "#117a8b")
_SOUND = "#dff3e5"
_LOG_RATIO = 8  # of a variable's bounds or of the costs, from which an axis is logarithmic


def design_png(design: Design, search: SearchEvidence) -> bytes:
    def draw() -> Figure:
        panels = [draw_search] + [draw_region] * bool(search.region)
        figure = Figure(figsize=(SIZE[0] * len(panels), SIZE[1]), layout="constrained")
        for index, panel in enumerate(panels, start=1):
            panel(figure.add_subplot(1, len(panels), index), design, search)
        return figure

    return png(draw)


def draw_search(axes: Axes, design: Design, search: SearchEvidence) -> None:
    calls, costs = np.array([(step.calls, step.cost) for step in search.steps]).T
    sound = np.array([step.is_sound for step in search.steps])
    axes.plot([*calls, design.calls], [*costs, design.cost], color=GREY, linewidth=1)
    for rows, face, label in ((sound, BLUE, "best so far"), (~sound, "white", "falls short")):
        if rows.any():
            axes.plot(calls[rows], costs[rows], "o", color=BLUE, markerfacecolor=face, ms=5, label=label)
    if design.start.cost is not None:
        axes.plot(0, design.start.cost, "s", color=INK, markerfacecolor="white", label="start")
    axes.plot(design.calls, design.cost, "*", color=INK, markersize=12, label="checked")
    axes.set(xlabel="model calls", ylabel="cost")
    legend(axes)


def draw_region(axes: Axes, design: Design, search: SearchEvidence) -> None:
    region = search.region
    assert region
    grid = region.across, region.up
    least = np.min([*region.margins.values(), *region.required], axis=0)
    if least.max() > 0:
        axes.contourf(*grid, least, [0, np.inf], colors=[_SOUND])
    for (name, margins), colour in zip(region.margins.items(), itertools.cycle(_LIMITS)):
        if _draw_level(axes, region, np.array(margins), colors=colour, linewidths=1.5):
            axes.plot([], [], color=colour, label=short(name))
    for required in region.required:
        _draw_level(axes, region, np.array(required), colors=GREY, linewidths=1.5)
    _draw_level(
        axes, region, np.array(region.cost) - design.cost, colors=INK, linewidths=0.8, linestyles="--"
    )
    axes.plot([], [], "--", color=INK, linewidth=0.8, label="same cost")
    if search.tried:
        axes.plot(*np.array(search.tried).T, ".", color="#7b8694", markersize=4, label="runs")
    axes.plot(*entries(design.start.variables).values(), "s", color=INK, markerfacecolor="white")
    axes.plot(*entries(design.variables).values(), "*", color=INK, markersize=12, clip_on=False, zorder=5)
    for axis, values, name, side in zip((axes.xaxis, axes.yaxis), grid, search.names, "xy", strict=True):
        if 0 < values[0] * _LOG_RATIO < values[-1]:
            axes.set(**{f"{side}scale": "log"})
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=lambda value, _: f"{value:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.set(**{f"{side}label": short(name), f"{side}lim": (values[0], values[-1])})
    axes.grid(visible=False)
    legend(axes)


def _draw_level(axes: Axes, region: Region, values: Array, **look: Any) -> bool:
    """The line on which the values are 0, if there is one."""
    if crosses := bool(values.min() < 0 < values.max()):
        axes.contour(region.across, region.up, values, [0], **look)
    return crosses
