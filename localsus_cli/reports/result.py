"""The result of an analysis, from any number of independent repeats. The Python API returns it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from statistics import fmean, median, stdev
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from localsus_cli.diagnostics import Diagnostic, by_kind, texts
from localsus_cli.insights.averaging import average_estimates, pool_criteria
from localsus_cli.insights.evidence import Evidence, RepeatEvidence
from localsus_cli.insights.figures import finite, reliability_index
from localsus_cli.insights.findings import RepeatReport, SurrogateScore
from localsus_cli.insights.fit_error import warn_of_fit_error
from localsus_cli.insights.pooling import pool_insights
from localsus_cli.insights.verdict import Judgement, worst
from localsus_cli.methods.contract import Status
from localsus_cli.records import Record, to_record
from localsus_cli.reports.evidence import describe_inputs, examine
from localsus_cli.reports.formats import parse
from localsus_cli.reports.life import with_hazard_verdict, with_life
from localsus_cli.reports.repeat import EXAMINED_REPEATS, Repeat, record_run
from localsus_cli.reports.report import SCHEMA_VERSION, Accuracy, Report, Scatter, Summary
from localsus_cli.reports.targets import findings_by_target
from localsus_cli.version import __version__

if TYPE_CHECKING:
    from localsus_cli.inputs.joint import Inputs


def summarise(runs: Sequence[RepeatReport], reference: float | None) -> Summary:
    reached = [run for run in runs if run.pf is not None]
    pf, ci95, cov = average_estimates(runs)
    pf_std = stdev(run.pf or 0.0 for run in reached) if len(reached) > 1 else None
    is_precise = all(run.status == "ok" for run in runs)
    return Summary(
        status="not-reached" if pf is None else "ok" if is_precise else "imprecise",
        pf=pf,
        ci95=ci95,
        cov=cov,
        beta=reliability_index(pf),
        beta_ci95=[reliability_index(bound) for bound in reversed(ci95)],
        calls_mean=fmean(run.calls for run in runs),
        calls_total=sum(run.calls for run in runs),
        reused=sum(run.reused for run in runs),
        rounds_mean=fmean(run.rounds for run in runs),
        failed_calls=sum(run.failed_calls for run in runs),
        crashed_probability=fmean(run.crashed_probability for run in reached or runs),
        surrogate=_pool_surrogates([run.surrogate for run in runs if run.surrogate]),
        scatter=Scatter(pf_std=pf_std) if len(runs) > 1 else None,
        accuracy=_accuracy(runs, pf, reference) if reference else None,
    )


def _accuracy(runs: Sequence[RepeatReport], pf: float | None, reference: float) -> Accuracy:
    # A repeat without an estimate has missed all of the reference.
    errors = [(run.pf or 0.0) / reference - 1 for run in runs]
    return Accuracy(
        reference=reference,
        relative_error=None if pf is None else finite(pf / reference - 1),
        relative_rmse=None if pf is None else finite(math.hypot(*errors) / math.sqrt(len(runs))),
    )


def _pool_surrogates(scores: Sequence[SurrogateScore]) -> SurrogateScore | None:
    if not scores:
        return None
    counts = [score.points for score in scores]
    norms = [(score.rmse or 0.0) * math.sqrt(score.points) for score in scores]
    return SurrogateScore(
        points=sum(counts),
        coverage95=fmean([score.coverage95 for score in scores], counts),
        median_error=median(score.median_error or 0.0 for score in scores),
        rmse=finite(math.hypot(*norms) / math.sqrt(sum(counts))),
        sign_mistakes=sum(score.sign_mistakes for score in scores),
    )


def collect_warnings(
    runs: Sequence[RepeatReport], summary: Summary, on_error: str | None
) -> list[Diagnostic]:
    warnings = []
    missed = [run.repeat for run in runs if run.pf is None]
    if 0 < len(missed) < len(runs):
        text = (
            f"{len(missed)} of {len(runs)} repeats did not reach failure ({name_repeats(missed)}). "
            "P_F is the mean of the others, and its interval allows for any value up to the bounds of these. "
            "Raise max_calls or samples_per_level."
        )
        warnings.append(Diagnostic("repeats-not-reached", text))
    if summary.failed_calls:
        warnings.append(Diagnostic("crashes", _crash_warning(summary, on_error)))
    return warnings + once_each({run.repeat: run.diagnostics for run in runs})


def _crash_warning(summary: Summary, on_error: str | None) -> str:
    crashes = f"{summary.failed_calls} of {summary.calls_total} model calls crashed"
    crashed, pf = summary.crashed_probability, summary.pf
    if on_error == "safe" and not crashed:
        return f"{crashes} and were counted as safe. To see what rests on that, run with on_error: fail."
    if on_error == "safe":
        return (
            f"{crashes} and were counted as safe. Were they failures, P_F would rise by about {crashed:.3g}, "
            f"to {min(1.0, (pf or 0.0) + crashed):.3g}."
        )
    share = f": about {min(1.0, crashed / pf):.0%} of P_F ({crashed:.3g}) rests on them" if pf else ""
    return f"{crashes} and were counted as failures{share}."


def once_each(by_repeat: Mapping[int, Iterable[Diagnostic]]) -> list[Diagnostic]:
    if len(by_repeat) == 1:
        return list(dict.fromkeys(*by_repeat.values()))
    return [replace(each, text=f"{each.text} ({name_repeats(seen)})") for each, seen in by_kind(by_repeat)]


def name_repeats(repeats: Sequence[int], most: int | None = 8) -> str:
    """`repeat 3`, or `repeats 0-2, 7`. Beyond `most` ranges the rest are counted."""
    distinct = sorted(set(repeats))
    ranges: list[list[int]] = []
    for repeat in distinct:
        if ranges and ranges[-1][-1] == repeat - 1:
            ranges[-1].append(repeat)
        else:
            ranges.append([repeat])
    shown = ranges[:most]
    names = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in shown)
    rest = len(distinct) - sum(map(len, shown))
    return f"repeat{'s' * (len(distinct) > 1)} {names}{f' and {rest} more' if rest else ''}"


@dataclass(frozen=True)
class Stored:
    time: str  # of its last model run, in ISO format
    is_checked: bool  # whether the model has just given some of the old runs again


@dataclass(frozen=True, repr=False)
class Result:
    report: Record  # the content of report.json
    evidence: Record  # the content of evidence.json: what merging and the plots need besides
    stored: Stored | None = field(default=None, compare=False)  # if the folder already had the answer

    @cached_property
    def typed_report(self) -> Report:
        return parse(Report, self.report)

    @cached_property
    def typed_evidence(self) -> Evidence:
        return parse(Evidence, self.evidence)

    @property
    def status(self) -> Status:
        return self.report["summary"]["status"]

    @property
    def pf(self) -> float | None:
        """The failure probability; None if no failure was reached."""
        return self.report["summary"]["pf"]

    @property
    def ci95(self) -> tuple[float, float]:
        low, high = self.report["summary"]["ci95"]
        return low, high

    @property
    def cov(self) -> float | None:
        return self.report["summary"]["cov"]

    @property
    def beta(self) -> float | None:
        """The reliability index; None if P_F is unknown or 1."""
        return self.report["summary"]["beta"]

    @property
    def verdict(self) -> str | None:
        """`meets`, `fails` or `undecided`; None without a target."""
        return self.report["summary"].get("verdict")

    @property
    def calls(self) -> int:
        """Model calls, over all repeats."""
        return self.report["summary"]["calls_total"]

    @property
    def warnings(self) -> list[str]:
        return self.report["warnings"]

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The warnings, each with its `code`, its `text` and whether it `casts_doubt`."""
        return self.typed_report.diagnostics

    @property
    def variables(self) -> dict[str, Record]:
        """Each input as it was understood, by name."""
        return {variable["name"]: variable for variable in self.evidence["inputs"]["variables"]}

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, pf={self.pf!r}, ci95={self.ci95!r}, calls={self.calls})"


