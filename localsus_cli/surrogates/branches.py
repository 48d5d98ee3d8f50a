"""An output as the least, or the greatest, of several processes, as where a model hides two failure modes.

One process would spend hundreds of runs on the crease between them. Here each run belongs to one branch, and
tells the others only that they lie beyond its value.
"""

import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.surrogates.choice import KernelChoice
from localsus_cli.surrogates.hyperparameters import Hyperparameters
from localsus_cli.surrogates.process import Bounds, Surrogate

REFIT_GROWTH = 1.25
SURPRISED_REFIT_GROWTH = 1.08
REACH = 2.0  # standard deviations, within which a branch that doesn't govern still adds doubt
CREASE = 0.5  # a gap between unit gradients, about 30°; along a bend they turn by degrees
ERRORS = stats.t(4)  # a branch's errors have heavier tails than it claims


def widening_for(errors: Array) -> float:
    """The factor, one at least, that would put four in five standardised errors inside their 80% band."""
    return max(1.0, float(np.quantile(errors, 0.8, method="lower")) / 1.28) if len(errors) else 1.0


def is_refit_due(size: int, fitted_size: int, surprised: bool) -> bool:
    return size >= (SURPRISED_REFIT_GROWTH if surprised else REFIT_GROWTH) * fitted_size


@dataclass
class Branch:
    choice: KernelChoice
    surrogate: Surrogate = field(init=False)
    fitted_size: int = 0
    size_at_trial: int = 0  # of a split at a crease
    surprised: bool = False  # since the last fit
    unwidened_errors: Array = field(default_factory=lambda: np.empty(0))

    def copied(self) -> "Branch":
        twin = copy.copy(self)
        twin.choice = copy.copy(self.choice)
        return twin

    def update(self, points: Array, values: Array, own: Mask, side: int, refit: bool = False) -> bool:
        """Tells whether it was fitted anew."""
        size, bounds = int(own.sum()), Bounds(points[~own], values[~own], side)

        def beyond_others(fit: Hyperparameters) -> float:
            """Runs deep in a mode can be fitted well by a shape that fails everywhere else too."""
            return (
                0.0
                if own.all()
                else Surrogate(fit, points[own], values[own], 1.0, bounds).log_chance_of_bounds
            )

        # A plane shows suddenly, at just over a run per input, and a hidden branch's runs are dear.
        is_young = not own.all() and size < 2 * points.shape[1]
        if (
            refit := refit
            or is_refit_due(size, self.fitted_size, self.surprised)
            or (is_young and size > self.fitted_size)
        ):
            hyperparameters = self.choice.refit(points[own], values[own], self.surprised, beyond_others)
            self.fitted_size, self.surprised = size, False
        else:
            hyperparameters = self.surrogate.hyperparameters
        widening = widening_for(self.unwidened_errors[-max(12, size // 5) :])
        self.surrogate = Surrogate(hyperparameters, points[own], values[own], widening, bounds)
        return refit

    @property
    def evidence(self) -> float:
        """For its own values as of the latest fit, and for lying beyond the others."""
        return self.choice.merit + self.surrogate.log_chance_of_bounds


def beyond_crease(points: Array, slopes: Array, side: int) -> Mask:
    """The fewer of the points, if their slopes point two ways as those of the least or greatest of two do."""
    units = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    centred = units - units.mean(axis=0)
    scores = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    ordered = np.sort(scores)
    gaps = ordered[2:] - ordered[:-2]  # one run may lie on the crease itself
    if gaps.max() <= CREASE:
        return np.zeros(len(points), dtype=bool)
    beyond = scores > ordered[gaps.argmax()] + gaps.max() / 2
    turn, step = (each[beyond].mean(axis=0) - each[~beyond].mean(axis=0) for each in (slopes, points))
    return (beyond if beyond.mean() <= 0.5 else ~beyond) & (side * turn @ step <= 0)


def likeliest(
    surrogates: list[Surrogate], predictions: list[tuple[Array, Array]], values: Array, side: int
) -> Indices:
    """The branch that gave each value: that with the greatest hazard there, as among competing risks."""
    hazards = []
    for surrogate, (mean, deviation) in zip(surrogates, predictions, strict=True):
        scores = side * (surrogate.warp(values) - mean) / deviation
        scale = surrogate.hyperparameters.warp.log_slope(values) - np.log(deviation)
        hazards.append(ERRORS.logpdf(scores) - ERRORS.logsf(scores) + scale)
    return np.argmax(hazards, axis=0)


@dataclass(frozen=True)
class Envelope:
    """In the warped units of its first branch. `side` is 1 for the least of them, and -1 for the greatest."""

    branches: list[Surrogate]
    side: int
    is_margin: bool

    hyperparameters = property(lambda self: self.branches[0].hyperparameters)

    def warp(self, values: Array) -> Array:
        return self.branches[0].warp(values)

    def unwarp(self, warped: Array) -> Array:
        return self.branches[0].unwarp(warped)

    def _signed(self, warped: list[Array]) -> Array:
        """A row for each branch, in common units, and signed so that the least governs."""
        others = (
            self.warp(each.unwarp(own)) for each, own in zip(self.branches[1:], warped[1:], strict=True)
        )
        return self.side * np.array([warped[0], *others])

    def mean(self, points: Array) -> Array:
        return self.side * self._signed([each.mean(points) for each in self.branches]).min(axis=0)

    def by_branch(self, points: Array) -> tuple[Array, Array, Indices]:
        """The mean and the deviation, and the branch whose doubt that is."""
        means, deviations = np.array([each.predict(points) for each in self.branches]).swapaxes(0, 1)
        least = self._signed(list(means)).min(axis=0)
        if self.is_margin:
            # The branch nearest to a change of sign, in its own deviations, decides how sure that is.
            scores = self.side * means / deviations
            deviation = np.divide(least, scores.min(axis=0), out=deviations[0].copy(), where=least != 0)
        else:
            scores = self._signed(list(means - self.side * REACH * deviations))
            deviation = (least - scores.min(axis=0)) / REACH
        return self.side * least, np.maximum(deviation, 1e-12), scores.argmin(axis=0)

    def predict(self, points: Array) -> tuple[Array, Array]:
        return self.by_branch(points)[:2]

    def gradient(self, points: Array) -> Array:
        """Only its direction is right."""
        governing = self.by_branch(points)[2]
        return np.array([each.gradient(points) for each in self.branches])[governing, np.arange(len(points))]

    def covariance(self, points: Array) -> Array:
        """Only its correlations are right. Each branch's part is scaled to the first one's nugget."""
        governing, covariance = self.by_branch(points)[2], np.zeros((len(points), len(points)))
        signed = self._signed([each.mean(points) for each in self.branches])
        for index in np.unique(governing):
            branch, own = self.branches[index], governing == index
            part = branch.covariance(points[own])
            # A run tells the branch's value only if no other hides it. The chance of that acts as noise.
            others = branch.warp(self.unwarp(self.side * np.delete(signed, index, axis=0).min(axis=0)[own]))
            mean, deviation = branch.predict(points[own])
            part.flat[:: len(part) + 1] /= np.maximum(
                special.ndtr(self.side * (others - mean) / deviation), 1e-3
            )
            covariance[np.ix_(own, own)] = (
                part * self.hyperparameters.kernel.nugget / branch.hyperparameters.kernel.nugget
            )
        return covariance
