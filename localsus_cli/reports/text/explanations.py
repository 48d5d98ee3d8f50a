"""Criteria and insights in words."""

import math
from collections.abc import Mapping, Sequence

from localsus_cli.inputs.descriptions import InputSummary
from localsus_cli.insights.evidence import OutputFigures, Range
from localsus_cli.insights.figures import Z95, values_of
from localsus_cli.insights.findings import (
    Importance,
    PooledCriterion,
    PooledMode,
    Sensitivity,
    SurrogateScore,
)
from localsus_cli.reports.report import Report
from localsus_cli.reports.text.numerals import apart, change, counted, number, percent, probability

Line = tuple[str, str]  # label, text
Variables = Mapping[str, InputSummary]  # by name

_MOST_NAMED = 4
_LARGEST_EFFECT = 30.0  # percent
_SOURCES = {"evaluated": "evaluated", "predicted": "predicted", "inferred": "inferred, not checked"}


def has_criteria(report: Report) -> bool:
    """Whether they say more than P_F does."""
    criteria = report.criteria
    return len(criteria) > 1 or any(criterion.entries for criterion in criteria)


def system(report: Report) -> str | None:
    """How the criteria combine, unless any one is enough."""
    rule = report.config["limit_state"].get("system")
    return None if rule in (None, "any") else "all of them fail" if rule == "all" else rule


def criterion_cells(criterion: PooledCriterion) -> list[str]:
    """Its name, probability, interval, share and governing entries."""
    low, high = apart(criterion.ci95, probability, 3)
    pf, share, entries = criterion.pf, criterion.share, criterion.entries or []
    named = [f"[{entry.index}] {percent(entry.share)}" for entry in entries[:_MOST_NAMED]]
    return [
        criterion.name,
        f"below {high}" if pf is None else probability(pf),
        "too rare to estimate" if pf is None else f"{low} to {high}",
        "-" if share is None else percent(share),
        ", ".join(named + ["..."] * (len(entries) > len(named))),
    ]


def insight_lines(report: Report, variables: Variables | None = None) -> list[Line]:
    """What the run knows beyond P_F, a line each."""
    insights, variables = report.insights, variables or {}
    drivers = [row for row in insights.importance if row.share > 0]
    lines = [("Drivers", _drivers(drivers))] if drivers else []
    lines += _mode_lines(insights.modes, variables)
    if factors := [row for row in insights.partial_factors if row.factor]:
        named = [f"{row.input} {row.factor:.2f}" for row in factors[: 2 * _MOST_NAMED]]
        lines.append(("Factors", ", ".join(named + ["..."] * (len(factors) > len(named)))))
    if drivers and (effect := _sensitivity(insights.sensitivities, drivers[0].input)):
        lines.append(("Sensitivity", effect))
    if insights.margin and (margin := insights.margin.tenfold):
        lines.append(("Margin", tenfold(margin)))
    if score := report.summary.surrogate:
        lines.append(("Surrogate", surrogate_record(score, report.in_spreads)))
    if resting := insights.rests_on_surrogate:
        names = ", ".join(resting).replace("importance", "drivers")
        lines.append(("" if score else "Surrogate", f"resting on its predictions: {names}"))
    return lines


def surrogate_record(score: SurrogateScore, in_spreads: bool = False) -> str:
    return (
        f"{percent(score.coverage95)} of {counted(score.points, 'unseen point')} inside its 95% band, "
        f"median error {score.median_error:.2g}{' spreads' * in_spreads}, "
        f"{counted(score.sign_mistakes, 'sign mistake')}"
    )


def tenfold(margin: float) -> str:
    return f"adding {number(float(f'{margin:.2g}'))} to g would make failure ten times rarer"


def worth_naming(importance: list[Importance], most: int) -> list[Importance]:
    """All the inputs if they are few; else the first whose effect shows, leaving room for a rest."""
    if len(importance) <= most:
        return importance
    return ([row for row in importance if row.fails_when or row.share > 0.05] or importance)[: most - 1]


def _drivers(drivers: list[Importance]) -> str:
    named = worth_naming(drivers, _MOST_NAMED)
    rest = [row.share for row in drivers if row not in named]
    return ", ".join(
        [*map(_driver, named), *[f"{counted(len(rest), 'other')} {percent(sum(rest))}"] * bool(rest)]
    )


def _driver(row: Importance) -> str:
    side = f" ({row.fails_when})" if row.fails_when else ""
    return f"{row.input} {percent(row.share)}{side}"