@dataclass(frozen=True)
class RepeatRecords:
    """All that a report needs of one repeat."""

    run: RepeatReport
    evidence: RepeatEvidence | None  # None beyond the first `EXAMINED_REPEATS`


def build_result(
    config: Record,
    inputs: "Inputs",
    repeats: Iterable[Repeat],
    warnings: Sequence[Diagnostic | str] = (),
    fingerprint: Mapping[str, str] | None = None,
) -> Result:
    """`config` is resolved, `warnings` belong to no single repeat, and `fingerprint` is the model's."""
    coded = [Diagnostic("uncoded", each) if isinstance(each, str) else each for each in warnings]
    return result_from(config, inputs, record_repeats(repeats, inputs), coded, fingerprint)


def record_repeats(repeats: Iterable[Repeat], inputs: "Inputs") -> list[RepeatRecords]:
    ordered = sorted(repeats, key=lambda repeat: repeat.repeat)
    with threadpool_limits(1, user_api="blas"):  # the same bits on any number of cores
        examined = [examine(repeat, inputs) for repeat in ordered[:EXAMINED_REPEATS]]
    return [RepeatRecords(record_run(repeat), each) for repeat, each in zip_longest(ordered, examined)]


def result_from(
    config: Record,
    inputs: "Inputs",
    records: Iterable[RepeatRecords],
    warnings: Sequence[Diagnostic] = (),
    fingerprint: Mapping[str, str] | None = None,
) -> Result:
    ordered = sorted(records, key=lambda each: each.run.repeat)
    examined = [each.evidence for each in ordered[:EXAMINED_REPEATS] if each.evidence]
    evidence = Evidence(
        schema_version=SCHEMA_VERSION,
        diagnostics=list(dict.fromkeys([*inputs.diagnostics, *warnings])),
        model=dict(fingerprint or {}),
        inputs=describe_inputs(inputs),
        repeats=examined,
    )
    return assemble(config, [each.run for each in ordered], evidence)


