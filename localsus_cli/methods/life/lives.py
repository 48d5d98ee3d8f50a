"""Whole lives from short vectors of standard normals, and the instants at which they read the model.

A vector holds one value of each input, and then the changing inputs' values in the observed periods.
A changing input's own entry is its *trial*: the value that importance sampling may make extreme.

- A renewed input's trial is tried in every period, while the structure's history has plain draws. That is
  fair, since a period's draw is independent of all before it, and so one life serves every period.
- A field in time is drawn through its trial in one period at random, and weighed as if by any.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.distributions.random_fields import RandomField, expand
from localsus_cli.inputs.life import Instants, Life, Observation
from localsus_cli.sampling.mixture import Mixture, log_sum

BLOCKS = 4  # of periods, each of which gets checks of its own
SKETCHED_PAST = 3
_JITTER = 1e-10
_CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Calendar:
    """The periods in which a life is read."""

    periods: Indices
    past: int  # how many of them it is known to have stood
    blocks: Indices  # of each of the rest
    spans: Array  # the number of periods that each of the rest stands for
    is_renewed: bool  # if not, a period's first failures are a small difference of two large sums

    @classmethod
    def of(cls, life: Life) -> "Calendar":
        """The blocks grow, since the hazard changes fastest at first."""
        count, past = len(life.times), life.past
        ends = past + np.geomspace(1, count - past, BLOCKS).round()
        ends = np.unique(ends[(ends >= 2 * past) | (ends == count) | bool(life.renewed)])
        blocks = np.searchsorted(ends, np.arange(past, count) + 1)
        return cls(np.arange(count), past, blocks, np.ones(count - past), bool(life.renewed))

    def sketch(self, generator: np.random.Generator) -> "Calendar":
        """Few periods: enough to find where a life fails, and where the surrogate is in doubt.

        Some are drawn afresh each time, or a surrogate would be taught at the same few times only.
        """
        count = len(self.blocks)
        drawn = ((np.arange(BLOCKS) + generator.random(BLOCKS)) * count / BLOCKS).astype(int)
        early = count ** ((np.arange(BLOCKS - 1) + generator.random(BLOCKS - 1)) / BLOCKS)
        kept = np.unique([0, *early.astype(int).clip(0, count - 1), *drawn[1:], count - 1])
        past = np.unique(np.linspace(self.past - 1, 0, min(self.past, SKETCHED_PAST)).astype(int))
        spans = np.diff(kept, prepend=-1.0)
        blocks = self.blocks[kept]
        if not self.is_renewed:
            # Only a block's last instant then decides anything, so each that can be checked ends one.
            ends = kept[(kept + 1 >= self.past) | (kept == count - 1)]
            blocks = np.searchsorted(ends, kept)
        return Calendar(np.append(past, self.past + kept), len(past), blocks, spans, self.is_renewed)

    @property
    def future(self) -> Indices:
        return self.periods[self.past :]

    @cached_property
    def membership(self) -> Array:
        """Sums periods by block."""
        return np.eye(self.blocks[-1] + 1)[self.blocks]

    @property
    def checked(self) -> Array:
        """For each block, those whose sum the checks correct for it. Their noise would swamp a difference."""
        return np.eye(self.blocks[-1] + 1) if self.is_renewed else np.tri(self.blocks[-1] + 1)


@dataclass(frozen=True)
class Process:
    """One changing dimension of an instant: its regression on the observed periods, and the rest."""

    dimension: int
    trial: int  # its entry of a life's vector
    observed: slice  # more entries
    regression: Array  # (periods, those entries)
    spreads: Array  # of the rest, in each period
    basis: Array | None  # (terms, periods), with unit columns; None if the periods are independent

    @classmethod
    def of(
        cls, dimension: int, trial: int, start: int, seen: list[int], field: RandomField | None, count: int
    ) -> "Process":
        terms = expand(field).at_points(np.eye(expand(field).terms)) if field else np.eye(count)
        known, _ = np.linalg.qr(terms[:, seen])
        rest = terms - known @ (known.T @ terms)
        spreads = np.linalg.norm(rest, axis=0)
        # An observed period has no rest. Any unit column serves it, as long as it is one.
        basis = np.where(spreads > _JITTER, rest / np.maximum(spreads, _JITTER), terms) if field else None
        return cls(dimension, trial, slice(start, start + known.shape[1]), terms.T @ known, spreads, basis)


@dataclass(frozen=True)
class Lives:
    vectors: Array
    log_weights: Array  # that make each a draw of the inputs' own distribution
    history: Array  # (lives, periods, dimensions): their instants
    trials: Array | None  # the same for the periods to come, if a renewed input makes them differ
    field_trials: Array  # (lives, periods to come, fields): the trials that would have given these fields

    def __len__(self) -> int:
        return len(self.vectors)


class Structure:
    """Turns vectors into lives."""

    def __init__(self, instants: Instants) -> None:
        self.instants, self.life = instants, (life := instants.life)
        self.calendar = Calendar.of(life)
        self._usual = instants.fix(np.zeros((1, instants.dimension)), instants.usual)[0]
        self._clock = instants.groups.get(life.time or "", [])
        self._times = np.empty((len(life.times), 0))
        if self._clock:
            self._times = instants.marginals[self._clock[0]].to_standard(np.array(life.times))[:, None]
        self.dimension, self._processes = len(instants.own), []
        needs = [(each.period, self._needed(each)) for each in life.observations]
        for name in (*life.renewed, *life.fields):
            for dimension in instants.groups[name]:
                seen = sorted({period for period, needed in needs if dimension in needed})
                trial = int(np.flatnonzero(instants.own == dimension)[0])
                process = Process.of(
                    dimension, trial, self.dimension, seen, life.fields.get(name), len(life.times)
                )
                self._processes.append(process)
                self.dimension = process.observed.stop
        self._fields = [each for each in self._processes if each.basis is not None]
        self._field_entries = [each.trial for each in self._fields]

    def _needed(self, observation: Observation) -> set[int]:
        """The dimensions that decide what was seen."""
        instants = self.instants
        names = observation.reads if observation.formula else instants.groups.keys()
        random = {*names}.union(*(instants.ancestors.get(name, ()) for name in names)) - observation.at.keys()
        return set(instants.sources_of(random).tolist())

    def instants_per_life(self, calendar: Calendar) -> int:
        return len(calendar.periods) + bool(self.life.renewed) * (len(calendar.future) - 1)

    def draw(
        self, generator: np.random.Generator, proposal: Mixture, count: int, calendar: Calendar
    ) -> Lives:
        vectors, periods, future = proposal.draw(generator, count), calendar.periods, calendar.future
        history = np.repeat(self._plain(vectors)[:, None], len(periods), axis=1)
        history[:, :, self._clock] = self._times[periods]
        focus, rests = generator.integers(calendar.past, len(periods), size=count), []
        for each in self._processes:
            if each.basis is None:
                rest = generator.standard_normal((count, len(periods)))
            else:
                basis = each.basis[:, periods]
                rest = generator.standard_normal((count, len(basis))) @ basis
                rest += (vectors[:, each.trial] - rest[np.arange(count), focus])[:, None] * (basis.T @ basis)[
                    focus
                ]
                rests.append(rest[:, calendar.past :])
            history[:, :, each.dimension] = self._path(each, vectors, periods, rest)
        trials = history[:, calendar.past :].copy() if self.life.renewed else None
        for each in self._processes:
            if trials is not None and each.basis is None:
                trials[:, :, each.dimension] = self._path(each, vectors, future, vectors[:, [each.trial]])
        field_trials = np.stack(rests, axis=2) if rests else np.empty((count, len(future), 0))
        return Lives(
            vectors, -self._log_ratios(proposal, vectors, field_trials), history, trials, field_trials
        )

    def _plain(self, vectors: Array) -> Array:
        points = np.tile(self._usual, (len(vectors), 1))
        points[:, self.instants.own] = vectors[:, : len(self.instants.own)]
        return points

    def _path(self, process: Process, vectors: Array, periods: Indices, rest: Array | float) -> Array:
        return vectors[:, process.observed] @ process.regression[periods].T + process.spreads[periods] * rest

    def _log_ratios(self, proposal: Mixture, vectors: Array, field_trials: Array) -> Array:
        if not self._fields:
            return proposal.log_ratio(vectors)
        count, ratios = field_trials.shape[1], []
        for start in range(0, len(vectors), step := max(_CHUNK_ROWS // count, 1)):
            swapped = np.repeat(vectors[start : start + step, None], count, axis=1)
            swapped[:, :, self._field_entries] = field_trials[start : start + step]
            ratios.append(log_sum(proposal.log_ratio(swapped.reshape(-1, self.dimension)).reshape(-1, count)))
        return np.concatenate(ratios) - math.log(count)

    def focused(self, generator: np.random.Generator, lives: Lives, weights: Array) -> Array:
        """Their vectors, each with its fields' trials in a period to come that is drawn by `weights`."""
        vectors = lives.vectors.copy()
        if self._fields:
            vectors[:, self._field_entries] = lives.field_trials[
                np.arange(len(lives)), draw_columns(generator, weights)
            ]
        return vectors

    def time_scores(self, points: Array) -> Array:
        return points[:, self._clock].sum(axis=1)

    def a_period_on(self, points: Array) -> Array:
        """The same instants in the next period, or after the last in the one before."""
        moved = points.copy()
        if self._clock and len(self._times) > 1:
            nearest = np.abs(points[:, self._clock] - self._times.T).argmin(axis=1)
            moved[:, self._clock] = self._times[
                np.where(nearest + 1 < len(self._times), nearest + 1, nearest - 1)
            ]
        return moved

    def observed(self, vectors: Array, observation: Observation) -> Array:
        """The instant at which each structure was observed."""
        points, period = self._plain(vectors), np.array([observation.period])
        for each in self._processes:
            points[:, [each.dimension]] = self._path(each, vectors, period, 0.0)
        return self.instants.fix(points, observation.at) if observation.at else points


def draw_columns(generator: np.random.Generator, weights: Array) -> Indices:
    """One for each row."""
    cumulative = weights.cumsum(axis=1)
    drawn = (cumulative <= generator.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)
    return np.minimum(drawn, weights.shape[1] - 1)
