"""What `sweep_over` and `solve_for` return, and reading it back from a folder."""

import csv
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from localsus_cli.insights.figures import Record
from localsus_cli.reports.files import read_record, read_result
from localsus_cli.reports.result import SCHEMA_VERSION, Result
from localsus_cli.studies.readings import Reading, turning_point
from localsus_cli.studies.variation import changes_problem, to_value

_FIGURES = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?| \([^()]*repeat[^()]*\)$")
_MOST_NAMED = 4


@dataclass(frozen=True, repr=False)
class Curve:
    """P_F against one number of the config."""

    key: str
    values: list[float]
    results: list[Result]  # one for each value
    folder: Path
    warnings: list[str]
    new_calls: int  # those made by this command

    @property
    def pf(self) -> list[float | None]:
        return [result.pf for result in self.results]

    @property
    def calls(self) -> int:
        """Model calls for all the values, also those that an earlier command paid for."""
        return sum(result.calls for result in self.results)

    @property
    def reports(self) -> dict[float, Record]:
        return {value: result.report for value, result in zip(self.values, self.results, strict=True)}

    def __repr__(self) -> str:
        return f"Curve(key={self.key!r}, values={self.values!r}, pf={self.pf!r}, calls={self.calls})"


@dataclass(frozen=True, repr=False)
class Solution:
    """The value at which beta is the target."""

    value: float | None  # None if none was found; `remark` then says why
    ci95: tuple[float, float] | None
    target_beta: float
    result: Result  # at the value, or else at the nearest that was tried
    curve: Curve  # of all that were tried
    remark: str
    warnings: list[str]

    @property
    def key(self) -> str:
        return self.curve.key

    @property
    def calls(self) -> int:
        return self.curve.calls

    @property
    def report(self) -> Record:
        """The content of solution.json."""
        solution = {
            "key": self.key,
            "value": self.value,
            "ci95": self.ci95 and list(self.ci95),
            "target_beta": self.target_beta,
            "remark": self.remark,
            "tried": self.curve.values,
            "calls": self.calls,
        }
        return {**self.result.report, "warnings": self.warnings, "solution": solution}

    def __repr__(self) -> str:
        return f"Solution(key={self.key!r}, value={self.value!r}, ci95={self.ci95!r}, calls={self.calls})"


def readings_of(results: Mapping[float, Result]) -> list[Reading]:
    return [Reading.of(value, results[value].report["summary"]) for value in sorted(results)]


def sweep_warnings(key: str, results: Mapping[float, Result]) -> list[str]:
    return _unchanged(key, results) + shape_warnings(key, results) + value_warnings(key, results)


def _unchanged(key: str, results: Mapping[float, Result]) -> list[str]:
    readings = readings_of(results)
    finite = [reading for reading in readings if reading.is_finite]
    differs = any(first.is_clearly_above(second) for first in readings for second in readings)
    if differs or len(finite) < max(2, len(readings)) or not changes_problem(key):
        return []
    return [
        f"P_F does not change with {key} by more than its error. Check that the model or g uses "
        "that number, widen the range, or lower target_cov."
    ]


def shape_warnings(key: str, results: Mapping[float, Result]) -> list[str]:
    readings = readings_of(results)
    if not changes_problem(key) or not (turn := turning_point(readings)):
        return []
    is_peak = any(turn.is_clearly_above(reading) for reading in readings if reading.value < turn.value)
    course = "falls and then rises" if is_peak else "rises and then falls"
    return [
        f"The curve is not monotonic: P_F {course} again near {key} = {turn.value}, by more than "
        "its intervals explain. If the model should not do so, a failure mode was missed at some values."
    ]


def value_warnings(key: str, results: Mapping[float, Result]) -> list[str]:
    """Warnings that differ only in their figures are given once, with the values that they arose at."""
    kinds: dict[str, dict[float, str]] = defaultdict(dict)
    for value, result in results.items():
        for warning in result.warnings:
            kinds[_FIGURES.sub("", warning)].setdefault(value, warning)
    warnings = []
    for kind in kinds.values():
        first, *others = kind
        named = ", ".join(map(str, others[:_MOST_NAMED])) + ", ..." * (len(others) > _MOST_NAMED)
        warnings.append(f"At {key} = {first}: {kind[first]}" + f" Likewise at {named}." * bool(others))
    return warnings


def read_curve(folder: Path) -> Curve | Solution | None:
    """The later of the two, since it may have replaced the reports of a value that both have."""
    plots = [plot for stem in ("sweep", "solution") if (plot := folder / f"{stem}.png").exists()]
    if not plots or not (folder / "values").is_dir():
        return None
    latest = max(plots, key=lambda plot: plot.stat().st_mtime_ns)
    if not latest.with_suffix(".csv").exists():
        return None
    rows = list(csv.DictReader(latest.with_suffix(".csv").read_text("utf-8-sig").splitlines()))
    key, results = (
        rows[0]["key"],
        {to_value(row["value"]): read_result(folder / row["folder"]) for row in rows},
    )
    curve = Curve(key, list(results), list(results.values()), folder, sweep_warnings(key, results), 0)
    if latest.stem == "sweep":
        return curve
    report = read_record(latest.with_suffix(".json"), SCHEMA_VERSION)
    found = report["solution"]
    result = read_result(folder.joinpath(*Path(report["config"]["output"]).parts[-2:]))
    interval = found["ci95"] and tuple(found["ci95"])
    return Solution(
        found["value"], interval, found["target_beta"], result, curve, found["remark"], report["warnings"]
    )
