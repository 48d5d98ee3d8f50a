"""What an estimate's samples show of each criterion: its own probability, and its share in the system's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.system import NO_ENTRY, Outcome, System, joined_outcomes
from localsus_cli.methods.contract import CriterionEstimate, Estimate, Evaluated, Gate, Runs, WeightedSamples
from localsus_cli.sampling.intervals import log_interval

MOST_ENTRIES = 10
SMALLEST_ENTRY_SHARE = 0.005
LARGEST_COV = 0.5
NOTABLE_SHARE = 0.1  # a criterion with so much of P_F gets its figure, however wide the interval
FEWEST_FAMILIES = 4.0  # with fewer behind it, a probability's own error can't be told
UNSEEN = 3.7  # the expected count of which none is seen once in forty times

MOST_EVALUATED = 300
CHUNK_NUMBERS = 2**21


@dataclass(frozen=True)
class Chances:
    """Of failure, at weighted samples of the whole space: 0 or 1 where the model was run."""

    weights: Array
    families: Indices
    system: Array
    criteria: Array  # a column each
    entries: Indices  # the same shape: the entry that governs a vector
    doubts: Array  # of each criterion's probability, as a surrogate's standard deviation


def attribute(system: System, estimate: Estimate, chances: Chances | None) -> list[CriterionEstimate]:
    alone = system.fails_alone()
    if chances is None:
        bounds = [estimate.ci95[1] if enough else 1.0 for enough in alone]
        return [
            CriterionEstimate(n, None, (0.0, b), None, None)
            for n, b in zip(system.names, bounds, strict=True)
        ]
    return [
        _estimate_criterion(name, estimate, chances, column, alone[column])
        for column, name in enumerate(system.names)
    ]


def _estimate_criterion(
    name: str, estimate: Estimate, chances: Chances, column: int, fails_alone: bool
) -> CriterionEstimate:
    """What fails with the system is a share of its estimate. What fails without it is summed directly."""
    own, pf, doubt = chances.criteria[:, column], estimate.pf or 0.0, float(chances.doubts[column])
    together = np.minimum(own, chances.system)
    with_system, of_system, apart = (
        np.bincount(chances.families, chances.weights * chance)
        for chance in (together, chances.system, (own - together) * (not fails_alone))
    )
    total = float(of_system.sum()) or math.inf
    share = min(float(with_system.sum()) / total, 1.0)
    entries = governing_entries(chances.entries[:, column], chances.weights * own)
    if fails_alone and pf and share > 1 - 1e-9:
        return CriterionEstimate(name, estimate.pf, estimate.ci95, estimate.cov, 1.0, entries)
    probability = min(pf * share + float(apart.sum()), 1.0)
    deviations = pf * (with_system - share * of_system) / total + apart
    variance = float(deviations @ deviations) - float(apart.sum()) ** 2 / len(apart)
    # The system's own error already holds the surrogate's, as far as the two are one event.
    variance += (pf * share * (estimate.cov or 0.0)) ** 2 + (doubt * (1 - share * fails_alone)) ** 2
    families = _effective_count(pf * with_system / total + apart)
    cov = math.sqrt(max(variance, 0.0)) / probability if probability else math.inf
    known_share = share if pf else None
    is_precise = cov <= LARGEST_COV and families >= FEWEST_FAMILIES
    if is_precise or (share > NOTABLE_SHARE and cov <= max(1.0, 1.5 * (estimate.cov or 0.0))):
        interval = log_interval(probability, cov, min(families, _degrees_of_freedom(estimate)))
        return CriterionEstimate(name, probability, interval, cov, known_share, entries)
    if fails_alone:
        unseen = estimate.ci95[1] * UNSEEN / max(_effective_count(of_system), UNSEEN)
    else:
        unseen = UNSEEN / max(_effective_count(np.bincount(chances.families, chances.weights)), UNSEEN)
    bound = probability + 2 * math.sqrt(max(variance, 0.0)) + unseen
    return CriterionEstimate(
        name, None, (0.0, min(bound, estimate.ci95[1] if fails_alone else 1.0)), None, known_share
    )


def _degrees_of_freedom(estimate: Estimate) -> float:
    """Few enough that no criterion's interval is narrower than the system's would be."""
    if not (estimate.pf and estimate.cov):
        return math.inf
    width = estimate.ci95[1]
    return next(
        (count for count in (30, 10, 5, 3) if log_interval(estimate.pf, estimate.cov, count)[1] >= width), 2
    )


def _effective_count(masses: Array | Indices) -> float:
    shares = masses / (masses.sum() or math.inf)
    return 1 / float(shares @ shares) if shares.any() else 0.0


def governing_entries(entries: Indices, masses: Array) -> dict[int, float] | None:
    known = entries != NO_ENTRY
    if not masses[known].any():
        return None
    shares = np.bincount(entries[known], masses[known]) / masses[known].sum()
    leading = np.argsort(-shares, kind="stable")[:MOST_ENTRIES].tolist()
    return {
        index: float(shares[index])
        for index in leading
        if shares[index] >= min(SMALLEST_ENTRY_SHARE, shares.max())
    }


def outcome_of(samples: WeightedSamples, gate: Gate, oracle: Callable[[Array], Outcome] | None) -> Outcome:
    """True where a sample was evaluated, and else the oracle's. Without the outputs, which may be huge."""
    system = gate.composition.system
    step = max(CHUNK_NUMBERS // (system.width + gate.dimension), 1)
    parts, places = [], []
    for evaluated in (True, False):
        rows = np.flatnonzero(samples.evaluated == evaluated)
        for start in range(0, len(rows), step):
            places.append(chunk := rows[start : start + step])
            if evaluated:
                outcome = gate.recall(samples.points[chunk], samples.values[chunk]).outcome()
            elif oracle:
                outcome = oracle(samples.points[chunk])
            else:
                outcome = system.outcome(np.repeat(samples.values[chunk, None], system.width, axis=1), {})
            parts.append(replace(outcome, outputs={}))
    joined, order = joined_outcomes(parts), np.argsort(np.concatenate(places))
    return Outcome(joined.g[order], joined.margins[order], joined.entries[order], {})


def in_own_units(samples: WeightedSamples, outcome: Outcome) -> WeightedSamples:
    """A sample stays on the side of g = 0 on which the estimate has counted it."""
    agrees = (outcome.g <= 0) == (samples.values <= 0)
    values = np.where(agrees, outcome.g, np.where(samples.values <= 0, 0.0, np.finfo(float).tiny))
    return replace(samples, values=values, margins=outcome.margins)


def evaluated_failures(points: Array, values: Array, runs_at: Callable[[Indices], Runs]) -> Evaluated | None:
    """The likeliest of the failures among some true runs."""
    failing = np.flatnonzero(values <= 0)
    rows = failing[np.unique(points[failing], axis=0, return_index=True)[1]]
    rows = rows[np.argsort((points[rows] ** 2).sum(axis=1), kind="stable")[:MOST_EVALUATED]]
    return Evaluated(points[rows], runs_at(rows).outcome()) if len(rows) else None


def completed(estimate: Estimate, gate: Gate) -> Estimate:
    """For an estimate whose samples each fail or don't, with no chance in between."""
    system, population = gate.composition.system, estimate.population
    if population is None:
        return replace(estimate, criteria=attribute(system, estimate, None))
    outcome = outcome_of(population, gate, estimate.oracle)
    true = population.take(population.evaluated)
    evaluated = evaluated_failures(
        true.points, true.values, lambda rows: gate.recall(true.points[rows], true.values[rows])
    )
    population = in_own_units(population, outcome)
    failing = population.values <= 0
    criteria = outcome.margins <= 0 if len(system.names) > 1 else failing[:, None]
    families = np.arange(len(failing)) if population.families is None else population.families
    chances = Chances(
        population.weights,
        families,
        failing.astype(float),
        criteria.astype(float),
        outcome.entries,
        np.zeros(len(system.names)),
    )
    return replace(
        estimate,
        population=population,
        failures=estimate.failures and population.failing(),
        criteria=attribute(system, estimate, chances),
        evaluated=evaluated,
    )
