"""A service life and observations in a report, pooled over repeats. docs/service-life.md has the keys."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from localsus_cli.diagnostics import Diagnostic
from localsus_cli.insights.averaging import average_estimates
from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.findings import Posterior, RepeatFigure, RepeatLife
from localsus_cli.insights.verdict import Verdict, judge, worst
from localsus_cli.methods.contract import Status
from localsus_cli.question import Target
from localsus_cli.records import Inline, Typed


class Period(Typed):
    time: float
    cumulative: float
    cumulative_ci95: list[float]
    hazard: float
    hazard_ci95: list[float]


class Prior(Typed):
    pf: float | None
    ci95: list[float]
    beta: float | None


class Effect(Typed):
    """P_F given the observations ahead of this one, and given it too. None where that isn't known."""

    name: str
    pf_before: float | None
    pf_after: float | None


class HazardJudgement(Inline):
    meets_until: float
    hazard_verdict: Verdict
    hazard_target_pf: float
    hazard_target_beta: float
    largest_hazard: float | None
    largest_hazard_ci95: list[float]


def _pooled(figures: Sequence[RepeatFigure]) -> tuple[float, list[float]]:
    """A figure that is too rare to estimate has only a bound."""
    if all(each.cov is not None for each in figures):
        pf, ci95, _ = average_estimates(figures)
        return pf or 0.0, ci95
    return fmean(each.pf for each in figures), [fmean(each.ci95[end] for each in figures) for end in (0, 1)]


def pool_periods(lives: Sequence[RepeatLife], times: Sequence[float]) -> list[Period]:
    periods = []
    for index, time in enumerate(times):
        cumulative, cumulative_ci95 = _pooled([life.cumulative[index] for life in lives])
        hazard, hazard_ci95 = _pooled([life.hazards[index] for life in lives])
        periods.append(
            Period(
                time=time,
                cumulative=cumulative,
                cumulative_ci95=cumulative_ci95,
                hazard=hazard,
                hazard_ci95=hazard_ci95,
            )
        )
    return periods


def pool_prior(lives: Sequence[RepeatLife]) -> Prior:
    pf, ci95 = _pooled([life.before[0] for life in lives])
    return (
        Prior(pf=pf, ci95=ci95, beta=reliability_index(pf))
        if ci95[0]
        else Prior(pf=None, ci95=ci95, beta=None)
    )


def pool_effects(lives: Sequence[RepeatLife], names: Sequence[str], pf: float | None) -> list[Effect]:
    steps = [[life.before[index] for life in lives] for index in range(len(names))]
    pfs = [*(_pooled(step)[0] if all(each.cov is not None for each in step) else None for step in steps), pf]
    return [
        Effect(name=name, pf_before=pfs[index], pf_after=pfs[index + 1]) for index, name in enumerate(names)
    ]


def pool_posterior(lives: Sequence[RepeatLife]) -> list[Posterior]:
    def mean(values: list[float | None]) -> float | None:
        return None if None in values else fmean(each or 0.0 for each in values)

    return [
        Posterior(
            input=rows[0].input,
            mean=mean([row.mean for row in rows]),
            std=mean([row.std for row in rows]),
            prior_mean=rows[0].prior_mean,
            prior_std=rows[0].prior_std,
        )
        for rows in zip(*(life.posterior for life in lives), strict=True)
    ]


def judge_hazards(
    target: Target,
    periods: Sequence[Period],
    survived: float,
    status: Status,
    diagnostics: Sequence[Diagnostic],
) -> HazardJudgement:
    """If not even the first period is known to meet the target, it meets it until `survived`."""
    least = reliability_index(max((each.hazard for each in periods), default=None)) or 0.0

    def verdict(period: Period) -> Verdict:
        # The logarithm of what a fit's error adds grows about as beta⁴, so early periods get more of it.
        power = max((reliability_index(period.hazard_ci95[1]) or 0.0) / max(least, 1.0), 1.0) ** 4
        own = [
            replace(each, factor=math.exp(min(power * math.log(each.factor), 700))) if each.factor else each
            for each in diagnostics
        ]
        return judge(target, status, period.hazard_ci95, own).verdict

    verdicts: list[Verdict] = list(map(verdict, periods)) or ["undecided"]
    count = next((index for index, each in enumerate(verdicts) if each != "meets"), len(verdicts))
    return HazardJudgement(
        meets_until=periods[count - 1].time if count else survived,
        hazard_verdict=worst(verdicts),
        hazard_target_pf=target.pf,
        hazard_target_beta=target.beta,
        largest_hazard=max((each.hazard for each in periods if each.hazard_ci95[0]), default=None),
        largest_hazard_ci95=[max((each.hazard_ci95[end] for each in periods), default=end) for end in (0, 1)],
    )
