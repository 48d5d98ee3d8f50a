"""The plots of a service life and of observations."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from localsus_cli.insights.findings import Posterior
from localsus_cli.reports.plots import style
from localsus_cli.reports.plots.style import BLUE, GREY, INK, ORANGE
from localsus_cli.reports.report import Report
from localsus_cli.reports.text.life import most_changed, time_name

_MOST_INPUTS = 10
_MOST_LABELS = 6
_WIDE = (9.0, 3.4)  # inches


def life_plots(report: Report) -> dict[str, str]:
    plots = {}
    if report.periods:
        plots["hazards"] = style.svg(_hazards, report, size=_WIDE)
    if rows := [row for row in most_changed(report, _MOST_INPUTS) if row.prior_std and row.std is not None]:
        plots["posterior"] = style.svg(_posterior, rows, bars=len(rows) + 1)
    return plots


def _hazards(axes: Axes, report: Report) -> None:
    periods, aim, service = report.periods or [], report.summary.hazards, report.config["service_life"]
    times = np.array([each.time for each in periods])
    table = np.array([[each.hazard, *each.hazard_ci95] for each in periods])
    is_bound = table[:, 1] == 0
    betas, upper, lower = -special.ndtri(table.clip(1e-300, 1 - 1e-6)).T
    betas[is_bound] = upper[is_bound] = np.nan
    axes.fill_between(times, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
    axes.plot(times, betas, color=BLUE, linewidth=1.4, marker="o" if len(times) < 30 else "", markersize=3)
    if is_bound.any():
        axes.plot(times[is_bound], lower[is_bound], "^", color=INK, markersize=3, label="at least")
    if aim:
        axes.axhline(
            aim.hazard_target_beta,
            color=ORANGE,
            linestyle="--",
            linewidth=1.2,
            label=f"target, β = {aim.hazard_target_beta:.4g}",
        )
        if aim.meets_until >= times[0]:
            axes.axvline(aim.meets_until, color=ORANGE, linewidth=1.2, label=f"met until {aim.meets_until:g}")
    if service["survived"]:
        axes.axvspan(0, service["survived"], color=GREY, alpha=0.18, linewidth=0, label="has stood")
    _mark_observations(axes, report)
    axes.set(xlim=(0, service["end"]), xlabel=style.short(time_name(report)), ylabel="β of each period")
    style.legend(axes)


def _mark_observations(axes: Axes, report: Report) -> None:
    """Those of one time share a label."""
    time, names = report.config["service_life"]["time"], dict[float, list[str]]()
    for each, stated in zip(report.observations or (), report.config["observations"], strict=False):
        if time:
            names.setdefault(
                float(np.ravel(stated["at"].get(time, report.config["inputs"][time]["value"]))[0]), []
            ).append(each.name)
    for place, (first, *others) in names.items():
        axes.axvline(place, color=INK, linewidth=0.9, linestyle=":", clip_on=False)
        if len(names) <= _MOST_LABELS:
            label = style.short(first) + f" and {len(others)} more" * bool(others)
            axes.annotate(
                label,
                (place, 0.02),
                (3, 0),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                rotation=90,
                va="bottom",
                size=8.5,
            )


def _posterior(axes: Axes, rows: list[Posterior]) -> None:
    mean, std, prior_mean, prior_std = np.array(
        [[row.mean, row.std, row.prior_mean, row.prior_std] for row in rows], float
    ).T
    places = np.arange(len(rows))
    axes.errorbar(0 * mean, places - 0.16, xerr=1, fmt="o", color=GREY, markersize=4, label="before")
    axes.errorbar(
        (mean - prior_mean) / prior_std,
        places + 0.16,
        xerr=std / prior_std,
        fmt="o",
        color=BLUE,
        markersize=4,
        label="after",
    )
    axes.set_xlabel("from the prior mean, in prior standard deviations")
    style.name_rows(axes, [row.input for row in rows])
    style.legend(axes)
