"""The instants of some lives as a pool for `local`: each with what its true value would do to the figures."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Indices
from localsus_cli.inputs.life import Life
from localsus_cli.methods.estimator.events import EventPool
from localsus_cli.methods.life.fates import Fates
from localsus_cli.methods.life.likelihoods import place_of
from localsus_cli.methods.life.lives import Calendar
from localsus_cli.methods.life.sampler import FAINT
from localsus_cli.methods.life.tally import Tally

FAILURE = -1
PROBED_SHARE = 1e-3  # of P_F: probes heed hazards down to this
# The error that each figure may have, over target_cov.
BLOCK_TOLERANCE, PRIOR_TOLERANCE, EVIDENCE_TOLERANCE = 1.5, 2.0, 2.0


def observed_together(life: Life) -> list[list[int]]:
    """The observations that one run decides, and whose likelihoods are therefore one value."""
    groups: dict[object, list[int]] = {}
    for index, each in enumerate(life.observations):
        if each.formula is None:
            groups.setdefault((place_of(each), each.reading is None and index), []).append(index)
    return list(groups.values())


@dataclass(frozen=True)
class Stakes:
    points: Array
    mean: Array
    deviation: Array
    expected: Array
    spreads: Array
    slopes: Array  # of the sums by block, as `Checks` lists them, for a tally of one life
    kinds: Indices  # `FAILURE`, or the place in `observed_together` of the likelihood that is its value

    @classmethod
    def of(cls, fates: Fates, life: Life) -> "Stakes":
        slopes, plain = fates.slopes(), fates.stepwise_weights[:, 0]
        lives, _ = rows = np.nonzero(slopes.any(axis=2))
        slopes, chances = slopes[rows], special.ndtr(-fates.sureness[rows])
        before = np.column_stack([slopes[:, :-1].sum(axis=1), slopes[:, -1]]) * plain[lives, None]
        parts = [
            cls(
                fates.points[rows],
                fates.mean[rows],
                fates.deviation[rows],
                chances,
                np.sqrt(chances * (1 - chances)),
                np.hstack([slopes * fates.weights[lives, None], before]),
                np.full(len(lives), FAILURE),
            )
        ]
        return joined(
            [
                *parts,
                *(cls._observed(fates, group, kind) for kind, group in enumerate(observed_together(life))),
            ]
        )

    @classmethod
    def _observed(cls, fates: Fates, group: list[int], kind: int) -> "Stakes":
        own, count = [fates.likelihoods[index] for index in group], len(fates.lives)
        others = sum(
            (each.log for index, each in enumerate(fates.likelihoods) if index not in group),
            fates.lives.log_weights,
        )
        expected = np.exp(np.minimum(sum(each.log for each in own), 100))
        square = np.prod([each.variance + np.exp(np.minimum(2 * each.log, 200)) for each in own], axis=0)
        return cls(
            own[0].points,
            np.full(count, np.inf) if own[0].margin is None else own[0].margin,
            np.ones(count),
            expected,
            np.sqrt(np.maximum(square - expected**2, 0.0)),
            np.pad(fates.parts * np.exp(np.minimum(others, 200))[:, None], ((0, 0), (0, 2))),
            np.full(count, kind),
        )

    def take(self, rows: Indices, factors: Array) -> "Stakes":
        taken = {each.name: getattr(self, each.name)[rows] for each in fields(self)}
        return Stakes(**taken | {"slopes": taken["slopes"] * factors[:, None]})


def joined(parts: list[Stakes]) -> Stakes:
    return Stakes(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Stakes)))


def sums_by_block(tally: Tally, calendar: Calendar) -> Array:
    return np.concatenate([tally.sums[:-3] @ calendar.membership, tally.sums[-3:]])


def gauges(tally: Tally, calendar: Calendar, is_observed: bool) -> Array:
    """P_F, the first failures by block, the chance of what is known, and P_F without the observations."""
    sums = sums_by_block(tally, calendar) + 1e-150
    blocks, total = len(sums) - 3, sums[:-3].sum()
    floors = FAINT * total * (calendar.spans @ calendar.membership) / calendar.spans.sum()
    columns = np.zeros((len(sums), blocks + 3))
    columns[:blocks, 0], columns[blocks, 0] = 1 / total, -1 / sums[blocks]
    # Where the surrogate sees no failure, a block has only a bound, which no calls would make precise.
    checked = calendar.checked @ sums[:blocks]
    is_seen = calendar.checked @ (tally.seen @ calendar.membership) > 0
    sizes = BLOCK_TOLERANCE * np.where(is_seen, np.maximum(checked, floors), total)
    columns[:blocks, 1:-2], columns[blocks, 1:-2] = (
        calendar.checked.T / sizes,
        -checked / sizes / sums[blocks],
    )
    columns[blocks, -2] = 1 / sums[blocks] / EVIDENCE_TOLERANCE
    columns[-2:, -1] = (
        is_observed
        * np.array([1, -1])
        / np.maximum(sums[-2:], FAINT * total / sums[blocks])
        / PRIOR_TOLERANCE
    )
    return columns


@dataclass(frozen=True)
class LifePool(EventPool):
    kinds: Indices
    surprise: float
    least_hazard: float

    @property
    def rarest(self) -> float:
        return max(self.least_hazard, PROBED_SHARE * self.probability)


def pool_of(
    stakes: Stakes, tally: Tally, calendar: Calendar, life: Life, surprise: float, count: int
) -> LifePool:
    """`count` is the number of lives that the stakes come from."""
    slopes, scales = stakes.slopes / count, gauges(tally, calendar, bool(life.observations))
    probability = min(float(tally.cumulative.values[-1]), 1.0) * bool(np.any(tally.seen))
    return LifePool(
        points=stakes.points,
        weights=np.linalg.norm(np.clip(slopes @ scales, -1e100, 1e100), axis=1),
        mean=stakes.mean,
        deviation=stakes.deviation,
        families=np.arange(len(slopes)),
        survival=1.0,
        probability=probability,
        variance=(probability * min(float(tally.cumulative.covs[-1]), 1e3)) ** 2,
        slopes=slopes,
        gauges=scales,
        expected=stakes.expected,
        spreads=stakes.spreads,
        kinds=stakes.kinds,
        surprise=surprise,
        least_hazard=float((tally.hazards.values / (calendar.spans if life.renewed else 1)).min()),
    )
