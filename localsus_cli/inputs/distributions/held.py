"""A random input that a test sets to values of its own, such as a proof load."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.marginal import Marginal

_NEAR, _FAR = 6.0, 10.0  # normal scores
_SAME = 1e-9


@dataclass(frozen=True)
class Held(Marginal):
    """The same law, in which single scores give those values exactly, even outside its range."""

    held: tuple[tuple[float, float], ...] = ()  # a score and its value

    @classmethod
    def of(cls, law: Marginal, values: Iterable[float]) -> Self:
        held = []
        for index, value in enumerate(sorted(set(values))):
            score = law.to_standard(np.array([value]))
            if not (abs(score[0]) < _NEAR and np.isclose(law.to_physical(score)[0], value, rtol=1e-6)):
                score[0] = np.copysign(_FAR + index / 64, score[0])
            held.append((float(score[0]), value))
        return cls(**{each.name: getattr(law, each.name) for each in fields(Marginal)}, held=tuple(held))

    @property
    def leaves_range(self) -> bool:
        """Whether some score says nothing of where its value lies."""
        return any(abs(score) >= _FAR for score, _ in self.held)

    def to_physical(self, z: Array) -> Array:
        x = super().to_physical(z)
        for score, value in self.held:
            x = np.where(np.abs(z - score) < _SAME, value, x)
        return x

    def to_standard(self, x: Array) -> Array:
        z = super().to_standard(x)
        for score, value in self.held:
            z = np.where(x == value, score, z)
        return z
