"""What becomes of some lives: the chance of a first failure in each period, and the instants that decide it.

A surrogate's errors along one life go together, so its weakest instant decides whether it stands.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.methods.life.likelihoods import Likelihood, Reader, likelihoods
from localsus_cli.methods.life.lives import Calendar, Lives, Structure
from localsus_cli.methods.life.screening import SURE, in_full, screened


def first_failures(history: Array, trials: Array | None, past: int) -> tuple[Array, Array]:
    """For each period to come, the chance of standing until it and that of failing first in it.

    The arguments are margins in their deviations. With `trials`, the history needs no last period.
    """
    fallen = np.pad(special.ndtr(-np.minimum.accumulate(history, axis=1)), ((0, 0), (1, 0)))[:, past:]
    if trials is None:
        return 1 - fallen[:, :-1], np.diff(fallen, axis=1)
    return 1 - fallen, (1 - fallen) * special.ndtr(-trials)


@dataclass(frozen=True)
class Fates:
    lives: Lives
    calendar: Calendar
    likelihoods: list[Likelihood]
    points: Array  # (lives, instants, dimensions): the history, and then any trials
    mean: Array  # of g there
    deviation: Array
    is_screened: bool  # whether instants that are surely safe may go unasked

    @classmethod
    def read(
        cls, structure: Structure, reader: Reader, lives: Lives, calendar: Calendar, screens: bool
    ) -> "Fates":
        parts = [lives.history] if lives.trials is None else [lives.history[:, :-1], lives.trials]
        found = likelihoods(structure, reader, lives.vectors, structure.life.observations)
        points = np.concatenate(parts, axis=1)
        if not screens:
            return cls(lives, calendar, found, points, *in_full(reader, points), False)
        mean, deviation = np.concatenate([screened(reader, each) for each in parts if each.size], axis=2)
        return cls(lives, calendar, found, points, mean, deviation, True)

    @property
    def ahead(self) -> slice:
        """The instants at which it may fail in the periods to come."""
        return slice(-len(self.calendar.future), None)

    @cached_property
    def sureness(self) -> Array:
        return np.where(self.mean == 0, -np.inf, self.mean / self.deviation)

    def chances_at(self, sureness: Array, past: int | None = None) -> tuple[Array, Array]:
        """Of standing, and of a first failure. With `past` 0, as if the life began now."""
        start = 0 if past is None else self.calendar.past
        past = self.calendar.past - start
        if self.lives.trials is None:
            return first_failures(sureness[:, start:], None, past)
        standing, failing = first_failures(
            sureness[:, start : self.ahead.start], sureness[:, self.ahead], past
        )
        return standing, failing * self.calendar.spans

    @cached_property
    def _chances(self) -> tuple[Array, Array]:
        return self.chances_at(self.sureness)

    @property
    def standing(self) -> Array:
        return self._chances[0]

    @property
    def failing(self) -> Array:
        return self._chances[1]

    @cached_property
    def stepwise_weights(self) -> Array:
        """Of each life, with no observation and then after each in turn."""
        logs = np.column_stack([self.lives.log_weights, *(each.log for each in self.likelihoods)])
        return np.exp(np.minimum(logs.cumsum(axis=1), 300))

    @property
    def weights(self) -> Array:
        return self.stepwise_weights[:, -1]

    @cached_property
    def parts(self) -> Array:
        """Each life's first failures by block, and last its standing at the start."""
        return np.column_stack([self.failing @ self.calendar.membership, self.standing[:, 0]])

    def slopes(self) -> Array:
        """(lives, instants, parts): of the `parts`, by each instant's chance of failure."""
        count, past, blocks = len(self.lives), self.calendar.past, self.calendar.blocks
        slopes, lives = np.zeros((*self.mean.shape, blocks[-1] + 2)), np.arange(count)
        has_trials = self.lives.trials is not None
        weakest = _weakest_so_far(self.sureness[:, : self.ahead.start] if has_trials else self.sureness)
        if past:
            slopes[lives, weakest[:, past - 1], -1] = -1
        for period, (block, span) in enumerate(zip(blocks, self.calendar.spans, strict=True)):
            loss: Array | float = 1.0
            if has_trials:
                slopes[:, self.ahead.start + period, block] = span * self.standing[:, period]
                loss = span * special.ndtr(-self.sureness[:, self.ahead.start + period])
            else:
                slopes[lives, weakest[:, past + period], block] += 1
            if past + period:
                slopes[lives, weakest[:, past + period - 1], block] -= loss
        return slopes

    def criteria(self, reader: Reader, is_series: bool) -> tuple[Array, Array]:
        """Each criterion's chance of failing in the life left, and what one deviation of error adds to it."""
        is_open = (self.sureness < SURE) | (not (is_series and self.is_screened))
        found = reader.criteria_sureness(self.points[is_open])
        sureness = np.full((*self.mean.shape, found.shape[1]), np.inf)
        sureness[is_open] = found
        low, middle, high = (
            np.column_stack(
                [self.chances_at(each + shift, 0)[1].sum(axis=1) for each in sureness.transpose(2, 0, 1)]
            )
            * self.standing[:, :1]
            for shift in (1, 0, -1)
        )
        return middle, (high - low) / 2


def _weakest_so_far(margins: Array) -> Indices:
    is_record = margins <= np.minimum.accumulate(margins, axis=1)
    return np.maximum.accumulate(np.where(is_record, np.arange(margins.shape[1]), 0), axis=1)
