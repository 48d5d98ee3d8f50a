"""The result of an analysis, from any number of independent repeats. The Python API returns it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from statistics import fmean, median, stdev
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from localsus_cli.insights.averaging import average_estimates, pool_criteria
from localsus_cli.insights.figures import Record, finite, reliability_index
from localsus_cli.insights.pooling import pool_insights
from localsus_cli.insights.verdict import judge
from localsus_cli.methods.contract import Status
from localsus_cli.reports.evidence import describe_inputs, examine
from localsus_cli.reports.repeat import EXAMINED_REPEATS, Repeat, record_run
from localsus_cli.version import __version__

if TYPE_CHECKING:
    from localsus_cli.inputs.joint import Inputs


_NUMBER = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")

SCHEMA_VERSION = 1


def summarise(runs: Sequence[Record], reference: float | None) -> Record:
    reached = [run for run in runs if run["pf"] is not None]
    pf, ci95, cov = average_estimates(runs)
    complete = all(run["status"] == "ok" for run in runs)
    summary: Record = {
        "status": "not-reached" if pf is None else "ok" if complete else "imprecise",
        "pf": pf,
        "ci95": ci95,
        "cov": cov,
        "beta": reliability_index(pf),
        "beta_ci95": [reliability_index(bound) for bound in reversed(ci95)],
        "calls_mean": fmean(run["calls"] for run in runs),
        "calls_total": sum(run["calls"] for run in runs),
        "reused": sum(run.get("reused", 0) for run in runs),
        "rounds_mean": fmean(run["rounds"] for run in runs),
        "failed_calls": sum(run["failed_calls"] for run in runs),
        "crashed_probability": fmean(run["crashed_probability"] for run in reached or runs),
        "surrogate": _pool_surrogates([run["surrogate"] for run in runs if run["surrogate"]]),
    }
    if len(runs) > 1:
        summary["pf_std"] = stdev(run["pf"] for run in reached) if len(reached) > 1 else None
    if reference:
        # A repeat without an estimate has missed all of the reference.
        errors = [(run["pf"] or 0.0) / reference - 1 for run in runs]
        summary["reference"] = reference
        summary["relative_error"] = None if pf is None else finite(pf / reference - 1)
        summary["relative_rmse"] = None if pf is None else finite(math.hypot(*errors) / math.sqrt(len(runs)))
    return summary


def _pool_surrogates(scores: Sequence[Record]) -> Record | None:
    if not scores:
        return None
    counts = [score["points"] for score in scores]
    norms = [(score["rmse"] or 0.0) * math.sqrt(score["points"]) for score in scores]
    return {
        "points": sum(counts),
        "coverage95": fmean([score["coverage95"] for score in scores], counts),
        "median_error": median(score["median_error"] or 0.0 for score in scores),
        "rmse": finite(math.hypot(*norms) / math.sqrt(sum(counts))),
        "sign_mistakes": sum(score["sign_mistakes"] for score in scores),
    }


def collect_warnings(runs: Sequence[Record], summary: Record, on_error: str | None) -> list[str]:
    warnings = []
    missed = [run["repeat"] for run in runs if run["pf"] is None]
    if 0 < len(missed) < len(runs):
        warnings.append(
            f"{len(missed)} of {len(runs)} repeats did not reach failure ({name_repeats(missed)}). "
            "P_F is the mean of the others, and its interval allows for any value up to the bounds of these. "
            "Raise max_calls or samples_per_level."
        )
    if summary["failed_calls"]:
        warnings.append(_crash_warning(summary, on_error))
    return warnings + distinct_sentences(runs, "warnings")


def _crash_warning(summary: Record, on_error: str | None) -> str:
    crashes = f"{summary['failed_calls']} of {summary['calls_total']} model calls crashed"
    crashed, pf = summary["crashed_probability"], summary["pf"]
    if on_error == "safe" and not crashed:
        return f"{crashes} and were counted as safe. To see what rests on that, run with on_error: fail."
    if on_error == "safe":
        return (
            f"{crashes} and were counted as safe. Were they failures, P_F would rise by about {crashed:.3g}, "
            f"to {min(1.0, (pf or 0.0) + crashed):.3g}."
        )
    share = f": about {min(1.0, crashed / pf):.0%} of P_F ({crashed:.3g}) rests on them" if pf else ""
    return f"{crashes} and were counted as failures{share}."


def distinct_sentences(runs: Sequence[Record], key: str) -> list[str]:
    """Sentences that differ only in their figures are one, shown as its first repeat gave it."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for run in runs:
        for text in dict.fromkeys(run.get(key, ())):
            kinds.setdefault(_NUMBER.sub("#", text), []).append((run["repeat"], text))
    if len(runs) == 1:
        return [text for kind in kinds.values() for _, text in kind]
    return [f"{kind[0][1]} ({name_repeats([repeat for repeat, _ in kind])})" for kind in kinds.values()]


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


