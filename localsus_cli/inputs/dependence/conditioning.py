"""Which inputs the formulas of others read, and where those must give a distribution or a number."""

import math
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conditional import Conditional, fixed_marginal
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.scipy_laws import SCIPY, can_vary, shape_names
from localsus_cli.inputs.variable import InputError, Variable

_RADIUS = 7.0  # a probability of 1e-12
_DIRECTIONS = 64
_MOST_VALUES = 2_000_000


def find_ancestors(variables: Sequence[Variable]) -> dict[str, set[str]]:
    """For each conditional or derived input, the random ones that it rests on. Parents come first."""
    random = {variable.name for variable in variables if variable.is_random}
    varying = random | {variable.name for variable in variables if variable.is_derived}
    parents = {
        each.name: sorted(
            (each.marginal.reads if isinstance(each.marginal, Conditional) else each.reads) & varying
        )
        for each in variables
        if isinstance(each.marginal, Conditional) or each.is_derived or each.process
    }
    ancestors: dict[str, set[str]] = {}
    for name in in_order(parents, "parameters", "Give one of them numbers as parameters."):
        ancestors[name] = (random & {*parents[name]}).union(
            *(ancestors.get(each, ()) for each in parents[name])
        )
    return ancestors


def in_order(parents: Mapping[str, Sequence[str]], what: str, fix: str) -> list[str]:
    """The keys, each after its parents. Raises `InputError` for a circle."""
    try:
        return [name for name in TopologicalSorter(parents).static_order() if name in parents]
    except CycleError as error:
        first, *others = error.args[1][::-1]
        circle = f"{first} depends on {', which depends on '.join(others)}"
        raise InputError(f"The {what} go in a circle: {circle}. {fix}", first) from None


def trusted_radius(dimensions: int) -> float:
    """Within this distance in its parents' dimensions, a conditional input must have a distribution."""
    return max(_RADIUS, math.sqrt(dimensions) + 3)


def trial_points(dimensions: int, width: int) -> Array:
    """Rays to that distance, the likeliest points first, for a transform that is `width` columns wide."""
    if not dimensions:
        return np.zeros((1, 0))
    scattered = np.random.default_rng(0).normal(size=(_DIRECTIONS * (dimensions > 1), dimensions))
    rays = np.vstack([np.ones(dimensions), np.eye(min(dimensions, _DIRECTIONS), dimensions), scattered])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    steps = int(np.clip(_MOST_VALUES / width / len(rays) / 2, 3, 4000 / len(rays)))
    typical = np.linspace(0, 0.999 * trusted_radius(dimensions), steps)[:, None, None] * scattered
    rare = np.linspace(0, 0.999 * _RADIUS, steps)[:, None, None] * rays
    points = np.concatenate([rare, -rare, typical], axis=1).reshape(-1, dimensions)
    return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]


def check_varying_shapes(variable: Variable, median: Array) -> None:
    law = variable.marginal
    if not isinstance(law, Conditional) or not law.family.startswith(SCIPY):
        return
    shapes = {key: law.numbers_at(median)[key] for key in shape_names(law.family)}
    if (varying := [key for key in shapes if key in law.rules]) and not can_vary(law.family, shapes):
        raise InputError(
            f"scipy has no quick and precise quantiles for {law.family}, so its shape can't vary. Let its "
            "location or scale vary, or take another family.",
            variable.name,
            varying[0],
        )


def impossible_input(
    variable: Variable, point: Array, entry: int, names: Sequence[str], distance: float
) -> InputError:
    """Says what the parameters are at this physical point, and why no distribution has them."""
    law, key = variable.marginal, None
    if isinstance(law, Conditional):
        values = law.numbers_at(point, entry)
        cause = "Its values are beyond the limit of floating point."
        try:
            fixed_marginal(law.family, values)
        except ParameterError as error:
            cause, key = str(error).split(". ")[0].rstrip(".") + ".", error.key
        found = " and ".join(
            f"{key} is {values[key]:.4g}" for key in ([key] if key in law.rules else law.rules)
        )
    elif variable.process:
        found, cause = (
            "the process has no value",
            "Its spectrum is negative, or it or the envelope is not finite.",
        )
    else:
        found, cause = "the formula gives no finite number", "No model can be given that."
    reads = law.reads if isinstance(law, Conditional) else variable.reads
    parents = [f"{name} = {value:.4g}" for name, value in zip(names, point, strict=True) if name in reads]
    where = f" at {', '.join(parents)}" * bool(parents)
    rarity = f", {distance:.1f} standard deviations from the median" * (distance > 0)
    fix = "Keep the formula in range with max or min" + ", or truncate what it reads" * (distance > 0)
    return InputError(
        f"For {variable.columns[entry]}, {found}{where}{rarity}. {cause} {fix}.", variable.name, key
    )
