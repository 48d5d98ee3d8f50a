"""How a report stands against each of its targets: the system's, and those of criteria."""

from dataclasses import dataclass

from localsus_cli.insights.design import EACH_PERIOD, SYSTEM
from localsus_cli.insights.findings import PooledCriterion
from localsus_cli.insights.verdict import Judgement, judge
from localsus_cli.question import Target
from localsus_cli.reports.report import Report


@dataclass(frozen=True)
class Finding:
    target: Target
    pf: float | None
    ci95: list[float]
    judgement: Judgement


def findings_by_target(report: Report) -> dict[str | None, Finding]:
    """By the criterion's name; the system has none."""
    config, summary = report.config, report.summary
    targets: dict[str | None, Target | None] = {
        None: Target.of(config.get("target_beta"), config.get("target_pf"))
    }
    targets |= {name: Target.of(**stated) for name, stated in (config.get("targets") or {}).items()}
    criteria: dict[str | None, PooledCriterion] = {each.name: each for each in report.criteria}
    findings = {}
    for name, target in targets.items():
        if target:
            known = criteria.get(name, summary)  # a lone g that was split at its min is the system
            own = [each for each in report.diagnostics if each.factor is None or each.criterion == name]
            judgement = judge(target, summary.status, known.ci95, own)
            findings[name] = Finding(target, known.pf, known.ci95, judgement)
    return findings


def design_findings(report: Report) -> dict[str, Finding]:
    """By the names that a design gives its targets. The largest hazard stands for each period."""
    findings = {name or SYSTEM: each for name, each in findings_by_target(report).items()}
    if hazards := report.summary.hazards:
        target = Target(hazards.hazard_target_pf, hazards.hazard_target_beta)
        judgement = Judgement(verdict=hazards.hazard_verdict)
        findings[EACH_PERIOD] = Finding(
            target, hazards.largest_hazard, hazards.largest_hazard_ci95, judgement
        )
    return findings
