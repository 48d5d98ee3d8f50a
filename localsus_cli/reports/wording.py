"""A report in words, for the terminal and the page alike."""

import re
from pathlib import Path
from statistics import fmean

from localsus_cli.reports.record import Record

Fact = tuple[str, str, str]  # label, value, remark

_MOST_NAMED = 4


def probability(value: float) -> str:
    if value == 0 or value >= 0.01:
        return f"{value:.3g}" if value < 0.99 else f"{value:.6g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.0995 or share == 0 else f"{share:.1%}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def title(report: Record) -> str:
    config = report["config"]
    return config.get("title") or config["limit_state"].get("benchmark") or Path(config["output"] or "").name


def setting(report: Record) -> str:
    """The method and the size of the job."""
    runs = report["runs"]
    parts = [f"method {report['config']['method']}", counted(report["dimension"], "input")]
    if len(runs) > 1:
        parts.append(counted(len(runs), "repeat"))
    elif runs[0]["repeat"]:
        parts.append(f"repeat {runs[0]['repeat']}")
    return ", ".join([*parts, f"seed {report['config']['seed']}"])


def estimate_facts(report: Record) -> list[Fact]:
    summary = report["summary"]
    low, high = map(probability, summary["ci95"])
    if summary["pf"] is None:
        facts = [("P_F", f"below {high}", "an upper bound: no failure was reached")]
    else:
        spread = "" if summary["cov"] is None else f", CoV {percent(summary['cov'])}"
        facts = [("P_F", probability(summary["pf"]), f"95% interval {low} to {high}{spread}")]
    if summary["beta"] is not None:
        facts.append(("beta", f"{summary['beta']:.3f}", "reliability index"))
    facts.append(("Calls", f"{summary['calls_mean']:,.0f}", _cost(report)))
    if "reference" in summary:
        facts.append(("Reference", probability(summary["reference"]), _comparison(report)))
    return facts


def _cost(report: Record) -> str:
    summary, runs = report["summary"], report["runs"]
    levels = fmean(len(run["levels"]) for run in runs)
    text = f"in {counted(summary['rounds_mean'], 'round')}, over {counted(levels, 'level')}"
    if len(runs) > 1:
        text = f"a repeat, {text}; {summary['calls_total']:,} in all"
    return text + (f"; {summary['failed_calls']:,} crashed" if summary["failed_calls"] else "")


def _comparison(report: Record) -> str:
    summary = report["summary"]
    low, high = summary["ci95"]
    place = f"{'inside' if low <= summary['reference'] <= high else 'outside'} the interval"
    if summary["relative_error"] is None:
        return place
    single = f"; RMSE of one repeat {percent(summary['relative_rmse'])}" if len(report["runs"]) > 1 else ""
    return f"error {summary['relative_error']:+.1%}, {place}{single}"


def surrogate_record(score: Record) -> str:
    return (
        f"{percent(score['coverage95'])} of {counted(score['points'], 'unseen point')} inside its 95% band, "
        f"median error {score['median_error']:.2g}, {counted(score['sign_mistakes'], 'sign mistake')}"
    )


def insight_lines(report: Record) -> list[tuple[str, str]]:
    """What the run knows beyond P_F, a line each."""
    insights = report["insights"]
    drivers = [row for row in insights["importance"] if row["share"] > 0]
    lines = [("Drivers", _drivers(drivers))] if drivers else []
    lines += _mode_lines(insights["modes"])
    if drivers and (effect := _sensitivity(insights["sensitivities"], drivers[0]["input"])):
        lines.append(("Sensitivity", effect))
    if insights["margin"] and (margin := insights["margin"]["tenfold"]):
        lines.append(("Margin", tenfold(margin)))
    if score := report["summary"]["surrogate"]:
        lines.append(("Surrogate", surrogate_record(score)))
    if insights["rests_on_surrogate"]:
        lines.append(
            ("" if score else "Surrogate", "drivers, modes, sensitivity and margin rest on its predictions")
        )
    return lines


def tenfold(margin: float) -> str:
    return f"adding {number(float(f'{margin:.2g}'))} to g would make failure ten times rarer"


def worth_naming(importance: list[Record], most: int) -> list[Record]:
    """All the inputs if they are few; else the first whose effect shows, leaving room for a rest."""
    if len(importance) <= most:
        return importance
    return ([row for row in importance if row["fails_when"]] or importance)[: most - 1]


def _drivers(drivers: list[Record]) -> str:
    named = worth_naming(drivers, _MOST_NAMED)
    text = ", ".join(map(_driver, named))
    rest = drivers[len(named) :]
    return text + (
        f", {counted(len(rest), 'other')} {percent(sum(row['share'] for row in rest))}" if rest else ""
    )


def _driver(row: Record) -> str:
    side = f" ({row['fails_when']})" if row["fails_when"] else ""
    return f"{row['input']} {percent(row['share'])}{side}"


def _mode_lines(modes: list[Record]) -> list[tuple[str, str]]:
    if len(modes) == 1:
        return [
            (
                "Mode",
                f"one{', all around the medians' * modes[0]['surrounds']}, most likely at {place(modes[0])}",
            )
        ]
    lines = [
        (f"Mode {number}", f"{percent(mode['share'])} of P_F, most likely at {place(mode)}")
        for number, mode in enumerate(modes[:_MOST_NAMED], 1)
    ]
    if rest := modes[_MOST_NAMED:]:
        lines.append(("", f"{percent(sum(mode['share'] for mode in rest))} in {len(rest)} more"))
    return lines


def number(value: float | None) -> str:
    if value is None:
        return "n/a"
    text = f"{value + 0.0:.4g}"
    return f"{float(text):.0f}" if 1e3 < abs(value) < 1e6 else re.sub(r"e\+?(-?)0?", r"e\1", text)


def place(mode: Record) -> str:
    values = [f"{name} = {number(mode['point'][name])}" for name in mode["leading_inputs"]]
    return ", ".join(values + ["..."] * (len(mode["normal_scores"]) > len(values)))


def _sensitivity(sensitivities: list[Record], name: str) -> str | None:
    row = next(row for row in sensitivities if row["input"] == name)
    if row["mean_effect"] is None or row["std_effect"] is None:
        return None
    return (
        f"P_F {row['mean_effect']:+z.1f}% if the mean of {name} rises by 0.01 std, "
        f"{row['std_effect']:+z.1f}% if its std rises by 1%"
    )


def progress_line(repeat: Record) -> str:
    """Where a repeat stands, from its row in `status.json`."""
    calls = counted(repeat["calls"], "call")
    if repeat["finished"]:
        return f"finished, {calls}"
    parts = [repeat["stage"]]
    if repeat["level"] is not None:
        parts.append(f"level {repeat['level']}")
    if repeat["threshold"] is not None:
        parts.append(f"threshold {repeat['threshold']:.3g}")
    parts.append(calls)
    if repeat["estimate"] is not None:
        parts.append(f"estimate {probability(repeat['estimate'])}")
    return ", ".join(parts)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2f} s"
