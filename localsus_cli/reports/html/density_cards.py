"""Small pictures of the inputs' distributions, as shapes for the page to draw."""

from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from localsus_cli.arrays import Array
from localsus_cli.inputs.descriptions import InputSummary
from localsus_cli.insights.figures import values_of
from localsus_cli.insights.findings import PooledMode
from localsus_cli.reports.result import Result
from localsus_cli.reports.text.numerals import number

LEFT, RIGHT, TOP, BASE = 22.0, 218.0, 6.0, 70.0  # in a box of 240 by 88
_MOST_CARDS = 12


@dataclass(frozen=True)
class Card:
    variable: InputSummary
    curve: str | None  # the points of a polygon
    fitted: str | None  # those of the law that the data follow, where that is another
    data: list[tuple[float, float, float]]  # bars: left, width, top
    atoms: list[tuple[float, float]]  # values with a probability of their own: place, top
    marks: dict[str, float]
    ticks: list[tuple[float, str]]


def density_cards(result: Result) -> list[Card]:
    """Of the fitted inputs and the most important ones, in the config's order."""
    insights, variables = result.typed_report.insights, result.typed_evidence.inputs.by_name
    ranked = [name for name in variables if variables[name].data]
    ranked += [row.input.partition("[")[0] for row in insights.importance] + list(variables)
    chosen = [name for name in dict.fromkeys(ranked) if variables[name].density][:_MOST_CARDS]
    mode = insights.modes[0] if insights.modes else None
    return [_card(variable, mode) for name, variable in variables.items() if name in chosen]


def _card(variable: InputSummary, mode: PooledMode | None) -> Card:
    density, sample = variable.density or {}, variable.data or {}
    marks = {"characteristic": variable.characteristic}
    if mode:
        values = values_of(variable.name, mode.point)
        marks["design"] = max(values, key=lambda value: abs(value - variable.median))
    known = {name: value for name, value in marks.items() if value is not None}
    fitted = sample["density"] if sample and sample["density"] != density else {}
    heights, edges = _histogram(sample.get("values", []))
    spanned = [
        *density.get("x", ()),
        *density.get("values", ()),
        *fitted.get("x", ()),
        *edges,
        *known.values(),
    ]
    low, high = min(spanned), max(spanned)
    low, high = (low, high) if low < high else (low - 1, high + 1)
    # An occasional load's curve is far lower than that of its data, so each curve fills the height.
    peak = max([*heights, *(fitted or density).get("y", ()), 1e-300])

    def across(values: object) -> Array:
        return np.round(LEFT + (RIGHT - LEFT) * (np.array(values) - low) / (high - low), 1)

    def up(values: object, top: float) -> Array:
        return np.round(BASE - (BASE - TOP) * np.array(values) / top, 1)

    def polygon(curve: dict[str, list[float]], top: float) -> str | None:
        if "x" not in curve:
            return None
        x, y = [curve["x"][0], *curve["x"], curve["x"][-1]], [0, *curve["y"], 0]
        return " ".join(f"{a},{b}" for a, b in zip(across(x), up(y, top), strict=True))

    masses = density.get("probabilities", [])
    # A rare state must stay in view.
    tops = np.minimum(up(masses, max(masses, default=1.0)), BASE - 3)
    ticks = [tick for tick in MaxNLocator(3, min_n_ticks=2).tick_values(low, high) if low <= tick <= high]
    return Card(
        variable,
        polygon(density, max(*density.get("y", [0.0]), 1e-300) if fitted else peak),
        polygon(fitted, peak),
        list(zip(across(edges[:-1]), np.diff(across(edges)).round(1), up(heights, peak), strict=True)),
        list(zip(across(density.get("values", [])), tops, strict=True)),
        {name: float(across(value)) for name, value in known.items()},
        [(float(across(tick)), number(tick, high - low)) for tick in ticks],
    )


def _histogram(values: list[float]) -> tuple[Array, Array]:
    if not values:
        return np.empty(0), np.empty(0)
    return np.histogram(values, int(np.clip(np.sqrt(len(values)), 4, 14)), density=True)
