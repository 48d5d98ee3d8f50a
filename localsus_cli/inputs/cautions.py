"""Warnings about inputs that are possible, but may make P_F wrong."""

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.inputs.dependence.copulas import Dependence, StudentCopula
from localsus_cli.inputs.distributions.exceedance import Exceedance
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.random_fields import expand
from localsus_cli.inputs.fitting.data import Sample
from localsus_cli.inputs.variable import Variable

_SMALL_SAMPLE = 20
_POOR_FIT = 0.02  # a p-value
_FAR_BEYOND = 0.1  # the number of values that a sample of this size would be expected to have out there
_MUCH_OF_FAILURE = 0.3
_RAISED = 1.0  # a normal score
_NOTICEABLE_CORRELATION = 0.01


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
    is_predictive = getattr(variable.marginal, "is_predictive", False)
    if len(sample.values) < _SMALL_SAMPLE and not is_predictive:
        found.append(
            Diagnostic(
                "few-data",
                f"{name} is fitted to only {len(sample.values)} "
                f"{'exact ' * (sample.size > len(sample.values))}values. P_F leaves out how uncertain its "
                "parameters are, and so tends to be too low. fit: predictive includes that.",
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
    return found if is_predictive else found + _fitted_ends(name, sample)


def _fitted_ends(name: str, sample: Sample) -> list[Diagnostic]:
    ends, is_heavy = sample.ends, sample.family == "gev" and sample.fitted.parameters["shape"] > 0
    is_at_data = any(map(sample.touches, ends))
    if not ends or (is_heavy and not is_at_data):
        return []
    return [
        Diagnostic(
            "fit-ends",
            f"The fit of {name} ends at {' and '.join(f'{end:.4g}' for end in ends)}"
            f"{', right at its data' * is_at_data}, so nothing beyond can happen. If failure lies that way, "
            "P_F may be far too low: give fit: predictive, or compare with a family that has no such end.",
            casts_doubt=is_at_data,
        )
    ]


def dependence_warnings(dependence: Dependence) -> list[Diagnostic]:
    copula = dependence.nataf
    if not (isinstance(copula, StudentCopula) and copula.kind == "pearson"):
        return []
    if not (hidden := copula.hidden_correlation()) or abs(hidden[2]) < _NOTICEABLE_CORRELATION:
        return []
    text = (
        "{} and {} have a Pearson correlation of {:.2g}, not 0: under a t copula a 0 is the copula's own "
        "parameter, and the extremes of skewed inputs still coincide. Their Kendall's tau is 0, which "
        "correlation_kind: kendall says."
    )
    return [Diagnostic("not-uncorrelated", text.format(*hidden))]


def curve_warnings(variable: Variable, failures: Array, weights: Array) -> list[Diagnostic]:
    """`failures` holds the physical columns of a hazard curve's variable."""
    law, largest = variable.marginal, failures.max(axis=1)
    assert isinstance(law, Marginal) and isinstance(law.curve, Exceedance)
    first, *_, last = law.curve.values
    # An input that doesn't drive failure is below its curve then, as it mostly is.
    below = (largest < first) & (law.to_standard(largest) > _RAISED)
    for side, outside, end in (("above", largest > last, last), ("below", below, first)):
        if (share := weights @ outside / weights.sum()) >= _MUCH_OF_FAILURE:
            text = (
                f"{share:.0%} of P_F lies {side} {end:g}, where the hazard curve of {variable.name} ends and "
                "its line is carried on. Extend the curve."
            )
            return [Diagnostic("beyond-curve", text)]
    return []


def extrapolation_warnings(variable: Variable, failures: Array, weights: Array) -> list[Diagnostic]:
    """`failures` holds the variable's physical columns."""
    assert variable.sample is not None
    sample, found = variable.sample, []
    data = sorted((*sample.values, *sample.below, *sample.above))
    rare = np.array([_FAR_BEYOND / len(data)])
    law = sample.fitted.law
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
                    f"{sample.family} family, which the data can't confirm. Try another family too.",
                )
            )
    return found
