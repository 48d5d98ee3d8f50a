"""From the end of a `local` run to its estimate, with the warnings that it deserves."""

from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.methods.contract import Estimate, LevelSummary, Predictions, WeightedSamples
from localsus_cli.methods.local.correction import Correction
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.pool import SMALLEST_PROBABILITY
from localsus_cli.methods.local.study import Study
from localsus_cli.sampling.intervals import log_interval
from localsus_cli.sampling.resampling import normalised
from localsus_cli.sampling.subset import Level

POOR_DOUBT = 1.5  # beyond this the surrogate mistakes about as much as it gets right
ENOUGH_TRUE_FAILURES = 30
REPORTED_PREDICTIONS = 30
REPORTED_SAMPLES = 12_000

UNPROBED = (
    "The budget left too few calls to probe for other failure modes, so P_F may be too low. Raise max_calls."
)
LATE_MODE = (
    "Probes kept finding failures where the surrogate was sure of safety, so a failure mode may be missing "
    "and P_F too low. Compare with method: standard, or analyse each failure criterion on its own."
)
POOR_SURROGATE = (
    "The surrogate is poor for this model, so the estimate rests mostly on true evaluations and a failure "
    "mode could be missed. A smoother g, fewer inputs or a higher max_calls would help."
)
NO_SURROGATE = (
    "The surrogate could not learn this model, so the estimate comes from subset simulation on the model "
    "itself. A g that falls smoothly towards failure would save calls."
)


def missed_target(cov: float, plan: Plan) -> list[str]:
    if cov <= plan.settings.target_cov:
        return []
    return [
        f"The call budget ran out before target_cov: {plan.settings.target_cov:g} was met. "
        "Raise max_calls, or add repeats; what was paid for is reused."
    ]


def corrected(
    correction: Correction, study: Study, levels: list[Level], plan: Plan, caveats: list[str]
) -> Estimate:
    pool, surrogate = correction.pool, study.learner.trained()
    values = surrogate.unwarp(pool.mean)
    values[correction.rows] = correction.values
    evaluated = np.zeros(len(values), dtype=bool)
    evaluated[correction.rows] = True
    # The pool is a run of independent replicates, so its start is a fair sample of it.
    kept = (np.arange(len(values)) < REPORTED_SAMPLES) | evaluated
    population = rescaled(
        WeightedSamples(pool.points[kept], pool.weights[kept], values[kept], evaluated[kept]), correction.pf
    )
    checked = WeightedSamples(
        pool.points[correction.rows], correction.weights, correction.values, evaluated[correction.rows]
    )
    poor = pool.doubt > POOR_DOUBT
    trusts_checks = poor and (correction.values <= 0).sum() >= ENOUGH_TRUE_FAILURES
    failures = rescaled(checked, correction.pf).failing() if trusts_checks else population.failing()

    record = study.learner.record.extended(surrogate, pool.points[correction.rows], correction.values)
    record = record.latest(max(REPORTED_PREDICTIONS, len(correction.rows)))
    flaws = missed_target(correction.cov, plan) + list(dict.fromkeys(caveats))
    thresholds = surrogate.unwarp(np.array([level.threshold for level in levels]))
    truths = np.concatenate([study.learner.values, correction.values])
    return Estimate(
        status="imprecise" if flaws else "ok",
        pf=correction.pf,
        ci95=log_interval(correction.pf, correction.cov, max(len(correction.rows) - 1, 5)),
        cov=correction.cov,
        levels=level_summaries(levels, thresholds, population, truths, study.calls),
        failures=failures if len(failures.values) else None,
        population=population,
        predictions=Predictions(record.mean, record.std, record.truth),
        crashed_probability=crashed_probability(population, study),
        warnings=flaws + ([POOR_SURROGATE] if poor else []),
    )


def rescaled(samples: WeightedSamples, pf: float) -> WeightedSamples:
    """With weights that add up to `pf` over the failing samples, and to the rest over the others."""
    failing = samples.values <= 0
    weights = pf * normalised(samples.weights * failing) + (1 - pf) * normalised(samples.weights * ~failing)
    return replace(samples, weights=weights)


def level_summaries(
    levels: list[Level], thresholds: Array, population: WeightedSamples, truths: Array, calls: int
) -> list[LevelSummary]:
    """The surrogate's levels, with probabilities that multiply to the estimate.

    A call is booked on the level whose band holds its value; those left out of the design on the first.
    """
    pf = float(population.weights[population.values <= 0].sum())
    masses = [float(population.weights[population.values <= threshold].sum()) for threshold in thresholds]
    above = [index for index in range(len(levels) - 1) if thresholds[index] > 0 and masses[index] > pf]
    bounds = [*thresholds[above].tolist(), 0.0]
    masses = [1.0, *(masses[index] for index in above), pf]
    entered = [calls, *(min(int((truths <= bound).sum()), calls) for bound in bounds[:-1]), 0]
    return [
        LevelSummary(
            bound,
            min(masses[index + 1] / masses[index], 1.0),
            levels[index].chains.acceptance_rate,
            entered[index] - entered[index + 1],
        )
        for index, bound in enumerate(bounds)
    ]


def crashed_probability(population: WeightedSamples, study: Study) -> float:
    """The mass of the samples whose nearest evaluated point crashed, and lies on their side of g = 0."""
    values = study.learner.values
    if np.isfinite(values).all():
        return float(population.weights[np.isinf(population.values)].sum())
    nearest = values[study.learner.trained().nearest(population.points)]
    nearest = np.where(population.evaluated, population.values, nearest)
    return float(population.weights[np.isinf(nearest) & ((nearest <= 0) == (population.values <= 0))].sum())


def without_surrogate(estimate: Estimate, study: Study, plan: Plan) -> Estimate:
    """An estimate from levels on the model, with the earlier calls booked on its first level."""
    if estimate.levels:
        first, *rest = estimate.levels
        first = replace(first, calls=study.calls - sum(level.calls for level in rest))
        estimate = replace(estimate, levels=[first, *rest])
    if estimate.cov is None:
        return estimate
    missed = missed_target(estimate.cov, plan)
    status = "imprecise" if missed else estimate.status
    return replace(estimate, status=status, warnings=[NO_SURROGATE, *missed, *estimate.warnings])


def beyond_reach(study: Study, levels: list[Level]) -> Estimate:
    """For a surrogate that has foreseen true failures, all of them too rare to estimate."""
    thresholds = study.learner.trained().unwarp(np.array([level.threshold for level in levels]))
    summaries = [
        LevelSummary(threshold, level.probability, level.chains.acceptance_rate, 0 if index else study.calls)
        for index, (threshold, level) in enumerate(zip(thresholds.tolist(), levels, strict=True))
    ]
    warning = (
        f"The model fails only so far out that P_F is under {SMALLEST_PROBABILITY:g}, by the surrogate. "
        "If that is a surprise, check the units and the spread of the inputs."
    )
    return Estimate("not-reached", None, (0.0, SMALLEST_PROBABILITY), None, summaries, warnings=[warning])
