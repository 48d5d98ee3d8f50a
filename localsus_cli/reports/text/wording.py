"""A report or a curve in words, for the terminal and the page alike."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from localsus_cli.insights.figures import reliability_index
from localsus_cli.question import Target
from localsus_cli.reports.report import Accuracy, Conclusion, Fragility, Report, Solved, Summary
from localsus_cli.reports.result import judged
from localsus_cli.reports.status import StatusRow
from localsus_cli.reports.targets import findings_by_target
from localsus_cli.reports.text import life
from localsus_cli.reports.text.numerals import (
    apart,
    counted,
    decimals,
    number,
    percent,
    ppm,
    probability,
    survival,
)

_BUSY_ENOUGH = 0.6

Fact = tuple[str, str, str]  # label, value, remark

Reports = Mapping[float, Report]  # by value
_MOST_TARGETS = 4  # that a verdict lists


def title(report: Report) -> str:
    config = report.config
    return config.get("title") or config["limit_state"].get("benchmark") or Path(config["output"] or "").name


def setting(report: Report) -> str:
    """The method and the size of the job."""
    runs = report.runs
    inputs = len(report.insights.importance) or report.dimension  # a field is one input
    parts = [f"method {report.config['method']}", counted(inputs, "input")]
    if len(runs) > 1:
        parts.append(counted(len(runs), "repeat"))
    elif runs[0].repeat:
        parts.append(f"repeat {runs[0].repeat}")
    return ", ".join([*parts, f"seed {report.config['seed']}"])


def target(report: Report) -> str:
    """All of them. The form in which each was given comes first."""
    stated, findings = report.config.get("targets") or {}, findings_by_target(report)
    parts = []
    for name, finding in findings.items():
        beta, pf = f"beta {finding.target.beta:.4g}", f"P_F {probability(finding.target.pf)}"
        given = report.config.get("target_beta") if name is None else stated[name]["beta"]
        parts.append(f"{pf} ({beta})" if given is None else f"{beta} ({pf})")
        parts[-1] += f" for {name or 'the system'}" * bool(stated)
    return ", ".join(parts) if len(parts) <= _MOST_TARGETS else f"one for each of {len(stated)} criteria"


def _criteria_reason(report: Report) -> str:
    verdict, findings = report.summary.verdict, findings_by_target(report)
    deciding = {name: each for name, each in findings.items() if each.judgement.verdict == verdict}
    names = ", ".join(name or "the system" for name in deciding)
    if verdict == "fails":
        return f"The whole 95% interval lies above the target for {names}."
    if verdict == "meets":
        return f"Each 95% interval lies under its target{_on_trust(report)}."
    if all(each.ci95[1] <= each.target.pf for each in deciding.values()):
        return "Each 95% interval lies under its target, but the warnings put that in doubt."
    return f"The 95% interval holds the target for {names}. More repeats would narrow it."


def _on_trust(report: Report) -> str:
    crashed = report.summary.failed_calls and report.config["limit_state"].get("on_error") == "safe"
    return ", if the runs that crashed are safe" * bool(crashed)


def verdict_reason(report: Report) -> str:
    summary = report.summary
    if report.config.get("targets"):
        return _criteria_reason(report)
    assert summary.judgement and summary.judgement.target_pf is not None
    verdict, high, allowed = summary.verdict, summary.ci95[1], summary.judgement.target_pf
    known = "The upper bound on P_F" if summary.pf is None else "The whole 95% interval of P_F"
    if verdict == "fails":
        return f"{known} lies above the target."
    if verdict == "meets":
        return f"{known} lies under the target{_on_trust(report)}."
    if high <= allowed:
        return f"{known} lies under the target, but the warnings put it in doubt."
    if summary.pf is None:
        return "No failure was reached, but the bound on P_F lies above the target."
    return "The 95% interval of P_F holds the target. More repeats would narrow it."


def verdict_text(report: Report) -> str:
    """The targets, and how the estimate stands against them."""
    if not report.summary.hazards:
        return f"Target: {target(report)}. {verdict_reason(report)}"
    text = f"Target: {life.hazard_target(report)}. {life.hazard_reason(report)}"
    whole = judged(replace(report, config=report.config | {"service_life": None}))
    return (
        f"{text} Over the whole life: {target(whole)}. {verdict_reason(whole)}"
        if whole.summary.judgement
        else text
    )


def estimate_facts(report: Report) -> list[Fact]:
    summary = report.summary
    pf, (low, high) = summary.pf, apart(summary.ci95, probability, 3)
    if pf is None and summary.ci95[1] == 1 and life.meaning(report):
        facts = [("P_F", "unknown", "see the warnings")]
    elif pf is None:
        facts = [("P_F", f"below {high}", "an upper bound: no failure was reached")]
        if (least := reliability_index(summary.ci95[1])) is not None:
            facts.append(("beta", f"above {least:.2f}", "reliability index"))
    else:
        spread = "" if summary.cov is None else f", CoV {percent(summary.cov)}"
        facts = [("P_F", probability(pf), f"95% interval {low} to {high}{spread}")]
        if summary.beta is not None:
            facts.append(("beta", f"{summary.beta:.3f}", _beta_interval(summary.ci95)))
        facts += (
            life.prior_facts(report) if life.meaning(report) else [("Yield", survival(pf), f"{ppm(pf)} fail")]
        )
    facts.append(("Calls", f"{summary.calls_mean:,.0f}", _cost(report)))
    if shares := [run.seconds["busy_share"] for run in report.runs if "busy_share" in run.seconds]:
        facts.append(
            ("Workers", percent(fmean(shares)), "of the time busy" + _if_idle(report, fmean(shares)))
        )
    if summary.accuracy:
        facts.append(
            ("Reference", probability(summary.accuracy.reference), _comparison(report, summary.accuracy))
        )
    return life.life_facts(report) + facts


def _if_idle(report: Report, busy_share: float) -> str:
    if busy_share >= _BUSY_ENOUGH or report.config.get("asynchronous"):
        return ""
    method = "" if report.config["method"] == "local" else "method: local with "
    return f"; if some runs are much slower than others, try {method}asynchronous: true"


def _beta_interval(interval: list[float]) -> str:
    low, high = map(reliability_index, reversed(interval))
    if low is not None and high is not None:
        return f"95% interval {' to '.join(apart([low, high], decimals, 2))}"
    return "reliability index" if high is None else f"95% interval up to {high:.2f}"


def _cost(report: Report) -> str:
    summary, runs = report.summary, report.runs
    levels = fmean(len(run.levels) for run in runs)
    text = f"in {counted(summary.rounds_mean, 'round')}" + f", over {counted(levels, 'level')}" * bool(levels)
    if len(runs) > 1:
        text = f"a repeat, {text}; {summary.calls_total:,} in all"
    if reused := summary.reused:
        text = f"new, {text}; {counted(reused, 'earlier run')} reused"
    return text + (f"; {summary.failed_calls:,} crashed" if summary.failed_calls else "")


def _comparison(report: Report, accuracy: Accuracy) -> str:
    low, high = report.summary.ci95
    place = f"{'inside' if low <= accuracy.reference <= high else 'outside'} the interval"
    if accuracy.relative_error is None or accuracy.relative_rmse is None:
        return place
    single = f"; RMSE of one repeat {percent(accuracy.relative_rmse)}" if len(report.runs) > 1 else ""
    return f"error {accuracy.relative_error:+.1%}, {place}{single}"


def progress_line(repeat: StatusRow) -> str:
    """Where a repeat stands, from its row in `status.json`."""
    calls = counted(repeat.calls, "call")
    if repeat.finished:
        return f"finished, {calls}"
    parts = [repeat.stage]
    has_levels = repeat.level != 0 or repeat.threshold != 0  # a service life has none
    if repeat.level is not None and has_levels:
        parts.append(f"level {repeat.level}")
    if repeat.threshold is not None and has_levels:
        parts.append(f"threshold {repeat.threshold:.3g}")
    parts.append(calls)
    if repeat.estimate is not None:
        parts.append(f"estimate {probability(repeat.estimate)}")
    return ", ".join(parts)


def curve_title(reports: Reports, folder: Path) -> str:
    config = next(iter(reports.values())).config
    return config.get("title") or config["limit_state"].get("benchmark") or folder.name


def common_target(reports: Reports) -> Target | None:
    """None if there is none, or it is what varies."""
    judgements = (report.summary.judgement for report in reports.values())
    first, *others = (each.target if each else None for each in judgements)
    return first if all(each == first for each in others) else None


def curve_facts(key: str, reports: Reports, conclusion: Conclusion) -> list[Fact]:
    facts = _fragility_facts(conclusion) if isinstance(conclusion, Fragility) else []
    if isinstance(conclusion, Solved) and conclusion.ci95:
        low, high = _interval(*conclusion.ci95)
        facts.append(("Solution", f"{key} = {conclusion.value}", f"95% interval {low} to {high}"))
    if target := common_target(reports):
        facts.append(("Target", f"beta {target.beta:.4g}", f"P_F {probability(target.pf)}"))
    elif isinstance(conclusion, Solved):
        facts.append(("Target", f"beta {conclusion.target_beta:.4g}", "in each period"))
    calls = sum(report.summary.calls_total for report in reports.values())
    return [*facts, ("Calls", f"{calls:,}", f"for {counted(len(reports), 'value')}")]


def _fragility_facts(fit: Fragility) -> list[Fact]:
    medians = " to ".join(map(number, fit.median_ci95))
    dispersions = " to ".join(f"{end:.3g}" for end in fit.dispersion_ci95)
    gap = f"the fit is off by up to {fit.largest_gap:.2f} in beta, at the value {fit.largest_gap_at}"
    advice = "" if fit.fits else "; trust the table, not the median and the dispersion"
    return [
        ("Fragility", "lognormal" if fit.fits else "not lognormal", gap + advice),
        ("Median", number(fit.median), f"95% interval {medians}{'; extrapolated' * fit.extrapolated}"),
        ("Dispersion", f"{fit.dispersion:.3g}", f"95% interval {dispersions}"),
    ]


def _interval(low: float, high: float) -> tuple[str, str]:
    """Rounded outwards, to two digits of its width."""
    if low == high or (isinstance(low, int) and isinstance(high, int)):
        return str(low), str(high)
    step = 10.0 ** (math.floor(math.log10(high - low)) - 1)
    return f"{math.floor(low / step + 1e-6) * step:.12g}", f"{math.ceil(high / step - 1e-6) * step:.12g}"


def curve_rows(key: str, reports: Reports) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table."""
    summaries = [report.summary for report in reports.values()]
    header = [key, "P_F", "95% interval", "beta", "calls", "status"]
    header += ["verdict"] * any(each.judgement for each in summaries)
    header += ["least beta", "meets until"] * any(each.hazards for each in summaries)
    return header, [_row(value, report.summary)[: len(header)] for value, report in reports.items()]


def _row(value: float, summary: Summary) -> list[str]:
    low, high = map(probability, summary.ci95)
    return [
        str(value),
        f"< {high}" if summary.pf is None else probability(summary.pf),
        "-" if summary.pf is None else f"{low} to {high}",
        "-" if summary.beta is None else f"{summary.beta:.3f}",
        f"{summary.calls_total:,}",
        summary.status,
        summary.verdict or "-",
        "-" if (beta := summary.of_worst_period.beta) is None else f"{beta:.3f}",
        f"{summary.hazards.meets_until:g}" if summary.hazards else "-",
    ]
