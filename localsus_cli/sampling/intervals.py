"""Error estimates and 95% intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from localsus_cli.sampling.subset import Level

LOWEST_DEGREES_OF_FREEDOM = 2.0  # below this Student's t spans many decades and says nothing


@dataclass(frozen=True)
class Uncertainty:
    probability: float
    cov: float
    interval: tuple[float, float]
    effective_ancestors: float


def binomial_interval(hits: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's interval, which stays valid at no hits and at all."""
    low = special.betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def log_interval(probability: float, cov: float, degrees_of_freedom: float) -> tuple[float, float]:
    quantile = float(special.stdtrit(max(degrees_of_freedom, LOWEST_DEGREES_OF_FREEDOM), 0.975))
    factor = math.exp(quantile * math.sqrt(math.log1p(cov**2)))
    return probability / factor, min(1.0, probability * factor)


def chain_variance(level: Level) -> float:
    """The squared CoV of a level's fraction, taking its chains as independent of one another."""
    chain = np.arange(len(level.samples)) % level.chains.count
    deviations = np.bincount(chain, level.inside - level.probability)
    return float(deviations @ deviations) / float(level.inside.sum()) ** 2


def subset_uncertainty(levels: list[Level]) -> Uncertainty:
    """For the probability of g <= the last level's threshold.

    Chains of one level descend from those of the level before, so the usual sum over levels is too
    small. Shares of first-level ancestors see that dependence; the larger of the two is used.
    """
    last = levels[-1]
    probability = last.mass * last.probability
    hits = int(last.inside.sum())
    descendants = np.bincount(last.samples.ancestors[last.inside])
    concentration = int(descendants @ descendants) / hits**2
    by_ancestry = concentration - 1 / len(levels[0].samples)
    cov = math.sqrt(max(by_ancestry, sum(map(chain_variance, levels))))
    if len(levels) == 1:
        return Uncertainty(probability, cov, binomial_interval(hits, len(last.samples)), hits)
    return Uncertainty(probability, cov, log_interval(probability, cov, 1 / concentration), 1 / concentration)


def upper_bound(levels: list[Level]) -> float:
    """A bound on P_F from levels that saw no failure. Samples of one ancestor count as one."""
    if not levels:
        return 1.0
    bounds = []
    for index, level in enumerate(levels):
        region = subset_uncertainty(levels[:index]).interval[1] if index else 1.0
        bounds.append(region * binomial_interval(0, len(np.unique(level.samples.ancestors)))[1])
    return min(bounds)
