"""Where to draw lives: among the structures that agree with what is known, and among those that then fail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from localsus_cli.arrays import Array, Mask
from localsus_cli.inputs.life import Observation
from localsus_cli.methods.life.likelihoods import Likelihood, Reader, likelihoods
from localsus_cli.methods.life.lives import Lives, Structure
from localsus_cli.sampling.importance import normalised
from localsus_cli.sampling.mixture import Mixture, Normals, Shape, effective_size, fit_mixture, linearised

MOST_STEPS = 40
IDLE_STEPS = 3  # without progress, before a search gives up
KNOWN_SHARE, ELITE_SHARE = 0.08, 0.025  # of the draws: the effective size that a step must keep
FARTHEST = 9.0  # standard deviations that observations may move the structure, before they are given up
RAREST = 1e-20
NEGLIGIBLE = 1e-7  # of the likeliest period's probability
STRICTNESS = 100.0  # the misfit of a test's margin that is one spread on the wrong side
POWERS = 2.0 ** -np.arange(100)  # of the likelihood
WIDTHS = (1.7, 2.5)  # of the normals that look in every direction


@dataclass(frozen=True)
class Known:
    """A proposal for the structures that agree with some observations, and with the periods survived."""

    mixture: Mixture
    surprise: float  # the chance, under the inputs, of observations that are no likelier

    @property
    def shape(self) -> Shape:
        return self.mixture.parts[-1].shape

    @property
    def wide(self) -> Mixture:
        tight = self.mixture.parts[-1]
        centre = Normals(normalised(tight.shares)[None] @ tight.centres, np.ones(1), tight.shape)
        return Mixture(tuple(centre.widened(width).times(1 / len(WIDTHS)) for width in WIDTHS))

    def with_failures(self, failing: Mixture) -> Mixture:
        return Mixture.blend([(0.15, self.mixture), (0.1, self.wide), (0.75, failing)])


@dataclass
class Search:
    """By cross-entropy, on a sketch of the life and on the reader's mean."""

    structure: Structure
    reader: Reader
    generator: np.random.Generator
    count: int  # of lives in a step
    heeds_past: bool = True

    def __post_init__(self) -> None:
        self._calendar = self.structure.calendar.sketch(self.generator)
        self.heeds_past &= self._calendar.past > 0

    def _draw(self, proposal: Mixture) -> Lives:
        return self.structure.draw(self.generator, proposal, self.count, self._calendar)

    def _margins(self, instants: Array) -> Array:
        values = (
            self.reader.mean(instants.reshape(-1, instants.shape[2])) if instants.size else instants[..., 0]
        )
        return values.reshape(instants.shape[:2])

    def known(self, observations: Sequence[Observation]) -> Known:
        """The likelihood is raised to ever higher powers, as fast as the sample can bear."""
        dimension, past = self.structure.dimension, self._calendar.past * self.heeds_past
        proposal = Mixture.standard(dimension)
        if not (observations or past):
            return Known(proposal, 1.0)
        best, idle, enough = 0.0, 0, KNOWN_SHARE * self.count
        for _ in range(MOST_STEPS):
            lives = self._draw(proposal)
            found = likelihoods(self.structure, self.reader, lives.vectors, observations)
            tests = [each.margin for each in found if each.margin is not None]
            tests += [self._margins(lives.history[:, :past]).min(axis=1)] if past else []
            soft = sum((each.log for each in found if each.margin is None), np.zeros(len(lives)))
            misfit = STRICTNESS * sum(map(_violation, tests), np.zeros(len(lives)))
            exact = _scaled(lives.log_weights + np.where(misfit > 0, -np.inf, soft))
            weights, power = exact, math.inf
            if effective_size(exact) < enough:
                weights, power = _tempered(lives.log_weights, soft - misfit, enough)
            if not weights.any():
                return Known(proposal, 0.0)
            proposal = self._fitted(lives, weights, found, is_last=power == math.inf)
            tight = proposal.parts[-1]
            distance = float(normalised(tight.shares) @ (tight.centres**2).sum(axis=1))
            distance -= dimension / effective_size(weights)
            best, idle = max(best, power), 0 if power > best else idle + 1
            if power == math.inf or idle > IDLE_STEPS or distance > FARTHEST**2 + 4 * len(observations):
                break
        shares = normalised(exact)
        misses = sum(float(shares @ each.residual) ** 2 for each in found if each.residual is not None)
        surprise = float(special.chdtrc(len(observations) + bool(past), max(distance, 0.0) + misses))
        return Known(proposal, surprise if exact.any() else 0.0)

    def _fitted(self, lives: Lives, weights: Array, found: Sequence[Likelihood], is_last: bool) -> Mixture:
        """Its last part is the narrowest."""
        unit = Shape.unit(self.structure.dimension)
        residuals = [each.residual.clip(-1e100, 1e100) for each in found if each.residual is not None]
        linear = linearised(lives.vectors, weights, np.column_stack(residuals)) if residuals else None
        shape = linear.shape if linear and is_last else unit
        loose, tight = fit_mixture(self.generator, lives.vectors, weights, shape).parts
        parts = replace(loose, shape=unit).times(0.5), tight.times(4 / 3)
        if linear is None or is_last:
            return Mixture(parts)
        return Mixture.blend([(0.5, Mixture((linear,))), (0.5, Mixture(parts))])

    def failing(self, observations: Sequence[Observation], known: Known, seeds: Array) -> Mixture:
        """Each period's threshold falls towards 0. `seeds` are vectors near which failure has been seen."""
        past, parts = self._calendar.past, [(1.0, known.mixture), (0.5, known.wide)]
        if len(seeds):
            parts.append((0.3, Mixture((Normals(seeds, np.full(len(seeds), 1 / len(seeds)), known.shape),))))
        proposal, failing = Mixture.blend(parts), known.mixture
        least, idle, evidence = np.inf, 0, None
        for _ in range(MOST_STEPS):
            lives = self._draw(proposal)
            logs = lives.log_weights.copy()
            for each in likelihoods(self.structure, self.reader, lives.vectors, observations):
                logs += each.log if each.margin is None else np.where(each.margin > 0, 0.0, -np.inf)
            if not np.isfinite(logs).any():
                break
            evidence = special.logsumexp(logs) if evidence is None else evidence
            history = self._margins(lives.history if lives.trials is None else lives.history[:, :-1])
            margins = history[:, past:] if lives.trials is None else self._margins(lives.trials)
            standing = np.logical_and.accumulate(np.column_stack([np.ones(len(lives)), history]) > 0, axis=1)
            weights = np.exp(logs - evidence)[:, None] * standing[:, past : past + margins.shape[1]]
            elite, reached = lowest(margins, weights, ELITE_SHARE * self.count)
            masses = elite.sum(axis=0)
            matters = masses > max(RAREST, NEGLIGIBLE * masses[reached].max(initial=0.0))
            if not matters.any():
                break
            elite = elite[:, matters] / masses[matters] @ np.eye(len(masses))[matters]
            failing = fit_mixture(
                self.generator,
                self.structure.focused(self.generator, lives, elite),
                elite.sum(axis=1),
                known.shape,
            )
            proposal = known.with_failures(failing)
            open_ = matters & ~reached
            idle = 0 if (masses < least / 2)[open_].any() else idle + 1
            least = np.minimum(least, masses)
            if not open_.any() or idle >= IDLE_STEPS:
                break
        return failing


