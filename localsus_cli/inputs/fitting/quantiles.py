"""The member of a family that has stated quantiles, such as a 5% characteristic value."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.families import Form, check_values, family_of
from localsus_cli.inputs.distributions.marginal import make_marginal

_POSITIONS = ("mean", "location", "mode")
_SPREADS = ("std", "scale")
_MISS = 1e6  # the residual of parameters that give no distribution


def fit_quantiles(family: str, given: Parameters, quantiles: Mapping[float, float]) -> Parameters:
    """`given`, completed to a form. Raises `ParameterError`."""
    from scipy.optimize import least_squares
    from scipy.special import ndtri

    probabilities, values = np.array(sorted(quantiles.items())).T
    if (np.diff(values) <= 0).any():
        raise ParameterError(
            "Quantiles must rise with their probability, which is that of lying below the value.", "quantiles"
        )
    check_values(family_of(family), given)
    if given.get("cov", 1) <= 0:
        raise ParameterError("cov must be greater than 0.", "cov")
    z = ndtri(probabilities)
    centre, spread = _as_if_normal(given, z, values)
    for unknown, start in _attempts(family, given, len(z)):

        def complete(steps: Array, unknown: list[str] = unknown) -> Parameters:
            found = (
                _value(family, key, step, centre, spread) for key, step in zip(unknown, steps, strict=True)
            )
            return given | dict(zip(unknown, found, strict=True))

        def residuals(steps: Array) -> Array:
            try:
                return (make_marginal(family, complete(steps)).to_physical(z) - values) / spread
            except (ParameterError, OverflowError):
                return np.full(len(z), _MISS)

        with np.errstate(all="ignore"):
            best = least_squares(residuals, start, method="lm", xtol=1e-14, ftol=1e-14, max_nfev=60)
        if np.abs(best.fun).max() < 1e-8:
            if np.linalg.svd(best.jac, compute_uv=False)[-1] < 1e-6:
                raise ParameterError(
                    f"Many {family} distributions have these values. Give another quantile, or cov or std.",
                    "quantiles",
                )
            return complete(best.x)
    stated = [f"{key} {value:g}" for key, value in given.items()]
    stated += [
        f"{100 * below:.10g}% below {value:g}" for below, value in zip(probabilities, values, strict=True)
    ]
    raise ParameterError(
        f"No {family} distribution has {' and '.join(stated)}. Check the values, or take another family.",
        "quantiles",
    )


def _as_if_normal(given: Parameters, z: Array, values: Array) -> tuple[float, float]:
    """A mean and a std to start from."""
    mean = given.get("mean")
    if len(z) > 1:
        spread = (values[-1] - values[0]) / (z[-1] - z[0])
    elif "std" in given:
        spread = given["std"]
    elif mean is not None and z[0] and mean != values[0]:
        spread = abs((values[0] - mean) / z[0])
    else:
        spread = min(given.get("cov", 0.1), 0.3) * abs(values[0]) or 1.0
    return float(np.mean(values - z * spread)), float(spread)


def _attempts(family: str, given: Parameters, count: int) -> Iterator[tuple[list[str], Array]]:
    """The keys to solve for, and where to start."""
    stated = {"std" if key == "cov" else key for key in given}
    forms = [form for form in family_of(family).forms if stated <= set(form.keys)]
    choices = [keys for form in forms if len(keys := _missing(form, stated)) == count]
    choices = choices or [
        keys[:count]
        for form in forms
        if len(_missing(form, stated)) < count <= len(keys := [key for key in form.keys if key not in stated])
    ]
    if not choices:
        needed = min((len(_missing(form, stated)) for form in forms), default=0)
        fix = "Add a quantile, or cov or std." if needed > count else "Leave out a quantile or a parameter."
        beside = f" beside {', '.join(given)}" if given else ""
        raise ParameterError(
            f"{count} quantile{'s' * (count > 1)}{beside} can't define a {family} distribution. {fix}",
            "quantiles",
        )
    for start, unknown in product((0.0, 1.0, -1.0, 3.0), choices):
        yield unknown, np.full(count, start)


def _missing(form: Form, stated: set[str]) -> list[str]:
    return [key for key in form.required if key not in stated]


def _value(family: str, key: str, step: float, centre: float, spread: float) -> float:
    """Each parameter on a scale on which steps of about 1 are apt."""
    if key in _POSITIONS or (key, family) == ("mu", "normal"):
        return centre + spread * step
    if key in ("lower", "upper"):
        return centre + spread * (2 + step) * (1 if key == "upper" else -1)
    if key == "mu":
        return math.log(abs(centre) or 1) + step
    if key in _SPREADS or (key, family) == ("sigma", "normal"):
        return spread * math.exp(step)
    return math.exp(step) if key in family_of(family).positive else 0.1 + step
