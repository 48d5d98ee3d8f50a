"""The surrogates of a model's outputs, and the margins and deviations that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition, Observations, PhysicalTrend
from localsus_cli.surrogates.branches import Envelope, is_refit_due
from localsus_cli.surrogates.choice import KernelChoice
from localsus_cli.surrogates.hyperparameters import Hyperparameters
from localsus_cli.surrogates.learner import varies
from localsus_cli.surrogates.process import Surrogate, WholeProcess, spread_rows, whole_design_limit

MOST_SKEW = 0.7  # the σ of a lognormal
CLEAR_GAIN = 0.7  # of an output's errors, that its logarithm must leave at most
REACH = 1.5  # standard deviations over which a margin's slope by an output is taken


def blend(outputs: Array) -> Array:
    """One number with a part of every output's behaviour. Its shares are irregular, so that none cancel."""
    live = varies(outputs)
    shares = np.cos(np.arange(outputs.shape[1]) ** 2 * 0.7)[live]
    return (outputs[:, live] - outputs[:, live].mean(axis=0)) / outputs[:, live].std(axis=0) @ shares


def in_logarithms(outputs: Array, signs: Array) -> Array:
    return np.log(outputs * signs, out=outputs.copy(), where=signs != 0)


def steady_signs(outputs: Array) -> Array:
    return ((outputs > 0).all(axis=0) * 1.0 - (outputs < 0).all(axis=0)) * varies(outputs)


class SharedSurrogate:
    """An output with a sign among the `signs` is learned by its logarithm, and one with 0 as it is."""

    def __init__(
        self, hyperparameters: Hyperparameters, points: Array, outputs: Array, signs: Array | None = None
    ) -> None:
        self.hyperparameters = hyperparameters
        self._signs = np.zeros(outputs.shape[1]) if signs is None else signs
        self.rows = spread_rows(len(points), whole_design_limit(points.shape[1])).numpy()
        points, outputs = points[self.rows], in_logarithms(outputs[self.rows], self._signs)
        targets = torch.from_numpy(hyperparameters.warp.apply(blend(outputs)))
        self._process = process = WholeProcess(hyperparameters.kernel, torch.from_numpy(points), targets)
        self._offsets = outputs.mean(axis=0)
        self._weights = process.whitener.T @ (process.whitener @ torch.from_numpy(outputs - self._offsets))
        # What each row of the design would be predicted to be without it, and the deviation of that.
        self.left_out = self._restored(outputs - (self._weights / process.precisions[:, None]).numpy())
        self.left_out_deviation = (process.variance_scales / process.precisions).sqrt().numpy()

    def outputs(self, points: Array) -> Array:
        covariance = self._process.cross_covariance(torch.from_numpy(points))
        return self._restored((covariance @ self._weights).numpy() + self._offsets)

    def _restored(self, learned: Array) -> Array:
        if not self._signs.any():
            return learned
        return np.where(self._signs, self._signs * np.exp(learned.clip(-200, 200)), learned)

    def deviation(self, points: Array) -> Array:
        """The same for all outputs, but for a factor that their leave-one-out errors show."""
        return self._process.predict(torch.from_numpy(points))[1].numpy()

    def covariance(self, points: Array) -> Array:
        return self._process.covariance(torch.from_numpy(points)).numpy()


def skews_of(surrogate: SharedSurrogate, outputs: Array) -> PhysicalTrend:
    """Physical values that a model makes of normal inputs by itself, taken to be lognormal.

    The outputs then all bend in an input by the same share of their slope, and many outputs show that share.
    """
    dimension = len(surrogate.hyperparameters.kernel.metric)
    steps = np.concatenate([np.eye(dimension), -np.eye(dimension), np.zeros((1, dimension))])
    values = surrogate.outputs(steps) / np.maximum(outputs.std(axis=0), 1e-300)
    ahead, behind = np.split(values[:-1] - values[-1], 2)
    slopes = (ahead - behind) / 2
    skews = ((ahead + behind) * slopes).sum(axis=1) / ((slopes**2).sum(axis=1) + 1e-6)
    skews = skews.clip(-MOST_SKEW, MOST_SKEW)
    return PhysicalTrend(lambda points: points * special.exprel(skews * points), np.arange(dimension))


def telling_signs(hyperparameters: Hyperparameters, points: Array, outputs: Array) -> Array:
    """Of the outputs that are better foreseen by their logarithm, as a stress often is."""
    if not (signs := steady_signs(outputs)).any():
        return signs
    plain, logarithmic = (
        np.abs(fit.left_out - outputs[fit.rows]).mean(axis=0)
        for fit in (SharedSurrogate(hyperparameters, points, outputs, each) for each in (None, signs))
    )
    return signs * (logarithmic < CLEAR_GAIN * plain)


class SharedFit:
    def __init__(self, physical: PhysicalTrend | None) -> None:
        self._choice = KernelChoice(physical, is_shared=True)
        self._learns_skews = physical is None
        self._hyperparameters: Hyperparameters | None = None
        self._signs: Array | None = None
        self._fitted_size = 0

    def update(self, points: Array, outputs: Array, surprised: bool) -> SharedSurrogate | None:
        """None until some output varies."""
        if not varies(outputs).any():
            return None
        steady = steady_signs(outputs)
        signs = 0 * steady if self._signs is None else np.where(self._signs == steady, steady, 0.0)
        has_turned = self._signs is not None and (signs != self._signs).any()
        if (
            self._hyperparameters is None
            or has_turned
            or is_refit_due(len(points), self._fitted_size, surprised)
        ):
            if self._hyperparameters:
                signs = telling_signs(self._hyperparameters, points, outputs)
            learned = in_logarithms(outputs, signs)
            if self._hyperparameters and self._learns_skews:
                self._choice.physical = skews_of(
                    SharedSurrogate(self._hyperparameters, points, learned), learned
                )
            is_changed = self._signs is not None and (signs != self._signs).any()
            self._hyperparameters = self._choice.refit(points, blend(learned), surprised or bool(is_changed))
            self._fitted_size = len(points)
        self._signs = signs
        return SharedSurrogate(self._hyperparameters, points, outputs, signs)


