"""Signs that a model's one number is the least of criteria in very different units.

The criterion in the larger unit then shows only where it already fails, and a sampler may never be led there.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic

CLIFF = 1000.0  # times the largest safe g
FITTED_RUNS = 1000
FEWEST_RUNS = 100
MOST_PAIRED_INPUTS = 12
CLOSE_FIT = 1e-3  # of the variance of g may stay unexplained, if an input is to be called idle
CHANCE = 4.0  # times the effect that a fit's errors alone would give an input
MOST_NAMED = 5
_REMEDY = (
    "If the model returns the least of several criteria in different units, P_F may be too low, and costs "
    "more calls: return each by itself, name them in responses, and put the criteria in g."
)


def cliff_warning(values: Array) -> Diagnostic | None:
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        return None
    deep = values[values < -CLIFF * values.max()]
    # A stand-in for a diverged run, such as -1e6, is one round number.
    if not any(value != float(f"{value:.4g}") for value in deep.tolist()) or (
        len(deep) > 1 and not np.ptp(deep)
    ):
        return None
    text = f"g is at most {values.max():.2g} where it is safe, but fell to {deep.min():.2g}. {_REMEDY}"
    return Diagnostic("cliff", text, casts_doubt=True)


def idle_warning(names: Sequence[str], physical: Array, values: Array) -> Diagnostic | None:
    """For runs that sample the inputs at random, with no probes."""
    sound = np.flatnonzero(np.isfinite(values))[:FITTED_RUNS]
    physical, values = physical[sound], values[sound]
    if len(values) < FEWEST_RUNS or not np.ptp(values):
        return None
    columns = np.flatnonzero(np.ptp(physical, axis=0))
    terms = [(column,) * power for column in columns.tolist() for power in (1, 2, 3)]
    terms += itertools.combinations(columns.tolist(), 2) if len(columns) <= MOST_PAIRED_INPUTS else ()
    if not 0 < 2 * len(terms) < len(values):
        return None
    scaled = (physical - physical.mean(axis=0)) / np.maximum(physical.std(axis=0), 1e-300)
    basis = np.column_stack([np.ones(len(values)), *(scaled[:, term].prod(axis=1) for term in terms)])
    targets = (values - values.mean()) / np.abs(values - values.mean()).max()
    inverse = np.linalg.pinv(basis.T @ basis, hermitian=True)
    coefficients = inverse @ (basis.T @ targets)
    noise = max(np.mean((targets - basis @ coefficients) ** 2), 1e-18 * targets.var())
    if noise > CLOSE_FIT * targets.var():
        return None
    idle = []
    for column in columns.tolist():
        own = [place for place, term in enumerate(terms, start=1) if column in term]
        effect = coefficients[own] @ np.linalg.pinv(inverse[np.ix_(own, own)]) @ coefficients[own]
        idle += [names[column]] * bool(effect < CHANCE * len(own) * noise)
    more = f" and {len(idle) - MOST_NAMED} more" * (len(idle) > MOST_NAMED)
    text = f"g did not change with {', '.join(idle[:MOST_NAMED])}{more} at typical inputs. {_REMEDY}"
    return Diagnostic("idle-inputs", text, casts_doubt=True) if idle else None
