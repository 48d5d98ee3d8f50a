"""The distinct ways to fail, by direction and by the criteria that fail, each with its share of P_F.

Among many inputs a sample is mostly noise in directions that don't matter, so those are removed first.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices, Mask
from localsus_cli.insights.importance import Shift, find_shift, measure_moments
from localsus_cli.insights.weighting import quantile, standard_errors, subsample, take
from localsus_cli.methods.contract import WeightedSamples

SMALLEST_SHARE = 0.01
_STARTS = 24
_SETTLING_STEPS = 4
_SAME_OVERLAP = 0.7  # 45 degrees between means of one length
_VALLEY_DEPTH = 0.75  # of the lower side
_SMOOTHING = 0.5  # in standard deviations

_MOST_SAMPLES = 2000
_FEW_INPUTS = 4  # up to here, some sample lies close to the most likely point
_MOST_DIRECTIONS = 12

CutSet = tuple[int, ...]

_MOST_CUT_SETS = 24
_NEGLIGIBLE = 0.002  # of P_F
_MOST_LEFT_OUT = 0.05


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def group_directions(points: Array, weights: Array) -> Indices:
    """A label for each point, counted from 0.

    Spherical k-means from too many centres, joining the closest two until all are apart. Centres average
    out the noise that would drown a distance between single samples.
    """
    shares = weights / weights.sum()
    centres = _spread_out(unit(points), int(shares.argmax()))
    while True:
        labels, means = _settle(points, shares, centres)
        sizes, centres = np.bincount(labels, shares), unit(means)
        overlaps = _overlaps(means)
        first, second = np.unravel_index(overlaps.argmax(), overlaps.shape)
        if overlaps[first, second] > _SAME_OVERLAP:
            centres[first] = unit(sizes[first] * means[first] + sizes[second] * means[second])
            centres = np.delete(centres, second, axis=0)
        elif sizes.min() < SMALLEST_SHARE:
            centres = np.delete(centres, sizes.argmin(), axis=0)
        else:
            return _join_without_valley(points, shares, labels, centres)


def _spread_out(directions: Array, first: int) -> Array:
    """Always the direction farthest from those taken, so that a small mode gets a centre too."""
    taken = [first]
    nearness = directions @ directions[first]
    while len(taken) < _STARTS and nearness.min() < 0.95:
        taken.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, directions @ directions[taken[-1]])
    return directions[taken]


def _settle(points: Array, shares: Array, centres: Array) -> tuple[Indices, Array]:
    for _ in range(_SETTLING_STEPS):
        used, labels = np.unique((points @ centres.T).argmax(axis=1), return_inverse=True)
        members = (labels == np.arange(len(used))[:, None]) * shares
        means = members @ points / members.sum(axis=1, keepdims=True)
        centres = unit(means)
    return labels, means


def _overlaps(means: Array) -> Array:
    """How far the longer of two means reaches along the shorter, in units of that one.

    A chain that strays sideways within a mode still reaches as far along it, whatever the angle between them.
    """
    products = means @ means.T
    squares = np.maximum(np.diag(products), 1e-300)
    return np.where(np.eye(len(means), dtype=bool), -np.inf, products / np.minimum.outer(squares, squares))


def _join_without_valley(points: Array, shares: Array, labels: Indices, centres: Array) -> Indices:
    """A wide, curved mode spans several centres, but its density does not dip between them."""
    groups = np.arange(len(centres))
    for first, second in itertools.combinations(range(len(centres)), 2):
        if centres[first] @ centres[second] < 0:
            continue
        places = points @ unit(centres[second] - centres[first])
        ends = [np.average(places[labels == end], weights=shares[labels == end]) for end in (first, second)]
        pair = (labels == first) | (labels == second)
        distances = np.linspace(ends[0], ends[1], 9)[:, None] - places[pair]
        density = np.exp(-((distances / _SMOOTHING) ** 2) / 2) @ shares[pair]
        if density.min() > _VALLEY_DEPTH * min(density[0], density[-1]):
            groups[groups == groups[second]] = groups[first]
    return np.unique(groups[labels], return_inverse=True)[1]


@dataclass(frozen=True)
class Frame:
    """The part of the space that matters to failure."""

    columns: Indices
    basis: Array  # orthonormal rows

    def nearest_point(self, samples: WeightedSamples) -> Array:
        """The near edge of one mode's samples, with all that doesn't matter at its median."""
        failing, basis = _failing(samples), self.basis
        points, weights = failing.points @ basis.T, failing.weights
        if len(basis) > _FEW_INPUTS or len(basis) < len(self.columns):
            # Here the nearest sample is mostly noise, and estimated directions blur the boundary.
            direction = unit(weights @ points)
            beta = -float(special.ndtri(min(samples.weights.sum(), 0.5)))
            return max(quantile(points @ direction, weights, 0.05), beta) * direction @ basis
        radii = np.linalg.norm(points, axis=1)
        # The density is flat around its peak, so the direction is that of many near samples, not of one.
        near = (radii <= quantile(radii, weights, 0.25)) & (unit(points) @ unit(points[radii.argmin()]) > 0.7)
        near[radii.argmin()] = True
        mean = np.average(points[near], axis=0, weights=weights[near])
        # An input that passed for idle may yet have helped the nearest samples to fail.
        radius = radii.min() if len(basis) == samples.points.shape[1] else quantile(radii, weights, 0.1)
        return max(radius, float(np.linalg.norm(mean))) * unit(mean) @ basis


@dataclass(frozen=True)
class Mode:
    share: float
    point: Array  # the most likely one, in standard normal space
    centre: Array  # the mean of its samples
    surrounds: bool = False  # failure lies in every direction of the inputs that matter
    members: WeightedSamples | None = None
    frame: Frame | None = None
    criteria: tuple[int, ...] = ()  # those that fail together in it, where there are several


def find_modes(failures: WeightedSamples) -> list[Mode]:
    """The modes among distinct failure samples, largest first."""
    pf = float(failures.weights.sum())
    moments = measure_moments(failures.points, failures.weights)
    samples, shift = subsample(failures, _MOST_SAMPLES), find_shift(moments)
    at_medians = [Mode(1.0, np.zeros_like(moments.mean), moments.mean, members=samples)]
    if pf > 0.9:
        return at_medians
    beta = max(0.0, -float(special.ndtri(pf)))
    columns = _active_columns(samples, shift, beta)
    if _fills_a_shell(samples.points[:, columns], samples.weights):
        candidates = _failing(samples).points[:, columns]
        # On a true ring any side will do. If it is none, this side is where failure lies.
        facing = unit(candidates) @ moments.mean[columns]
        candidates = candidates[facing >= np.median(facing)]
        nearest = candidates[np.linalg.norm(candidates, axis=1).argmin()]
        return [Mode(1.0, nearest @ _axes(samples, columns), moments.mean, True, samples)]
    frame = Frame(columns, _active_directions(samples, shift, columns, beta))
    labels = group_directions(samples.points @ frame.basis.T, samples.weights)
    modes = []
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        members = take(samples, rows, samples.weights[rows])
        centre = np.average(members.points, axis=0, weights=members.weights)
        modes.append(
            Mode(members.weights.sum() / pf, frame.nearest_point(members), centre, False, members, frame)
        )
    if pf > 0.5 and np.linalg.norm(samples.points @ frame.basis.T, axis=1).min() < 0.1:
        return at_medians  # directions mean nothing there
    total = sum(mode.share for mode in modes)
    return sorted((replace(mode, share=mode.share / total) for mode in modes), key=lambda mode: -mode.share)


def _active_columns(samples: WeightedSamples, shift: Shift, beta: float) -> Indices:
    """The inputs that failure moves, or all if those alone don't reach as far out as failure lies."""
    shares = samples.weights / samples.weights.sum()
    # A minor mode hardly moves the moments, but it takes its input where that would seldom go.
    far = 1 + math.sqrt(2 * math.log(20 * samples.points.shape[1]))
    columns = np.flatnonzero(shift.active | (shares @ (np.abs(samples.points) > far) > 0.008))
    squares = samples.points[:, columns] ** 2
    enough = np.sum(np.abs(shares @ squares - 1)) > beta**2
    # A mode that lies along other inputs would show as samples near the origin.
    none_lost = quantile(squares.sum(axis=1), shares, 0.03) > beta**2 / 2
    return columns if (enough and none_lost) or shift.is_narrow else np.arange(samples.points.shape[1])


