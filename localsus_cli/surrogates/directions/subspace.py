"""Coordinates in which a model is simpler: the few directions of its gradients, or its like inputs sorted.

The first is the active subspace of Constantine (2015).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.composition import Composition, Observations, PhysicalTrend, Space
from localsus_cli.surrogates.directions.gradient_fit import GradientFit

TIGHT = 0.02  # of a gradient's length may lie outside; a surrogate takes that for noise
LOOSE = 0.3  # will do for a start in so many inputs that a whole first design is far dearer
MANY_INPUTS = 60
GROWTH = 1.5  # of the gradients, after which a loose subspace is found anew, and wider
MOST_FITS = 6  # outputs; more share a kernel, for which a coordinate each would be no help
STEP = 1e-2


@dataclass(frozen=True)
class Subspace:
    basis: Array  # orthonormal columns, over the coordinates
    scales: Array  # of each, which tell a fit how much it matters
    kept: Indices  # coordinates without derivatives, which stay as they are
    physical: PhysicalTrend | None  # if the directions are in the physical values
    residual: float
    runs_seen: int

    @property
    def size(self) -> int:
        """The number of inputs that are left to learn."""
        return self.basis.shape[1] + len(self.kept)

    def reduce(self, coordinates: Array) -> Array:
        size = len(self.basis)
        own = coordinates[:, :size].copy()
        if self.physical:
            own[:, self.physical.columns] = self.physical.values(own)
        return np.column_stack([own @ self.basis * self.scales, own[:, self.kept], coordinates[:, size:]])

    def composition(self, whole: Composition) -> Composition:
        space = replace(whole.space, shifted=0)
        reduced = replace(
            whole.space,
            dimension=self.size,
            mapping=lambda points: self.reduce(space.locate(points)),
            physical=None,
            alike=(),
        )
        return replace(whole, space=reduced)

    def runs(self, whole: Observations) -> Observations:
        return replace(whole, coordinates=self.reduce(whole.coordinates)) if len(whole) else whole

    def holds(self, runs: Observations, count: int) -> bool:
        """Whether the gradients of new runs lie in it about as well as those that made it, of `count` now."""
        if self.residual > TIGHT and count >= GROWTH * self.runs_seen:
            return False
        rows = _unit_gradients(runs, self.physical)
        outside = 1 - ((rows @ self.basis) ** 2).sum(axis=1)
        return not len(rows) or bool(outside.mean() < (2 * max(self.residual, TIGHT)) ** 2)


@dataclass(frozen=True)
class Fitted:
    """The coordinates as they are, and after them what each output's gradients tell of it."""

    fits: list[GradientFit]
    size: int
    runs_seen: int

    def extend(self, coordinates: Array, are_runs: bool = False) -> Array:
        own, constants = np.hsplit(coordinates, [len(self.fits[0].slope)])
        fitted = np.column_stack([fit.left_out(own) if are_runs else fit(own) for fit in self.fits])
        # So large, they weigh as much in a distance as all the rest.
        return np.hstack([own, fitted * math.sqrt(own.shape[1]) / 2, constants])

    def composition(self, whole: Composition) -> Composition:
        space = replace(whole.space, shifted=0)
        extended = replace(
            whole.space,
            dimension=space.dimension + len(self.fits),
            mapping=lambda points: self.extend(space.locate(points)),
            alike=(),
        )
        return replace(whole, space=extended)

    def runs(self, whole: Observations) -> Observations:
        return replace(whole, coordinates=self.extend(whole.coordinates, True)) if len(whole) else whole

    def holds(self, runs: Observations, count: int) -> bool:
        return count < GROWTH * self.runs_seen


