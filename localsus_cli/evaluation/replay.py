"""One repeat's recorded evaluations, as a method that runs again claims them."""

from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.evaluation.journal import Entry

# Another CPU or library may change the last digits of a point. It is still the same point.
ROUNDING = 4e-12
MISSING = -1


class Replay:
    """Entries are known by their position. Those before `frontier` that are unclaimed were passed by.

    The rule depends on the journal alone, so a second resume retraces the first.
    """

    def __init__(self, entries: Sequence[Entry], dimension: int) -> None:
        # A later line for the same point corrects the earlier one, and keeps its place.
        self.entries = list({entry.point.tobytes(): entry for entry in entries}.values())
        self.points = np.array([entry.point for entry in self.entries]).reshape(-1, dimension)
        self.unclaimed: Mask = np.ones(len(self.entries), dtype=bool)
        self.frontier = 0
        # Sorted along an oblique direction, near points are found by bisection.
        self._direction = np.sqrt(np.arange(2, dimension + 2))
        heights = self.points @ self._direction
        self._order = np.argsort(heights)
        self._heights = heights[self._order]

    def find(self, points: Array) -> Indices:
        """The position of each point among the unclaimed entries, or `MISSING`."""
        tolerance = ROUNDING * np.abs(points).max(axis=1, initial=1.0)
        heights, reach = points @ self._direction, tolerance * self._direction.sum()
        starts, stops = np.searchsorted(self._heights, [heights - reach, heights + reach])
        pairs = [
            (np.abs(self.points[position] - points[row]).max(), row, position)
            for row in np.flatnonzero(stops > starts)
            for position in self._order[starts[row] : stops[row]]
            if self.unclaimed[position]
        ]
        positions = np.full(len(points), MISSING)
        taken = set()
        # Closest first, so that an exact match never loses its entry to a near one.
        for distance, row, position in sorted(pairs):
            if distance <= tolerance[row] and positions[row] == MISSING and position not in taken:
                positions[row] = position
                taken.add(position)
        return positions

    def would_pass_by(self, positions: Indices) -> bool:
        ahead = self.frontier + np.flatnonzero(self.unclaimed[self.frontier : self.latest(positions)])
        return not np.isin(ahead, positions).all()

    def claim(self, positions: Indices) -> None:
        self.unclaimed[positions[positions != MISSING]] = False
        self.pass_by(self.latest(positions))

    def latest(self, positions: Indices) -> int:
        # A missing point is about to be recorded after everything else.
        return len(self.entries) if MISSING in positions else int(positions.max(initial=0))

    def pass_by(self, position: int) -> None:
        self.frontier = max(self.frontier, int(position))

    def passed_by(self) -> Indices:
        return np.flatnonzero(self.unclaimed[: self.frontier])

    def end_of_next_sitting(self) -> int:
        """The position after the last entry of the sitting that the replay has reached."""
        position = self.frontier + int(np.argmax(self.unclaimed[self.frontier :]))
        sitting = self.entries[position].sitting
        while position < len(self.entries) and self.entries[position].sitting == sitting:
            position += 1
        return position
