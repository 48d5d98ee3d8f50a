"""A monotone change of the scale of g that keeps its sign, so that failure stays at or below zero."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Warp:
    """Linear within `width` of `shift` and logarithmic beyond, which tames exponential limit states."""

    shift: Tensor
    width: Tensor
    spread: Tensor

    @classmethod
    def standardising(cls, values: Tensor, shift: Tensor, width: Tensor) -> "Warp":
        """The warp that leaves `values` with unit standard deviation."""
        return cls(shift, width, cls(shift, width, torch.ones_like(width)).apply(values).std())

    def apply(self, values: Tensor) -> Tensor:
        return (
            ((values - self.shift) / self.width).asinh() + (self.shift / self.width).asinh()
        ) / self.spread

    def invert(self, warped: Tensor) -> Tensor:
        # The clamp keeps a wild prediction finite.
        inner = (warped * self.spread - (self.shift / self.width).asinh()).clamp(-100, 100)
        return inner.sinh() * self.width + self.shift

    def log_slope(self, values: Tensor) -> Tensor:
        return -(torch.hypot(values - self.shift, self.width) * self.spread).log()
