"""Points that test the surrogate where it is sure of safety, chosen without trusting its variance."""

import math

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array, Mask
from localsus_cli.methods.estimator.pool import Pool
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.importance import systematic_draws
from localsus_cli.surrogates.predictor import Predictor, Trainer

RAREST_PROBED = 1e-12


def reach_for(probability: float, share: float | None = None) -> float:
    """The distance of a plane beyond which lies this share of a probability."""
    missable = max(probability, RAREST_PROBED) * (share or TUNING.missable_share)
    return max(-float(special.ndtri(missable)), 3.0)


def fresh_probes(
    generator: np.random.Generator, pool: Pool | None, learner: Trainer[Predictor], count: int
) -> Array:
    """`count` points where the surrogate, if any, says safe."""
    chosen = mirrors(generator, pool, learner)[:count]
    known = np.concatenate([learner.points[learner.values > 0], chosen])
    rest = beyond_planes(generator, pool, learner, count - len(chosen), pool.rarest if pool else 0.0, known)
    return np.concatenate([chosen, rest])


def mirrors(generator: np.random.Generator, pool: Pool | None, learner: Trainer[Predictor]) -> Array:
    """Opposite the known modes, with all else at its median: a convex mode lets a random probe pass."""
    sources = learner.composition.space.sources
    if pool is None or len(sources) < TUNING.far_probes_from_dimension:
        return learner.points[:0]
    parts = pool.points[systematic_draws(generator, pool.check_shares, TUNING.refinement_candidates)][
        :, sources
    ]
    directions, reach = np.linalg.svd(parts, full_matrices=False)[2][: TUNING.mirrors], reach_for(pool.rarest)
    directions *= -np.sign(directions @ parts.sum(axis=0))[:, None]
    points = safe_among(completed(generator, (reach + 1) * directions, pool, learner), pool.rarest, learner)
    gaps = cdist(points[:, sources], learner.points[:, sources]).min(axis=1, initial=np.inf)
    return points[gaps > reach / 2]


def beyond_planes(
    generator: np.random.Generator,
    pool: Pool | None,
    learner: Trainer[Predictor],
    count: int,
    probability: float,
    known: Array | None = None,
) -> Array:
    """Points beyond as many planes as can be, whichever way they face. Any to spare fill the gaps within."""
    sources, reach = learner.composition.space.sources, reach_for(probability)
    known = within_reach(np.zeros((0, len(sources))) if known is None else known[:, sources], probability)
    size, many = len(sources), max(TUNING.candidates, 4 * count)

    def candidates(parts: Array) -> Array:
        return safe_among(completed(generator, parts, pool, learner), probability, learner)

    # The more inputs, the less a random direction has of any given one, so probes go further out:
    # far enough that about one in fifteen passes a plane at `reach`.
    outer = candidates(random_directions(generator, many, size) * (reach * math.sqrt(0.7 + 0.42 * size)))
    directions = np.concatenate([*unit_axes(size), random_directions(generator, TUNING.candidates, size)])
    directions = directions[is_open(generator, reach * directions, pool, learner)]
    passes = outer[:, sources] @ directions.T >= reach
    passed = (known @ directions.T).max(axis=0, initial=0) >= reach
    rows = most_passing(passes, passed, count)
    if size >= TUNING.far_probes_from_dimension:  # a convex mode lets most by, so each plane is passed twice
        passed, passes[rows] = passes[rows].sum(axis=0) + passed > 1, False
        rows += most_passing(passes, passed, count - len(rows))
    chosen = outer[rows]
    inner = candidates(in_ball(generator, many, size, reach * math.sqrt(0.6 + size / 3)))
    known = np.concatenate([known, chosen[:, sources]])
    return np.concatenate([chosen, inner[farthest_first(inner[:, sources], known, count - len(chosen))]])


def within_reach(known: Array, probability: float) -> Array:
    """A run far beyond any probe, as after a mean has moved, says nothing of the planes that it passes."""
    near = known[np.abs(known).max(axis=1, initial=0) < reach_for(probability) + 3]
    return near if len(near) else np.zeros((1, known.shape[1]))


def unit_axes(size: int) -> tuple[Array, Array]:
    return np.eye(size), -np.eye(size)


