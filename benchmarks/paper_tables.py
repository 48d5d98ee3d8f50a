"""The Markdown tables of docs/paper.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from benchmarks.pages import markdown_table
from benchmarks.paper_cases import PaperRow
from localsus_cli.methods.published import refiner
from localsus_cli.reports.report import Report

PURPOSES = (
    refiner.START,
    refiner.RANDOM_REFINEMENT,
    refiner.ERROR_REFINEMENT,
    refiner.NESTEDNESS,
    refiner.THRESHOLD_FIX,
    refiner.FINAL_FIX,
)


@dataclass(frozen=True)
class Comparison:
    paper: PaperRow
    published: Report
    standard: Report


def probability(value: float) -> str:
    """To two digits, as in the paper."""
    return f"{value:.1e}".replace("e-0", "e-")


def estimates(report: Report) -> list[float]:
    """A repeat that reached no failure counts as zero."""
    return [run.pf or 0.0 for run in report.runs]


def problem(report: Report) -> str:
    config = report.config
    name = f"`{config['limit_state']['benchmark']}`, d = {report.dimension}"
    name += f", p0 = {config['p0']}" if config["p0"] != 0.1 else ""
    return name + (f", N = {config['samples_per_level']}" if config["samples_per_level"] != 1000 else "")


def calls(report: Report) -> str:
    return f"{report.summary.calls_mean:.0f}"


def ratio(report: Report) -> str:
    """The mean over the reference, with its standard error."""
    ratios = [pf / report.config["reference"] for pf in estimates(report)]
    digits = 2 if fmean(ratios) >= 0.1 else 3
    return f"{fmean(ratios):.{digits}f} ± {stdev(ratios) / math.sqrt(len(ratios)):.{digits}f}"


def comparison_table(comparisons: Sequence[Comparison]) -> str:
    header = [
        "Problem",
        "Calls: ours",
        "paper",
        "`standard`",
        "Mean P_F: ours",
        "paper",
        "Std: ours",
        "paper",
    ]
    header += ["Mean / reference: ours", "paper", "`standard`"]
    rows = [
        [
            problem(row.published),
            *(calls(row.published), f"{row.paper.calls:.0f}", calls(row.standard)),
            *map(probability, (fmean(estimates(row.published)), row.paper.mean)),
            *map(probability, (stdev(estimates(row.published)), row.paper.std)),
            ratio(row.published),
            f"{row.paper.mean / row.published.config['reference']:.2f}",
            ratio(row.standard),
        ]
        for row in comparisons
    ]
    return markdown_table(header, rows)


def purpose_table(reports: Sequence[Report]) -> str:
    def mean_calls(report: Report, purpose: str) -> str:
        return f"{fmean(run.calls_by_purpose.get(purpose, 0) for run in report.runs):.0f}"

    rows = [[problem(report), *(mean_calls(report, purpose) for purpose in PURPOSES)] for report in reports]
    return markdown_table(["Problem", *(f"`{purpose}`" for purpose in PURPOSES)], rows)


def quadratic_table(reports: Sequence[Report]) -> str:
    rows = [[problem(report), calls(report), ratio(report)] for report in reports]
    return markdown_table(["Problem", "Calls", "Mean / reference"], rows)


def experiment_table(pairs: dict[str, list[Report]]) -> str:
    header = [
        "Set-up",
        "True values only: mean / reference",
        "calls",
        "Predictions too: mean / reference",
        "calls",
    ]
    rows = [
        [name, *(cell for report in pair for cell in (ratio(report), calls(report)))]
        for name, pair in pairs.items()
    ]
    return markdown_table(header, rows)
