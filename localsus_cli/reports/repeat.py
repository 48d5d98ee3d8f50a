"""One finished repeat: the method's estimate and what it cost, and its entry in `report.json`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.insights.figures import Z95, finite, reliability_index
from localsus_cli.insights.findings import Entry, Level, RepeatCriterion, RepeatReport, SurrogateScore
from localsus_cli.insights.histories import FailingHistory
from localsus_cli.methods.contract import CriterionEstimate, Estimate, Predictions
from localsus_cli.reports.life import record_life

EXAMINED_REPEATS = 10  # insights come from the samples of the first repeats only


@dataclass(frozen=True)
class Repeat:
    seed: int
    repeat: int
    estimate: Estimate
    calls: int
    rounds: int
    failed_calls: int
    calls_by_purpose: dict[str, int]
    model_seconds: float
    method_seconds: float
    reused: int = 0  # runs taken over from other questions
    notes: tuple[str, ...] = ()
    busy_share: float | None = None  # of the time of the workers that all repeats shared
    history: FailingHistory | None = None

    def without_samples(self) -> "Repeat":
        """All that a report needs of a repeat beyond the first `EXAMINED_REPEATS`."""
        return replace(self, estimate=replace(self.estimate, failures=None, population=None, oracle=None))


def record_run(repeat: Repeat) -> RepeatReport:
    estimate = repeat.estimate
    return RepeatReport(
        seed=int(repeat.seed),
        repeat=int(repeat.repeat),
        status=estimate.status,
        pf=finite(estimate.pf),
        ci95=[float(bound) for bound in estimate.ci95],
        cov=finite(estimate.cov),
        beta=reliability_index(estimate.pf),
        calls=int(repeat.calls),
        reused=int(repeat.reused),
        rounds=int(repeat.rounds),
        failed_calls=int(repeat.failed_calls),
        crashed_probability=float(estimate.crashed_probability),
        levels=[
            Level(
                threshold=finite(level.threshold),
                probability=finite(level.probability),
                acceptance_rate=finite(level.acceptance_rate),
                calls=int(level.calls),
            )
            for level in estimate.levels
        ],
        in_spreads=estimate.in_spreads,
        calls_by_purpose={purpose: int(calls) for purpose, calls in repeat.calls_by_purpose.items()},
        seconds={"model": round(repeat.model_seconds, 6), "method": round(repeat.method_seconds, 6)}
        | ({} if repeat.busy_share is None else {"busy_share": round(repeat.busy_share, 3)}),
        surrogate=_score_surrogate(estimate.predictions),
        criteria=list(map(_record_criterion, estimate.criteria)),
        diagnostics=estimate.diagnostics,
        notes=list(repeat.notes),
        life=record_life(estimate.life) if estimate.life else None,
    )


def _record_criterion(criterion: CriterionEstimate) -> RepeatCriterion:
    entries = [Entry(index=i, share=min(share, 1.0)) for i, share in (criterion.entries or {}).items()]
    return RepeatCriterion(
        name=criterion.name,
        pf=finite(criterion.pf),
        ci95=[float(bound) for bound in criterion.ci95],
        cov=finite(criterion.cov),
        share=finite(criterion.share),
        entries=None if criterion.entries is None else entries,
    )


def _score_surrogate(predictions: Predictions | None) -> SurrogateScore | None:
    """How the surrogate did on points that it had not seen. A crashed run has no g to compare with."""
    if predictions is None:
        return None
    known = np.isfinite(predictions.truth) & np.isfinite(predictions.mean)
    if not known.any():
        return None
    mean, std, truth = predictions.mean[known], predictions.std[known], predictions.truth[known]
    errors = np.abs(mean - truth)
    return SurrogateScore(
        points=len(errors),
        coverage95=float(np.mean(errors <= Z95 * std)),
        median_error=finite(float(np.median(errors))),
        rmse=finite(math.hypot(*errors) / math.sqrt(len(errors))),
        sign_mistakes=int(np.sum((mean <= 0) != (truth <= 0))),
    )
