"""The g of a learned step: its free run under a point's loads, judged by the criteria."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.criteria.definition import Layout
from localsus_cli.criteria.dynamics import Histories
from localsus_cli.criteria.system import Outcome, joined_outcomes, margin_scales
from localsus_cli.surrogates.dynamics.step import Step
from localsus_cli.surrogates.system_surrogate import SAFE, SCALING_POINTS

RUNS_AT_ONCE = 512  # spreads the overhead of an instant, and keeps its rows in the cache
USUAL_BETA = 4.0
NUMBERS_AT_ONCE = 2**16  # of the criteria


class StepSurrogate:
    """Its values are in spreads of each history's worst margin. Its deviation is the same everywhere."""

    survival = 1.0
    noise = 0.0
    has_regions = False

    def __init__(self, composition: Composition, step: Step, failing_points: Array) -> None:
        assert composition.dynamics and composition.dynamics.outputs
        self.composition = composition
        self.step = step
        self.failing_points = failing_points
        self.deviation = 1.0
        self._layout = Layout((), composition.system)
        self._dynamics, self._outputs = composition.dynamics, composition.dynamics.outputs

    @cached_property
    def scales(self) -> Array:
        shape = SCALING_POINTS, self.failing_points.shape[1]
        points = np.random.default_rng(0).standard_normal(shape)  # a fixed sample, not a draw
        worst = np.concatenate([self._worst(*each) for each in self._free(points)])
        # Under a heavy tail, as of a site's hazard, a margin moves far faster near failure than usual.
        return np.fmax(margin_scales(worst), np.median(worst, axis=0) / USUAL_BETA)

    def with_record(self, deviation: float, failing_points: Array) -> Self:
        changed = copy(self)
        changed.deviation, changed.failing_points = deviation, failing_points
        return changed

    def histories(self, points: Array) -> Histories:
        driven = self._dynamics.split(self._dynamics.drive(points))
        return Histories(driven.loads, driven.parameters, self.step.run(driven))

    def _free(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """The points in parts, with their outputs."""
        if not len(points):
            yield points, self._outputs(np.empty((0, len(self._dynamics.responses) * self._dynamics.steps)))
        for batch in np.array_split(points, len(points) // RUNS_AT_ONCE + 1) if len(points) else ():
            responses = self.histories(batch).responses.reshape(len(batch), -1)
            rows = max(NUMBERS_AT_ONCE // self.composition.system.width, 1)
            for start in range(0, len(batch), rows):
                yield batch[start : start + rows], self._outputs(responses[start : start + rows])

    def _worst(self, points: Array, outputs: Array) -> Array:
        return self._layout.worst_entries(self.composition.margins(points, outputs))

    def _by_criterion(self, points: Array, outputs: Array) -> Array:
        values = self._layout.system_of_worst.by_criterion(self._worst(points, outputs) / self.scales)
        return np.where(np.isnan(values), SAFE, values)

    def _value(self, points: Array, outputs: Array) -> Array:
        return self.composition.system.rule.value(self._by_criterion(points, outputs))

    def mean(self, points: Array) -> Array:
        return np.concatenate([self._value(*each) for each in self._free(points)])

    guide = mean

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.mean(points), np.full(len(points), self.deviation)

    def criteria_sureness(self, points: Array) -> Array:
        return np.concatenate([self._by_criterion(*each) for each in self._free(points)]) / self.deviation

    def of_responses(self, points: Array, responses: Array) -> Array:
        return self._value(points, self._outputs(responses.reshape(len(points), -1)))

    def truth(self, runs: Observations) -> Array:
        return np.where(np.isfinite(runs.values), self._value(runs.points, runs.outputs), runs.values)

    def unwarp(self, warped: Array) -> Array:
        return warped * self.scales[0] if self.composition.system.width == 1 else warped

    def outcome(self, points: Array) -> Outcome:
        outcome = joined_outcomes([self.composition.outcome(*each) for each in self._free(points)])
        outcome.g[np.isnan(outcome.g)] = SAFE
        return outcome

    def gradient(self, points: Array) -> Array:
        """A history can fail at any instant, so its failures lie along no few directions."""
        return points[:0]

    def covariances(self, points: Array) -> list[tuple[Array, float, Array]]:
        return []
