"""From the end of a `local` run to its estimate, with the warnings that it deserves."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.criteria.system import NO_ENTRY
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.attribution import Chances, attribute, evaluated_failures, in_own_units, outcome_of
from localsus_cli.methods.contract import Estimate, LevelSummary, Predictions, WeightedSamples, stopping_notes
from localsus_cli.methods.estimator.correction import Correction
from localsus_cli.methods.local import messages
from localsus_cli.methods.local.crashes import crashed_probability
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.plan import FEWEST_SAMPLES
from localsus_cli.methods.local.probes import RAREST_PROBED
from localsus_cli.methods.local.sampler import SMALLEST_PROBABILITY
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.importance import normalised
from localsus_cli.sampling.intervals import binomial_interval, log_interval
from localsus_cli.surrogates.dynamics.surrogate import StepSurrogate
from localsus_cli.surrogates.predictor import Predictor

REPORTED_PREDICTIONS = 30
REPORTED_SAMPLES = 12_000


def missed_target(cov: float, explorer: Explorer) -> list[Diagnostic]:
    warning = messages.MISSED_TARGET.format(target=explorer.plan.settings.target_cov)
    return [] if cov <= explorer.plan.target_cov else [warning]


def notes_of(explorer: Explorer) -> list[str]:
    return explorer.notes + ([] if explorer.plan.probes else [messages.NO_PROBES])


def corrected(correction: Correction, explorer: Explorer) -> Estimate:
    study, gate = explorer.study, explorer.study.gate
    surrogate, checks = study.learner.trained(), study.observe(correction.runs)
    warped = corrected_population(correction, surrogate.truth(checks))
    population = in_units_of_g(warped, correction, study)
    poor = correction.pool.doubt > TUNING.poor_doubt
    if poor and (correction.values <= 0).sum() >= TUNING.enough_true_failures:
        evaluated = np.ones(len(correction.rows), dtype=bool)
        checked = WeightedSamples(correction.points, correction.weights, correction.values, evaluated)
        checked = in_own_units(checked, outcome_of(checked, gate, None))
        failures = rescaled(checked, correction.pf).failing()
    else:
        failures = population.failing()
    true_runs = study.own.joined(correction.runs)
    estimate = Estimate(
        status="ok",
        pf=correction.pf,
        ci95=log_interval(correction.pf, correction.cov, max(len(correction.rows) - 1, 5)),
        cov=correction.cov,
        levels=[],
        failures=failures if len(failures.values) else None,
        population=population,
        oracle=surrogate.outcome,
        oracle_is_rough=isinstance(surrogate, StepSurrogate) and surrogate.step.units > 0,
        evaluated=evaluated_failures(true_runs.points, true_runs.values, true_runs.take),
    )
    estimate = vouched(estimate, correction, explorer)
    return replace(
        estimate,
        crashed_probability=crashed_probability(explorer, checks, failures, correction.pf),
        levels=level_summaries(explorer, warped, correction),
        criteria=attribute(surrogate.composition.system, estimate, criteria_chances(correction, surrogate)),
    )


def vouched(estimate: Estimate, correction: Correction, explorer: Explorer) -> Estimate:
    """With the surrogate's record, and the status and warnings that the run has earned."""
    study, (low, high) = explorer.study, estimate.ci95
    if explorer.faults.crashes_lie_beyond_failure(study):
        explorer.faults.diagnostics.append(messages.CRASHES_BEYOND_FAILURE)
    record = study.learner.extended_record(study.observe(correction.runs))
    record = record.latest(max(REPORTED_PREDICTIONS, len(correction.rows)))
    flaws = [correction.stopped_by] if correction.stopped_by else missed_target(correction.cov, explorer)
    flaws += list(dict.fromkeys(explorer.caveats))
    is_poor = correction.pool.doubt > TUNING.poor_doubt
    if explorer.has_vague_mode:
        high = min(2 * high, 1.0)  # such estimates were half the truth
        explorer.faults.diagnostics.append(messages.PARTLY_LEARNED)
    return replace(
        estimate,
        status="imprecise" if flaws else "ok",
        ci95=(low, high),
        predictions=Predictions(record.mean, record.std, record.truth),
        notes=stopping_notes(explorer.plan.settings, correction.cov, correction.pf) + notes_of(explorer),
    ).warning_of(*explorer.faults.diagnostics, *flaws, *[messages.POOR_SURROGATE] * is_poor)


def corrected_population(correction: Correction, truths: Array) -> WeightedSamples:
    """In the surrogate's units, as are the `truths` at the checks."""
    pool = correction.pool
    values = pool.mean.copy()
    values[correction.rows] = truths
    evaluated = np.zeros(len(values), dtype=bool)
    evaluated[correction.rows] = True
    # The pool is a run of independent replicates, so its start is a fair sample of it.
    kept = (np.arange(len(values)) < REPORTED_SAMPLES) | evaluated
    return rescaled(WeightedSamples(pool.points, pool.weights, values, evaluated).take(kept), correction.pf)