def _fills_a_shell(points: Array, weights: Array) -> bool:
    """Whether failure holds much of all the probability beyond its own inner radius."""
    if points.shape[1] < 2 or weights.sum() > 0.1:
        return False
    inner = quantile(np.sum(points**2, axis=1), weights, 0.02)
    # Any likely failure holds much of a shell that begins inside the typical radius.
    most = min(max(1.6, points.shape[1] / 2) * weights.sum(), 0.5)
    return bool(special.chdtrc(points.shape[1], inner) < most)


def is_one_sided(samples: WeightedSamples, beta: float) -> bool:
    """Whether one input, or all together, are farther off their medians than a few chains would put them."""
    means = np.abs(np.average(samples.points, axis=0, weights=samples.weights))
    errors = standard_errors(samples, samples.points)
    return bool((means - 3 * errors > beta / 3).any() or means @ means - 3 * errors @ errors > beta**2 / 2)


def _axes(samples: WeightedSamples, columns: Indices) -> Array:
    axes = np.zeros((len(columns), samples.points.shape[1]))
    axes[np.arange(len(columns)), columns] = 1
    return axes


def _active_directions(samples: WeightedSamples, shift: Shift, columns: Indices, beta: float) -> Array:
    """Orthonormal rows that span the directions in which failure lies."""
    if len(columns) <= _MOST_DIRECTIONS:
        return _axes(samples, columns)
    # Related chains form clumps that pass for modes, so a single half-space gets the benefit of the doubt.
    mean = np.average(samples.points, axis=0, weights=samples.weights)
    ahead = unit(shift.mean + _missing_part(mean - shift.mean, beta**2 + 1 - float(np.sum(shift.mean**2))))
    if (
        max(quantile(samples.points @ way, samples.weights, 0.01) for way in (ahead, unit(mean)))
        > 0.55 * beta
    ):
        return ahead[None]
    few = subsample(samples, max(300, 100_000 // len(columns)))
    scaled = few.points[:, columns] * np.sqrt(few.weights / few.weights.sum())[:, None]
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    # The spread of the lesser eigenvalues gives the largest that noise makes (Marchenko and Pastur, 1967).
    eigenvalues = np.pad(singular**2, (0, len(columns) - len(singular)))
    edge = (1 + math.sqrt(np.mean((eigenvalues[3:] - 1) ** 2))) ** 2
    count = int(np.clip(np.sum(eigenvalues > 1.3 * edge), 1, _MOST_DIRECTIONS))
    return directions[:count] @ _axes(samples, columns)


def _missing_part(rest: Array, missing_square: float) -> Array:
    """Effects too small to show one by one may matter together. Keep as much as the distance calls for."""
    return rest * np.clip(missing_square / (rest @ rest or 1.0), 0, 1)


def _failing(samples: WeightedSamples) -> WeightedSamples:
    """A surrogate's samples include some that it thinks safe, with a small weight."""
    return samples.failing() if (samples.values <= 0).any() else samples


def modes_by_criteria(failures: WeightedSamples, population: WeightedSamples | None) -> list[Mode]:
    """The modes of each cut set, largest first. A sample that several explain is shared equally."""
    cuts = _cut_sets(failures, population)
    if not cuts:
        return find_modes(failures)
    modes = []
    for cut in cuts:
        for mode in find_modes(failures.take(_explains(cut, failures))):
            assert mode.members
            sharers = np.sum([_explains(other, mode.members) for other in cuts], axis=0)
            modes.append(replace(mode, share=float(mode.members.weights @ (1 / sharers)), criteria=cut))
    total = sum(mode.share for mode in modes)
    return sorted((replace(mode, share=mode.share / total) for mode in modes), key=lambda mode: -mode.share)


def _cut_sets(failures: WeightedSamples, population: WeightedSamples | None) -> list[CutSet]:
    """Those that matter; none if there is one criterion, or so many cut sets that none stands out."""
    if failures.margins is None or failures.margins.shape[1] < 2:
        return []
    patterns = np.unique(failures.margins <= 0, axis=0)
    found: list[CutSet] = [(index,) for index in np.flatnonzero(_fails_alone(population)).tolist()]
    for pattern in sorted(patterns, key=np.sum):
        if pattern.any() and not any(pattern[list(cut)].all() for cut in found):
            found.append(tuple(np.flatnonzero(pattern).tolist()))
    shares = failures.weights / failures.weights.sum()
    masses = {cut: shares @ _explains(cut, failures) for cut in [*found, ()]}
    cuts = sorted((cut for cut in masses if masses[cut] > _NEGLIGIBLE), key=lambda cut: -masses[cut])
    cuts = cuts[:_MOST_CUT_SETS]
    covered = np.any([_explains(cut, failures) for cut in cuts], axis=0)
    return cuts if cuts and shares @ covered > 1 - _MOST_LEFT_OUT else []


def _fails_alone(population: WeightedSamples | None) -> Mask:
    """The criteria that never fail in a safe sample, even if they always fail along with another."""
    if population is None or population.margins is None:
        return np.zeros(0, dtype=bool)
    return (population.margins[population.values > 0] <= 0).sum(axis=0) == 0


def _explains(cut: CutSet, samples: WeightedSamples) -> Mask:
    assert samples.margins is not None
    return all_fail(cut, samples.margins)


def all_fail(cut: CutSet, margins: Array) -> Mask:
    """The empty set stands for failures with no failing criterion, which are crashed runs."""
    failing = margins <= 0
    return failing[:, list(cut)].sum(axis=1) == len(cut) if cut else failing.sum(axis=1) == 0
