"""The design set S_T: the points that the approximations are fitted to."""

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.evaluation.gate import point_keys


class Design:
    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.revision = 0
        self._rows: dict[bytes, int] = {}
        self._evaluated: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.values)

    def add(self, points: Array, values: Array, *, evaluated: bool = True) -> None:
        """Take in each point once. A true value replaces a prediction, and nothing replaces a true value."""
        keys = point_keys(points)
        changes = {key: row for row, key in enumerate(keys) if key not in self._evaluated}
        if not changes:
            return
        fresh = {key: row for key, row in changes.items() if key not in self._rows}
        self._rows.update(zip(fresh, range(len(self), len(self) + len(fresh)), strict=True))
        self.points = np.concatenate([self.points, points[list(fresh.values())]])
        self.values = np.concatenate([self.values, np.empty(len(fresh))])
        self.values[[self._rows[key] for key in changes]] = values[list(changes.values())]
        if evaluated:
            self._evaluated.update(changes)
        self.revision += 1

    def evaluated(self, points: Array) -> Mask:
        return np.array([key in self._evaluated for key in point_keys(points)], dtype=bool)

    def values_at(self, points: Array) -> Array:
        return self.values[[self._rows[key] for key in point_keys(points)]]

    def confirms(self, points: Array, values: Array) -> Mask:
        """Which of the values are true evaluations."""
        rows = self.evaluated(points)
        rows[rows] = self.values_at(points[rows]) == values[rows]
        return rows