def in_units_of_g(warped: WeightedSamples, correction: Correction, study: Study) -> WeightedSamples:
    values = warped.values.copy()
    values[warped.evaluated] = correction.values[np.unique(correction.rows, return_index=True)[1]]
    samples = replace(warped, values=values)
    return in_own_units(samples, outcome_of(samples, study.gate, study.learner.trained().outcome))


def criteria_chances(correction: Correction, surrogate: Predictor) -> Chances:
    pool, system = correction.pool, surrogate.composition.system
    chances, doubts = pool.failure_chances[:, None], np.zeros(1)
    if len(system.names) > 1 or surrogate.has_regions:
        sureness = surrogate.criteria_sureness(pool.points) / correction.widening
        chances = special.ndtr(-sureness)
        # What the probability gains if the surrogate is out by one deviation, the same way everywhere.
        doubts = pool.weights @ np.exp(-np.minimum(sureness**2, 200) / 2) / math.sqrt(2 * math.pi)
    entries = np.full(chances.shape, NO_ENTRY)
    if system.width > len(system.names):
        rows = np.flatnonzero(chances.max(axis=1) > 1e-3)[:REPORTED_SAMPLES]
        for part in np.array_split(rows, len(rows) // 1000 + 1):
            entries[part] = surrogate.outcome(pool.points[part]).entries
    return Chances(pool.weights, pool.families, pool.failure_chances, chances, entries, doubts)


def rescaled(samples: WeightedSamples, pf: float) -> WeightedSamples:
    """With weights that add up to `pf` over the failing samples, and to the rest over the others."""
    failing = samples.values <= 0
    weights = pf * normalised(samples.weights * failing) + (1 - pf) * normalised(samples.weights * ~failing)
    return replace(samples, weights=weights)


def level_summaries(
    explorer: Explorer, population: WeightedSamples, correction: Correction
) -> list[LevelSummary]:
    """The surrogate's levels, with probabilities that multiply to the estimate.

    A call is booked on the level whose band holds its value.
    """
    study, levels, calls = explorer.study, explorer.sampler.levels, explorer.study.calls
    surrogate, thresholds = study.learner.trained(), np.array([level.threshold for level in levels])
    earlier = surrogate.truth(study.observe(study.own))
    truths = np.concatenate([earlier, population.values[population.evaluated]])
    masses = [float(population.weights[population.values <= threshold].sum()) for threshold in thresholds]
    above = [
        index for index in range(len(levels) - 1) if thresholds[index] > 0 and masses[index] > correction.pf
    ]
    bounds = [*thresholds[above].tolist(), 0.0]
    masses = [1.0, *(masses[index] for index in above), correction.pf]
    entered = [calls, *(min(int((truths <= bound).sum()), calls) for bound in bounds[:-1]), 0]
    bounds = [*surrogate.unwarp(thresholds[above]).tolist(), 0.0]
    return [
        LevelSummary(
            bound,
            min(masses[index + 1] / masses[index], 1.0),
            levels[index].chains.acceptance_rate,
            entered[index] - entered[index + 1],
        )
        for index, bound in enumerate(bounds)
    ]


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
    diagnostics = [*explorer.faults.diagnostics, messages.NO_SURROGATE, *missed, *estimate.diagnostics]
    return replace(estimate, status=status, diagnostics=diagnostics)


def with_wider_bound(estimate: Estimate, explorer: Explorer) -> Estimate:
    """Levels can be led away from a failure that the design has met, so their bound may then be too low."""
    if not (explorer.study.saw_failure and estimate.levels):
        return estimate
    bound = max(estimate.ci95[1], binomial_interval(0, FEWEST_SAMPLES)[1])
    return replace(
        estimate, ci95=(0.0, bound), warnings=[], diagnostics=[messages.LOST_FAILURE.format(bound=bound)]
    )


def beyond_reach(explorer: Explorer) -> Estimate:
    """For a surrogate that has foreseen true failures, all of them too rare to estimate."""
    return bounded(explorer, SMALLEST_PROBABILITY, messages.BEYOND_REACH.format(bound=SMALLEST_PROBABILITY))


def surely_safe(explorer: Explorer) -> Estimate:
    warning = messages.SURELY_SAFE.format(runs=len(explorer.study.learner.runs), bound=RAREST_PROBED)
    return bounded(explorer, RAREST_PROBED, warning)


def bounded(explorer: Explorer, bound: float, warning: Diagnostic) -> Estimate:
    levels = [
        LevelSummary(threshold, level.probability, level.chains.acceptance_rate, 0)
        for threshold, level in zip(explorer.thresholds().tolist(), explorer.sampler.levels, strict=True)
    ]
    estimate = Estimate("not-reached", None, (0.0, bound), None, levels, diagnostics=[warning])
    return with_all_calls(
        replace(estimate, oracle=explorer.study.learner.trained().outcome), explorer.study.calls
    )
