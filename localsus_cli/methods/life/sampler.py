"""Draws lives by importance, on the model or on a surrogate of it, until their figures are precise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.inputs.life import Observation
from localsus_cli.methods.life import messages
from localsus_cli.methods.life.fates import Fates
from localsus_cli.methods.life.likelihoods import Reader
from localsus_cli.methods.life.lives import Calendar, Structure
from localsus_cli.methods.life.search import NEGLIGIBLE, Known, Search
from localsus_cli.methods.life.tally import Tally
from localsus_cli.sampling.mixture import Mixture, fit_mixture

IMPOSSIBLE, UNLIKELY = 1e-7, 1e-3  # chances of the observations, under the inputs
PRIOR_SHARE = 0.25  # of the lives serve P_F without the observations
BATCH_INSTANTS = 200_000
FEWEST_LIVES, MOST_LIVES = 1000, 8000  # in a batch
TOTAL_NOISE, PERIOD_NOISE = 0.35, 0.7  # of target_cov
FAINT = 1e-4  # of the mean hazard; a period's figure needs no precision below it
MOST_SEEDS = 32


def search_size(dimension: int) -> int:
    return min(800 + 40 * dimension, 6000)


@dataclass(frozen=True)
class Proposal:
    known: Known
    failing: Mixture
    prior: Mixture | None = None  # for the same life without observations

    @property
    def mixture(self) -> Mixture:
        own = self.known.with_failures(self.failing)
        return Mixture.blend([(1 - PRIOR_SHARE, own), (PRIOR_SHARE, self.prior)]) if self.prior else own


class LifeSampler:
    def __init__(
        self, structure: Structure, reader: Reader, generator: np.random.Generator, screens: bool = False
    ) -> None:
        self.structure, self.reader, self.generator = structure, reader, generator
        self._screens = screens
        self.search = Search(structure, reader, generator, search_size(structure.dimension))

    def propose(self, failures: Array) -> Proposal:
        """`failures` are instants at which the model has failed."""
        observations, instants = self.structure.life.observations, self.structure.instants
        known = self.search.known(observations)
        if known.surprise < IMPOSSIBLE:
            return Proposal(known, known.mixture)
        seeds = failures[:: len(failures) // MOST_SEEDS + 1, instants.own]
        seeds = np.pad(seeds, ((0, 0), (0, self.structure.dimension - seeds.shape[1])))
        proposal = Proposal(known, self.search.failing(observations, known, seeds))
        if not observations:
            return proposal
        before = self.search.known(())
        return replace(proposal, prior=before.with_failures(self.search.failing((), before, seeds)))

    def batch(self, proposal: Mixture, calendar: Calendar | None = None, count: int | None = None) -> Fates:
        calendar = calendar or self.structure.calendar
        lives = self.structure.draw(self.generator, proposal, count or self.batch_size, calendar)
        return Fates.read(self.structure, self.reader, lives, calendar, self._screens)

    @property
    def batch_size(self) -> int:
        instants = self.structure.instants_per_life(self.structure.calendar)
        return min(max(BATCH_INSTANTS // instants, FEWEST_LIVES // (1 + instants // 400)), MOST_LIVES)

    def refitted(self, proposal: Proposal, fates: Fates, tally: Tally) -> Proposal:
        """To first failures in the whole life: half by period, and half by block."""
        totals, calendar = tally.hazards.moments[0], fates.calendar
        matters = (totals > NEGLIGIBLE * totals.max()) & (np.asarray(tally.seen) > 0)
        if not matters.any():
            return proposal
        by_block = calendar.membership @ (1 / calendar.membership.sum(axis=0))
        shares = matters * (1 / len(totals) + by_block / by_block.sum())
        weights = (
            fates.weights[:, None] * fates.failing * np.divide(shares, totals, out=shares, where=matters)
        )
        if not weights.any():
            return proposal
        vectors = self.structure.focused(self.generator, fates.lives, weights)
        fitted = fit_mixture(self.generator, vectors, weights.sum(axis=1), proposal.known.shape)
        # The sketch's own normals stay, for the periods that this batch has hardly seen.
        return replace(proposal, failing=Mixture.blend([(0.7, fitted), (0.3, proposal.failing)]))

    def surprises(self, surprise: float) -> list[Diagnostic]:
        """Names the fewest observations that are as unlikely as all are together."""
        if surprise >= UNLIKELY:
            return []
        return [blame(self.search, self.structure.life.observations, surprise)]


def blame(search: Search, observations: Sequence[Observation], surprise: float) -> Diagnostic:
    limit, past = IMPOSSIBLE if surprise < IMPOSSIBLE else UNLIKELY, search.heeds_past
    without_past = replace(search, heeds_past=False)
    if alone := [
        each
        for each in observations
        if len(observations) + past > 1 and without_past.known([each]).surprise < limit
    ]:
        return messages.surprising([each.name for each in alone], limit == IMPOSSIBLE, together=False)
    kept = list(observations)
    if past and observations and without_past.known(kept).surprise < limit:
        search, past = without_past, False
    for each in observations:
        rest = [other for other in kept if other is not each]
        if (rest or past) and search.known(rest).surprise < limit:
            kept = rest
    names = [each.name for each in kept] + [messages.SURVIVED] * past
    return messages.surprising(names, limit == IMPOSSIBLE, together=len(names) > 1)


def is_total_precise(tally: Tally, target_cov: float) -> bool:
    covs = tally.steps.covs
    return bool(covs[-1] <= TOTAL_NOISE * target_cov and covs[0] <= PERIOD_NOISE * target_cov)


def is_precise(tally: Tally, target_cov: float) -> bool:
    hazards = tally.hazards
    matters = (hazards.values > FAINT * hazards.values.mean()) & (np.asarray(tally.seen) > 0)
    return is_total_precise(tally, target_cov) and bool(
        (hazards.covs[matters] <= PERIOD_NOISE * target_cov).all()
    )