def _mode_lines(modes: list[PooledMode], variables: Variables) -> list[Line]:
    lines = []
    for index, mode in enumerate(modes[:_MOST_NAMED], 1):
        label, size = (
            ("Mode", "one") if len(modes) == 1 else (f"Mode {index}", f"{percent(mode.share)} of P_F")
        )
        cause = f" ({' and '.join(mode.criteria)})" if mode.criteria else ""
        around = ", all around the medians" * mode.surrounds
        doubt = f" ({source(mode)})" * (mode.source == "inferred")
        lines.append((label, f"{size}{cause}{around}, most likely at {place(mode, variables)}{doubt}"))
        if outputs := _outputs(mode):
            lines.append(("", outputs))
    if rest := modes[_MOST_NAMED:]:
        lines.append(("", f"{percent(sum(mode.share for mode in rest))} in {len(rest)} more"))
    return lines


def place(mode: PooledMode, variables: Variables | None = None) -> str:
    values = [
        f"{name} = {value_at(mode, name, variables or {})} {unit(name, variables or {})}".rstrip()
        for name in mode.leading_inputs
    ]
    return ", ".join(values + ["..."] * (len(mode.normal_scores) > len(values)))


def variable_of(name: str, variables: Variables) -> InputSummary | None:
    return variables.get(name.partition("[")[0])


def unit(name: str, variables: Variables) -> str:
    return (variable.unit if (variable := variable_of(name, variables)) else None) or ""


def value_at(mode: PooledMode, name: str, variables: Variables) -> str:
    """A field is given by its range."""
    values, variable = values_of(name, mode.point), variable_of(name, variables)
    spread = variable.std if variable else None
    return " to ".join(dict.fromkeys(number(value, spread) for value in (min(values), max(values))))


def source(mode: PooledMode) -> str:
    return _SOURCES[mode.source]


def outputs_of(mode: PooledMode) -> OutputFigures:
    """At its most likely point, or else at its nearest failing run."""
    outputs = (mode.nearest_run or mode).outputs or {}
    return {} if list(outputs) == ["g"] else outputs


def output(value: Range | float | None) -> str:
    return f"{number(value.min)} to {number(value.max)}" if isinstance(value, Range) else number(value)


def _outputs(mode: PooledMode) -> str | None:
    if not (outputs := outputs_of(mode)):
        return None
    named = [f"{name} = {output(value)}" for name, value in outputs.items()][:_MOST_NAMED]
    where = "in the nearest failing run" if mode.nearest_run else f"{source(mode)} there"
    return f"{where}: {', '.join(named + ['...'] * (len(outputs) > len(named)))}"


def derivative(value: float | None, effect: float | None, error: float | None) -> str:
    """That of P_F by an input's mean or std."""
    if value is None:
        return "n/a"
    return "within noise" if _is_noise(effect or 0.0, error) else number(float(f"{value:.2g}"))


def _is_noise(effect: float, error: float | None) -> bool:
    return error is not None and abs(effect) < Z95 * error


def small_step(rows: Sequence[Sensitivity]) -> tuple[float, str, str]:
    """A factor on the effects, and the steps that it stands for: so small that a slope still tells."""
    largest = max(abs(effect or 0.0) for row in rows for effect in (row.mean_effect, row.std_effect))
    scale = 10.0 ** -math.ceil(math.log10(max(largest / _LARGEST_EFFECT, 1.0)))
    return scale, f"{number(0.01 * scale)} std", f"{number(scale)}%"


def _effect(effect: float, error: float | None, scale: float) -> str:
    return "unchanged, within noise," if _is_noise(effect, error) else change(scale * effect)


def _sensitivity(sensitivities: list[Sensitivity], name: str) -> str | None:
    row = next(row for row in sensitivities if row.input == name)
    if row.mean_effect is None or row.std_effect is None:
        return None
    scale, by_mean, by_std = small_step([row])
    return (
        f"P_F {_effect(row.mean_effect, row.mean_effect_error, scale)} if the mean of {name} rises by "
        f"{by_mean}, {_effect(row.std_effect, row.std_effect_error, scale)} if its std rises by {by_std}"
    )


def target_cells(criterion: PooledCriterion) -> list[str]:
    """Its own target and verdict."""
    if not (judgement := criterion.judgement) or not judgement.target:
        return ["-", "-"]
    return [probability(judgement.target.pf), judgement.verdict]
