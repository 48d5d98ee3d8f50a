"""From a tally of lives, and any checks of the surrogate behind it, to the estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.system import NO_ENTRY, Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.attribution import Chances, attribute, governing_entries, in_own_units, outcome_of
from localsus_cli.methods.contract import Estimate, Figure, Gate, LifeEstimate, WeightedSamples
from localsus_cli.methods.life import messages
from localsus_cli.methods.life.lives import Calendar
from localsus_cli.methods.life.tally import Ratios, Tally
from localsus_cli.sampling.importance import normalised
from localsus_cli.sampling.intervals import log_interval

FEW_LIVES = 5  # with fewer behind it, a figure's own error can't be told
ENOUGH_LIVES = 30
ROUGHEST_STEP = 0.3  # CoV; beyond it, P_F after some of the observations is left out
UNCHECKED = 0.7  # of a deviation: how far the surrogate may be out in one period, if it is right over a block
LEAST_BOUND = 1e-15


@dataclass(frozen=True)
class Checks:
    """Of the sums: first failures by block, the standing at the start, and both without observations."""

    factors: Array  # that correct them
    variances: Callable[[Array], Array]  # of figures with these columns of derivatives by their logarithms
    count: float
    widening: float = 1.0
    roughness: float = (
        0.0  # how far the surrogate's error changes from one period to the next, in its deviations
    )


def unchecked(calendar: Calendar) -> Checks:
    return Checks(np.ones(calendar.blocks[-1] + 4), lambda gradients: np.zeros(gradients.shape[1]), math.inf)


def figure(value: float, cov: float, freedom: float, bound: float = 1.0) -> Figure:
    """`bound` stands in for the interval of a figure that has too few lives behind it."""
    value = min(value, 1.0)
    if freedom < FEW_LIVES or not math.isfinite(cov):
        return Figure(value, (0.0, min(max(bound, 4 * value, LEAST_BOUND), 1.0)), None)
    return Figure(value, log_interval(value, cov, freedom), cov)


def period_figures(tally: Tally, calendar: Calendar, checks: Checks) -> tuple[list[Figure], list[Figure]]:
    """The hazards, and the cumulative probabilities."""
    membership, seen, failing = calendar.membership, np.asarray(tally.seen), tally.hazards.moments[0]
    hazards = np.minimum(tally.hazards.values * checks.factors[calendar.blocks] / checks.factors[-3], 1.0)
    with np.errstate(divide="ignore"):
        cumulative = -np.expm1(np.log1p(-hazards).cumsum())
    own = so_far = _row_shares(membership @ calendar.checked * (failing @ membership + 1e-300))
    if calendar.is_renewed:
        so_far = _row_shares(((failing[:, None] + 1e-300) * membership).cumsum(axis=0))
    # The checks vouch for whole blocks. Within one, the surrogate's error may lie in any of its periods.
    is_alone, is_last = membership @ membership.sum(axis=0) == 1, np.diff(calendar.blocks, append=-1) != 0
    uneven = np.minimum(checks.roughness * tally.edges / (failing + 1e-300), 10)
    doubts = np.hypot(tally.hazards.doubts * ~is_alone * UNCHECKED, uneven)
    later = tally.cumulative.doubts * ~is_last * UNCHECKED
    return (
        _figures(hazards, tally.hazards, own, doubts, checks, np.where(seen > 0, np.inf, 0), tally.bounds),
        _figures(
            cumulative,
            tally.cumulative,
            so_far,
            later,
            checks,
            np.where(seen.cumsum() > 0, np.inf, 0),
            tally.bounds.cumsum(),
        ),
    )


def _row_shares(table: Array) -> Array:
    return table / table.sum(axis=1, keepdims=True)


def _figures(
    values: Array,
    ratios: Ratios,
    shares: Array,
    doubts: Array,
    checks: Checks,
    most_freedom: Array,
    bounds: Array,
) -> list[Figure]:
    """`shares` are those of the blocks in each figure, and `doubts` what the checks can't tell of it."""
    gradients = np.vstack([shares.T, -np.ones(len(values)), np.zeros((2, len(values)))])
    covs = np.sqrt(ratios.covs**2 + checks.variances(gradients) + (checks.widening * doubts) ** 2)
    freedoms = np.minimum(np.minimum(ratios.sizes, most_freedom), max(checks.count - 1, FEW_LIVES))
    return [figure(*row) for row in np.column_stack([values, covs, freedoms, bounds]).tolist()]