def _violation(margins: Array) -> Array:
    """In spreads. A crash has only a side."""
    finite = margins[np.isfinite(margins)]
    spread = (float(np.ptp(np.quantile(finite, [0.16, 0.84]))) if len(finite) else 0.0) or 1.0
    return np.where(margins > 0, 0.0, np.clip(-margins / spread, 1e-9, 1e9))


def _scaled(logs: Array) -> Array:
    largest = logs.max()
    return np.exp(logs - largest) if np.isfinite(largest) else np.zeros(len(logs))


def _tempered(logs: Array, fit: Array, enough: float) -> tuple[Array, float]:
    """At the highest power that leaves enough, or failing that half as much as any leaves."""
    sizes = []
    for power in POWERS:
        sizes.append(effective_size(_scaled(logs + power * fit)))
        if sizes[-1] >= enough:
            break
    power = POWERS[np.argmax(np.array(sizes) >= min(enough, max(sizes) / 2))]
    return _scaled(logs + power * fit), float(power)


def lowest(margins: Array, weights: Array, enough: float) -> tuple[Array, Mask]:
    """In each column the weights of the failures, with the next lowest until they are enough.

    Also whether the failures alone were half of that.
    """
    order = np.argsort(margins, axis=0, kind="stable")
    ranked = np.take_along_axis(weights, order, axis=0)
    shares = ranked / (ranked.max(axis=0) + 1e-300)
    sizes = shares.cumsum(axis=0) ** 2 / ((shares**2).cumsum(axis=0) + 1e-300)
    failures, ranks = (margins <= 0).sum(axis=0), np.arange(len(margins))[:, None]
    reached = (failures > 0) & (sizes[failures - 1, np.arange(len(failures))] >= enough / 2)
    is_enough = (sizes >= np.minimum(enough, sizes.max(axis=0) / 2)) & (ranks >= failures - 1)
    last = np.where(
        reached, failures - 1, np.where(is_enough.any(axis=0), is_enough.argmax(axis=0), failures - 1)
    )
    elite = np.zeros_like(weights)
    np.put_along_axis(elite, order, ranked * (ranks <= last), axis=0)
    return elite, reached
