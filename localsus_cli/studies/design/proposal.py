"""The end of a search: the design that it proposes, and what its margins tell of it and of the start."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.insights.design import Hold, Region, Standing, Step
from localsus_cli.records import Typed
from localsus_cli.studies.design.descent import Descent, Trial
from localsus_cli.studies.design.search import Search
from localsus_cli.studies.design.space import EDGE, DesignSpace
from localsus_cli.studies.design.tails import BETAS, PRECISE_SAMPLES, Aim, Margins, Tail, reliability

PROPOSAL_VERSION = 1
GRID = 45
GRID_DIRECTIONS = 5
SAMPLING_ERROR = 0.01  # in beta


class Proposal(Typed):
    """It is stored, so that asking again costs neither calls nor time."""

    schema_version: int = PROPOSAL_VERSION
    values: list[float]
    cost: float
    is_sound: bool  # whether it reaches its aims
    betas: list[float]  # that it took for the targets
    floors: list[float]
    reserves: list[float]
    holds: list[Hold]
    tenth_of_beta: float | None
    start: list[Standing]
    region: Region | None
    steps: list[Step]
    tried: list[list[float]]
    calls: int = 0
    crashes: int = 0
    is_settled: bool = True


def step_of(space: DesignSpace, trial: Trial, calls: int) -> Step:
    values = space.values(trial.design[None])[0].tolist()
    return Step(calls=calls, cost=trial.cost, values=values, is_sound=not trial.shortfall)


def propose(search: Search, margins: Margins, error: Callable[[Tail], float], steps: list[Step]) -> Proposal:
    """`error` gives the standard deviation of beta at a tail."""
    space, descent, best = search.space, search.descent(margins), search.polished(margins)
    values, aims = space.rounded(best.design), len(descent.aims)
    start, is_within = space.scores(space.start), space.holds(space.start)
    return Proposal(
        values=values.tolist(),
        cost=float(space.cost(space.scores(values)[None])[0]),
        is_sound=not best.shortfall,
        betas=[each.beta for each in search.goal.targets],
        floors=list(search.goal.floors),
        reserves=search.reserves.tolist(),
        holds=list(_holds(descent, best)),
        tenth_of_beta=descent.prices(best, np.full((1, aims), 0.1))[0],
        start=[_standing(margins, space, start, aim, error) for aim in search.goal.targets if is_within],
        region=_region(space, best.tails, search.goal.targets) if len(values) == 2 else None,
        steps=steps,
        tried=[],
    )


def _holds(descent: Descent, best: Trial) -> Iterator[Hold]:
    space, least = descent.space, 1e-4 * max(abs(best.cost), descent.space.spreads[0] / 100)
    has_catalogue = any(axis.catalogue for axis in space.axes)
    for tail, own in zip(best.tails, np.eye(len(best.tails)), strict=True):
        # A catalogue's entry seldom lies on a limit. The target holds it if a cheaper one would do without.
        if tail.slack < 0.1 or (
            has_catalogue and (descent.prices(best, -100 * own[None])[0] or 0.0) < -least
        ):
            price = descent.prices(best, 0.1 * own[None])[0]
            yield Hold(name=tail.aim.label, kind="target", tenth_of_beta=price and max(price, 0.0))
    for axis, score in zip(space.axes, best.design, strict=True):
        if abs(score) > EDGE - 1e-4:
            yield Hold(name=axis.name, kind="upper" if score > 0 else "lower", tenth_of_beta=None)
    required = space.cost_and_required(best.design[None])[1][0] / space.spreads[1]
    for text in dict.fromkeys(np.array(space.requirements)[required < 1e-3].tolist()):
        yield Hold(name=text, kind="require", tenth_of_beta=None)


def _standing(
    margins: Margins, space: DesignSpace, design: Array, target: Aim, error: Callable[[Tail], float]
) -> Standing:
    tail = reliability(margins, space, design, target, PRECISE_SAMPLES // 3)
    beta, reach = tail.aim.beta, 2 * float(np.hypot(error(tail), SAMPLING_ERROR))
    middle = beta if BETAS[0] < beta < BETAS[1] else beta + tail.slack
    low, high = min(middle - reach, BETAS[1]), max(middle + reach, BETAS[0])
    return Standing(
        name=target.label,
        target_beta=target.beta,
        beta=beta if beta == middle else None,
        beta_ci95=[low if low > BETAS[0] else None, high if high < BETAS[1] else None],
        verdict="meets" if low >= target.beta else "fails" if high < target.beta else "undecided",
    )


def _region(space: DesignSpace, tails: Sequence[Tail], targets: Sequence[Aim]) -> Region:
    scores = np.linspace(-EDGE, EDGE, GRID)
    designs = np.stack(np.meshgrid(scores, scores), axis=-1).reshape(-1, 2)
    across, up = space.values(np.column_stack([scores, scores])).T.tolist()
    cost, required = space.cost_and_required(designs)

    def grid(values: Array) -> list[list[float]]:
        rows = np.nan_to_num(values).reshape(GRID, GRID).tolist()
        return [[float(f"{value:.5g}") for value in row] for row in rows]

    return Region(
        across=across,
        up=up,
        margins={
            aim.label: grid(_least_on_sphere(tail, designs, aim.beta))
            for tail, aim in zip(tails, targets, strict=True)
        },
        required=[grid(each) for each in required.T],
        cost=grid(cost),
    )


def _least_on_sphere(tail: Tail, designs: Array, beta: float) -> Array:
    """To first order the quantile, at a small part of the cost of sampling each design."""
    basis = np.linalg.svd(tail.band, full_matrices=False)[2][:GRID_DIRECTIONS]
    stencil, u = 0.1 * np.vstack([0 * basis[0], basis]), np.zeros((len(designs), 1, basis.shape[1]))
    seen = []
    for _ in range(3):
        margins = tail.margins.mean_margins(tail.space.points(designs[:, None], u + stencil))
        values = tail.margins.combine(margins / tail.scales).reshape(len(designs), -1)
        seen.append(values[:, 0])
        slopes = values[:, 1:] - values[:, :1]
        u = -beta * (slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300) @ basis)[:, None]
    return np.min(seen[1:], axis=0)
