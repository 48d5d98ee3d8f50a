"""The report's `insights`: the evidence of several repeats, pooled."""

from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.figures import Record, dimensions_by_input, finite
from localsus_cli.insights.importance import pool_importance
from localsus_cli.insights.margin_curve import pool_margins
from localsus_cli.insights.partial_factors import partial_factors
from localsus_cli.insights.pooled_modes import pool_modes


def failure_evidence(evidence: Record, runs: Sequence[Record]) -> tuple[list[Record], Array]:
    """The examined repeats that reached failure, and each one's share of their probability."""
    pfs = {run["repeat"]: run["pf"] for run in runs}
    examined = [entry for entry in evidence["repeats"] if entry["failures"]]
    weights = np.array([pfs[entry["repeat"]] for entry in examined])
    return examined, weights / weights.sum()


def pool_insights(evidence: Record, runs: Sequence[Record], pf: float | None, crashed: float) -> Record:
    """`crashed` is the part of P_F that rests on crashed runs."""
    examined, shares = failure_evidence(evidence, runs)
    failures = [entry["failures"] for entry in examined]
    traced = [entry for entry in examined or evidence["repeats"] if entry["margin"]]
    predicted_share = float(shares @ [each["predicted_share"] for each in failures])
    on_surrogate = ["importance", "modes", "sensitivities"] if predicted_share else []
    insights: Record = {
        "repeats": [entry["repeat"] for entry in examined or traced],
        "rests_on_surrogate": on_surrogate + ["margin"] * any(entry["margin_predicted"] for entry in traced),
        "predicted_share": min(predicted_share, 1.0),
        "importance": [],
        "modes": [],
        "sensitivities": [],
        "partial_factors": [],
        "margin": pool_margins([entry["margin"] for entry in traced], pf),
    }
    if insights["margin"] and pf and crashed > pf / 20:
        insights["margin"]["tenfold"] = None  # no margin on g stops a model from crashing
    if failures and pf:
        inputs = evidence["inputs"]
        insights["modes"] = pool_modes(failures, shares, inputs, pf)
        insights["importance"] = pool_importance(failures, shares, inputs, pf, insights["modes"])
        insights["sensitivities"] = _sensitivities(failures, shares, inputs, pf)
        insights["partial_factors"] = partial_factors(inputs, insights["importance"], insights["modes"])
    return insights


def _stds(inputs: Record) -> list[float | None]:
    """Those that the scores refer to. Evidence that lacks them has each input's std after truncation."""
    if "parent_stds" in inputs:
        return inputs["parent_stds"]
    cut = {variable["name"] for variable in inputs["variables"] if variable["truncated"]}
    named = zip(inputs["random_names"], inputs["stds"], strict=True)
    return [None if name.partition("[")[0] in cut else std for name, std in named]


def _sensitivities(failures: Sequence[Record], shares: Array, inputs: Record, pf: float) -> list[Record]:
    stds = np.array(_stds(inputs), dtype=float)  # None becomes NaN, and None again below
    by_mean, by_std = (
        shares @ np.array([each[key] for each in failures], dtype=float)
        for key in ("mean_scores", "std_scores")
    )
    unknown = [None] * len(stds)
    mean_error, std_error = (
        np.sqrt(shares**2 @ np.array([each.get(key, unknown) for each in failures], dtype=float) ** 2)
        for key in ("mean_errors", "std_errors")
    )
    columns = {
        "dpf_dmean": pf * by_mean,
        "dpf_dstd": pf * by_std,
        "mean_effect": stds * by_mean,
        "std_effect": stds * by_std,
        "mean_effect_error": stds * mean_error,
        "std_effect_error": stds * std_error,
    }
    reasons = {variable["name"]: variable.get("no_scores") for variable in inputs["variables"]}
    return [
        {
            "input": name,
            **{key: finite(values[index]) for key, values in columns.items()},
            "left_out": reasons[name.partition("[")[0]],
        }
        for name, (index, *_) in dimensions_by_input(inputs).items()
    ]
