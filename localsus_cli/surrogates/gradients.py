"""Closed-form gradients for the two costly steps of a fit, several times faster than tracing them."""

from typing import Any

import torch
from linear_operator import LinearOperator
from linear_operator.operators import DenseLinearOperator
from torch import Tensor

from localsus_cli.surrogates.neighbours import squared_distances


class PairwiseDistances(torch.autograd.Function):
    """The distances between the rows of one matrix."""

    @staticmethod
    def forward(context: Any, points: Tensor) -> Tensor:
        distances = squared_distances(points, points).fill_diagonal_(0).sqrt_()
        context.save_for_backward(points, distances)
        return distances

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        points, distances = context.saved_tensors
        pulls = (gradient + gradient.T).div_(distances).nan_to_num_(0.0, 0.0, 0.0)
        return pulls.sum(dim=1, keepdim=True) * points - pulls @ points


class QuadraticAndLogDeterminant(torch.autograd.Function):
    """yᵀK⁻¹y and log det K."""

    @staticmethod
    def forward(context: Any, covariance: Tensor, column: Tensor) -> tuple[Tensor, Tensor]:
        factor = torch.linalg.cholesky(covariance)
        weights = torch.cholesky_solve(column, factor)
        context.save_for_backward(factor, weights)
        return (weights * column).sum(dim=(-2, -1)), 2 * factor.diagonal(dim1=-2, dim2=-1).log().sum(dim=-1)

    @staticmethod
    def backward(context: Any, quadratic: Tensor, determinant: Tensor) -> tuple[Tensor, Tensor]:
        factor, weights = context.saved_tensors
        scaled = weights * quadratic[..., None, None]
        inverse = torch.cholesky_inverse(factor).mT  # symmetric, and contiguous this way round
        return inverse.mul_(determinant[..., None, None]).addcmul_(scaled, weights.mT, value=-1), 2 * scaled


class CholeskyOperator(DenseLinearOperator):
    """A covariance that GPyTorch solves exactly at any size.

    Its own operators switch to loose, random solves above 800 points, by a setting global to the process.
    """

    def __add__(self, other: LinearOperator) -> "CholeskyOperator":
        return CholeskyOperator(self.tensor + other.to_dense())

    def evaluate_kernel(self) -> "CholeskyOperator":
        return self

    def inv_quad_logdet(self, inv_quad_rhs: Tensor, logdet: bool) -> tuple[Tensor, Tensor]:
        return QuadraticAndLogDeterminant.apply(self.tensor, inv_quad_rhs)
