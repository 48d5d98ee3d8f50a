"""Sums over batches of lives. Every figure is a ratio of two of them."""

from dataclasses import dataclass, field

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.system import System
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.life import Instants
from localsus_cli.methods.contract import WeightedSamples
from localsus_cli.methods.life.fates import Fates
from localsus_cli.methods.life.likelihoods import Reader
from localsus_cli.methods.life.lives import draw_columns
from localsus_cli.methods.life.search import lowest
from localsus_cli.sampling.importance import normalised, thin

KEPT_SAMPLES = 1500  # of a batch
KEPT_BATCHES = 6
NEAR_MISSES = 10
PLAIN_VALUES = 400_000  # drawn for the moments of formulas


@dataclass
class Ratios:
    """A column each, with the moments that their errors need."""

    moments: Array = field(default_factory=lambda: np.zeros((6, 1)))

    def add(self, above: Array, below: Array, gains: Array) -> None:
        """`gains` are what `above` gains if the surrogate is out by one deviation everywhere."""
        below = np.broadcast_to(below, above.shape)
        terms = above, below, above**2, above * below, below**2, gains
        self.moments = self.moments + [each.sum(axis=0) for each in terms]

    @property
    def values(self) -> Array:
        """1 where no life is left to divide by."""
        return _divided(self.moments[0], self.moments[1], 1.0)

    @property
    def covs(self) -> Array:
        above, _, squares, products, below_squares, _ = self.moments
        variances = squares - 2 * self.values * products + self.values**2 * below_squares
        return _divided(np.sqrt(np.maximum(variances, 0.0)), above, np.inf)

    @property
    def sizes(self) -> Array:
        """The effective number of lives behind each."""
        return _divided(self.moments[0] ** 2, self.moments[2], 0.0)

    @property
    def doubts(self) -> Array:
        return _divided(np.abs(self.moments[5]), self.moments[0], 0.0)


def _divided(above: Array, below: Array, otherwise: float) -> Array:
    return np.divide(above, below, out=np.full(len(above), otherwise), where=below > 0)


class Tally:
    def __init__(self, instants: Instants) -> None:
        self._instants, self.count, self.batches = instants, 0, 0
        self.hazards, self.cumulative = Ratios(), Ratios()
        self.steps = Ratios()  # P_F with no observation, and after each in turn
        self.seen: Array | float = 0.0  # by period: the failures at the reader's mean
        # With nothing renewed a hazard is a difference. One deviation of error moves its end by this.
        self.edges: Array | float = 0.0
        self.bounds: Array = np.empty(0)  # on each hazard, from the lives that came nearest to failure
        self._bounding: list[tuple[Array, Array]] = []  # the margins and weights of two batches of lives
        self.failures: list[WeightedSamples] = []  # the instants of first failures
        self.standing: list[WeightedSamples] = []  # the structures, in the first period to come
        self.criteria: list[tuple[Array, Array, Array, Array]] = []  # weights, system, criteria, their gains
        self._medians = instants.to_physical(np.zeros(instants.dimension))
        self._powers: Array = np.zeros((3, 1))  # weighted sums of 1, x and x², less the medians

    @property
    def sums(self) -> Array:
        """First failures by period, the standing at the start, and both in all with no observation."""
        return (
            np.concatenate([self.hazards.moments[0], self.hazards.moments[1, :1], self.steps.moments[:2, 0]])
            / self.count
        )

    def moments(self) -> dict[str, list[float]]:
        """Of each varying input in the first period to come: mean and std, and both knowing nothing."""
        instants, life, found = self._instants, self._instants.life, dict[str, list[float]]()
        points = np.random.default_rng(0).standard_normal(
            (max(PLAIN_VALUES // len(instants.names), 500), instants.dimension)
        )
        now = {life.time: (time,)} if life.time and (time := life.times[life.past]) else {}
        with np.errstate(all="ignore"):
            mean, square = self._powers[1:] / self._powers[0]
            plain = instants.to_physical(instants.fix(points, {**instants.usual, **now}))
            table = np.column_stack(
                [
                    self._medians + mean,
                    np.sqrt(np.maximum(square - mean**2, 0.0)),
                    plain.mean(axis=0),
                    plain.std(axis=0),
                ]
            )
        for each in instants.variables:
            rows = table[instants.spans[each.name]]
            if each.name in instants.stated.groups or instants.stated.ancestors.get(each.name):
                if isinstance(each.marginal, Marginal):
                    rows[:, 2:] = each.marginal.moments
                found |= dict(zip(each.columns, rows.tolist(), strict=True))
        return found

    def add(self, fates: Fates) -> None:
        weights, stepwise, failing, standing = (
            fates.weights[:, None],
            fates.stepwise_weights,
            fates.failing,
            fates.standing,
        )
        worse, better = fates.chances_at(fates.sureness - 1), fates.chances_at(fates.sureness + 1)
        gains = (worse[1] - better[1]) / 2
        if fates.lives.trials is None:
            self.edges = self.edges + fates.weights @ (gains + (better[0] - worse[0]) / 2)
        self.hazards.add(weights * failing, weights * standing, weights * gains)
        self.cumulative.add(
            weights * failing.cumsum(axis=1), weights * standing[:, :1], weights * gains.cumsum(axis=1)
        )
        self.steps.add(
            *(stepwise * each.sum(axis=1, keepdims=True) for each in (failing, standing[:, :1], gains))
        )
        agrees = np.all(
            [
                np.ones(len(failing)),
                *(each.margin > 0 for each in fates.likelihoods if each.margin is not None),
            ],
            axis=0,
        )
        self.seen = (
            self.seen
            + (agrees * fates.weights) @ fates.chances_at(np.where(fates.sureness > 0, np.inf, -np.inf))[1]
        )
        if self.batches < 2 or not self.bounds.any():
            self._bounding = [*self._bounding[-1:], (fates.mean[:, fates.ahead], weights * standing)]
            margins, masses = map(np.concatenate, zip(*self._bounding, strict=True))
            near = lowest(margins, masses, NEAR_MISSES)[0].sum(axis=0)
            self.bounds = np.minimum(2 * _divided(near, masses.sum(axis=0), 1.0), 1.0)
        self.count, self.batches = self.count + len(failing), self.batches + 1

    def describe(self, fates: Fates, reader: Reader, system: System, generator: np.random.Generator) -> None:
        """Keep what the report tells of the structures and of their failures."""
        points, mean, weights = fates.points[:, fates.ahead], fates.mean[:, fates.ahead], fates.weights
        masses = weights * fates.standing[:, 0]
        with np.errstate(all="ignore"):
            values = np.nan_to_num(self._instants.to_physical(points[:, 0]) - self._medians)
            self._powers = self._powers + [masses @ values**power for power in range(3)]
        if len(self.standing) >= KEPT_BATCHES:
            return
        self.standing.append(self._sample(generator, masses, points[:, 0], mean[:, 0]))
        totals, drawn = (
            fates.failing.sum(axis=1),
            (np.arange(len(mean)), draw_columns(generator, fates.failing)),
        )
        self.failures.append(
            self._sample(generator, weights * totals, points[drawn], np.minimum(mean[drawn], 0.0))
        )
        if len(system.names) > 1:
            self.criteria.append((weights, totals, *fates.criteria(reader, all(system.fails_alone()))))

    def _sample(
        self, generator: np.random.Generator, masses: Array, points: Array, values: Array
    ) -> WeightedSamples:
        rows, weights = thin(generator, masses, normalised(masses), KEPT_SAMPLES)
        return WeightedSamples(points[rows], weights, values[rows], np.zeros(len(rows), dtype=bool))
