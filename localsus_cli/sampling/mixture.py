"""Mixtures of normals that are fitted to weighted samples, for importance sampling by cross-entropy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.sampling.importance import normalised, systematic_draws

CENTRES = 16
EM_STEPS = 8
EVEN_SHARE = 0.3  # of the draws go to all centres alike, so that a minor mode is kept
LEEWAY = 1.4  # on a narrow variance; it costs a twentieth of the samples, and keeps the weights bounded
MOST_FITTED = 3000


def effective_size(weights: Array) -> float:
    shares = normalised(weights)
    return 1 / float(shares @ shares) if shares.any() else 0.0


@dataclass(frozen=True)
class Shape:
    """A covariance: `scales` along the orthonormal `axes` and 1 across them, all times `width`."""

    axes: Array
    scales: Array
    width: float = 1.0

    @classmethod
    def unit(cls, dimension: int) -> Self:
        return cls(np.empty((dimension, 0)), np.empty(0))

    @classmethod
    def of(cls, deviations: Array, shares: Array, size: float, leeway: float = LEEWAY) -> Self:
        """Narrow only where a sample of this `size` is narrower than chance could make it."""
        ratio = deviations.shape[1] / size
        if ratio > 0.5:
            return cls.unit(deviations.shape[1])
        variances, axes = np.linalg.eigh((deviations.T * shares) @ deviations)
        widened = leeway * np.maximum(variances, 1e-14) / (1 - ratio) ** 2
        # The edge of the law of Marchenko and Pastur.
        narrow = (variances < 0.9 * (1 - math.sqrt(ratio)) ** 2) & (widened < 1)
        return cls(axes[:, narrow], np.sqrt(widened[narrow]))

    def then(self, outer: "Shape") -> "Shape":
        """This one, if it was measured in the units of `outer`."""
        if not (len(self.scales) and len(outer.scales)):
            return self if len(self.scales) else outer
        basis = np.linalg.qr(np.hstack([self.axes, outer.axes]))[0]
        axes, scales, _ = np.linalg.svd((outer.stretch(self.stretch(basis.T)) @ basis).T)
        return Shape(basis @ axes, scales)

    def stretch(self, points: Array, power: int = 1) -> Array:
        return (points + (points @ self.axes * (self.scales**power - 1)) @ self.axes.T) * self.width**power

    @property
    def log_volume(self) -> float:
        return float(np.log(self.scales).sum()) + len(self.axes) * math.log(self.width)


@dataclass(frozen=True)
class Normals:
    """Of one shape. The shares of all in a mixture add up to one."""

    centres: Array
    shares: Array
    shape: Shape

    def times(self, share: float) -> "Normals":
        return replace(self, shares=share * self.shares)

    def widened(self, width: float) -> "Normals":
        return replace(self, shape=replace(self.shape, width=width))

    def log_terms(self, points: Array) -> Array:
        """Each one's share times its density, but for a constant, with a column each."""
        white, centres = self.shape.stretch(points, -1), self.shape.stretch(self.centres, -1)
        terms = white @ centres.T
        terms += np.log(self.shares) - (centres**2).sum(axis=1) / 2 - self.shape.log_volume
        terms -= np.einsum("ij,ij->i", white, white)[:, None] / 2
        return terms


@dataclass(frozen=True)
class Mixture:
    parts: tuple[Normals, ...]

    @classmethod
    def standard(cls, dimension: int) -> Self:
        return cls((Normals(np.zeros((1, dimension)), np.ones(1), Shape.unit(dimension)),))

    @classmethod
    def blend(cls, weighted: Iterable[tuple[float, "Mixture"]]) -> Self:
        pairs = list(weighted)
        total = sum(share for share, _ in pairs)
        return cls(tuple(part.times(share / total) for share, each in pairs for part in each.parts))

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        counts = generator.multinomial(
            count, normalised(np.array([each.shares.sum() for each in self.parts]))
        )
        return np.concatenate(
            [
                part.centres[generator.choice(len(part.centres), size, p=normalised(part.shares))]
                + part.shape.stretch(generator.standard_normal((size, part.centres.shape[1])))
                for part, size in zip(self.parts, counts, strict=True)
            ]
        )

    def log_ratio(self, points: Array) -> Array:
        """Of its density to the standard normal's."""
        terms = np.hstack([part.log_terms(points) for part in self.parts])
        return log_sum(terms) + np.einsum("ij,ij->i", points, points) / 2


