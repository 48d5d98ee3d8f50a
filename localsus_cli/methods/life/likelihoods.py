"""How likely each observation is for some structures, by the model or by a surrogate of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.errors import ModelError
from localsus_cli.inputs.life import Observation
from localsus_cli.methods.life.lives import Structure


class Reader(Protocol):
    """Tells what happens at instants. A `Predictor` with readings is one; the model's deviations are tiny."""

    def highest_reading(self, column: int) -> float: ...

    def mean(self, points: Array) -> Array: ...

    def predict(self, points: Array) -> tuple[Array, Array]: ...

    def criteria_sureness(self, points: Array) -> Array: ...

    def readings(self, points: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Likelihood:
    """Of one observation, for each structure. That of a measurement is at most 1."""

    points: Array
    log: Array  # of its mean, for all that the reader knows
    variance: Array
    margin: Array | None = None  # of a test: the predicted g, and above 0 where it agrees with what was seen
    residual: Array | None = None  # of a measurement, in its standard deviations


def likelihood_of(observation: Observation, points: Array, value: Array, deviation: Array) -> Likelihood:
    """From the mean and deviation of its reading, or of g if it has none."""
    with np.errstate(all="ignore"):
        if observation.survived is not None:
            # A margin of exactly 0 is a failure.
            margin = np.where(value == 0, -1e-100, value) * (1 if observation.survived else -1)
            chance = special.ndtr(margin / deviation)
            return Likelihood(points, np.log(chance), chance * (1 - chance), margin)
        deviation = np.nan_to_num(deviation, posinf=0.0)
        if observation.value is None:
            mean = np.maximum(np.nan_to_num(value, posinf=0.0), 0.0)
            return Likelihood(points, np.log(mean), np.minimum(deviation, 1e100) ** 2)
        if observation.cov:
            error = math.sqrt(math.log1p(observation.cov**2))
            miss, deviation = np.log(observation.value / value) + error**2 / 2, np.abs(deviation / value)
        else:
            error, miss = observation.std or 1.0, observation.value - value
        squares, doubt = (
            np.where(np.isnan(miss), np.inf, (miss / error) ** 2),
            np.nan_to_num(deviation / error) ** 2,
        )
        log = np.nan_to_num(-(squares / (1 + doubt) + np.log1p(doubt)) / 2, nan=-np.inf, neginf=-np.inf)
        second = np.nan_to_num(np.exp(-squares / (1 + 2 * doubt)) / np.sqrt(1 + 2 * doubt))
        residual = np.nan_to_num(miss / error / np.sqrt(1 + doubt), posinf=0.0, neginf=0.0)
        return Likelihood(points, log, np.maximum(second - np.exp(2 * log), 0.0), residual=residual)


def likelihoods(
    structure: Structure, reader: Reader, vectors: Array, observations: Sequence[Observation]
) -> list[Likelihood]:
    places: dict[object, Array] = {}
    readings: dict[object, tuple[Array, Array]] = {}
    found = []
    for each in observations:
        if (key := place_of(each)) not in places:
            places[key] = structure.observed(vectors, each)
        points = places[key]
        if each.formula:
            value, deviation = each.formula(structure.instants.to_physical(points)), np.zeros(len(points))
        elif each.reading:
            if key not in readings:
                readings[key] = reader.readings(points)
            column = structure.life.readings.index(each.reading)
            value, deviation = (part[:, column] for part in readings[key])
            if each.value is None:
                # An output that is predicted beyond its true range may give a likelihood of any size.
                highest = max(2 * reader.highest_reading(column), 1.0)
                value, deviation = np.minimum(value, highest), np.minimum(deviation, highest / 2)
        else:
            value, deviation = reader.predict(points)
        found.append(likelihood_of(each, points, value, deviation))
    return found


def place_of(observation: Observation) -> object:
    """Equal for observations of one instant."""
    return observation.period, *observation.at.items()


def readings_of(composition: Composition, runs: Observations | None) -> Array:
    """NaN for a run that crashed. Without runs, it only tells whether they could be read."""
    if composition.readings is None and (runs is None or np.isfinite(runs.values).any()):
        raise ModelError(
            "An observation reads the model's outputs, but their lengths vary from run to run, or no run "
            "gave any. Return what was observed as one number, and vectors of one length. Runs are kept."
        )
    if runs is None or composition.readings is None:
        return np.full((0 if runs is None else len(runs), 1), np.nan)
    return np.where(
        np.isfinite(runs.values)[:, None], composition.readings(runs.points, runs.outputs), np.nan
    )