Process = Surrogate | Envelope | SharedSurrogate
Doubt = tuple[Process, int | slice, Array]  # the deviation that one process gives to some margins


@dataclass(frozen=True)
class OutputModels:
    """An output that is itself a margin stays warped under its own fit, since its errors are normal there."""

    composition: Composition
    own: dict[int, Surrogate | Envelope]  # by output
    shared: SharedSurrogate | None  # for the rest
    design: Observations  # of the shared one; without that, the rest are as constant as they are here
    shared_widening: float = 1.0

    @property
    def warped(self) -> dict[int, Surrogate | Envelope]:
        return {} if self.composition.formula else self.own

    @property
    def noise(self) -> float:
        """The largest share of an output's variance that a fit takes for noise, or for roughness like it."""
        kernels = [each.hyperparameters.kernel for each in (*self.own.values(), self.shared) if each]
        return max((kernel.nugget + kernel.rough / 10 for kernel in kernels), default=0.0)

    def without(self, columns: frozenset[int]) -> "OutputModels":
        """For a formula that doesn't read these outputs, and so needn't wait for their processes."""
        own = {column: each for column, each in self.own.items() if column not in columns}
        is_covered = bool(columns) and len(own) + len(columns) == self.design.outputs.shape[1]
        return replace(self, own=own, shared=None if is_covered else self.shared)

    def outputs(self, coordinates: Array) -> Array:
        outputs = self._unfitted(coordinates)
        for column, surrogate in self.own.items():
            outputs[:, column] = surrogate.unwarp(surrogate.mean(coordinates))
        return outputs

    def _unfitted(self, coordinates: Array) -> Array:
        if self.shared:
            return self.shared.outputs(coordinates)
        return np.repeat(self.design.outputs[:1], len(coordinates), axis=0)

    def mean(self, points: Array, coordinates: Array) -> Array:
        if self.composition.formula:
            return self.composition.formula(points, self.outputs(coordinates))
        margins = self._unfitted(coordinates)
        for column, surrogate in self.own.items():
            margins[:, column] = surrogate.mean(coordinates)
        return margins

    def truth(self, runs: Observations) -> Array:
        margins = self.composition.margins(runs.points, runs.outputs).copy()
        for column, surrogate in self.warped.items():
            margins[:, column] = surrogate.warp(np.ascontiguousarray(margins[:, column]))
        return margins

    def own_errors(self, runs: Observations) -> Array:
        """Of the outputs with a fit of their own, in its deviations, and all together."""
        squares = np.zeros(len(runs))
        for column, surrogate in self.own.items():
            mean, deviation = surrogate.predict(runs.coordinates)
            truth = surrogate.warp(np.ascontiguousarray(runs.outputs[:, column]))
            squares += ((truth - mean) / deviation) ** 2
        return np.sqrt(squares)

    def predict(self, points: Array, coordinates: Array) -> tuple[Array, Iterator[Doubt]]:
        outputs = self._unfitted(coordinates)
        predictions = {column: surrogate.predict(coordinates) for column, surrogate in self.own.items()}
        for column, (mean, _) in predictions.items():
            outputs[:, column] = mean if column in self.warped else self.own[column].unwarp(mean)
        margins = self.composition.margins(points, outputs)

        def doubts() -> Iterator[Doubt]:
            for column, (mean, deviation) in predictions.items():
                if column in self.warped:
                    yield self.own[column], column, deviation
                else:
                    ends = [self.own[column].unwarp(mean + side * REACH * deviation) for side in (-1, 1)]
                    yield self.own[column], slice(None), self._slope(points, outputs, margins, column, ends)
            if self.shared:
                yield self.shared, slice(None), np.outer(self.shared.deviation(coordinates), self._factors)

        return margins, doubts()

    def _slope(self, points: Array, outputs: Array, margins: Array, column: int, ends: list[Array]) -> Array:
        """How far each margin moves per deviation of one output, on the side that takes it towards zero."""
        moved = outputs.copy()
        moves = []
        for end in ends:
            moved[:, column] = end
            moves.append(np.nan_to_num(self.composition.margins(points, moved) - margins))
        towards = np.maximum(*(-np.sign(margins) * move for move in moves))
        return np.where(towards > 0, towards, np.minimum(*map(np.abs, moves))) / REACH

    @cached_property
    def _factors(self) -> Array:
        """Each margin's share in the shared deviation. It heeds how the outputs' errors go together."""
        assert self.shared
        design = self.design.take(self.shared.rows)
        left_out = self.shared.left_out.copy()
        left_out[:, list(self.own)] = design.outputs[:, list(self.own)]
        errors = self.composition.margins(design.points, left_out) - self.composition.margins(
            design.points, design.outputs
        )
        errors = np.nan_to_num(errors, posinf=0, neginf=0) / self.shared.left_out_deviation[:, None]
        return self.shared_widening * np.sqrt(np.mean(errors**2, axis=0))
