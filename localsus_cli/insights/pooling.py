"""The report's `insights`: the evidence of several repeats, pooled."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.evidence import (
    Evidence,
    Failures,
    InputsEvidence,
    RepeatEvidence,
    SeenMode,
    SeenRun,
)
from localsus_cli.insights.figures import finite
from localsus_cli.insights.findings import Insights, NearestRun, PooledMode, RepeatReport, Sensitivity
from localsus_cli.insights.importance import pool_importance
from localsus_cli.insights.margin_curve import pool_margins
from localsus_cli.insights.modes import SMALLEST_SHARE
from localsus_cli.insights.partial_factors import partial_factors

Sightings = list[tuple[float, SeenMode]]  # one mode as several repeats saw it, each with its share of P_F

_SAME_MODE = 0.5  # about the cosine of the widest angle between two sightings of one mode
_LEADING_INPUTS = 3
_AS_SEEN = ("criteria", "beta", "surrounds", "source", "searched", "g", "margins", "outputs")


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


def pool_modes(
    failures: Sequence[Failures], shares: Array, inputs: InputsEvidence, pf: float
) -> list[PooledMode]:
    # Criteria tell modes apart only if every repeat could name them.
    named = all(any(mode.criteria for mode in each.modes) for each in failures)
    by_criteria: dict[tuple[str, ...], dict[int, Sightings]] = {}
    for repeat, each in enumerate(failures):
        for mode in each.modes:
            criteria = mode.criteria if named else []
            seen = by_criteria.setdefault(tuple(criteria), {}).setdefault(repeat, [])
            seen.append((float(shares[repeat]) * mode.share, replace(mode, criteria=criteria)))
    groups = [group for repeats in by_criteria.values() for group in _match(list(repeats.values()))]
    groups.sort(key=_share, reverse=True)
    while len(groups) > 1 and _share(groups[-1]) < SMALLEST_SHARE:
        share, stray = _share(groups[-1]), _typical(groups.pop())
        kin = [group for group in groups if group[0][1].criteria == stray.criteria] or groups
        host = max(kin, key=lambda group: _likeness(group, stray))
        host.append((share, _typical(host)))
        groups.sort(key=_share, reverse=True)
    return [_describe_mode(group, inputs, pf) for group in groups]


def _match(repeats: Sequence[Sightings]) -> list[Sightings]:
    # Chains may cover only arcs of a ring, so the repeats that saw it whole speak for all, if they are many.
    # A few have rather overestimated P_F, as one that finds a mode late does, and that mode must not be lost.
    rings = [seen for seen in repeats if seen[0][1].surrounds]
    surrounds = len(rings) >= 0.3 * len(repeats)
    heard = rings if surrounds else repeats
    scale = sum(map(_share, repeats)) / sum(map(_share, heard))
    groups: list[Sightings] = []
    for seen in heard:
        free = list(groups)  # two modes of one repeat are never the same
        for share, mode in ((share, replace(mode, surrounds=surrounds)) for share, mode in seen):
            group = max(free, key=lambda group: _likeness(group, mode), default=None)
            if group is None or _likeness(group, mode) < _SAME_MODE:
                groups.append(group := [])
            free = [other for other in free if other is not group]
            group.append((scale * share, mode))
    return groups


def _share(group: Sightings) -> float:
    return min(1.0, sum(share for share, _ in group))


def _likeness(group: Sightings, mode: SeenMode) -> float:
    """The noise in two repeats' centres is independent, so unlike a cosine this holds with many inputs."""
    other = _typical(group)
    scale = mode.reach * other.reach
    return 1.0 if mode.surrounds or not scale else float(np.dot(mode.centre, other.centre)) / scale


def _typical(group: Sightings) -> SeenMode:
    """The sighting nearest to all the others. One that blends two modes is thus passed over."""
    points = np.array([mode.normal_scores for _, mode in group])
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return group[int(np.argmin(distances @ [math.sqrt(share) for share, _ in group]))][1]


def _describe_mode(group: Sightings, inputs: InputsEvidence, pf: float) -> PooledMode:
    share, mode = _share(group), _typical(group)
    scores = {  # a field has that of its farthest point
        name: max(mode.fields[name], key=abs) if name in mode.fields else mode.normal_scores[first]
        for name, (first, *_) in inputs.dimensions.items()
    }
    names, sizes = list(scores), np.abs(list(scores.values()))
    leading = np.argsort(-sizes, kind="stable")[:_LEADING_INPUTS]

    def by_name(seen: SeenRun) -> dict[str, float]:
        return dict(zip(inputs.names, seen.point, strict=True))

    nearest = None
    if run := mode.nearest_run:
        nearest = NearestRun(
            beta=run.beta, point=by_name(run), g=run.g, margins=run.margins, outputs=run.outputs
        )
    return PooledMode(
        **{key: getattr(mode, key) for key in _AS_SEEN},
        share=share,
        pf=share * pf,
        leading_inputs=[names[i] for i in sorted(leading) if sizes[i] >= sizes.max() / 5],
        point=by_name(mode),
        normal_scores=scores,
        nearest_run=nearest,
    )
