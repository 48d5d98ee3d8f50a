"""A plane plus one layer of units, fitted by Levenberg–Marquardt with the linear weights projected out.

The projection is Kaufman's (1975). All targets share the units, so the normal matrix takes one product over
the samples however many targets there are.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from localsus_cli.arrays import Array

MOST_WEIGHTS = 1600  # of the units; an iteration costs their square
PLANE_RIDGE, UNIT_RIDGE = 1e-13, 1e-8  # per sample, for features and targets of spread one
DECAY = 0.3  # of the inner weights, in mean squared residuals: units sharpen only as the fit improves
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-2, 1e-6, 1e3
STRETCH = 5  # iterations between two settings of the decay
STALLED = 0.98  # of the loss, over a stretch


@dataclass(frozen=True)
class Network:
    """targets = terms · plane + √(1 + (terms · inner)²) · outer.

    A unit is a rounded |x|. It can sharpen into the kink of a yield point or a stop, and unlike tanh it
    keeps its slope beyond the data.
    """

    inner: Array  # (leading terms, units)
    plane: Array  # (terms, targets)
    outer: Array  # (units, targets)

    @property
    def size(self) -> int:
        return self.inner.size + self.plane.size + self.outer.size


@dataclass(frozen=True)
class _Trial:
    """Inner weights, with the linear ones that are best for them."""

    inner: Tensor
    basis: Tensor  # the terms, then the units
    factor: Tensor  # Cholesky's, of the basis
    weights: Tensor
    residuals: Tensor
    misfit: float

    def loss(self, decay: float) -> float:
        return self.misfit + decay * float(self.inner.square().sum())


class _Problem:
    def __init__(self, features: Array, terms: Array, targets: Array, units: int) -> None:
        self.features, self.terms, self.targets = map(torch.from_numpy, (features, terms, targets))
        ridges = [PLANE_RIDGE] * terms.shape[1] + [UNIT_RIDGE] * units
        self.ridge = len(targets) * torch.tensor(ridges, dtype=torch.float64)

    def attempt(self, inner: Tensor) -> _Trial:
        basis = torch.cat([self.terms, (self.features @ inner.T).square_().add_(1).sqrt_()], dim=1)
        factor, failed = torch.linalg.cholesky_ex(basis.T @ basis + self.ridge.diag())
        weights = torch.cholesky_solve(basis.T @ self.targets, factor)
        residuals = self.targets - basis @ weights
        misfit = float(residuals.square().sum() + self.ridge @ weights.square().sum(dim=1))
        return _Trial(inner, basis, factor, weights, residuals, float("inf") if failed else misfit)

    def linearised(self, trial: _Trial, decay: float) -> tuple[Tensor, Tensor]:
        """The normal matrix and the downhill gradient, by the inner weights."""
        (units, size), first = trial.inner.shape, self.terms.shape[1]
        outer, slopes = trial.weights[first:], self.features @ trial.inner.T / trial.basis[:, first:]
        gradient = (slopes * (trial.residuals @ outer.T)).T @ self.features - decay * trial.inner
        # Single precision is enough for a direction, and numpy's product uses the symmetry.
        rows = (slopes.float()[:, :, None] * self.features.float()[:, None, :]).flatten(1)
        along = torch.linalg.solve_triangular(trial.factor, trial.basis.T, upper=False).float() @ rows
        gram = torch.from_numpy(rows.numpy().T @ rows.numpy()).addmm_(along.T, along, alpha=-1).double()
        gram.view(units, size, units, size).mul_((outer @ outer.T)[:, None, :, None])
        gram.diagonal().add_(decay)
        return gram, gradient.view(-1, 1)

    def descend(self, trial: _Trial, decay: float, damping: float) -> tuple[_Trial, float]:
        normal, gradient = self.linearised(trial, decay)
        sizes = normal.diagonal().view_as(trial.inner).mean(dim=1)
        sizes = (sizes + sizes.mean() / 10).repeat_interleave(trial.inner.shape[1])
        while damping < MOST_DAMPING:
            factor, failed = torch.linalg.cholesky_ex(normal + (damping * sizes).diag())
            if not failed:
                moved = self.attempt(
                    trial.inner + torch.cholesky_solve(gradient, factor).view_as(trial.inner)
                )
                if moved.loss(decay) < trial.loss(decay):
                    return moved, max(damping / 3, LEAST_DAMPING)
            damping *= 4
        return trial, damping


def fit_network(features: Array, terms: Array, targets: Array, inner: Array, stretches: int) -> Network:
    """`inner` is where the search starts."""
    problem = _Problem(features, terms, targets, inner.shape[1])
    trial, damping = problem.attempt(torch.from_numpy(inner.T.copy())), FIRST_DAMPING
    for _ in range(stretches if inner.size else 0):
        decay = DECAY * float(trial.residuals.square().mean())
        before = trial.loss(decay)
        for _ in range(STRETCH):
            trial, damping = problem.descend(trial, decay, damping)
        if not trial.loss(decay) < STALLED * before:
            break
    weights = trial.weights.numpy()
    return Network(trial.inner.numpy().T, weights[: terms.shape[1]], weights[terms.shape[1] :])