def assemble(config: Record, runs: list[RepeatReport], evidence: Evidence) -> Result:
    """Works from what is stored alone, so that merged jobs give the report of one job."""
    summary, on_error = summarise(runs, config.get("reference")), config["limit_state"].get("on_error")
    diagnostics = evidence.diagnostics + collect_warnings(runs, summary, on_error)
    diagnostics += once_each({entry.repeat: entry.diagnostics for entry in evidence.repeats})
    criteria = pool_criteria(runs)
    figures = {None: (summary.pf, summary.ci95[1])} | {
        each.name: (each.pf, each.ci95[1]) for each in criteria
    }
    diagnostics += warn_of_fit_error(evidence, config, figures)
    notes = once_each({run.repeat: [Diagnostic("", note) for note in run.notes] for run in runs})
    insights = pool_insights(evidence, runs, summary.pf, summary.crashed_probability * (on_error == "fail"))
    if _mixes_units(config["limit_state"]):
        resting = [name for name in insights.rests_on_surrogate if name != "margin"]
        insights = replace(insights, margin=None, rests_on_surrogate=resting)
    report = Report(
        schema_version=SCHEMA_VERSION,
        localsus_version=__version__,
        summary=summary,
        diagnostics=list(dict.fromkeys(diagnostics)),
        notes=texts(notes),
        criteria=criteria,
        dimension=len(evidence.inputs.random_names),
        config=config,
        insights=insights,
        runs=runs,
    )
    return Result(to_record(judged(with_life(report))), to_record(evidence))


def judged(report: Report) -> Report:
    """With the verdicts that follow from its intervals and its diagnostics. The summary has the worst."""
    summary, findings = report.summary, findings_by_target(report)
    criteria = [
        replace(each, judgement=findings[each.name].judgement if each.name in findings else None)
        for each in report.criteria
    ]
    judgement = None
    if findings:
        verdict = worst(each.judgement.verdict for each in findings.values())
        own = findings[None].judgement if None in findings else Judgement(verdict=verdict)
        judgement = replace(own, verdict=verdict)
    return with_hazard_verdict(
        replace(report, summary=replace(summary, judgement=judgement), criteria=criteria)
    )


def _mixes_units(limit_state: Record) -> bool:
    """Several named criteria have no one g to which a margin could be added."""
    criteria = limit_state.get("g") or limit_state.get("expression")
    return isinstance(criteria, dict) and len(criteria) > 1