def gradient_view(runs: Observations, space: Space) -> Subspace | Fitted | None:
    """A subspace that holds the gradients, or else fits to them, or for many outputs a loose subspace."""
    if not len(runs) or not runs.gradients.size:
        return None
    known = np.isfinite(runs.gradients).any(axis=(1, 2))
    kept = np.flatnonzero(np.isnan(runs.gradients[known]).any(axis=(0, 1)))
    if runs.outputs.shape[1] > MOST_FITS:
        return _subspace(runs, space, kept, LOOSE if space.dimension > MANY_INPUTS else TIGHT)
    return _subspace(runs, space, kept, TIGHT) or _fitted(runs, kept)


def _fitted(runs: Observations, kept: Indices) -> Fitted | None:
    gradients, fits = np.nan_to_num(runs.gradients, posinf=0.0, neginf=0.0), []
    for values, slopes in zip(runs.outputs.T, gradients.swapaxes(0, 1), strict=True):
        if (rows := np.isfinite(values) & slopes.any(axis=1)).sum() > 2 and slopes.shape[1] > 1:
            fits.append(GradientFit(runs.coordinates[rows, : slopes.shape[1]], values[rows], slopes[rows]))
    return Fitted(fits, len(fits) + len(kept), len(runs)) if fits else None


def _subspace(runs: Observations, space: Space, kept: Indices, tolerance: float) -> Subspace | None:
    """It has at most half as many directions as there are gradients. None if too much lies outside them."""
    found = []
    for physical in (None, space.physical)[: 1 + bool(space.physical)]:
        rows = _unit_gradients(runs, physical)
        rows[:, kept] = 0
        if len(rows) < 2:
            continue
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        residuals = np.sqrt(np.append(np.cumsum(sizes[::-1] ** 2)[::-1][1:], 0.0) / len(rows))
        rank = min(int(np.argmax(residuals <= TIGHT)) + 1, len(rows) // 2)
        if residuals[rank - 1] <= tolerance and rank + len(kept) < space.dimension:
            scales = np.sqrt(np.minimum(4 * sizes[:rank] / sizes[0], 1))
            found.append(
                Subspace(
                    directions[:rank].T.copy(), scales, kept, physical, float(residuals[rank - 1]), len(runs)
                )
            )
    return min(found, key=lambda each: (each.basis.shape[1], each.residual), default=None)


@dataclass(frozen=True)
class Symmetry:
    """For a model that doesn't care which of some like parts is which. Sorted, they have no creases."""

    columns: list[int]

    def reduce(self, coordinates: Array) -> Array:
        ordered = coordinates.copy()
        ordered[:, self.columns] = np.sort(coordinates[:, self.columns], axis=1)
        return ordered

    def composition(self, whole: Composition) -> Composition:
        space = replace(whole.space, shifted=0)
        return replace(
            whole,
            space=replace(whole.space, mapping=lambda points: self.reduce(space.locate(points)), alike=()),
        )

    def runs(self, whole: Observations) -> Observations:
        return replace(whole, coordinates=self.reduce(whole.coordinates)) if len(whole) else whole

    def is_suggested_by(self, runs: Observations) -> bool:
        """Whether planes in the sorted coordinates fit the outputs better than planes in the plain ones."""

        def misfit(coordinates: Array) -> float:
            basis = np.linalg.qr(np.column_stack([np.ones(len(runs)), coordinates]))[0]
            return float(np.linalg.norm(outputs - basis @ (basis.T @ outputs)))

        outputs = runs.outputs / np.maximum(runs.outputs.std(axis=0), 1e-300)
        return (
            len(runs) > runs.coordinates.shape[1] + 2
            and misfit(self.reduce(runs.coordinates)) < misfit(runs.coordinates) / 2
        )


def _unit_gradients(runs: Observations, physical: PhysicalTrend | None) -> Array:
    gradients = np.nan_to_num(runs.gradients, posinf=0.0, neginf=0.0)
    if physical:
        slopes = physical.values(runs.coordinates + STEP) - physical.values(runs.coordinates - STEP)
        gradients[:, :, physical.columns] *= 2 * STEP / np.where(slopes > 0, slopes, np.inf)[:, None]
    rows = gradients.reshape(-1, gradients.shape[2])
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]
