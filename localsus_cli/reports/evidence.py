"""What one repeat's samples show, reduced to a record small enough to store."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.inputs.distributions.random_fields import expand
from localsus_cli.inputs.life import Instants
from localsus_cli.insights.design_point import DesignPoint, design_points
from localsus_cli.insights.evidence import (
    Failures,
    InputsEvidence,
    Range,
    RepeatEvidence,
    Sample,
    SeenMode,
    SeenMoments,
    SeenPredictions,
    SeenRun,
)
from localsus_cli.insights.figures import finite, listed
from localsus_cli.insights.fit_error import measure_fit_error
from localsus_cli.insights.importance import measure_moments
from localsus_cli.insights.margin_curve import trace_margin
from localsus_cli.insights.modes import modes_by_criteria
from localsus_cli.insights.weighting import distinct, independent_count, standard_errors, subsample, take
from localsus_cli.methods.contract import Estimate, Predictions, WeightedSamples
from localsus_cli.reports.life_evidence import Standing
from localsus_cli.reports.repeat import Repeat

if TYPE_CHECKING:
    from localsus_cli.inputs.joint import Inputs


_MOST_ANALYSED_VALUES = 600_000
_MOST_EXPORTED_SAMPLES = 1000
_MOST_EXPORTED_VALUES = 30_000
_FEWEST_EXPORTED_SAMPLES = 50
_MOST_PREDICTIONS = 500


def describe_mode(found: DesignPoint, estimate: Estimate, inputs: "Inputs") -> SeenMode:
    mode, point, names = found.mode, found.point, [criterion.name for criterion in estimate.criteria]

    def seen(place: Array, outcome: Outcome, row: int) -> SeenRun:
        return SeenRun(
            beta=float(np.linalg.norm(place)),
            point=listed(inputs.to_physical(place)),
            g=finite(outcome.g[row]),
            margins=dict(zip(names, listed(outcome.margins[row]), strict=False)),
            outputs={name: _output(values[row]) for name, values in outcome.outputs.items()},
        )

    there, run = None, None
    if found.on_oracle and estimate.oracle:
        there = seen(point, estimate.oracle(point[None]), 0)
    elif estimate.evaluated and found.run is not None:
        run = seen(place := estimate.evaluated.points[found.run], estimate.evaluated.outcome, found.run)
        if np.array_equal(place, point):
            there, run = run, None
    return SeenMode(
        share=float(mode.share),
        criteria=[names[index] for index in mode.criteria],
        beta=float(np.linalg.norm(point)),
        reach=float(np.linalg.norm(mode.point)),
        surrounds=mode.surrounds,
        centre=listed(mode.centre),
        point=listed(inputs.to_physical(point)),
        normal_scores=listed(inputs.correlated_normals(point[None])[0]),
        fields=_field_ranges(point if found.searched else mode.centre, inputs),
        source=found.source,
        searched=found.searched,
        g=there.g if there else None,
        margins=there.margins if there else None,
        outputs=there.outputs if there else None,
        nearest_run=run,
    )


def _field_ranges(point: Array, inputs: "Inputs") -> dict[str, list[float]]:
    normals = inputs.correlated_normals(point[None])
    ranges = {}
    for variable in inputs.variables:
        if variable.field:
            scores = expand(variable.field).at_points(normals[:, inputs.groups[variable.name]])
            ranges[variable.name] = [float(scores.min()), float(scores.max())]
        elif variable.process:
            values = inputs.to_physical(point)[inputs.spans[variable.name]]
            std = next(each.std for each in inputs.describe() if each.name == variable.name) or 1.0
            ranges[variable.name] = [float(values.min()) / std, float(values.max()) / std]
    return ranges


def _output(value: Array) -> Range | float | None:
    if not np.ndim(value):
        return finite(float(value))
    known = value[np.isfinite(value)]
    return Range(min=float(known.min()), max=float(known.max())) if len(known) else None


def describe_inputs(inputs: "Inputs") -> InputsEvidence:
    if isinstance(inputs, Instants):
        return replace(describe_inputs(inputs.stated), fingerprint=inputs.fingerprint())
    return InputsEvidence(
        names=inputs.names,
        random_names=inputs.random_names,
        correlated=not inputs.dependence.is_independent,
        parent_stds=listed(inputs.score_stds),
        fields={
            each.name: inputs.groups[each.name] for each in inputs.variables if each.field or each.process
        },
        fingerprint=inputs.fingerprint(),
        variables=inputs.describe(),
    )


def examine(repeat: Repeat, inputs: "Inputs") -> RepeatEvidence:
    estimate = repeat.estimate
    population, failures = estimate.population, estimate.failures
    failures = distinct(failures) if failures and estimate.pf and failures.weights.any() else None
    return RepeatEvidence(
        repeat=int(repeat.repeat),
        finished=date.today().isoformat(),
        margin=trace_margin(population) if population else None,
        margin_predicted=population is not None and not population.evaluated.all(),
        predictions=_list_predictions(estimate.predictions) if estimate.predictions else None,
        diagnostics=_beyond_data(failures, inputs) if failures else [],
        failures=_examine_failures(failures, estimate, inputs) if failures else None,
        fit_factors=measure_fit_error(estimate, inputs),
        history=repeat.history,
    )


def _beyond_data(failures: WeightedSamples, inputs: "Inputs") -> list[Diagnostic]:
    few = subsample(failures, _MOST_EXPORTED_SAMPLES)
    return inputs.extrapolation_warnings(few.points, few.weights)


def _examine_failures(failures: WeightedSamples, estimate: Estimate, inputs: "Inputs") -> Failures:
    analysed = subsample(failures, max(500, _MOST_ANALYSED_VALUES // inputs.dimension))
    shares = analysed.weights / analysed.weights.sum()
    if estimate.life and isinstance(inputs, Instants):
        standing = Standing(inputs, estimate.life.standing)
        normals, (by_mean, by_std) = (
            standing.normal_scores(analysed.points),
            standing.scores(analysed, shares),
        )
        modes = [
            replace(describe_mode(found, estimate, inputs.stated), point=listed(inputs.to_physical(instant)))
            for found, instant in standing.design_points(analysed)
        ]
    else:
        normals, scores = inputs.correlated_normals(analysed.points), inputs.scores(analysed.points, shares)
        by_mean, by_std = (
            (shares @ each, standard_errors(analysed, each)) for each in (scores.mean, scores.std)
        )
        points = design_points(modes_by_criteria(analysed, estimate.population), estimate)
        modes = [describe_mode(point, estimate, inputs) for point in points]
    moments = measure_moments(normals, shares)
    return Failures(
        predicted_share=float(np.average(~failures.evaluated, weights=failures.weights)),
        moments=SeenMoments(
            mean=listed(moments.mean),
            square=listed(moments.square),
            count=moments.count,
            independent=independent_count(analysed),
        ),
        mean_scores=listed(by_mean[0]),
        std_scores=listed(by_std[0]),
        mean_errors=listed(by_mean[1]),
        std_errors=listed(by_std[1]),
        modes=modes,
        samples=_export_samples(failures, inputs),
    )


def _export_samples(failures: WeightedSamples, inputs: "Inputs") -> list[Sample]:
    """Rows of share, source, g and the physical values. Predicted samples don't crowd out evaluated ones."""
    most = _MOST_EXPORTED_VALUES // len(inputs.names)
    most = min(max(most, _FEWEST_EXPORTED_SAMPLES), _MOST_EXPORTED_SAMPLES)
    failing = failures.values <= 0
    total = failures.weights[failing].sum()
    kinds = {"evaluated": failing & failures.evaluated, "predicted": failing & ~failures.evaluated}
    kinds = {source: mask for source, mask in kinds.items() if mask.any()}
    rows: list[Sample] = []
    for source, mask in kinds.items():
        kept = subsample(
            take(failures, np.flatnonzero(mask), failures.weights[mask] / total), most // len(kinds)
        )
        physical = inputs.to_physical(kept.points)
        rows += [
            [share, source, finite(g), *listed(point)]
            for share, g, point in zip(kept.weights.tolist(), kept.values, physical, strict=True)
        ]
    return rows


def _list_predictions(predictions: Predictions) -> SeenPredictions:
    columns = vars(predictions)
    known = np.isfinite(list(columns.values())).all(axis=0)
    return SeenPredictions(
        **{name: each[known][-_MOST_PREDICTIONS:].tolist() for name, each in columns.items()}
    )
