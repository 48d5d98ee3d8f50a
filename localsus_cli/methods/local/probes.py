"""Points that test the surrogate where it is sure of safety, chosen without trusting its variance.

A surrogate rounds off the tip of a narrow dip, and is then sure that it stays above zero. So this trusts
only the runs, and the steepest slope that g is seen to have.
"""

import math

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from localsus_cli.arrays import Array, Mask
from localsus_cli.methods.local.pool import Pool
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.sampling.chains import propose
from localsus_cli.sampling.importance import systematic_draws
from localsus_cli.surrogates.predictor import Predictor, Trainer
from localsus_cli.surrogates.system_learner import SURE

RAREST_PROBED = 1e-12


RIDGE_STEPS = np.linspace(0.15, 0.85, 5)


def reach_for(probability: float, share: float | None = None) -> float:
    """The distance of a plane beyond which lies this share of a probability."""
    missable = max(probability, RAREST_PROBED) * (share or TUNING.missable_share)
    return max(-float(special.ndtri(missable)), 3.0)


def probes(
    generator: np.random.Generator, pool: Pool | None, learner: Trainer[Predictor], count: int
) -> Array:
    """`count` points where the surrogate, if any, says safe."""
    sources, probability = learner.composition.space.sources, pool.rarest if pool else 0.0
    chosen = bisections(learner)[: count // 4]
    if pool and len(sources) >= TUNING.far_probes_from_dimension:
        # The far side of a known mode is where a second one most often hides.
        mirrors = pool.points[systematic_draws(generator, pool.check_shares, TUNING.mirrors)]
        mirrors[:, sources] *= -1.25
        chosen = np.concatenate([safe_among(mirrors, probability, learner), chosen])[:count]
    known = np.concatenate([learner.points[learner.values > 0], chosen])
    rest = outer_probes(generator, pool, learner, count - len(chosen), probability, known)
    return np.concatenate([chosen, rest])


def outer_probes(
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
    size, many = len(sources), max(TUNING.probe_candidates, 4 * count)

    def candidates(parts: Array) -> Array:
        return safe_among(completed(generator, parts, pool, learner), probability, learner)

    # The more inputs, the less a random direction has of any given one, so probes go further out:
    # far enough that about one in fifteen passes a plane at `reach`.
    outer = candidates(random_directions(generator, many, size) * (reach * math.sqrt(0.7 + 0.42 * size)))
    if size >= TUNING.far_probes_from_dimension and learner.surrogate:
        # So far out, a failure on the flank of a known mode would pass for a new one.
        centre = learner.surrogate.mean(completed(generator, np.zeros((1, size)), pool, learner))
        is_clear = learner.surrogate.mean(outer) > TUNING.clearance * centre
        outer = outer[is_clear] if is_clear.sum() >= 4 * count else outer
    directions = np.concatenate([*unit_axes(size), random_directions(generator, TUNING.planes, size)])
    directions = directions[is_open(generator, reach * directions, pool, learner)]
    passes = outer[:, sources] @ directions.T >= reach
    chosen = outer[most_passing(passes, (known @ directions.T).max(axis=0, initial=0) >= reach, count)]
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


def bisections(learner: Trainer[Predictor]) -> Array:
    """Midpoints between failures and their nearest safe points, the likeliest to hide a jump first.

    The surrogate bridges a jump smoothly, and is then sure of a boundary that could be anywhere between.
    """
    failed = learner.values <= 0
    if learner.surrogate is None or failed.all() or not failed.any():
        return learner.points[:0]
    failing, safe = learner.points[failed], learner.points[~failed]
    midpoints = (failing + safe[cdist(failing, safe).argmin(axis=1)]) / 2
    mean, deviation = learner.surrogate.predict(midpoints)
    sure = mean > SURE * deviation
    # Among many inputs most of a point's length is noise, so its density counts for less.
    log_densities = -(midpoints[sure] ** 2).sum(axis=1) / max(2.0, midpoints.shape[1] / 2)
    return midpoints[sure][np.argsort(-np.log(mean[sure]) - log_densities)[: TUNING.bisections]]


def offspring(generator: np.random.Generator, parents: Array, count: int) -> Array:
    """Markov moves from failures that came as a surprise. They drift to where that mode is most likely."""
    return propose(
        generator, parents[generator.permutation(count) % len(parents)], TUNING.offspring_step_size
    )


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
    fresh = outer_probes(generator, pool, learner, count, probability)
    if len(fresh) < 2:
        return fresh
    safe = np.concatenate([learner.points[learner.values > 0], study.vouching])
    own, known = fresh[:, sources], within_reach(safe[:, sources], probability)
    outermost = known[np.argsort(-(known**2).sum(axis=1))[: TUNING.most_known]]
    distance, owed = reach_for(probability, TUNING.telling_share), np.zeros(len(fresh), dtype=bool)
    # A changed input opens the way along its own axis, which is one direction among very many.
    axes = np.concatenate(unit_axes(len(sources)))
    for directions in (axes, random_directions(generator, TUNING.planes, len(sources))):
        directions = directions[is_open(generator, distance * directions, pool, learner)]
        passes = own @ directions.T >= distance
        passed = (np.concatenate([outermost, own[owed]]) @ directions.T).max(axis=0, initial=0) >= distance
        enough = passes.any(axis=0).sum() - TUNING.slack * len(directions)
        owed[most_passing(passes, passed, count, enough)] = True
    if not study.has_far_probes:
        usual = np.median(np.sort(cdist(own, own), axis=1)[:, 1])
        is_in_gap = cdist(own, known).min(axis=1, initial=np.inf) > TUNING.widest_gap * usual
        owed |= is_in_gap & (np.linalg.norm(own, axis=1) < distance)
    missing = round(count * (1 - most_credit)) - int(owed.sum())
    owed[np.flatnonzero(~owed)[: max(missing, 0)]] = True
    return fresh[owed]


def hollows(generator: np.random.Generator, pool: Pool, learner: Trainer[Predictor], count: int) -> Array:
    """The likeliest points that g could fall to zero at, for all that the runs round them tell."""
    surrogate, sources = learner.trained(), learner.composition.space.sources
    runs = learner.runs.take(
        learner.runs.in_place & np.isfinite(learner.runs.values) & (learner.runs.values > 0)
    )
    if not len(sources) or not len(runs):
        return pool.points[:0]
    radii = reach_for(pool.rarest) * generator.random(TUNING.hollow_candidates) ** (1 / len(sources))
    parts = random_directions(generator, TUNING.hollow_candidates, len(sources)) * radii[:, None]
    points = completed(generator, parts, pool, learner)
    mean = surrogate.mean(points)
    slope = TUNING.steeper * np.quantile(_slopes(points[:200], mean[:200], learner), TUNING.steep_quantile)
    gaps = cdist(parts, runs.points[:, sources]) + 1e-9
    needed = (surrogate.truth(runs) / gaps).max(axis=1)
    rows = np.flatnonzero((mean > 0) & (needed < slope))
    if len(rows) and len(
        failures := np.concatenate([points[mean <= 0], learner.points[learner.values <= 0]])
    ):
        ways = failures[cdist(parts[rows], failures[:, sources]).argmin(axis=1)] - points[rows]
        ways[:, np.setdiff1d(np.arange(points.shape[1]), sources)] = 0
        heights = np.max([surrogate.mean(points[rows] + step * ways) for step in RIDGE_STEPS], axis=0)
        rows = rows[heights > TUNING.ridge * mean[rows]]
    chosen: list[int] = []
    while len(rows) and len(chosen) < count:
        # The surrogate's bottom first, then what the runs leave most open.
        openness = np.log(np.maximum(needed[rows], 1e-9)) + radii[rows] ** 2 / 16
        chosen.append(best := rows[np.argmin(openness if chosen else mean[rows])])
        needed = np.maximum(needed, mean[best] / (np.linalg.norm(parts - parts[best], axis=1) + 1e-9))
        rows = rows[(needed[rows] < slope) & (rows != best)]
    return points[chosen]


def _slopes(points: Array, mean: Array, learner: Trainer[Predictor]) -> Array:
    steps = 0.1 * np.eye(points.shape[1])[learner.composition.space.sources]
    return np.linalg.norm([learner.trained().mean(points + step) - mean for step in steps], axis=0) / 0.1
