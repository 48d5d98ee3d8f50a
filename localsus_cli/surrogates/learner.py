"""Keeps the surrogate of one output or one region up to date, with a record of its errors on unseen runs."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.criteria.composition import PhysicalTrend
from localsus_cli.surrogates.branches import Branch, Envelope, beyond_crease, is_refit_due, likeliest
from localsus_cli.surrogates.choice import FIT_POINTS, KernelChoice
from localsus_cli.surrogates.hyperparameters import Hyperparameters
from localsus_cli.surrogates.process import Surrogate

SURPRISE = 5.0  # standard deviations; an error this large brings a refit forward
MISFIT = 3.0  # standard deviations
FEWEST_OF_BRANCH = 4  # runs, without which it can't be fitted
MOST_BRANCHES = 4
SPLIT_ROUNDS = 3  # after a surprise, in which the runs that share it must turn up
SPLIT_EVIDENCE = 5.0  # in log posterior
REFUTED = 10.0  # in log posterior, for each of a branch's runs; true ones soon lose far less
STAND_IN_GAP = 100.0  # values this many times beyond all others mark diverged runs


class Recorded(Protocol):
    def predict(self, points: Array) -> tuple[Array, Array]: ...

    def unwarp(self, warped: Array) -> Array: ...


@dataclass(frozen=True)
class TrackRecord:
    rows: Array = field(default_factory=lambda: np.empty((0, 3)))  # mean, deviation and truth, in units of g

    @property
    def mean(self) -> Array:
        return self.rows[:, 0]

    @property
    def std(self) -> Array:
        return self.rows[:, 1]

    @property
    def truth(self) -> Array:
        return self.rows[:, 2]

    def extended(self, surrogate: Recorded, points: Array, values: Array) -> "TrackRecord":
        mean, deviation = surrogate.predict(points)
        half_band = (surrogate.unwarp(mean + deviation) - surrogate.unwarp(mean - deviation)) / 2
        rows = np.column_stack([surrogate.unwarp(mean), np.maximum(half_band, 1e-300), values])
        return TrackRecord(np.concatenate([self.rows, rows]))

    def latest(self, count: int) -> "TrackRecord":
        return TrackRecord(self.rows[-max(count, 1) :])

    def survival(self) -> float:
        """The share of foreseen failures that didn't end as a crash counted safe, by Jeffreys's rule."""
        outcomes = self.truth[self.mean <= 0]
        return 1 - (int(np.isposinf(outcomes).sum()) + 0.5) / (len(outcomes) + 1)

    def foresaw_failure(self) -> bool:
        return bool(((self.mean <= 0) & (self.truth <= 0)).any())


def sign_only(values: Array) -> Mask:
    """Values that tell failure from safety and no more: crashes, exact zeros and huge stand-ins."""
    return np.isinf(values) | (values == 0) | stand_ins(values)


def run_through(outputs: Array, values: Array) -> Mask:
    """Failures with an output at a cap far beyond what is usual, as for a crack that has run through."""
    sizes = np.abs(np.nan_to_num(outputs, posinf=0.0, neginf=0.0))
    is_capped = (sizes == sizes.max(axis=0, initial=0.0)) & (values <= 0)[:, None]
    usual = np.array(
        [
            np.median(size[~capped]) if not capped.all() else np.inf
            for size, capped in zip(sizes.T, is_capped.T, strict=True)
        ]
    )
    return (is_capped & (is_capped.sum(axis=0) > 1) & (sizes > 2 * usual)).any(axis=1)


def stand_ins(values: Array) -> Mask:
    sizes = np.abs(values)
    ordered = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
    limit = np.inf
    for last in np.flatnonzero(ordered[1:] / STAND_IN_GAP > ordered[:-1])[::-1]:
        # Gaps are natural near g = 0, so what lies beyond must be a minority: a small one, if it varies.
        beyond = ordered[last + 1 :]
        if len(beyond) <= len(ordered) * (0.5 if beyond[0] == beyond[-1] else 0.2):
            limit = ordered[last]
    return sizes > limit


def varies(values: Array) -> Mask:
    return np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)


def _can_be_fitted(values: Array) -> bool:
    return len(values) >= FEWEST_OF_BRANCH and bool(varies(values))


@dataclass
class Suspicion:
    """A branch as it was before a surprise, which may have come from another."""

    index: int
    unaware: Branch
    size: int  # of the design then
    side: int
    rounds_left: int = SPLIT_ROUNDS


class Learner:
    """Of one number. Unless that is g itself, `is_g`, every value must be a sound one."""

    def __init__(self, dimension: int, physical: PhysicalTrend | None = None, is_g: bool = True) -> None:
        self.is_g = is_g
        self.points = np.empty((0, dimension))
        self.values = np.empty(0)
        self.surrogate: Surrogate | Envelope | None = None  # None until the values vary
        self._branches = [Branch(KernelChoice(physical))]
        self._owners: Indices = np.empty(0, dtype=np.intp)  # the branch of each run
        self._side = 1
        self._size_at_split = 0  # of the design, at the latest
        self._was_misled = False  # into a split
        self._suspicion: Suspicion | None = None

    def trained(self) -> Surrogate | Envelope:
        if self.surrogate is None:
            raise RuntimeError("There is no surrogate until the values vary.")
        return self.surrogate

    def runs_of_branch(self, points: Array) -> int:
        """Of the smallest branch that one of these runs belongs to, the first branch aside."""
        if len(self._branches) == 1:
            return 0
        owners = self._owners[cdist(points, self.points).argmin(axis=1)]
        return min(np.bincount(self._owners)[owners[owners > 0]].tolist(), default=0)

    def add(self, points: Array, values: Array, typical: bool) -> None:
        """Learn from evaluations. Those `typical` of where predictions matter also calibrate the variance."""
        known = {point.tobytes() for point in self.points}
        distinct = {point.tobytes(): row for row, point in enumerate(points)}
        rows = [row for key, row in distinct.items() if key not in known]
        if not rows:
            return
        points, values = points[rows], values[rows]
        owners = (
            self._score(points, values, typical) if self.surrogate else np.zeros(len(rows), dtype=np.intp)
        )
        self.points = np.concatenate([self.points, points])
        self.values = np.concatenate([self.values, values])
        self._owners = np.append(self._owners, owners)
        self._update(may_split=not typical)

    def _score(self, points: Array, values: Array, typical: bool) -> Indices:
        """Book the error at each new run on the branch that it belongs to, and tell which that is."""
        hidden = sign_only(np.concatenate([self.values, values]))[len(self.values) :] & self.is_g
        surrogates = [branch.surrogate for branch in self._branches]
        predictions = [each.predict(points) for each in surrogates]
        owners = doubted = np.zeros(len(values), dtype=np.intp)
        if isinstance(self.surrogate, Envelope):
            doubted = self.surrogate.by_branch(points)[2]
            owners = likeliest(surrogates, predictions, np.where(hidden, 0.0, values), self._side) * ~hidden
        for index, (branch, (mean, deviation)) in enumerate(zip(self._branches, predictions, strict=True)):
            to_right_side = np.where((mean <= 0) == (values <= 0), 0.0, -mean)
            scores = np.where(hidden, to_right_side, branch.surrogate.warp(values) - mean) / deviation
            own = owners == index
            if np.abs(scores[own]).max(initial=0) > SURPRISE:
                side = -int(np.sign(max(scores[own], key=abs)))
                if not self._suspicion and (len(surrogates) == 1 or side == self._side):
                    self._suspicion = Suspicion(index, branch.copied(), len(self.values), side)
                branch.surprised = True
            if typical:
                # A hidden branch is seldom met, so a run made for its doubt counts too, by what that proves.
                proven = np.where(own, np.abs(scores), np.maximum(self._side * scores, 0))
                errors = proven[own | (doubted == index)] * branch.surrogate.widening
                branch.unwidened_errors = np.append(branch.unwidened_errors, errors)
        return owners

    def _update(self, may_split: bool) -> None:
        training = self._training_values()
        if not varies(training):
            return
        if suspicion := self._suspicion:
            suspicion.rounds_left -= 1
            self._suspicion = suspicion if suspicion.rounds_left else None
            if may_split:  # misses near the boundary are mostly those of a young surrogate
                self._split(suspicion, training)
        if self._condition(training) and len(self._branches) > 1:
            for _ in range(3):
                if not self._reassign(training):
                    break
            self._undo_split(training)
            for index in range(1, len(self._branches)):  # the first gains nothing by it
                self._split_at_crease(index, training)
        surrogates = [branch.surrogate for branch in self._branches]
        self.surrogate = Envelope(surrogates, self._side, self.is_g) if surrogates[1:] else surrogates[0]

    def _condition(self, values: Array, refit: bool = False) -> bool:
        refitted = [
            branch.update(self.points, values, self._owners == index, self._side, refit)
            for index, branch in enumerate(self._branches)
        ]
        return any(refitted)

    def _reassign(self, values: Array) -> bool:
        """Give each run to the branch that best foresees it from the other runs. Tells whether any moved."""
        surrogates = [branch.surrogate for branch in self._branches]
        predictions = [
            each.left_out(self.points, self._owners == index) for index, each in enumerate(surrogates)
        ]
        owners = likeliest(surrogates, predictions, values, self._side) * ~(
            sign_only(self.values) & self.is_g
        )
        if (owners == self._owners).all():
            return False
        if not all(_can_be_fitted(values[owners == index]) for index in range(len(surrogates))):
            return False
        self._owners = owners
        self._condition(values, refit=True)
        return True

    def _split(self, suspicion: Suspicion, values: Array) -> None:
        """Give the runs that shared a surprise a branch of their own, if that explains all runs better."""
        own, side, unaware = self._owners == suspicion.index, suspicion.side, suspicion.unaware.surrogate
        mean, deviation = unaware.predict(self.points)
        apart = own & (side * (mean - unaware.warp(values)) > MISFIT * deviation) & (values == self.values)
        apart[: suspicion.size] = False
        if len(self._branches) == MOST_BRANCHES or not _can_be_fitted(values[apart]):
            return
        if own.sum() > 2 * FIT_POINTS:  # the evidence of a fit to so small a part of them is mostly noise
            return
        whole, kept = self._branches[suspicion.index], suspicion.unaware.copied()
        new = Branch(KernelChoice(kept.choice.physical))
        for branch, rows in ((whole, own), (kept, own & ~apart), (new, apart)):
            branch.update(self.points, values, rows, side, refit=True)
        self._replace(suspicion.index, kept, new, apart, side)

    def _split_at_crease(self, index: int, values: Array) -> None:
        """Modes that turned up together share a branch, which is then wrongly sure of the lesser one."""
        whole, own = self._branches[index], self._owners == index
        size, apart = int(own.sum()), own.copy()
        if len(self._branches) == MOST_BRANCHES or not 2 * self.points.shape[1] < size <= FIT_POINTS:
            return
        if not is_refit_due(size, whole.size_at_trial, surprised=False):
            return
        whole.size_at_trial = size
        apart[own] = beyond_crease(self.points[own], whole.surrogate.gradient(self.points[own]), self._side)
        parts = own & ~apart, apart
        if not all(_can_be_fitted(values[rows]) for rows in parts) or (values != self.values)[apart].any():
            return
        kept, new = (Branch(KernelChoice(whole.choice.physical)) for _ in parts)
        for branch, rows in zip((kept, new), parts, strict=True):
            branch.update(self.points, values, rows, self._side, refit=True)
        if self._replace(index, kept, new, apart, self._side):
            self._reassign(values)

    def _replace(self, index: int, kept: Branch, new: Branch, apart: Mask, side: int) -> bool:
        """A branch by two, if they explain all runs better. Tells whether they do."""
        # From so few runs, the new branch can't yet be judged on the places where it is hidden.
        evidence = new.evidence if self._was_misled else new.choice.merit
        if kept.evidence + evidence <= self._branches[index].evidence + SPLIT_EVIDENCE:
            return False
        self._branches[index] = kept
        self._owners[apart] = len(self._branches)
        self._branches.append(new)
        self._side, self._suspicion, self._size_at_split = side, None, len(apart)
        return True

    def _undo_split(self, values: Array) -> None:
        """A jump passes for a steep branch at first, but its values never rise to those round it."""
        last, size = len(self._branches) - 1, self._branches[-1].fitted_size
        had_time = len(values) >= self._size_at_split + 3 * (self.points.shape[1] + 3)
        if had_time and self._branches[-1].surrogate.log_chance_of_bounds < -REFUTED * size:
            self._branches.pop()
            self._owners[self._owners == last] = 0
            self._was_misled, self._suspicion = True, None
            self._condition(values, refit=True)

    def _training_values(self) -> Array:
        """The values, with each that has only a sign replaced by the prediction there, given that sign.

        Where the other points already predict the right side this changes nothing; elsewhere it puts the
        boundary midway between the two kinds of point.
        """
        hidden = sign_only(self.values) & self.is_g
        if not hidden.any():
            return self.values
        known = self.values[~hidden]
        sizes = np.full(int(hidden.sum()), np.abs(known).min() if len(known) else 1.0)
        if self.surrogate is not None and (rows := ~hidden & (self._owners == 0)).sum() > 1:
            surrogate = Surrogate(self.surrogate.hyperparameters, self.points[rows], self.values[rows])
            predicted = np.abs(surrogate.unwarp(surrogate.mean(self.points[hidden])))
            sizes = np.clip(predicted, sizes, 2 * np.abs(known).max())
        training = self.values.copy()
        training[hidden] = np.where(self.values[hidden] <= 0, -sizes, sizes)
        return training


def signed_distances(points: Array, inside: Mask) -> Array:
    """About how far each point is from the boundary, negative inside. Unlike a label, it has no jump."""
    gaps = cdist(points[inside], points[~inside])
    inner, outer = gaps.min(axis=1), gaps.min(axis=0)
    distances = np.empty(len(points))
    # The nearest point of the other kind lies beyond the boundary, by about half its own gap.
    distances[inside] = outer[gaps.argmin(axis=1)] / 2 - inner
    distances[~inside] = outer - inner[gaps.argmin(axis=0)] / 2
    return distances


class RegionFit:
    def __init__(self) -> None:
        self._choice = KernelChoice()
        self._hyperparameters: Hyperparameters | None = None
        self._fitted_size = 0

    def update(self, points: Array, inside: Mask) -> Surrogate | None:
        """At or below zero inside. None unless there are points of both kinds."""
        if inside.all() or not inside.any() or not (distances := signed_distances(points, inside)).any():
            return None
        if self._hyperparameters is None or is_refit_due(len(points), self._fitted_size, surprised=True):
            self._hyperparameters = self._choice.refit(points, distances, surprised=False)
            self._fitted_size = len(points)
        return Surrogate(self._hyperparameters, points, distances)