def step_figures(tally: Tally, checks: Checks) -> list[Figure]:
    """P_F with no observation, and after each but the last. Only the first had checks."""
    steps, gradient = tally.steps, np.zeros((len(checks.factors), 1))
    gradient[-2:, 0] = 1, -1
    values, variances = steps.values, steps.covs**2 + (checks.widening * steps.doubts) ** 2
    values[0] *= checks.factors[-2] / checks.factors[-1]
    variances[0] = steps.covs[0] ** 2 + checks.variances(gradient)[0]
    freedoms = np.minimum(steps.sizes, max(checks.count - 1, FEW_LIVES))
    figures = [figure(*row) for row in np.column_stack([values, np.sqrt(variances), freedoms])[:-1].tolist()]
    return [
        Figure(each.pf, (0.0, 1.0), None)
        if index and not (each.cov and each.cov <= ROUGHEST_STEP and steps.sizes[index] >= ENOUGH_LIVES)
        else each
        for index, each in enumerate(figures)
    ]


def summarise(
    tally: Tally, calendar: Calendar, checks: Checks, gate: Gate, oracle: Callable[[Array], Outcome] | None
) -> Estimate:
    """Without an `oracle`, every instant was run on the model."""
    hazards, cumulative = period_figures(tally, calendar, checks)
    total, system = cumulative[-1], gate.composition.system
    life = LifeEstimate(
        hazards, cumulative, step_figures(tally, checks), tally.moments(), _joined(tally.standing, 1.0)
    )
    if total.cov is None:
        bound = messages.NO_FAILURE.format(bound=total.ci95[1])
        estimate = Estimate("not-reached", None, total.ci95, None, [], diagnostics=[bound], life=life)
        return replace(estimate, criteria=attribute(system, estimate, None))
    failures = _joined(tally.failures, total.pf)
    failures = replace(failures, evaluated=np.full(len(failures.values), oracle is None))
    outcome = outcome_of(failures, gate, oracle)
    estimate = Estimate(
        "ok",
        total.pf,
        total.ci95,
        total.cov,
        [],
        failures=in_own_units(failures, outcome),
        crashed_probability=float(failures.weights @ np.isinf(outcome.g)),
        diagnostics=[messages.UNEVEN_WEIGHTS.format(count=ENOUGH_LIVES)]
        * bool(tally.cumulative.sizes[-1] < ENOUGH_LIVES),
        life=life,
    )
    criteria = [
        replace(
            each,
            entries=governing_entries(
                outcome.entries[:, column],
                failures.weights * ((outcome.margins[:, column] <= 0) | (len(system.names) == 1)),
            ),
        )
        for column, each in enumerate(attribute(system, estimate, _chances(tally, checks)))
    ]
    return replace(estimate, criteria=criteria)


def _joined(parts: list[WeightedSamples], total: float) -> WeightedSamples:
    columns = ([each.points, each.weights, each.values, each.evaluated] for each in parts)
    points, weights, values, evaluated = map(np.concatenate, zip(*columns, strict=True))
    return WeightedSamples(points, total * normalised(weights), values, evaluated)


def _chances(tally: Tally, checks: Checks) -> Chances:
    """Of whole lives. A lone criterion is the system."""
    parts = tally.criteria or [(np.ones(1), np.ones(1), np.ones((1, 1)), np.zeros((1, 1)))]
    weights, system, criteria, gains = map(np.concatenate, zip(*parts, strict=True))
    weights = weights / (len(weights) * tally.sums[-3])
    entries = np.full(criteria.shape, NO_ENTRY)
    return Chances(
        weights, np.arange(len(weights)), system, criteria, entries, checks.widening * weights @ gains
    )


def unanswered(gate: Gate, *diagnostics: Diagnostic) -> Estimate:
    estimate = Estimate("not-reached", None, (0.0, 1.0), None, [], diagnostics=list(diagnostics))
    return replace(estimate, criteria=attribute(gate.composition.system, estimate, None))
