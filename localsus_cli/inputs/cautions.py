"""Warnings about inputs that are possible, but may make P_F wrong."""

import math

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.random_fields import expand
from localsus_cli.inputs.variable import Variable

_SMALL_SAMPLE = 20
_POOR_FIT = 0.02  # a p-value
_FAR_BEYOND = 0.1  # the number of values that a sample of this size would be expected to have out there
_MUCH_OF_FAILURE = 0.3


def standing_warnings(variable: Variable) -> list[Diagnostic]:
    name, sample, found = variable.name, variable.sample, []
    if variable.field and (kept := expand(variable.field).variance_kept) < 1 - 1e-6:
        found.append(
            Diagnostic(
                "field-truncated",
                f"The field {name} keeps {100 * kept:.4g}% of its variance, so it is smoother than stated. "
                "P_F is too low if g reads its worst point or differences between points. "
                "Remove 'variance' to keep it all.",
                casts_doubt=True,
            )
        )
    if sample is None:
        return found
    if len(sample.values) < _SMALL_SAMPLE:
        found.append(
            Diagnostic(
                "few-data",
                f"{name} is fitted to only {len(sample.values)} values. P_F leaves out how uncertain its "
                "parameters are, and so tends to be too low.",
                casts_doubt=True,
            )
        )
    if (p_value := sample.goodness[1]) <= _POOR_FIT:
        found.append(
            Diagnostic(
                "poor-fit",
                f"The {sample.family} distribution fits the data of {name} poorly "
                f"(Anderson–Darling p ≤ {p_value:.2g}). "
                "Look for slips in the data, or take another family.",
                casts_doubt=True,
            )
        )
    if sample.family == "gev" or sample.family.startswith("scipy."):
        found += _fitted_ends(name, sample.fitted, dict(sample.held))
    return found


def _fitted_ends(name: str, fitted: Marginal, held: dict[str, float]) -> list[Diagnostic]:
    ends = [end for end in fitted.support if math.isfinite(end) and end != held.get("location")]
    if not ends or (fitted.family == "gev" and fitted.parameters["shape"] > 0):
        return []
    return [
        Diagnostic(
            "fit-ends",
            f"The fit of {name} ends at {' and '.join(f'{end:.4g}' for end in ends)}, "
            "so nothing beyond can happen. "
            "If failure lies that way, P_F may be far too low: compare with a family that has no such end.",
            casts_doubt=True,
        )
    ]


def extrapolation_warnings(variable: Variable, failures: Array, weights: Array) -> list[Diagnostic]:
    """`failures` holds the variable's physical columns."""
    assert variable.sample is not None
    data, found = variable.sample.values, []
    rare = np.array([_FAR_BEYOND / len(data)])
    law = variable.sample.fitted.law
    sides = (
        ("down", data[0], (failures < min(data[0], law.ppf(rare)[0])) & (failures != 0)),
        ("up", data[-1], (failures > max(data[-1], law.isf(rare)[0])) & (failures != 0)),
    )
    for direction, end, beyond in sides:
        shares = weights @ beyond / weights.sum()
        if shares[column := int(shares.argmax())] >= _MUCH_OF_FAILURE:
            typical = np.average(failures[:, column], weights=weights * beyond[:, column])
            found.append(
                Diagnostic(
                    "beyond-data",
                    f"Failure lies far beyond the data of {variable.name}: at about {typical:.4g}, while its "
                    f"{len(data)} values reach {direction} to {end:.4g}. P_F rests on the tail of the "
                    f"{variable.sample.family} family, which the data can't confirm. Try another family too.",
                )
            )
    return found
