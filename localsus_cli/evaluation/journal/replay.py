"""What a repeat takes from the journal: its own runs to replay, and other questions' to learn from."""

from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array, Indices, Mask, point_keys
from localsus_cli.evaluation.journal.format import VERIFICATION, Entry
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.runs import Run, physical_rows

# Another CPU or library may change the last digits of a point. It is still the same point.
ROUNDING = 4e-12
MISSING = -1


class Replay:
    """Entries are known by their position. Those before `frontier` that are unclaimed were passed by.

    The rule depends on the journal alone, so a second resume retraces the first.
    """

    def __init__(self, entries: Sequence[Entry], dimension: int) -> None:
        self.has_arrivals = any(entry.arrival for entry in entries)
        if self.has_arrivals:
            entries = sorted(entries, key=lambda entry: (entry.round_sitting, entry.asker.round))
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
        # A missing point is about to be recorded after everything else, unless it was overtaken.
        if MISSING in positions and not (self.has_arrivals and positions.max() != MISSING):
            return len(self.entries)
        return int(positions.max(initial=0))

    @property
    def latest_wait(self) -> int:
        """At which one of the runs ahead came in."""
        ahead = self.frontier + np.flatnonzero(self.unclaimed[self.frontier :]) if self.has_arrivals else ()
        return max((arrival.wait for each in ahead if (arrival := self.entries[each].arrival)), default=0)

    def pass_by(self, position: int) -> None:
        self.frontier = max(self.frontier, int(position))

    def passed_by(self) -> Indices:
        return np.flatnonzero(self.unclaimed[: self.frontier])

    def end_of_next_sitting(self) -> int:
        """The position after the last entry of the sitting that the replay has reached."""
        position = self.frontier + int(np.argmax(self.unclaimed[self.frontier :]))
        sitting = self.entries[position].round_sitting
        while position < len(self.entries) and self.entries[position].round_sitting == sitting:
            position += 1
        return position


def runs_of_other_questions(journal: Journal, seed: int, repeat: int, repeats: int) -> list[Run]:
    """Those from before this repeat began, so that a resume starts from the same ones.

    No two repeats get the same run, and no two seeds that each have runs of their own.
    """
    others = []
    for line in journal.current_lines():
        asker = line.asker
        if asker.question != journal.question:
            others.append(line)
        elif (asker.seed, asker.repeat) == (seed, repeat) and asker.purpose != VERIFICATION:
            break
    same_seed = [line for line in others if line.asker.seed == seed]
    lines = [line for line in same_seed or others if line.asker.repeat % repeats == repeat]
    # Workers finish in any order, and the order of its runs decides a surrogate's last digits.
    places = {key: place for place, key in enumerate(dict.fromkeys(line.asker.question for line in lines))}

    def order(line: Entry) -> tuple[object, ...]:
        asker = line.asker
        return places[asker.question], asker.seed, asker.repeat, asker.round, line.run.physical.tobytes()

    return [line.run for line in sorted(lines, key=order)]


def later_runs(journal: Journal, seed: int, repeat: int) -> list[Run]:
    """Those of other questions since this repeat began, and its checks, where its method has not paid.

    They can answer for their points, though to learn from them would lead a resume off its path.
    """
    own: list[Run] = []
    later: list[Run] = []
    for line in journal.current_lines():
        asker = line.asker
        if (asker.seed, asker.repeat) != (seed, repeat):
            continue
        if asker.question == journal.question and asker.purpose != VERIFICATION:
            own.append(line.run)
        elif own or asker.question == journal.question:
            later.append(line.run)
    if not later:
        return []
    names = journal.signature.model_names()
    paid, keys = set(point_keys(physical_rows(own, names))), point_keys(physical_rows(later, names))
    return [run for run, key in zip(later, keys, strict=True) if key not in paid]
