"""Stage 2: look where the surrogate is sure of safety, and learn each failure mode that turns up."""

import numpy as np
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array, Indices
from localsus_cli.methods.contract import Runs
from localsus_cli.methods.local import messages, probes
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.hollows import hollows
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.chains import propose
from localsus_cli.surrogates.predictor import Predictor
from localsus_cli.surrogates.system_learner import SURE


def scout(explorer: Explorer) -> None:
    """Probe, and again after each new mode."""
    if not explorer.plan.probes:
        return
    for round_ in range(TUNING.probing_rounds):
        points, unaware = _choose(explorer, is_first=round_ == 0), explorer.study.learner.surrogate
        explorer.probed = True
        is_new_mode = len(points) > 0 and follow(explorer, explorer.study.probe(points).leads, unaware)
        if not (is_new_mode or _visit_hollows(explorer)):
            return
    explorer.caveats.append(messages.LATE_MODE)


def _choose(explorer: Explorer, is_first: bool) -> Array:
    study, plan, generator = explorer.study, explorer.plan, explorer.generator
    points = study.learner.probes(generator, plan.probes, probes.reach_for(explorer.probability))
    if points is None and is_first and not study.taken_over:
        points = probes.fresh_probes(generator, explorer.pool, study.learner, plan.probes)
    elif points is None:
        credit = study.most_credit if is_first else 1.0
        points = probes.owed_probes(generator, explorer.pool, study, plan.probes, credit)
    if (affordable := explorer.calls_left // 2) < min(len(points), plan.fewest_probes):
        explorer.caveats.append(messages.UNPROBED)
    return points[:affordable]


def _visit_hollows(explorer: Explorer) -> bool:
    """In few inputs, follow them down while they are deeper than foreseen. Tells whether one failed."""
    study, generator, batch = explorer.study, explorer.generator, explorer.plan.settings.batch_size
    for round_ in range(0 if study.has_far_probes else TUNING.generations):
        count, pool = min(max(2, batch), explorer.calls_left // 4), explorer.pool
        if pool is None or not len(points := hollows(generator, pool, study.learner, count)):
            break
        if (idle := min(batch, count) - len(points)) > 0:
            points = np.concatenate([points, probes.fresh_probes(generator, pool, study.learner, idle)])
        unaware, findings = study.learner.surrogate, study.probe(points)
        if follow(explorer, findings.surprises, unaware):
            return True
        if round_ > 0 and findings.deepest_miss < SURE / 2:
            break
    return False


def scout_early(explorer: Explorer) -> Runs:
    """For a rough answer in many inputs, safe probes serve as design too. Returns those that failed.

    They wait until the surrogate is sure of something, or a mode of their own could not come as a surprise.
    """
    study, plan = explorer.study, explorer.plan
    if not plan.teaching_probes or study.taken_over:
        return study.own.take(slice(0))
    # The estimate is still wild. Where it ends beyond these probes' reach, more are owed.
    target = plan.settings.verdict_pf or 1.0
    rarest = float(np.clip(explorer.probability, target / 100, target / 10))
    points = probes.beyond_planes(explorer.generator, None, study.learner, plan.probes, rarest)
    runs = study.run_probes(points, in_haste=False)
    explorer.design(plan.size + TUNING.spare_runs - int((runs.values > 0).sum()))
    study.learn_from_probes(runs.take(runs.values > 0), far=False)
    explorer.look("descend")
    return runs.take(runs.values <= 0)


def is_slow(explorer: Explorer) -> bool:
    """Whether a descent that has had its trial is still far from its end, with the probes all to come."""
    study, plan = explorer.study, explorer.plan
    is_due = study.calls >= plan.first_design + max(TUNING.slow_calls, plan.size) and study.saw_failure
    can_probe = 0 < 4 * plan.probes <= explorer.calls_left and study.has_far_probes
    is_fresh = not (study.taken_over or explorer.probed or study.gate.composition.dynamics)
    return is_due and can_probe and is_fresh and explorer.sees_failure and explorer.doubt > TUNING.fair_doubt


def scout_midway(explorer: Explorer) -> Runs:
    """Far runs show bends well, so the probes also teach. Returns those that failed, which wait likewise."""
    study = explorer.study
    points = probes.fresh_probes(explorer.generator, explorer.pool, study.learner, explorer.plan.probes)
    runs = study.run_probes(points, in_haste=False)
    waits = (runs.values <= 0) | study.near_misses(runs, misfit=SURE / 2)
    study.learn_from_probes(runs.take(~waits), far=True)
    explorer.look("descend")
    return runs.take(waits)


def follow(explorer: Explorer, surprises: Array, unaware: Predictor | None = None) -> bool:
    """Learn from failures that came as a surprise, then descend. Tells whether they were a new mode."""
    before = explorer.probability
    ends, is_foreseen = trace(explorer, surprises, unaware)
    explorer.look("probe")
    if has_branch := explorer.study.learner.runs_of_branch(surprises) > 0:
        explorer.refine(explorer.plan.first_refinement)  # it has been tested only far out
    explorer.descend()
    is_unchanged = abs(explorer.probability - before) < TUNING.unchanged * before
    if unaware and len(ends) and not has_branch and explorer.plan.size >= TUNING.vague_from_size:
        # On a flank of a known mode, g was foreseen to fall at least halfway.
        at_medians = unaware.mean(np.zeros_like(ends[:1]))[0]
        explorer.has_vague_mode |= bool(np.median(unaware.mean(ends)) > at_medians / 2)
    return len(surprises) > 0 and not (is_foreseen and is_unchanged)


def follow_late(explorer: Explorer) -> None:
    """As the scouting would have, had these probes not been overtaken."""
    while len(surprises := explorer.study.late_surprises):
        explorer.study.late_surprises = surprises[:0]
        if follow(explorer, surprises):
            scout(explorer)


def trace(explorer: Explorer, failures: Array, unaware: Predictor | None = None) -> tuple[Array, bool]:
    """Walk from failures to where their mode is likely, by Markov moves, until the surrogate foresees them.

    From a few far points it would learn a pocket of failure, and be sure that there is no more. Gives the
    last failures that it knew nothing of while still `unaware`, and whether the surprises have ended.
    """
    study, plan, families = explorer.study, explorer.plan, np.arange(len(failures))
    most, is_calm = TUNING.branch_designs * plan.first_design, False
    for generation in range(TUNING.generations + 2 * most // plan.offspring):
        own, count = study.learner.runs_of_branch(failures), min(plan.offspring, explorer.calls_left // 3)
        if not (len(failures) and count) or (own >= most if own else generation >= TUNING.generations):
            break
        points, lines = _moves(explorer, failures, families, count, tries=3 if own else 1)
        findings = study.probe(points, in_haste=False)
        lines, is_calm = lines[cdist(findings.failures, points).argmin(axis=1)], not len(findings.surprises)
        stays = ~np.isin(families, lines)
        failures, families = (
            np.concatenate([findings.failures, failures[stays]]),
            np.append(lines, families[stays]),
        )
        if unaware:
            is_new = unaware.mean(failures) > 0
            failures, families = failures[is_new], families[is_new]
        if is_calm and findings.mistaken_share <= TUNING.mistakes and _has_arrived(explorer, failures):
            break
    # A walk from a near miss may have met no failure.
    has_failed = (cdist(failures, study.learner.points[study.learner.values <= 0]) == 0).any(axis=1)
    return failures[has_failed], is_calm


def _moves(
    explorer: Explorer, failures: Array, families: Indices, count: int, tries: int
) -> tuple[Array, Indices]:
    """With their families. Each surprise's gets its share, or the steepest mode would oust the rest."""
    generator = explorer.generator
    lines = np.resize(generator.permutation(np.unique(families)), count)
    parents = np.argmax(
        (families == lines[:, None]) * generator.random((tries, count, len(families))), axis=2
    )
    moves = propose(generator, failures[parents], TUNING.step_size)
    # A branch shows its value only where it governs, so the lowest of its tries is run.
    means = (
        [explorer.study.learner.trained().mean(each) for each in moves] if tries > 1 else np.zeros((1, count))
    )
    return moves[np.argmin(means, axis=0), np.arange(count)], lines


def _has_arrived(explorer: Explorer, failures: Array) -> bool:
    """Whether refinement can take over. It would seldom land in a branch that is still vague."""
    if not (own := explorer.study.learner.runs_of_branch(failures)):
        return True
    if own < explorer.plan.first_design:
        return False
    explorer.look("probe")
    return explorer.doubt <= TUNING.fair_doubt
