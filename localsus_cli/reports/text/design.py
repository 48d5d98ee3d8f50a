"""A design in words, for the terminal and the page alike."""

from collections.abc import Sequence

from localsus_cli.insights.design import Design, Hold, Standing, Values
from localsus_cli.reports.text.numerals import apart, decimals, number

_MOST_NAMED = 6
_KNOWN_BETA = 0.6  # the widest interval for which the start gets one figure
_SOURCES = {
    "surrogate": "Its betas are the surrogate's, and unchecked. `localsus run` analyses it.",
    "formula": "Its betas come from the formula.",
    "analysis": "Its betas are those of `localsus run`.",
    "none": "`localsus run` analyses it.",
}


def entries(values: Values) -> dict[str, float]:
    """With those of a vector as `A[0]`."""
    flat: dict[str, float] = {}
    for name, value in values.items():
        flat |= (
            {f"{name}[{i}]": each for i, each in enumerate(value)}
            if isinstance(value, list)
            else {name: value}
        )
    return flat


def values_text(values: Values, digits: int = 10) -> str:
    named = [f"{name} = {value:.{digits}g}" for name, value in entries(values).items()]
    return ", ".join(named[:_MOST_NAMED] + ["..."] * (len(named) > _MOST_NAMED))


def beta_text(standing: Standing) -> str:
    low, high = standing.beta_ci95
    if low is None or high is None:
        return f"above {low:.2f}" if low is not None else "unknown" if high is None else f"below {high:.2f}"
    if standing.beta is None or high - low > _KNOWN_BETA:
        return f"{low:.1f} to {high:.1f}"
    return apart([standing.beta, standing.target_beta], decimals, 2)[0]


def comparison(design: Design) -> list[list[str]]:
    """Rows of a name, a target, the start's figure and verdict, and the design's."""
    start = design.start
    before, standings = entries(start.variables), {each.name: each for each in start.targets}
    rows = [
        [name, "", f"{before[name]:.10g}", "", f"{value:.10g}", ""]
        for name, value in entries(design.variables).items()
    ]
    change = f"{design.cost / start.cost - 1:+.1%}" if start.cost and min(start.cost, design.cost) > 0 else ""
    rows.append(["cost", "", number(start.cost), "", number(design.cost), change])
    for now in design.targets:
        old = standings.get(now.name)
        then = [beta_text(old), old.verdict] if old else ["-", ""]
        rows.append([f"beta of {now.name}", f"{now.target_beta:.3g}", *then, beta_text(now), now.verdict])
    return rows


def design_lines(design: Design) -> list[tuple[str, str]]:
    lines = [("Held by", _holds(design.holds) or "nothing: the cost is at its own least")]
    if not design.remark and any(each.kind == "target" for each in design.holds):
        lines.append(("Beta + 0.1", _price(design)))
    checks = design.calls - design.search_calls
    searched = f"{design.search_calls:,} to search and {checks:,} to check"
    lines.append(
        ("Calls", f"{design.calls:,}: {searched}" if design.search_calls else f"{checks:,} to check")
    )
    is_outside = not design.start.targets and design.start.source != "none"
    source = "It lies outside the bounds." if is_outside else _SOURCES[design.start.source]
    return [*lines, ("Start", source)]


def _holds(holds: Sequence[Hold]) -> str:
    forms = {"target": "the target of {}", "require": "{} >= 0"}
    return ", ".join(
        forms.get(each.kind, f"the {each.kind} bound of {{}}").format(each.name) for each in holds
    )


def _price(design: Design) -> str:
    if (price := design.tenth_of_beta) is None:
        return "no design near this one reaches that"
    if price <= 1e-6 * abs(design.cost):
        return "costs nothing: this design has that to spare"
    text = f"costs {price:.2g} more" + (f", or {price / design.cost:.2%}" if design.cost > 0 else "")
    priced = [f"{each.name} {each.tenth_of_beta:.2g}" for each in design.holds if each.tenth_of_beta]
    return text + f" ({', '.join(priced)})" * (len(priced) > 1)


def why_none(standings: Sequence[Standing], holds: Sequence[Hold], is_beyond_reach: bool) -> str:
    """Nothing if every target is met."""
    if not (unmet := {each.name: each for each in standings if each.verdict != "meets"}):
        return ""
    gaps = "; ".join(
        f"the beta of {name} is {beta_text(each)}, for a target of {each.target_beta:.3g}"
        for name, each in unmet.items()
    )
    if not is_beyond_reach:
        advice = "See the warnings, or raise max_calls."
        return f"No design could be shown to meet the targets. At the last one tried, {gaps}. {advice}"
    targets = f"the target{'s' * (len(unmet) > 1)} of {', '.join(unmet)}"
    others = [each for each in holds if each.kind != "target" or each.name not in unmet]
    held = f" It is held there by {_holds(others)}." * bool(others)
    return f"No design was found that meets {targets}. At the nearest, {gaps}.{held}"
