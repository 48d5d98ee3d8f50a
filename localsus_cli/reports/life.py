"""A service life and observations on their way into a report."""

from dataclasses import replace

from localsus_cli.insights.figures import finite
from localsus_cli.insights.findings import Posterior, RepeatFigure, RepeatLife
from localsus_cli.insights.verdict import Judgement, worst
from localsus_cli.methods.contract import Figure, LifeEstimate
from localsus_cli.question import Target
from localsus_cli.records import Record
from localsus_cli.reports.periods import judge_hazards, pool_effects, pool_periods, pool_posterior, pool_prior
from localsus_cli.reports.report import Report


def record_life(life: LifeEstimate) -> RepeatLife:
    def record(figures: list[Figure]) -> list[RepeatFigure]:
        return [RepeatFigure(pf=each.pf, ci95=list(each.ci95), cov=each.cov) for each in figures]

    keys = "mean", "std", "prior_mean", "prior_std"
    return RepeatLife(
        hazards=record(life.hazards),
        cumulative=record(life.cumulative),
        before=record(life.before),
        posterior=[
            Posterior(input=name, **dict(zip(keys, map(finite, row), strict=True)))
            for name, row in life.moments.items()
        ],
    )


def observation_names(config: Record) -> list[str]:
    return [
        each.get("name") or f"observation {index}"
        for index, each in enumerate(config.get("observations") or (), 1)
    ]


def with_life(report: Report) -> Report:
    """Repeats whose observations were impossible have nothing to pool."""
    service, names = report.config.get("service_life"), observation_names(report.config)
    if not (lives := [run.life for run in report.runs if run.life]):
        return report
    if service:
        count = round(service["end"] / service["step"])
        times = [float(f"{index * service['step']:.12g}") for index in range(1, count + 1)]
        report = replace(report, periods=pool_periods(lives, times[-len(lives[0].hazards) :]))
    if names:
        report = replace(
            report, prior=pool_prior(lives), observations=pool_effects(lives, names, report.summary.pf)
        )
    return (
        replace(report, posterior=pool_posterior(lives))
        if names or (service and service["survived"])
        else report
    )


def with_hazard_verdict(report: Report) -> Report:
    """The summary's verdict is the worse of that and any that it has."""
    service, summary = report.config.get("service_life"), report.summary
    if not (service and (target := Target.of(service["target_beta"], service["target_pf"]))):
        return report
    hazards = judge_hazards(
        target, report.periods or [], service["survived"], summary.status, report.diagnostics
    )
    judgement = summary.judgement or Judgement(verdict="meets")
    judgement = replace(judgement, verdict=worst([judgement.verdict, hazards.hazard_verdict]))
    return replace(report, summary=replace(summary, judgement=judgement, hazards=hazards))
