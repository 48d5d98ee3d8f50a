"""From the end of a `local` run to its estimate, with the warnings that it deserves."""

from dataclasses import replace

import numpy as np

from localsus_cli.methods.contract import Estimate, LevelSummary, Predictions, WeightedSamples
from localsus_cli.methods.local import messages
from localsus_cli.methods.local.correction import Correction
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.plan import FEWEST_SAMPLES
from localsus_cli.methods.local.pool import SMALLEST_PROBABILITY
from localsus_cli.methods.local.study import Study
from localsus_cli.sampling.intervals import binomial_interval, log_interval
from localsus_cli.sampling.resampling import normalised
from localsus_cli.surrogates.surrogate import Surrogate

POOR_DOUBT = 1.5  # beyond this the surrogate mistakes about as much as it gets right
ENOUGH_TRUE_FAILURES = 30
REPORTED_PREDICTIONS = 30
REPORTED_SAMPLES = 12_000


def missed_target(cov: float, explorer: Explorer) -> list[str]:
    target = explorer.plan.settings.target_cov
    return [] if cov <= target else [messages.MISSED_TARGET.format(target=target)]


def corrected(correction: Correction, explorer: Explorer) -> Estimate:
    study, surrogate = explorer.study, explorer.study.learner.trained()
    population = corrected_population(correction, surrogate)
    poor = correction.pool.doubt > POOR_DOUBT
    if poor and (correction.values <= 0).sum() >= ENOUGH_TRUE_FAILURES:
        evaluated = np.ones(len(correction.rows), dtype=bool)
        checked = WeightedSamples(correction.points, correction.weights, correction.values, evaluated)
        failures = rescaled(checked, correction.pf).failing()
    else:
        failures = population.failing()
    record = study.learner.record.extended(surrogate, correction.points, correction.values)
    record = record.latest(max(REPORTED_PREDICTIONS, len(correction.rows)))
    flaws = missed_target(correction.cov, explorer) + list(dict.fromkeys(explorer.caveats))
    return Estimate(
        status="imprecise" if flaws else "ok",
        pf=correction.pf,
        ci95=log_interval(correction.pf, correction.cov, max(len(correction.rows) - 1, 5)),
        cov=correction.cov,
        levels=level_summaries(explorer, population, correction),
        failures=failures if len(failures.values) else None,
        population=population,
        predictions=Predictions(record.mean, record.std, record.truth),
        crashed_probability=crashed_probability(population, study),
        warnings=flaws + ([messages.POOR_SURROGATE] if poor or explorer.skipped_probes else []),
    )


def corrected_population(correction: Correction, surrogate: Surrogate) -> WeightedSamples:
    pool = correction.pool
    values = surrogate.unwarp(pool.mean)
    values[correction.rows] = correction.values
    evaluated = np.zeros(len(values), dtype=bool)
    evaluated[correction.rows] = True
    # The pool is a run of independent replicates, so its start is a fair sample of it.
    kept = (np.arange(len(values)) < REPORTED_SAMPLES) | evaluated
    samples = WeightedSamples(pool.points[kept], pool.weights[kept], values[kept], evaluated[kept])
    return rescaled(samples, correction.pf)


def rescaled(samples: WeightedSamples, pf: float) -> WeightedSamples:
    """With weights that add up to `pf` over the failing samples, and to the rest over the others."""
    failing = samples.values <= 0
    weights = pf * normalised(samples.weights * failing) + (1 - pf) * normalised(samples.weights * ~failing)
    return replace(samples, weights=weights)


def level_summaries(
    explorer: Explorer, population: WeightedSamples, correction: Correction
) -> list[LevelSummary]:
    """The surrogate's levels, with probabilities that multiply to the estimate.

    A call is booked on the level whose band holds its value; one left out of the design on the first.
    """
    levels, thresholds, calls = explorer.sampler.levels, explorer.thresholds(), explorer.study.calls
    truths = np.concatenate([explorer.study.learner.values, np.unique(correction.values)])
    masses = [float(population.weights[population.values <= threshold].sum()) for threshold in thresholds]
    above = [
        index for index in range(len(levels) - 1) if thresholds[index] > 0 and masses[index] > correction.pf
    ]
    bounds = [*thresholds[above].tolist(), 0.0]
    masses = [1.0, *(masses[index] for index in above), correction.pf]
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


def with_all_calls(estimate: Estimate, calls: int) -> Estimate:
    """With the calls that no level made booked on the first."""
    if not estimate.levels:
        return estimate
    first, *rest = estimate.levels
    return replace(estimate, levels=[replace(first, calls=calls - sum(level.calls for level in rest)), *rest])


def without_surrogate(estimate: Estimate, explorer: Explorer) -> Estimate:
    """For an estimate from levels on the model."""
    estimate = with_all_calls(estimate, explorer.study.calls)
    if estimate.pf is None or estimate.cov is None:
        return with_wider_bound(estimate, explorer)
    missed = missed_target(estimate.cov, explorer)
    status = "imprecise" if missed else estimate.status
    return replace(estimate, status=status, warnings=[messages.NO_SURROGATE, *missed, *estimate.warnings])


def with_wider_bound(estimate: Estimate, explorer: Explorer) -> Estimate:
    """Levels can be led away from a failure that the design has met, so their bound may then be too low."""
    if not (explorer.study.saw_failure and estimate.levels):
        return estimate
    bound = max(estimate.ci95[1], binomial_interval(0, FEWEST_SAMPLES)[1])
    return replace(estimate, ci95=(0.0, bound), warnings=[messages.LOST_FAILURE.format(bound=bound)])


def beyond_reach(explorer: Explorer) -> Estimate:
    """For a surrogate that has foreseen true failures, all of them too rare to estimate."""
    levels = [
        LevelSummary(threshold, level.probability, level.chains.acceptance_rate, 0)
        for threshold, level in zip(explorer.thresholds().tolist(), explorer.sampler.levels, strict=True)
    ]
    warning = messages.BEYOND_REACH.format(bound=SMALLEST_PROBABILITY)
    estimate = Estimate("not-reached", None, (0.0, SMALLEST_PROBABILITY), None, levels, warnings=[warning])
    return with_all_calls(estimate, explorer.study.calls)
