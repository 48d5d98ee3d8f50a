"""The report's `insights`: the evidence of several repeats, pooled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.evidence import Evidence, Failures, InputsEvidence, RepeatEvidence
from localsus_cli.insights.figures import finite
from localsus_cli.insights.findings import Insights, RepeatReport, Sensitivity
from localsus_cli.insights.importance import pool_importance
from localsus_cli.insights.margin_curve import pool_margins
from localsus_cli.insights.partial_factors import partial_factors
from localsus_cli.insights.pooled_modes import pool_modes


def failure_evidence(evidence: Evidence, runs: Sequence[RepeatReport]) -> tuple[list[RepeatEvidence], Array]:
    """The examined repeats that reached failure, and each one's share of their probability."""
    pfs = {run.repeat: run.pf for run in runs}
    examined = [entry for entry in evidence.repeats if entry.failures]
    weights = np.array([pfs[entry.repeat] for entry in examined])
    return examined, weights / weights.sum()


def pool_insights(
    evidence: Evidence, runs: Sequence[RepeatReport], pf: float | None, crashed: float
) -> Insights:
    """`crashed` is the part of P_F that rests on crashed runs."""
    examined, shares = failure_evidence(evidence, runs)
    failures, inputs = [entry.failures for entry in examined if entry.failures], evidence.inputs
    traced = [entry for entry in examined or evidence.repeats if entry.margin]
    predicted_share = float(shares @ [each.predicted_share for each in failures])
    on_surrogate = ["importance", "modes", "sensitivities"] if predicted_share else []
    margin = pool_margins([entry.margin for entry in traced if entry.margin], pf)
    if margin and pf and crashed > pf / 20:
        margin = replace(margin, tenfold=None)  # no margin on g stops a model from crashing
    modes, importance, sensitivities = [], [], []
    if failures and pf:
        modes = pool_modes(failures, shares, inputs, pf)
        importance = pool_importance(failures, shares, inputs, pf, modes)
        sensitivities = _sensitivities(failures, shares, inputs, pf)
    return Insights(
        repeats=[entry.repeat for entry in examined or traced],
        rests_on_surrogate=on_surrogate + ["margin"] * any(entry.margin_predicted for entry in traced),
        predicted_share=min(predicted_share, 1.0),
        importance=importance,
        modes=modes,
        sensitivities=sensitivities,
        partial_factors=partial_factors(inputs, importance, modes) if modes else [],
        margin=margin,
    )


def _sensitivities(
    failures: Sequence[Failures], shares: Array, inputs: InputsEvidence, pf: float
) -> list[Sensitivity]:
    stds, variables = np.array(inputs.parent_stds, float), inputs.by_name  # None is NaN until the end
    by_mean = shares @ np.array([each.mean_scores for each in failures], float)
    by_std = shares @ np.array([each.std_scores for each in failures], float)
    mean_error = np.sqrt(shares**2 @ np.array([each.mean_errors for each in failures], float) ** 2)
    std_error = np.sqrt(shares**2 @ np.array([each.std_errors for each in failures], float) ** 2)
    return [
        Sensitivity(
            input=name,
            dpf_dmean=finite(pf * by_mean[i]),
            dpf_dstd=finite(pf * by_std[i]),
            mean_effect=finite(stds[i] * by_mean[i]),
            std_effect=finite(stds[i] * by_std[i]),
            mean_effect_error=finite(stds[i] * mean_error[i]),
            std_effect_error=finite(stds[i] * std_error[i]),
            left_out=variables[name.partition("[")[0]].no_scores,
        )
        for name, (i, *_) in inputs.dimensions.items()
    ]
