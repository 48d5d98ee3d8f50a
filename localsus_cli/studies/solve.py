"""`localsus solve`, and the same in the Python API: the search, and its end in words."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Unpack

from localsus_cli.analysis import ConfigSource, Function, Settings, settled_changes
from localsus_cli.diagnostics import Diagnostic, texts
from localsus_cli.errors import ConfigError
from localsus_cli.execution.events import EventCallback
from localsus_cli.reports.curve_files import CurveFiles
from localsus_cli.reports.result import Result
from localsus_cli.reports.text.numerals import counted
from localsus_cli.studies.cases import announce
from localsus_cli.studies.curve import (
    Curve,
    Results,
    Solution,
    readings_of,
    shape_warnings,
    value_warnings,
    without_sign_alarms,
)
from localsus_cli.studies.readings import Reading, turning_point
from localsus_cli.studies.search import Finding, Goal, Search, values_to_check
from localsus_cli.studies.variation import Series, Variation, changes_problem, open_series, range_of, to_value

MOST_TRIED = 30  # by one command


def conclude_search(
    variation: Variation, goal: Goal, finding: Finding | None, results: Results, new_calls: int
) -> Solution:
    key, readings = variation.key, readings_of(results)
    ordered = {reading.value: results[reading.value] for reading in readings}
    shape = shape_warnings(variation.key, ordered)
    curve = Curve.of(key, ordered, variation.folder, shape + value_warnings(key, ordered), new_calls)
    shown = finding.reading if finding else min(readings, key=lambda each: abs(each.beta - goal.beta))
    result = ordered[shown.value]
    if finding is None or finding.kind != "found":
        remark = _why_none(key, goal, finding, readings, shown)
        return Solution(None, None, goal.beta, result, curve, remark, curve.warnings, curve.diagnostics)
    # A warning at a value that only led the way says little about the solution.
    near = {value: each for value, each in ordered.items() if finding.ci95[0] <= value <= finding.ci95[1]}
    others = " Other values may give the target too; see `localsus sweep`."
    warnings = [replace(warning, text=warning.text + others) for warning in shape]
    warnings += _doubts(key, goal, finding, near) + value_warnings(key, near)
    remark = _what_was_found(goal, readings)
    return Solution(shown.value, finding.ci95, goal.beta, result, curve, remark, texts(warnings), warnings)


def _what_was_found(goal: Goal, readings: list[Reading]) -> str:
    first, last = readings[0], readings[-1]
    sentences = ["It is the first whole number that meets the target."] * goal.is_whole
    if not turning_point(readings) and (last.is_clearly_above(first) or first.is_clearly_above(last)):
        sentences.append(f"{'Higher' if last.beta > first.beta else 'Lower'} values are safer.")
    return " ".join([*sentences, f"The values tried lie from {first.value} to {last.value}."])


def _doubts(key: str, goal: Goal, finding: Finding, near: Results) -> list[Diagnostic]:
    doubts = []
    if any(result.status != "ok" for result in near.values()):
        text = f"The value of {key} rests on an imprecise answer, so its interval may be too narrow."
        doubts.append(Diagnostic("solution-imprecise", text, casts_doubt=True))
    ends = [str(end) for end in (goal.low, goal.high) if end in finding.ci95]
    if ends and finding.ci95[0] < finding.ci95[1]:
        text = (
            f"The interval ends where the range does, at {' and '.join(ends)}, so the true value may lie "
            "outside. Widen the range, or lower target_cov."
        )
        doubts.append(Diagnostic("solution-at-end", text))
    return doubts


def _why_none(
    key: str, goal: Goal, finding: Finding | None, readings: list[Reading], nearest: Reading
) -> str:
    target, at = f"beta = {goal.beta:.4g}", {reading.value: reading for reading in readings}
    if finding is None:
        return (
            f"The search for {target} has not settled after {len(readings)} values. The nearest is "
            f"{key} = {nearest.value}, where {_state(nearest)}. Look at the curve, and narrow the range."
        )
    decisive = [at[value] for value in finding.ci95] if finding.kind == "jump" else readings
    if vague := [each for each in decisive if each.beta == math.inf and each.least_beta < goal.beta]:
        return (
            f"It is not known whether a value from {goal.low} to {goal.high} gives {target}: no failure was "
            f"reached at {key} = {vague[0].value}, and the bound there is too weak to tell. Raise max_calls."
        )
    first, last = (at[value] for value in finding.ci95)
    course = f"at {first.value} {_state(first)}, and at {last.value} {_state(last)}"
    if finding.kind == "jump":
        return (
            f"No value of {key} gives {target}, since the curve jumps past it: {course}. "
            f"{nearest.value} meets the target."
        )
    inner = f" The nearest is {nearest.value}, where {_state(nearest)}." * (nearest not in (first, last))
    verdict = "All those tried meet" if nearest.beta >= goal.beta else "None of those tried meets"
    return (
        f"No value of {key} from {goal.low} to {goal.high} gives {target}: {course}.{inner} "
        f"{verdict} the target. Try another range."
    )


def _state(reading: Reading) -> str:
    if reading.is_finite:
        return f"beta is {reading.beta:.2f}"
    return "no failure was reached" if reading.beta > 0 else "failure is certain"


def solve_for(
    config: ConfigSource | Function,
    key: str,
    between: Iterable[float] | str,
    overrides: Mapping[str, object] | None = None,
    *,
    beta: float | None = None,
    pf: float | None = None,
    fresh: bool = False,
    repeat_index: int | None = None,
    progress: EventCallback | None = None,
    **settings: Unpack[Settings],
) -> Solution:
    """The value of the dotted `key`, `between` two numbers, that gives the target `beta` or `pf`.

    The default is the config's target. The other arguments and the errors are those of `analyse`.
    """
    low, high = range_of(between)
    overrides = {**(overrides or {}), **_target_keys(beta, pf)}
    with settled_changes(config, overrides, settings, repeat_index) as (changes, is_kept):
        variation = Variation(config, changes, key, repeat_index)
        goal = _goal(variation, low, high)
        files = CurveFiles(variation.folder, "solution", variation.key)
        with open_series(variation, fresh, progress) as series:
            results = _recalled(variation, series, goal)
            if results:
                announce(progress, f"Starting from {counted(len(results), 'value')} already finished")
            finding = _search(variation, series, goal, results, files, progress)
            results = without_sign_alarms(results)
            solution = conclude_search(variation, goal, finding, results, series.new_calls)
            files.write_report(solution.report)
            if is_kept:
                files.write_plot(solution.curve.typed_reports, solution.solved)
        return solution


def _target_keys(beta: float | None, pf: float | None) -> dict[str, object]:
    if beta is not None and pf is not None:
        raise ConfigError("Both --beta and --pf give the target. Keep one.")
    if pf is not None and not 0 < pf < 1:
        raise ConfigError(f"--pf is a probability, such as 1e-4, not {pf:g}. For an index, give --beta.")
    if beta is not None and not -8 < beta <= 10:
        raise ConfigError(f"--beta is a reliability index up to 10, such as 3.8, not {beta:g}.")
    return {} if beta is None and pf is None else {"target_beta": beta, "target_pf": pf}


def _goal(variation: Variation, low: float, high: float) -> Goal:
    config, normal = variation.base.config, NormalDist()
    if not (target := config.target or (config.service_life and config.service_life.target)):
        raise ConfigError("solve needs a target. Give --beta 3.8 or --pf 1e-4, or target_beta in the config.")
    for end in (low, high):
        variation.at(end)
    if not changes_problem(variation.key):
        raise ConfigError(
            f"P_F does not depend on {variation.key}, which is a setting of the analysis. Vary a number "
            "under inputs or observations, or compare settings with `localsus sweep`."
        )
    tail = min(target.pf, 1 - target.pf)
    error = config.target_cov * tail / normal.pdf(target.beta) / math.sqrt(config.repeats)
    return Goal(
        low, high, target.beta, error, _takes_whole_numbers(variation, low, high), variation.own_value
    )


def _takes_whole_numbers(variation: Variation, low: float, high: float) -> bool:
    if not (isinstance(low, int) and isinstance(high, int)):
        return False
    try:
        variation.at(low + 0.5)
    except ConfigError:
        return True
    return False


def _recalled(variation: Variation, series: Series, goal: Goal) -> dict[float, Result]:
    results = {}
    for value in {variation.own_value, *variation.earlier_values()}:
        if value is not None and goal.low <= value <= goal.high:
            with contextlib.suppress(ConfigError):  # the config may no longer allow it
                if result := series.recall(variation.at(value)):
                    results[value] = result
    return results


def _search(
    variation: Variation,
    series: Series,
    goal: Goal,
    results: dict[float, Result],
    files: CurveFiles,
    progress: EventCallback | None,
) -> Finding | None:
    """Adds to `results`. None if it did not settle."""
    for _ in range(MOST_TRIED):
        files.write_table({value: results[value].typed_report for value in sorted(results)})
        readings = readings_of(results)
        guess = variation.is_safer_when_higher(next(iter(results.values()), None))
        step = Search(replace(goal, is_safer_when_higher=guess), readings).step()
        if isinstance(step, Finding):
            is_open = step.kind != "none" and not turning_point(readings)
            checks = values_to_check(goal, readings, is_free=not variation.base.is_paid) if is_open else []
            if not checks:
                return step
            step = checks[0]
        value = to_value(step)
        announce(progress, f"Value {len(results) + 1}: {variation.key} = {value}")
        results[value] = series.answer(value, variation.at(value))
    files.write_table({value: results[value].typed_report for value in sorted(results)})
    return None
