"""`local` for a life: its explorer and its passes, on a pool of the instants that decide lives."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.life import Instants
from localsus_cli.methods.contract import Estimate, Gate, MethodSettings, ProgressCallback, Runs
from localsus_cli.methods.estimator.correction import Correction
from localsus_cli.methods.estimator.events import shifts_from
from localsus_cli.methods.estimator.pool import POINTS_PER_CHECK, Pool
from localsus_cli.methods.life import messages, summary
from localsus_cli.methods.life.fates import Fates
from localsus_cli.methods.life.likelihoods import Reader, likelihood_of, readings_of
from localsus_cli.methods.life.lives import Calendar, Structure
from localsus_cli.methods.life.on_model import ModelReader
from localsus_cli.methods.life.sampler import (
    IMPOSSIBLE,
    LifeSampler,
    Proposal,
    blame,
    is_precise,
    is_total_precise,
    search_size,
)
from localsus_cli.methods.life.search import Search
from localsus_cli.methods.life.stakes import (
    FAILURE,
    LifePool,
    Stakes,
    joined,
    observed_together,
    pool_of,
    sums_by_block,
)
from localsus_cli.methods.life.tally import Tally
from localsus_cli.methods.local import run as local
from localsus_cli.methods.local.crashes import crashed_probability
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.messages import NO_GAIN
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.probes import RAREST_PROBED
from localsus_cli.methods.local.sampler import Sampler
from localsus_cli.methods.local.summary import vouched
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.importance import systematic_draws, thin
from localsus_cli.surrogates.branches import widening_for
from localsus_cli.surrogates.predictor import Predictor

MOST_LIVES = 40_000  # at the default target_cov; it keeps the method's own time in proportion to the periods
SKETCHED_LIVES = 2  # times those of a step of the search
FARTHEST_RUN = 5.0  # standard deviations; a solver may not run where a wrong unit points
PAIRS = 300
TRIES = 4  # rounds in which runs may yet show what the surrogate holds impossible


class InstantSampler(Sampler):
    """Pools of instants. The lives behind the latest precise one stay, for the estimate."""

    def __init__(self, generator: np.random.Generator, plan: Plan, structure: Structure) -> None:
        super().__init__(generator, plan)
        self.structure, self.life = structure, structure.life
        self.tally = Tally(structure.instants)

    def _begin(self, surrogate: Predictor) -> None:
        if self.life.readings:
            readings_of(surrogate.composition, None)
        self.lives = LifeSampler(self.structure, cast(Reader, surrogate), self.generator, screens=True)
        self._system = surrogate.composition.system
        self.proposal: Proposal = self.lives.propose(surrogate.failing_points)

    def quick(self, surrogate: Predictor) -> LifePool:
        self._begin(surrogate)
        calendar, tally = self.structure.calendar.sketch(self.generator), Tally(self.structure.instants)
        tally.add(
            fates := self.lives.batch(
                self.proposal.mixture, calendar, SKETCHED_LIVES * self.lives.search.count
            )
        )
        pool = self._pool(self._stakes(fates, tally, TUNING.kept_points), tally, calendar)
        return pool if pool.surprise >= IMPOSSIBLE else self._where_observed(pool, fates)

    def _where_observed(self, pool: LifePool, fates: Fates) -> LifePool:
        """The instants of the structures that come nearest to what is known, for runs to confirm it."""
        vectors, past = fates.lives.vectors[:: len(fates.lives) // 100], fates.calendar.past
        centre = vectors.mean(axis=0)
        vectors = vectors - centre * max(1 - FARTHEST_RUN / np.linalg.norm(centre), 0)
        observations = [self.life.observations[group[0]] for group in observed_together(self.life)]
        places = [self.structure.observed(vectors, each) for each in observations]
        points = np.concatenate(places or [fates.points[: len(vectors), max(past - 1, 0)]])
        ones = np.ones(len(points))
        return replace(
            pool,
            points=points,
            weights=ones,
            mean=np.inf * ones,
            expected=ones,
            spreads=ones,
            probability=0.0,
        )

    def precise(self, surrogate: Predictor, guide: Pool, checks: int) -> LifePool:
        """Until P_F is precise. The periods can wait until the checks have passed."""
        self._begin(surrogate)
        self.tally, parts = Tally(self.structure.instants), list[Stakes]()
        kept = max(TUNING.kept_points, POINTS_PER_CHECK * checks // 2)
        while len(parts) < 2 or not (self._is_spent or is_total_precise(self.tally, self.plan.target_cov)):
            parts.append(self._stakes(self._add(), self.tally, kept))
        return self._pool(joined(parts), self.tally, self.structure.calendar)

    def finish(self) -> None:
        while not (self._is_spent or is_precise(self.tally, self.plan.target_cov)):
            self._add()

    def roughness(self, surrogate: Predictor, pool: Pool) -> float:
        """How far its error changes from one period to the next, in its deviations.

        Only what the structures of one period have in common counts, since the rest averages out.
        """
        points = np.unique(pool.points[systematic_draws(self.generator, pool.check_shares, PAIRS)], axis=0)
        count, times = len(points), self.structure.time_scores(points)
        together, square = (times[:, None] == times) & ~np.eye(count, dtype=bool), 0.0
        pairs, change = (
            np.concatenate([points, self.structure.a_period_on(points)]),
            np.kron([1, -1], np.eye(count)),
        )
        for covariance, floor, shares in surrogate.covariances(pairs):
            scaled = change * np.sqrt(shares / np.maximum(covariance.diagonal(), floor))
            square += float((scaled @ covariance @ scaled.T)[together].sum()) / max(together.sum(), 1)
        return math.sqrt(max(square, 0.0))

    @property
    def _is_spent(self) -> bool:
        few_periods = max(1, 20 / self.structure.instants_per_life(self.structure.calendar)) ** 0.7
        return self.tally.count >= MOST_LIVES * few_periods * self.plan.effort or not np.any(self.tally.seen)

    def _add(self) -> Fates:
        self.tally.add(fates := self.lives.batch(self.proposal.mixture))
        self.tally.describe(fates, self.lives.reader, self._system, self.generator)
        if self.tally.batches == 1:
            self.proposal = self.lives.refitted(self.proposal, fates, self.tally)
        return fates

    def _stakes(self, fates: Fates, tally: Tally, count: int) -> Stakes:
        stakes = Stakes.of(fates, self.life)
        shares = pool_of(stakes, tally, fates.calendar, self.life, 1.0, len(fates.lives)).check_shares
        return stakes.take(*thin(self.generator, np.ones(len(shares)), shares, count))

    def _pool(self, stakes: Stakes, tally: Tally, calendar: Calendar) -> LifePool:
        return pool_of(stakes, tally, calendar, self.life, self.proposal.known.surprise, tally.count)


@dataclass(frozen=True, kw_only=True)
class LifeCorrection(Correction):
    """Its `cov` is that of the figure that is furthest from its tolerance, over its share of that."""

    checks: summary.Checks


def correct(
    sampler: InstantSampler, gate: Gate, pool: Pool, rows: Indices, runs: Runs, errors: Array
) -> LifeCorrection:
    assert isinstance(pool, LifePool)
    widening, sums = widening_for(errors), sums_by_block(sampler.tally, sampler.structure.calendar) + 1e-150
    shifts = shifts_from(pool, rows, _truths(sampler, gate, pool.kinds[rows], runs), widening)
    # Few checks can overshoot; the CoV is then so large that the pass is repeated or flagged.
    factors, checked = np.maximum(1 + shifts.values / sums, 0.1), sampler.structure.calendar.checked
    own, added = sums[:-3], shifts.values[:-3]
    factors[:-3] = np.maximum(1 + checked @ added / (checked @ own), 0.1)
    factors[:-3] *= max(own.sum() + added.sum(), own.sum() / 10) / (factors[:-3] @ own)
    checks = summary.Checks(
        factors,
        lambda gradients: shifts.variances(gradients / (sums * factors)[:, None]),
        len(rows),
        widening,
    )
    total = summary.period_figures(sampler.tally, sampler.structure.calendar, checks)[1][-1]
    others = math.sqrt(shifts.variances(pool.gauges).max())
    cov = others if pool.cov > sampler.plan.target_cov / 2 else max(total.cov or 0.0, others)
    return LifeCorrection(pool, rows, runs, total.pf, cov, widening, checks=checks)


def _truths(sampler: InstantSampler, gate: Gate, kinds: Indices, runs: Runs) -> Array:
    life, truths = sampler.life, np.where(kinds == FAILURE, runs.values <= 0, 1.0)
    readings = readings_of(gate.composition, runs.observations()) if life.readings else np.empty(0)
    for kind, group in enumerate(observed_together(life)):
        for each in (life.observations[index] for index in group):
            values = readings[:, life.readings.index(each.reading)] if each.reading else runs.values
            found = likelihood_of(each, runs.points, values, np.full(len(runs), 1e-150))
            truths *= np.where(kinds == kind, np.exp(np.minimum(found.log, 100)), 1.0)
    return truths


def run_local(
    instants: Instants,
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    structure = Structure(instants)
    # What needs no model is tested before a run is paid for.
    free = [each for each in instants.life.observations if each.formula]
    search = Search(
        structure, ModelReader(gate), generator, search_size(structure.dimension), heeds_past=False
    )
    if (surprise := search.known(free).surprise) < IMPOSSIBLE:
        return summary.unanswered(gate, blame(search, free, surprise))

    explorer = local.begin(gate, settings, generator, progress)
    explorer.sampler = sampler = InstantSampler(generator, explorer.plan, structure)
    local.start(explorer)
    local.explore(explorer)
    for _ in range(TRIES):
        if (
            not explorer.sees_failure
            and explorer.refine(max(TUNING.lowest_points, settings.batch_size))
            and explorer.sees_failure
        ):
            local.explore(explorer)
    if explorer.pool is None:
        return summary.unanswered(gate, messages.NO_SURROGATE)
    # Lives on the model itself would cost thousands of times as much, so it never gives up.
    correction = local.corrected_passes(explorer, partial(correct, sampler, gate), lambda *_: False)
    if correction is None:
        return _without_failure(explorer, sampler)
    assert isinstance(correction, LifeCorrection)
    surprises = sampler.lives.surprises(sampler.proposal.known.surprise)
    if sampler.proposal.known.surprise < IMPOSSIBLE:
        return summary.unanswered(gate, *surprises)
    sampler.finish()
    surrogate = explorer.study.learner.trained()
    checks = replace(correction.checks, roughness=sampler.roughness(surrogate, correction.pool))
    estimate = summary.summarise(sampler.tally, structure.calendar, checks, gate, surrogate.outcome)
    if estimate.cov is None:
        return estimate.warning_of(*surprises, messages.UNTESTED_BOUND)
    if np.isneginf(explorer.study.learner.runs.values).any() and estimate.failures:
        crashed = crashed_probability(
            explorer, explorer.study.observe(correction.runs), estimate.failures, correction.pf
        )
        estimate = replace(estimate, crashed_probability=crashed)
    if (estimate.cov or 0) > explorer.plan.target_cov >= correction.cov:  # passes can overlook the pool
        warning = NO_GAIN.format(cause="the failing lives are hard to sample", target=settings.target_cov)
        correction = replace(correction, stopped_by=warning)
    return vouched(estimate.warning_of(*surprises), correction, explorer)


def _without_failure(explorer: Explorer, sampler: InstantSampler) -> Estimate:
    study, calendar = explorer.study, sampler.structure.calendar
    surrogate = study.learner.trained()
    pool = sampler.quick(surrogate)
    surprises = sampler.lives.surprises(pool.surprise)
    if pool.surprise < IMPOSSIBLE:
        return summary.unanswered(study.gate, *surprises)
    sampler.precise(surrogate, pool, 0)
    sampler.tally.seen = 0 * sampler.tally.seen
    sampler.tally.bounds = np.maximum(sampler.tally.bounds, RAREST_PROBED)
    estimate = summary.summarise(
        sampler.tally, calendar, summary.unchecked(calendar), study.gate, surrogate.outcome
    )
    record = study.learner.record.latest(2 * TUNING.lowest_points)
    is_right = (
        len(record.rows) > 0
        and (np.abs(record.truth - record.mean) < np.maximum(np.abs(record.mean) / 2, 3 * record.std)).all()
    )
    is_tested = is_right and explorer.plan.probes and not explorer.caveats
    estimate = replace(estimate, notes=[messages.BOUND_BY_SURROGATE])
    return estimate.warning_of(*surprises, *[messages.UNTESTED_BOUND] * (not is_tested))
