"""The content of `report.json`. A section that only some reports have is a field that defaults to None."""

import math
from dataclasses import replace

from localsus_cli.diagnostics import Diagnostic, texts
from localsus_cli.insights.design import Design
from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.findings import Insights, PooledCriterion, Posterior, RepeatReport, SurrogateScore
from localsus_cli.insights.verdict import Judgement
from localsus_cli.methods.contract import Status
from localsus_cli.question import Target
from localsus_cli.records import Inline, Record, Typed, derived
from localsus_cli.reports.periods import Effect, HazardJudgement, Period, Prior

SCHEMA_VERSION = 1


class Scatter(Inline):
    pf_std: float | None


class Accuracy(Inline):
    reference: float
    relative_error: float | None
    relative_rmse: float | None


class Summary(Typed):
    status: Status
    pf: float | None
    ci95: list[float]
    cov: float | None
    beta: float | None
    beta_ci95: list[float | None]
    calls_mean: float
    calls_total: int
    reused: int
    rounds_mean: float
    failed_calls: int
    crashed_probability: float
    surrogate: SurrogateScore | None
    scatter: Scatter | None = None  # with several repeats
    accuracy: Accuracy | None = None  # with a reference
    judgement: Judgement | None = None  # with a target
    hazards: HazardJudgement | None = None  # with a target under `service_life`

    @property
    def verdict(self) -> str | None:
        return self.judgement.verdict if self.judgement else None

    @property
    def of_worst_period(self) -> "Summary":
        """With the largest hazard in place of P_F, and its target, if there is one."""
        if not (aim := self.hazards):
            return self
        judgement = Judgement(
            verdict=aim.hazard_verdict, target_pf=aim.hazard_target_pf, target_beta=aim.hazard_target_beta
        )
        pf = aim.largest_hazard
        return replace(
            self, pf=pf, ci95=aim.largest_hazard_ci95, beta=reliability_index(pf), judgement=judgement
        )

    @property
    def aimed(self) -> "Summary":
        """What `solve` brings to its target: P_F, unless only the periods have one."""
        return self if self.judgement and self.judgement.target else self.of_worst_period


class Solved(Typed):
    key: str
    value: float | None
    ci95: list[float] | None
    target_beta: float
    remark: str
    tried: list[float]
    calls: int


class Fragility(Typed):
    """P_F as Φ(ln(value / median) / dispersion)."""

    median: float
    median_ci95: list[float]
    dispersion: float
    dispersion_ci95: list[float]
    extrapolated: bool  # the median lies outside the values with an estimate
    fits: bool
    largest_gap: float  # in beta, between the fit and an answer
    largest_gap_at: float

    def pf(self, value: float) -> float:
        return Target.at(math.log(self.median / value) / self.dispersion).pf


Conclusion = Solved | Fragility | None  # what a curve has shown


class Report(Typed):
    schema_version: int
    localsus_version: str
    summary: Summary
    warnings: list[str] = derived(lambda self: texts(self.diagnostics))
    diagnostics: list[Diagnostic]
    notes: list[str]
    criteria: list[PooledCriterion]
    dimension: int
    config: Record  # resolved, as YAML would give it
    insights: Insights
    periods: list[Period] | None = None
    prior: Prior | None = None
    observations: list[Effect] | None = None
    posterior: list[Posterior] | None = None
    runs: list[RepeatReport]
    solution: Solved | None = None  # in solution.json
    design: Design | None = None  # from `optimise`
    fragility: Fragility | None = None  # in what `sweep --json` prints

    @property
    def in_spreads(self) -> bool:
        return any(run.in_spreads for run in self.runs)
