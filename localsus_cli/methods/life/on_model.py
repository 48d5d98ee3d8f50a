"""Lives whose every instant is run on the model: the baseline, and a check that uses no surrogate."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.life import Instants
from localsus_cli.methods.contract import (
    Estimate,
    Gate,
    MethodSettings,
    Progress,
    ProgressCallback,
    enough_cov,
)
from localsus_cli.methods.life import messages, summary
from localsus_cli.methods.life.fates import Fates
from localsus_cli.methods.life.likelihoods import readings_of
from localsus_cli.methods.life.lives import Structure
from localsus_cli.methods.life.sampler import IMPOSSIBLE, LifeSampler, is_precise
from localsus_cli.methods.life.tally import Tally
from localsus_cli.methods.monte_carlo import DEFAULT_CALL_CAP
from localsus_cli.sampling.mixture import Mixture
from localsus_cli.sampling.subset import OutOfCalls

_EXACT = 1e-150  # the deviation of a true run
MOST_BATCHES = 20  # of `standard`, each of twice samples_per_level lives


@dataclass
class ModelReader:
    gate: Gate
    _latest: tuple[Array, Array] | None = None  # the points and values of the latest prediction

    def highest_reading(self, column: int) -> float:
        return math.inf

    def mean(self, points: Array) -> Array:
        if len(points) > self.gate.remaining:
            raise OutOfCalls
        return self.gate(points, "lives")

    def predict(self, points: Array) -> tuple[Array, Array]:
        self._latest = points, (values := self.mean(points))
        return np.clip(values, -1 / _EXACT, 1 / _EXACT), np.full(len(points), _EXACT)

    def criteria_sureness(self, points: Array) -> Array:
        """Of the points that were last predicted, which must not be counted twice."""
        assert self._latest and len(self._latest[0]) == len(points)
        return np.where(self.gate.outcome(*self._latest).margins > 0, np.inf, -np.inf)

    def readings(self, points: Array) -> tuple[Array, Array]:
        values = readings_of(self.gate.composition, self.gate.observe(points, self.mean(points)))
        return values, np.zeros_like(values)


def run_standard(
    instants: Instants,
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    sampler, tally = LifeSampler(Structure(instants), ModelReader(gate), generator), Tally(instants)
    diagnostics, is_cut_short = [], True
    with contextlib.suppress(OutOfCalls):
        proposal = sampler.propose(np.empty((0, instants.dimension)))
        diagnostics = sampler.surprises(proposal.known.surprise)
        if proposal.known.surprise < IMPOSSIBLE:
            return summary.unanswered(gate, *diagnostics)
        while tally.batches < 2 or not (
            tally.batches >= MOST_BATCHES or is_precise(tally, MethodSettings.target_cov)
        ):
            fates = _add(sampler, tally, proposal.mixture, 2 * settings.samples_per_level, gate, progress)
            proposal = sampler.refitted(proposal, fates, tally) if tally.batches == 1 else proposal
        is_cut_short = False
    return _summarised(sampler, tally, gate, is_cut_short).warning_of(*diagnostics)


def run_monte_carlo(
    instants: Instants,
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    """Plain lives, weighed by their likelihood."""
    sampler, tally = LifeSampler(Structure(instants), ModelReader(gate), generator), Tally(instants)
    diagnostics, is_cut_short = [], True
    with contextlib.suppress(OutOfCalls):
        surprise = sampler.search.known(instants.life.observations).surprise
        diagnostics = sampler.surprises(surprise)
        if surprise < IMPOSSIBLE:
            return summary.unanswered(gate, *diagnostics)
        while is_cut_short and (math.isfinite(gate.cap) or gate.calls < DEFAULT_CALL_CAP):
            count = min(max(settings.samples_per_level, tally.count // 4), 4 * sampler.batch_size)
            _add(sampler, tally, Mixture.standard(sampler.structure.dimension), count, gate, progress)
            total = tally.cumulative
            is_cut_short = total.sizes[-1] < summary.ENOUGH_LIVES or total.covs[-1] > enough_cov(
                settings, total.values[-1]
            )
    return _summarised(sampler, tally, gate, is_cut_short).warning_of(*diagnostics)


def _runs_per_life(structure: Structure) -> int:
    observed = sum(each.formula is None for each in structure.life.observations)
    return structure.instants_per_life(structure.calendar) + observed


def _add(
    sampler: LifeSampler, tally: Tally, proposal: Mixture, count: int, gate: Gate, progress: ProgressCallback
) -> Fates:
    if (count := int(min(count, gate.remaining / _runs_per_life(sampler.structure)))) < 2:
        raise OutOfCalls
    tally.add(fates := sampler.batch(proposal, count=count))
    tally.describe(fates, sampler.reader, gate.composition.system, sampler.generator)
    progress(Progress("lives", estimate=float(tally.cumulative.values[-1])))
    return fates


def _summarised(sampler: LifeSampler, tally: Tally, gate: Gate, is_cut_short: bool) -> Estimate:
    calendar = sampler.structure.calendar
    short = messages.OUT_OF_CALLS.format(count=_runs_per_life(sampler.structure))
    if not tally.count or not tally.sums[-3]:
        return summary.unanswered(gate, short)
    estimate = summary.summarise(tally, calendar, summary.unchecked(calendar), gate, None)
    if not is_cut_short:
        return estimate
    return replace(estimate, status="not-reached" if estimate.pf is None else "imprecise").warning_of(short)
