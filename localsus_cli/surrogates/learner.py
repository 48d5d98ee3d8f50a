"""Keeps a surrogate up to date with a growing design, and honest about its errors."""

import math

import numpy as np
import torch
from torch import Tensor

from localsus_cli.arrays import Array, Mask
from localsus_cli.surrogates.hyperparameters import START, Hyperparameters, fit_hyperparameters
from localsus_cli.surrogates.process import spread_rows
from localsus_cli.surrogates.projection import starting_directions
from localsus_cli.surrogates.surrogate import Surrogate

REFIT_GROWTH = 1.25
SURPRISE = 5.0  # standard deviations; an error this large brings a refit forward
STAND_IN_GAP = 100.0  # values this many times beyond all others mark diverged runs
PROJECTION_FROM_DIMENSION = 8
PROJECTION_COLUMNS = 3
FIT_POINTS = 400
ITERATIONS = 40
PROJECTION_ITERATIONS = 80


def sign_only(values: Array) -> Mask:
    """Values that tell failure from safety and no more: crashes, exact zeros and huge stand-ins."""
    sizes = np.abs(values)
    ordered = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
    upper = ordered[len(ordered) // 3 :]
    gaps = np.flatnonzero(upper[1:] / STAND_IN_GAP > upper[:-1])
    # Near g = 0 gaps are natural, so only one that leaves a spread of ordinary values counts.
    limit = next((upper[gap] for gap in gaps if is_stand_in(upper[gap + 1 :], len(ordered))), np.inf)
    return np.isinf(values) | (values == 0) | (sizes > limit)


def is_stand_in(beyond: Array, total: int) -> bool:
    return bool(beyond[0] == beyond[-1]) or 10 * len(beyond) <= total


class Learner:
    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.surrogate: Surrogate | None = None  # None until the values vary
        self.candidates: list[Hyperparameters] = []  # with length scales, and perhaps with a projection
        self.chosen = 0
        self.fitted_size = 0
        self.unit = 0.0
        self.errors = np.empty(0)  # of predictions made before their evaluation, in standard deviations

    def add(self, points: Array, values: Array, typical: bool) -> None:
        """Learn from evaluations. Those `typical` of where predictions matter also calibrate the variance."""
        surprised = False
        if self.surrogate is not None:
            mean, deviation = self.surrogate.predict(points)
            truth = np.where(sign_only(np.concatenate([self.values, values]))[len(self.values):], np.nan, values)
            errors = np.abs(np.where(np.isnan(truth), mean * ((mean <= 0) != (values <= 0)), self.surrogate.warp(truth) - mean)) / deviation
            surprised = bool(errors.max() > SURPRISE)
            if typical:
                self.errors = np.concatenate([self.errors, errors * self.surrogate.widening])
        self.points = np.concatenate([self.points, points])
        self.values = np.concatenate([self.values, values])
        training = self.training_values()
        if np.ptp(training) == 0:
            return
        growth = len(self.values) / max(self.fitted_size, 1)
        if growth >= REFIT_GROWTH or (surprised and growth >= 1.08):
            self.refit(training)
        self.surrogate = Surrogate(self.candidates[self.chosen], self.points, training, self.widening())

    def widening(self) -> float:
        """The factor that would have put four in five recent errors inside their 80% band."""
        recent = self.errors[-max(12, len(self.values) // 5) :]
        return max(1.0, float(np.quantile(recent, 0.8, method="lower")) / 1.28) if len(recent) else 1.0

    def training_values(self) -> Array:
        """The values, with each that has only a sign replaced by the prediction there, given that sign.

        Where the other points already predict the right side this changes nothing; elsewhere it puts the
        boundary midway between the two kinds of point.
        """
        hidden = sign_only(self.values)
        if not hidden.any():
            return self.values
        known = self.values[~hidden]
        sizes = np.full(int(hidden.sum()), np.abs(known).min() if len(known) else 1.0)
        if self.candidates and len(known) > 1:
            surrogate = Surrogate(self.candidates[self.chosen], self.points[~hidden], known)
            predicted = np.abs(surrogate.unwarp(surrogate.mean(self.points[hidden])))
            sizes = np.clip(predicted, sizes, 2 * np.abs(known).max())
        training = self.values.copy()
        training[hidden] = np.where(self.values[hidden] <= 0, -sizes, sizes)
        return training

    def refit(self, training: Array) -> None:
        count, dimension = self.points.shape
        self.unit = self.unit or float(np.median(np.abs(training)))
        if len(self.candidates) > 1:
            self.chosen = int(np.argmax([self.held_out_score(each, training) for each in self.candidates]))
        rows = spread_rows(count, max(FIT_POINTS, dimension + FIT_POINTS // 2))
        points, values = torch.from_numpy(self.points)[rows], torch.from_numpy(training)[rows]

        def best(index: int, fresh_metric: Tensor, iterations: int) -> Hyperparameters:
            starts = [(START, fresh_metric)] + [(old.scalars, old.raw_metric) for old in self.candidates[index : index + 1]]
            fits = [fit_hyperparameters(points, values, self.unit, *start, iterations) for start in starts]
            return max(fits, key=lambda fit: fit.log_posterior)

        candidates = [best(0, torch.zeros(dimension, dtype=torch.float64), ITERATIONS)]
        if dimension >= PROJECTION_FROM_DIMENSION and count >= 2 * dimension + 20:
            targets = candidates[0].warp.apply(torch.from_numpy(training))
            directions = starting_directions(torch.from_numpy(self.points), targets, PROJECTION_COLUMNS)
            candidates.append(best(1, directions * math.sqrt(dimension), PROJECTION_ITERATIONS))
        self.candidates, self.fitted_size = candidates, count

    def held_out_score(self, candidate: Hyperparameters, training: Array) -> float:
        """How well a candidate predicts the points that came after its fit.

        A projection has so many parameters that its likelihood on the fitted points always looks better.
        """
        seen = self.fitted_size
        surrogate = Surrogate(candidate, self.points[:seen], training[:seen])
        return -float(np.abs(surrogate.unwarp(surrogate.mean(self.points[seen:])) - training[seen:]).mean())
