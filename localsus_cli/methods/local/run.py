"""A run of `local`: explore, then estimate with a correction, or by levels on the model if that is better."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.methods.contract import Estimate, Gate, MethodSettings, Progress, ProgressCallback, Runs
from localsus_cli.methods.estimator.correction import Correction, correct, draw_checks
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local import messages, summary
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.gradients import use_gradients
from localsus_cli.methods.local.plan import FEWEST_SAMPLES, Plan
from localsus_cli.methods.local.probes import RAREST_PROBED
from localsus_cli.methods.local.scouting import follow, follow_late, is_slow, scout, scout_early, scout_midway
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.methods.standard import ModelResponse, run_levels

Correct = Callable[[Pool, Indices, Runs, Array], Correction]


def begin(
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Explorer:
    # Samples of the surrogate are free, so fewer than the default would only add noise.
    samples = max(settings.samples_per_level, MethodSettings.samples_per_level)
    study = Study(gate)
    size, cap = study.learner.needs.size, gate.cap
    plan = Plan(replace(settings, samples_per_level=samples), gate.dimension, cap, size)
    return Explorer(study, plan, generator, progress)


def start(explorer: Explorer) -> None:
    """The first design, as far as earlier runs and gradients leave one to make."""
    explorer.study.adopt()
    explorer.part_ways()
    if explorer.study.gate.composition.has_gradients:
        use_gradients(explorer)
    explorer.fit_plan()
    explorer.design(explorer.plan.first_design - explorer.plan.teaching_probes)
    explorer.part_ways()


def explore(explorer: Explorer) -> None:
    study = explorer.study
    is_tested = study.taken_over and study.saw_failure
    explorer.look("descend")
    withheld = scout_early(explorer)
    # However sure the surrogate is, it hasn't yet been tested where it fails.
    if not is_tested:
        explorer.refine(explorer.plan.first_refinement)
    if explorer.doubt > TUNING.fair_doubt and study.seek_symmetry():
        explorer.look("descend")
    explorer.descend(until=is_slow)
    if is_slow(explorer):
        withheld = scout_midway(explorer)
        explorer.descend()
    unaware = study.learner.surrogate if len(withheld) else None
    study.take_as_probes(withheld)
    if len(leads := study.unfollowed) or len(withheld):
        study.unfollowed = leads[:0]
        follow(explorer, leads, unaware)
    scout(explorer)
    follow_late(explorer)


def run_local(
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    explorer = begin(gate, settings, generator, progress)
    study = explorer.study
    start(explorer)
    explore(explorer)
    if not study.saw_failure:
        if is_surely_safe(explorer):
            return summary.surely_safe(explorer)
        if study.saw_failure:
            explore(explorer)
    if explorer.sees_failure and study.saw_failure:
        return estimate(explorer)
    if study.learner.record.foresaw_failure() and not explorer.sees_failure:
        return summary.beyond_reach(explorer)
    return search(explorer)


def estimate(explorer: Explorer) -> Estimate:
    if correction := corrected_passes(explorer, correct, is_too_poor):
        return summary.corrected(correction, explorer)
    samples = explorer.plan.samples_per_level(explorer.probability, explorer.calls_left)
    return levels_on_model(explorer, samples)


def corrected_passes(
    explorer: Explorer, correct: Correct, gives_up: Callable[[Explorer, Pool], bool]
) -> Correction | None:
    """Stage 3: correct the frozen surrogate. A pass that misses the target serves as refinement."""
    study = explorer.study
    passes = 0
    while explorer.pool and explorer.sees_failure and not gives_up(explorer, explorer.pool):
        explorer.progress(Progress("estimate", len(explorer.sampler.levels), 0.0, explorer.probability))
        checks = min(explorer.plan.checks(explorer.pool.doubt, study.calls), explorer.calls_left)
        explorer.pool = pool = explorer.sampler.precise(study.learner.trained(), explorer.pool, checks)
        # The larger pool may show doubt that the quick one passed over.
        if explorer.plan.checks(pool.doubt, study.calls) > 2 * checks and explorer.descend():
            continue
        correction = check(explorer, pool, correct)
        explorer.replan(expected=correction.pf)
        passes += 1
        affordable = explorer.calls_left >= max(len(correction.rows), explorer.plan.settings.batch_size)
        is_surprised, can_go_on = study.is_surprised_late(), affordable and passes < TUNING.most_passes
        explorer.caveats += [messages.LATE_MODE] * (is_surprised and not can_go_on)
        is_precise = correction.cov <= explorer.plan.target_cov
        if (is_precise and not (is_surprised and can_go_on)) or not affordable:
            return correction
        if passes == TUNING.most_passes:
            is_pool = pool.cov > correction.cov / 2
            cause = "the failure region is hard to sample" if is_pool else "the checks kept finding mistakes"
            warning = messages.NO_GAIN.format(cause=cause, target=explorer.plan.settings.target_cov)
            return replace(correction, stopped_by=warning)
        unaware, points = study.learner.surrogate, correction.points
        surprises = points[study.surprises(points, correction.values)]
        study.learn(correction.runs, typical=True)
        follow(explorer, surprises, unaware)
        follow_late(explorer)
    return None


def is_too_poor(explorer: Explorer, pool: Pool) -> bool:
    plan, study = explorer.plan, explorer.study
    can_pay_for_levels = plan.samples_per_level(pool.probability, explorer.calls_left) >= FEWEST_SAMPLES
    if not can_pay_for_levels or plan.is_settled(pool.doubt, study.calls):
        return False
    return plan.prefers_levels(pool.doubt, pool.probability)


def check(explorer: Explorer, pool: Pool, correct: Correct) -> Correction:
    """Evaluate fresh draws from the pool. Their number is fixed before any is seen."""
    count = explorer.plan.checks(pool.doubt, explorer.study.calls)
    # The default budget moves with the estimate, and may have fallen under the calls already made.
    affordable = max(explorer.calls_left, explorer.plan.fewest_checks)
    count = int(min(count, affordable, explorer.study.gate.remaining))
    rows = draw_checks(explorer.generator, pool, count)
    runs = explorer.study.gate.run(pool.points[rows], "correction")
    observed = explorer.study.observe(runs)
    return correct(pool, rows, runs, explorer.study.learner.errors(observed))


def is_surely_safe(explorer: Explorer) -> bool:
    """Whether the surrogate sees no failure, and was right where it expects g to be lowest."""
    study = explorer.study
    for _ in range(TUNING.trial_calls // TUNING.lowest_points):
        if (
            explorer.probability > RAREST_PROBED
            or study.saw_failure
            or not explorer.refine(TUNING.lowest_points)
        ):
            break
    record = study.learner.record.latest(TUNING.trial_calls // 2)
    is_right = len(record.rows) > 0 and (np.abs(record.truth - record.mean) < record.mean / 2).all()
    was_probed = explorer.plan.probes >= explorer.plan.fewest_probes > 0 and not explorer.caveats
    return bool(is_right and was_probed and explorer.probability <= RAREST_PROBED and not study.saw_failure)


def search(explorer: Explorer) -> Estimate:
    """With no failure in sight, let levels on the model find one. The surrogate may then do better."""
    found = levels_on_model(explorer, TUNING.search_samples)
    population = found.population
    if found.cov is None or population is None:
        return found
    if found.cov <= explorer.plan.target_cov or explorer.calls_left < TUNING.search_samples:
        return found
    rows = np.linspace(0, len(population.values) - 1, TUNING.most_learned // 2).astype(int)
    rows = np.append(rows, np.argmin(population.values))
    explorer.study.learn(
        explorer.study.gate.recall(population.points[rows], population.values[rows]), typical=False
    )
    explore(explorer)
    learned = estimate(explorer)
    if learned.cov is not None and learned.cov < found.cov:
        return learned
    return summary.with_all_calls(found, explorer.study.calls)


def levels_on_model(explorer: Explorer, samples_per_level: int) -> Estimate:
    response = ModelResponse(explorer.study.gate, explorer.progress)
    settings = replace(explorer.plan.settings, samples_per_level=max(samples_per_level, FEWEST_SAMPLES))
    return summary.without_surrogate(run_levels(response, settings, explorer.generator), explorer)
