"""A service life and observations in words, for the terminal and the page alike."""

from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.findings import Posterior
from localsus_cli.records import Record
from localsus_cli.reports.periods import Effect, Period
from localsus_cli.reports.report import Report
from localsus_cli.reports.text.numerals import apart, counted, number, probability

PERIOD_HEADER = ["Hazard", "95% interval", "beta", "Cumulative"]
_MOST_NAMED = 4
_MOVED = 0.1  # of the prior std


def time_name(report: Report) -> str:
    return report.config["service_life"]["time"] or "time"


def at_time(report: Report, time: float) -> str:
    return f"{time_name(report)} = {time:g}"


def meaning(report: Report) -> str | None:
    """What P_F is the probability of."""
    service, count = report.config.get("service_life"), len(report.config.get("observations") or ())
    given = f", given {counted(count, 'observation')}" * bool(count)
    if not service:
        return f"failure{given}" if count else None
    after = f" after {service['survived']:g} and" * bool(service["survived"])
    return f"a first failure{after} by {at_time(report, service['end'])}{given}"


def hazard_target(report: Report) -> str:
    aim = report.summary.hazards
    assert aim
    beta, pf = f"beta {aim.hazard_target_beta:.4g}", f"hazard {probability(aim.hazard_target_pf)}"
    stated = f"{pf} ({beta})" if report.config["service_life"]["target_beta"] is None else f"{beta} ({pf})"
    return f"{stated} in each period"


def hazard_reason(report: Report) -> str:
    aim, periods = report.summary.hazards, report.periods
    assert aim
    if not periods:
        return "No hazard could be estimated."
    if aim.hazard_verdict == "meets":
        return f"It is met until the end, {at_time(report, aim.meets_until)}."
    if aim.meets_until < periods[0].time and periods[0].hazard_ci95[1] <= aim.hazard_target_pf:
        until = "The first hazards lie under it, but the warnings put them in doubt"
    elif aim.meets_until < periods[0].time:
        until = "Not even the first period is known to meet it"
    else:
        until = f"It is met until {at_time(report, aim.meets_until)}"
    missed = next((each for each in periods if each.hazard_ci95[0] > aim.hazard_target_pf), None)
    if missed is periods[0]:
        return f"It is missed from the first period on, at {at_time(report, missed.time)}."
    return f"{until}; it is clearly missed at {missed.time:g}." if missed else f"{until}."


def life_facts(report: Report) -> list[tuple[str, str, str]]:
    """They come ahead of P_F."""
    aim, periods = report.summary.hazards, report.periods
    if not (aim and periods):
        return []
    if not (count := sum(each.time <= aim.meets_until for each in periods)):
        return [("Meets until", "not shown", f"for any of the {counted(len(periods), 'period')} left")]
    return [
        (
            "Meets until",
            at_time(report, aim.meets_until),
            f"{count} of the {counted(len(periods), 'period')} left",
        )
    ]


def prior_facts(report: Report) -> list[tuple[str, str, str]]:
    if not (prior := report.prior) or prior.pf is None:
        return []
    low, high = apart(prior.ci95, probability, 3)
    return [("Prior P_F", probability(prior.pf), f"without the observations, 95% interval {low} to {high}")]


def chosen_periods(report: Report, most: int) -> list[Period]:
    """Evenly spread, with the first, the last, and those on both sides of `meets_until`."""
    periods, aim = report.periods or [], report.summary.hazards
    stride = next(each for each in (1, 2, 5, 10, 20, 50, 100, 200, 500) if len(periods) <= each * most)
    met = sum(each.time <= aim.meets_until for each in periods) if aim else 0
    return [
        each
        for index, each in enumerate(periods)
        if index in (0, met - 1, met) or not (len(periods) - 1 - index) % stride
    ]


def period_cells(period: Period) -> list[str]:
    low, high = apart(period.hazard_ci95, probability, 2)
    is_bound = not period.hazard_ci95[0]
    beta = reliability_index(period.hazard_ci95[1] if is_bound else period.hazard)
    return [
        f"{period.time:g}",
        f"below {high}" if is_bound else probability(period.hazard),
        "too rare to estimate" if is_bound else f"{low} to {high}",
        "-" if beta is None else f"{'above ' * is_bound}{beta:.2f}",
        probability(period.cumulative)
        if period.cumulative_ci95[0]
        else f"below {probability(period.cumulative_ci95[1], 2)}",
    ]


def seen(observation: Record) -> str:
    """From its entry in the config."""
    if "survived" in observation:
        what = "stood" if observation["survived"] else "failed"
    elif "measured" in observation:
        error = f"{observation['std']:g}" if "std" in observation else f"{100 * observation['cov']:g}%"
        what = f"{observation['measured']} = {observation['value']:g} ± {error}"
    else:
        what = f"likelihood {observation['likelihood']}"
    places = [
        f"{name} = {value if isinstance(value, list) else f'{value:g}'}"
        for name, value in observation["at"].items()
    ]
    return f"{what} at {', '.join(places)}" if places else what


def effect(each: Effect) -> str:
    """Given the observations ahead of it."""
    if not (each.pf_before and each.pf_after):
        return f"to {probability(each.pf_after)}" if each.pf_after else "not known on its own"
    factor = each.pf_after / each.pf_before
    if 1 / 1.15 < factor < 1.15:
        return f"about the same, {probability(each.pf_after)}"
    change = f"{number(float(f'{max(factor, 1 / factor):.2g}'))} times {'higher' if factor > 1 else 'lower'}"
    return f"{change}, to {probability(each.pf_after)}"


def effect_rows(report: Report) -> list[list[str]]:
    pairs = zip(report.observations or (), report.config.get("observations") or (), strict=False)
    return [[each.name, seen(stated), effect(each)] for each, stated in pairs]


def _change(row: Posterior) -> float:
    if row.mean is None or row.std is None or row.prior_mean is None or not row.prior_std:
        return 0.0
    return max(abs(row.mean - row.prior_mean), abs(row.std - row.prior_std)) / row.prior_std


def most_changed(report: Report, most: int) -> list[Posterior]:
    return sorted(report.posterior or (), key=_change, reverse=True)[:most]


def moments(mean: float | None, std: float | None) -> str:
    return f"{number(mean, std)} ± {'n/a' if std is None else number(float(f'{std:.3g}'))}"


def posterior_lines(report: Report) -> list[tuple[str, str]]:
    rows = [row for row in most_changed(report, _MOST_NAMED) if _change(row) > _MOVED]
    return [
        (
            "" if index else "Updated",
            f"{row.input} from {moments(row.prior_mean, row.prior_std)} to {moments(row.mean, row.std)}",
        )
        for index, row in enumerate(rows)
    ]