def log_sum(terms: Array) -> Array:
    """Along the rows. It overwrites them."""
    largest = terms.max(axis=1)
    terms -= largest[:, None]
    return largest + np.log(np.exp(np.maximum(terms, -100, out=terms), out=terms).sum(axis=1))


def fit_mixture(generator: np.random.Generator, points: Array, weights: Array, loose: Shape) -> Mixture:
    """Normals of the shape `loose`, which keep the weights bounded, and the same as narrow as the sample.

    With the shape fixed, centres part only where the sample is wider than it: modes get their own.
    """
    rows = np.flatnonzero(weights)
    # Points of little weight start some centres, since they may lead to a mode of their own.
    starts = systematic_draws(generator, normalised(weights) + (weights > 0) / len(rows) / 2, CENTRES)
    normals = Normals(points[starts], np.full(CENTRES, 1 / CENTRES), loose)
    rows = rows[np.argsort(-weights[rows], kind="stable")[:MOST_FITTED]]
    points, shares = points[rows], normalised(weights[rows])
    for _ in range(EM_STEPS):
        terms = normals.log_terms(points)
        owned = np.exp(terms - log_sum(terms.copy())[:, None]) * shares[:, None] + 1e-300
        masses = owned.sum(axis=0)
        owned /= masses
        centres = _shrunk(owned.T @ points, shares @ points, (owned**2).sum(axis=0), loose)
        normals = Normals(centres, (1 - EVEN_SHARE) * masses + EVEN_SHARE / CENTRES, loose)
    nearest = normals.log_terms(points) + generator.gumbel(size=(len(points), CENTRES))
    deviations = loose.stretch(points - normals.centres[nearest.argmax(axis=1)], -1)
    tight = Shape.of(deviations, shares, effective_size(shares)).then(loose)
    return Mixture((normals.times(0.4), replace(normals, shape=tight).times(0.6)))


def linearised(points: Array, weights: Array, residuals: Array) -> Normals:
    """The standard normal given measurements with these residuals, if they were linear: Kalman's update.

    A regression finds their directions from far fewer points than a covariance would. What it leaves
    unexplained counts as error of the measurement, so a curved one narrows it little.
    """
    shares = normalised(weights)
    centre, level, roots = shares @ points, shares @ residuals, np.sqrt(shares)[:, None]
    moves, changes = roots * (points - centre), roots * (residuals - level)
    slopes = np.linalg.lstsq(moves, changes)[0]
    freedom = max(1 - points.shape[1] / effective_size(shares), 0.05)
    errors = np.sqrt(1 + ((changes - moves @ slopes) ** 2).sum(axis=0) / freedom**2)
    axes, sizes, mixes = np.linalg.svd(slopes / errors, full_matrices=False)
    mean = axes @ (sizes / (1 + sizes**2) * (mixes @ ((centre @ slopes - level) / errors)))
    scales = np.sqrt(LEEWAY / (1 + sizes**2))
    return Normals(mean[None], np.ones(1), Shape(axes[:, scales < 1], scales[scales < 1]))


def _shrunk(centres: Array, mean: Array, noises: Array, shape: Shape) -> Array:
    """By James and Stein: in many dimensions most of a centre's offset is noise, which spoils the weights."""
    offsets = centres - mean
    squares = (shape.stretch(offsets, -1) ** 2).sum(axis=1) + 1e-300
    return mean + offsets * np.maximum(1 - max(len(mean) - 2, 0) * noises / squares, 0)[:, None]
