"""What `sweep_over` and `solve_for` return, and reading it back from a folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import filterfalse
from pathlib import Path
from typing import Self

from localsus_cli.diagnostics import Diagnostic, by_kind, texts
from localsus_cli.methods.registry import WRONG_SIGN
from localsus_cli.records import Record, to_record
from localsus_cli.reports.curve_files import VALUES_FOLDER, read_studies
from localsus_cli.reports.files import read_record, read_result, write_reports
from localsus_cli.reports.formats import parse
from localsus_cli.reports.report import SCHEMA_VERSION, Fragility, Report, Solved
from localsus_cli.reports.result import Result, assemble, judged
from localsus_cli.studies.fragility import fit_fragility
from localsus_cli.studies.readings import Reading, turning_point
from localsus_cli.studies.variation import changes_problem

Results = Mapping[float, Result]  # by value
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
    diagnostics: list[Diagnostic] = field(default_factory=list)  # the warnings, with their codes

    @classmethod
    def of(cls, key: str, results: Results, folder: Path, warnings: list[Diagnostic], new_calls: int) -> Self:
        return cls(key, [*results], [*results.values()], folder, texts(warnings), new_calls, warnings)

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

    @property
    def typed_reports(self) -> dict[float, Report]:
        return {value: result.typed_report for value, result in zip(self.values, self.results, strict=True)}

    @property
    def fragility(self) -> Fragility | None:
        """The lognormal curve that fits best, if P_F rises with the value as with an intensity."""
        summaries = {value: report.summary for value, report in self.typed_reports.items()}
        return fit_fragility(self.key, summaries) if changes_problem(self.key) else None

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
    diagnostics: list[Diagnostic] = field(default_factory=list)  # the warnings, with their codes

    @property
    def key(self) -> str:
        return self.curve.key

    @property
    def calls(self) -> int:
        return self.curve.calls

    @property
    def solved(self) -> Solved:
        return Solved(
            key=self.key,
            value=self.value,
            ci95=list(self.ci95) if self.ci95 else None,
            target_beta=self.target_beta,
            remark=self.remark,
            tried=self.curve.values,
            calls=self.calls,
        )

    @property
    def report(self) -> Record:
        """The content of solution.json."""
        report = judged(replace(self.result.typed_report, diagnostics=self.diagnostics, solution=self.solved))
        return to_record(report) | {"warnings": self.warnings}

    def __repr__(self) -> str:
        return f"Solution(key={self.key!r}, value={self.value!r}, ci95={self.ci95!r}, calls={self.calls})"


def readings_of(results: Results) -> list[Reading]:
    return [Reading.of(value, results[value].typed_report.summary) for value in sorted(results)]


def sweep_warnings(key: str, results: Results) -> list[Diagnostic]:
    return _unchanged(key, results) + shape_warnings(key, results) + value_warnings(key, results)


def _unchanged(key: str, results: Results) -> list[Diagnostic]:
    readings = readings_of(results)
    finite = [reading for reading in readings if reading.is_finite]
    differs = any(first.is_clearly_above(second) for first in readings for second in readings)
    if differs or len(finite) < max(2, len(readings)) or not changes_problem(key):
        return []
    text = (
        f"P_F does not change with {key} by more than its error. Check that the model or g uses "
        "that number, widen the range, or lower target_cov."
    )
    return [Diagnostic("curve-flat", text)]


def shape_warnings(key: str, results: Results) -> list[Diagnostic]:
    readings = readings_of(results)
    if not changes_problem(key) or not (turn := turning_point(readings)):
        return []
    is_peak = any(turn.is_clearly_above(reading) for reading in readings if reading.value < turn.value)
    course = "falls and then rises" if is_peak else "rises and then falls"
    text = (
        f"The curve is not monotonic: P_F {course} again near {key} = {turn.value}, by more than "
        "its intervals explain. If the model should not do so, a failure mode was missed at some values."
    )
    return [Diagnostic("curve-not-monotonic", text, casts_doubt=True)]


def value_warnings(key: str, results: Results) -> list[Diagnostic]:
    warnings = []
    for each, (first, *others) in by_kind({value: result.diagnostics for value, result in results.items()}):
        named = ", ".join(map(str, others[:_MOST_NAMED])) + ", ..." * (len(others) > _MOST_NAMED)
        text = f"At {key} = {first}: {each.text}" + f" Likewise at {named}." * bool(others)
        warnings.append(replace(each, text=text))
    return warnings


def read_curve(folder: Path) -> Curve | Solution | None:
    """The one that was finished last."""
    if not (folder / VALUES_FOLDER).is_dir() or not (finished := read_studies(folder).finished):
        return None
    latest = finished[-1]
    results = {point.value: read_result(folder / point.folder) for point in latest.points}
    curve = Curve.of(latest.key, results, folder, sweep_warnings(latest.key, results), 0)
    if latest.stem == "sweep":
        return curve
    report = parse(Report, read_record(folder / f"{latest.stem}.json", SCHEMA_VERSION))
    if not (found := report.solution):
        raise LookupError("solution")
    result = read_result(folder.joinpath(*Path(report.config["output"]).parts[-2:]))
    interval = (found.ci95[0], found.ci95[1]) if found.ci95 else None
    words = found.remark, report.warnings, report.diagnostics
    return Solution(found.value, interval, found.target_beta, result, curve, *words)


def without_sign_alarms(results: Results) -> dict[float, Result]:
    """Where one value is safe at its medians, the others fail there by their value and not by a slip."""
    alarmed = {value for value, result in results.items() if any(map(_is_sign_alarm, result.diagnostics))}
    if not any((result.pf or 0.0) < 0.5 for value, result in results.items() if value not in alarmed):
        return dict(results)
    return {value: _rewritten(result) if value in alarmed else result for value, result in results.items()}


def _is_sign_alarm(diagnostic: Diagnostic) -> bool:
    return diagnostic.code == WRONG_SIGN.code


def _rewritten(result: Result) -> Result:
    report = result.typed_report
    runs = [replace(run, diagnostics=[*filterfalse(_is_sign_alarm, run.diagnostics)]) for run in report.runs]
    result = assemble(report.config, runs, result.typed_evidence)
    write_reports(result, Path(report.config["output"]))
    return result
