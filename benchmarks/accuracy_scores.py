"""What the runs of one tool on one problem amount to."""

from dataclasses import dataclass

import numpy as np

from benchmarks.ledger import Row
from benchmarks.pages import cost
from benchmarks.problems import Problem

# Label, colour and marker.
STYLES = {
    "local": ("localsus local", "#0072b2", "o"),
    "local-unprobed": ("localsus local, no probes", "#56b4e9", "o"),
    "published": ("localsus published", "#009e73", "D"),
    "standard": ("localsus standard", "#777777", "s"),
    "openturns": ("OpenTURNS subset sampling", "#e69f00", "^"),
    "openturns-active": ("OpenTURNS active learning", "#8c510a", "v"),
    "pystra": ("Pystra active learning", "#cc79a7", "P"),
    "egra": ("Dakota EGRA", "#cc3311", "X"),
}


@dataclass(frozen=True)
class Score:
    """One tool on one problem. A run that reached no failure counts as an estimate of 0."""

    runs: int
    answers: int
    calls: float
    error: float  # relative RMSE
    bias: float
    coverage: float
    cov_ratio: float  # the mean reported CoV over the real scatter
    seconds: float
    lowest: float  # estimate over the reference

    def __str__(self) -> str:
        if not self.answers:
            return "no answer"
        missing = f", {self.answers} of {self.runs}" if self.answers < self.runs else ""
        return cost(self.calls, self.error) + missing


def score(problem: Problem, rows: list[Row]) -> Score:
    answered = [row for row in rows if row["status"] not in ("error", "time-limit")]
    if not answered:
        return Score(len(rows), 0, *[np.nan] * 7)

    def column(name: str) -> np.ndarray:
        return np.array([float(row[name] or 0) for row in answered])

    ratios = column("pf") / problem.reference
    scatter = ratios.std(ddof=1) / ratios.mean() if np.ptp(ratios) > 0 else np.nan
    return Score(
        runs=len(rows),
        answers=len(answered),
        calls=column("calls").mean(),
        error=np.sqrt(((ratios - 1) ** 2).mean()),
        bias=ratios.mean() - 1,
        coverage=((column("low") <= problem.reference) & (problem.reference <= column("high"))).mean(),
        cov_ratio=column("cov").mean() / scatter,
        seconds=np.median(column("cpu_seconds")),
        lowest=ratios.min(),
    )


Scores = dict[tuple[str, str], Score]


def score_all(problems: list[Problem], rows: list[Row]) -> Scores:
    return {
        (problem.name, tool): score(problem, runs)
        for problem in problems
        for tool in STYLES
        if (runs := [row for row in rows if (row["problem"], row["tool"]) == (problem.name, tool)])
    }