def random_directions(generator: np.random.Generator, count: int, size: int) -> Array:
    directions = generator.standard_normal((count, size))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def in_ball(generator: np.random.Generator, count: int, dimension: int, radius: float) -> Array:
    radii = radius * generator.random(count) ** (1 / (dimension + 2))
    return random_directions(generator, count, dimension) * radii[:, None]


def is_open(
    generator: np.random.Generator, feet: Array, pool: Pool | None, learner: Trainer[Predictor]
) -> Mask:
    """Which planes, each given by its nearest point, could bound a mode that isn't known."""
    if learner.surrogate is None:
        return np.ones(len(feet), dtype=bool)
    return learner.surrogate.mean(completed(generator, feet, pool, learner)) > 0


def most_passing(passes: Mask, passed: Mask, count: int, enough: float = math.inf) -> list[int]:
    """Rows, each passing the most planes that none has yet, until `enough` are passed."""
    gains, passed = passes[:, ~passed].sum(axis=1), passed.copy()
    chosen: list[int] = []
    while len(chosen) < count and passed.sum() < enough and gains.max(initial=0) > 0:
        chosen.append(best := int(np.argmax(gains)))
        gains -= passes[:, passes[best] & ~passed].sum(axis=1)
        passed |= passes[best]
    return chosen


def completed(
    generator: np.random.Generator, parts: Array, pool: Pool | None, learner: Trainer[Predictor]
) -> Array:
    """Whole points of their parts that the model sees. The rest is as adverse as it is at failure."""
    points = np.zeros((len(parts), learner.points.shape[1]))
    if pool and parts.shape[1] < points.shape[1]:
        rows = systematic_draws(generator, pool.check_shares, len(parts))
        points = pool.points[generator.permutation(rows)]
    points[:, learner.composition.space.sources] = parts
    return points


def safe_among(points: Array, probability: float, learner: Trainer[Predictor]) -> Array:
    points = points.clip(-reach_for(probability) - 1, reach_for(probability) + 1)
    return points[learner.surrogate.mean(points) > 0] if learner.surrogate else points


def farthest_first(candidates: Array, known: Array, count: int) -> list[int]:
    lengths = (candidates**2).sum(axis=1)
    gaps = lengths + ((known**2).sum(axis=1) - 2 * candidates @ known.T).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > 1e-6:
        best = int(np.argmax(gaps))
        chosen.append(best)
        gaps = np.minimum(gaps, lengths + lengths[best] - 2 * candidates @ candidates[best])
    return chosen


def owed_probes(
    generator: np.random.Generator, pool: Pool | None, study: Study, count: int, most_credit: float
) -> Array:
    """Those of `count` fresh probes that look where no run has, and at least those beyond `most_credit`."""
    learner, probability = study.learner, pool.rarest if pool else 0.0
    sources = learner.composition.space.sources
    fresh = beyond_planes(generator, pool, learner, count, probability)
    if len(fresh) < 2:
        return fresh
    safe = np.concatenate([learner.points[learner.values > 0], study.vouching])
    own, known = fresh[:, sources], within_reach(safe[:, sources], probability)
    # The outermost pass nearly all the planes that any do.
    outermost = known[np.argsort(-(known**2).sum(axis=1))[: TUNING.candidates]]
    distance, owed = reach_for(probability, TUNING.telling_share), np.zeros(len(fresh), dtype=bool)
    # A changed input opens the way along its own axis, which is one direction among very many.
    axes = np.concatenate(unit_axes(len(sources)))
    for directions in (axes, random_directions(generator, TUNING.candidates, len(sources))):
        directions = directions[is_open(generator, distance * directions, pool, learner)]
        passes = own @ directions.T >= distance
        passed = (np.concatenate([outermost, own[owed]]) @ directions.T).max(axis=0, initial=0) >= distance
        enough = passes.any(axis=0).sum() - TUNING.slack * len(directions)
        owed[most_passing(passes, passed, count, enough)] = True
    if not study.has_far_probes:
        usual = np.median(np.sort(cdist(own, own), axis=1)[:, 1])
        is_in_gap = cdist(own, known).min(axis=1, initial=np.inf) > usual
        owed |= is_in_gap & (np.linalg.norm(own, axis=1) < distance)
    missing = round(count * (1 - most_credit)) - int(owed.sum())
    owed[np.flatnonzero(~owed)[: max(missing, 0)]] = True
    return np.concatenate([mirrors(generator, pool, learner), fresh[owed]])[:count]