@dataclass(frozen=True, repr=False)
class Result:
    report: Record  # the content of report.json
    evidence: Record  # the content of evidence.json: what merging and the plots need besides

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
    def variables(self) -> dict[str, Record]:
        """Each input as it was understood, by name."""
        return {variable["name"]: variable for variable in self.evidence["inputs"]["variables"]}

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, pf={self.pf!r}, ci95={self.ci95!r}, calls={self.calls})"


@dataclass(frozen=True)
class RepeatRecords:
    """All that a report needs of one repeat, as plain JSON."""

    run: Record
    evidence: Record | None  # None beyond the first `EXAMINED_REPEATS`


def build_result(
    config: Record,
    inputs: "Inputs",
    repeats: Iterable[Repeat],
    warnings: Sequence[str] = (),
    fingerprint: Mapping[str, str] | None = None,
) -> Result:
    """`config` is resolved, `warnings` belong to no single repeat, and `fingerprint` is the model's."""
    return result_from(config, inputs, record_repeats(repeats, inputs), warnings, fingerprint)


def record_repeats(repeats: Iterable[Repeat], inputs: "Inputs") -> list[RepeatRecords]:
    ordered = sorted(repeats, key=lambda repeat: repeat.repeat)
    with threadpool_limits(1, user_api="blas"):  # the same bits on any number of cores
        examined = [examine(repeat, inputs) for repeat in ordered[:EXAMINED_REPEATS]]
    return [RepeatRecords(record_run(repeat), each) for repeat, each in zip_longest(ordered, examined)]


def result_from(
    config: Record,
    inputs: "Inputs",
    records: Iterable[RepeatRecords],
    warnings: Sequence[str] = (),
    fingerprint: Mapping[str, str] | None = None,
) -> Result:
    ordered = sorted(records, key=lambda each: each.run["repeat"])
    examined = [each.evidence for each in ordered[:EXAMINED_REPEATS] if each.evidence]
    evidence = {
        "schema_version": SCHEMA_VERSION,
        "warnings": list(dict.fromkeys([*inputs.warnings, *warnings])),
        "model": dict(fingerprint or {}),
        "inputs": describe_inputs(inputs),
        "repeats": examined,
    }
    return assemble_result(config, [each.run for each in ordered], evidence)


def assemble_result(config: Record, runs: list[Record], evidence: Record) -> Result:
    """Works from stored records alone, so that merged jobs give the report of one job."""
    summary = summarise(runs, config.get("reference"))
    summary |= judge(summary, runs, config)
    on_error = config["limit_state"].get("on_error")
    crashed = summary["crashed_probability"] if on_error == "fail" else 0.0
    warnings = evidence["warnings"] + collect_warnings(runs, summary, on_error)
    warnings += distinct_sentences(evidence["repeats"], "warnings")
    insights = pool_insights(evidence, runs, summary["pf"], crashed)
    if _mixes_units(config["limit_state"]):
        insights["margin"] = None
        insights["rests_on_surrogate"] = [name for name in insights["rests_on_surrogate"] if name != "margin"]
    report = {
        "schema_version": SCHEMA_VERSION,
        "localsus_version": __version__,
        "summary": summary,
        "warnings": list(dict.fromkeys(warnings)),
        "notes": distinct_sentences(runs, "notes"),
        "criteria": pool_criteria(runs),
        "dimension": len(evidence["inputs"]["random_names"]),
        "config": config,
        "insights": insights,
        "runs": runs,
    }
    return Result(report, evidence)


def _mixes_units(limit_state: Record) -> bool:
    """Several named criteria have no one g to which a margin could be added."""
    criteria = limit_state.get("g") or limit_state.get("expression")
    return isinstance(criteria, dict) and len(criteria) > 1
