"""From each way of stating a distribution to its own parameters.

A conditional input passes arrays. An impossible entry then gives an impossible parameter, and no error.
"""

import math
from typing import Any

import numpy as np

from localsus_cli.errors import ConfigError
from localsus_cli.inputs.distributions.laws import scipy_law

Parameters = dict[str, Any]  # numbers, or arrays of them


class ParameterError(ConfigError):
    """A distribution that can't exist. `key` is the parameter to blame, if one is."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


def lognormal(mean: float, std: float, location: float) -> Parameters:
    excess = _excess(mean, location)
    variance = np.log1p((std / excess) ** 2)
    return {"mu": np.log(excess) - variance / 2, "sigma": np.sqrt(variance), "location": location}


def gumbel(mean: float, std: float) -> Parameters:
    return _shift_and_scale(mean, std, "gumbel_r")


def gumbel_min(mean: float, std: float) -> Parameters:
    return _shift_and_scale(mean, std, "gumbel_l")


def gev(mean: float, std: float, shape: float) -> Parameters:
    if _holds(shape >= 0.5):
        raise ParameterError("With a shape of 0.5 or more there is no std. Give location and scale.", "shape")
    return _shift_and_scale(mean, std, "genextreme", -shape) | {"shape": shape}


def weibull(mean: float, std: float, location: float) -> Parameters:
    return _power_of_exponential(mean, std, location, furthest=50.0)


def frechet(mean: float, std: float, location: float) -> Parameters:
    return _power_of_exponential(mean, std, location, furthest=-0.5 + 1e-9)


def gamma(mean: float, std: float, location: float) -> Parameters:
    excess = _excess(mean, location)
    return {"shape": (excess / std) ** 2, "scale": std**2 / excess, "location": location}


def gamma_by_rate(shape: float, rate: float, location: float) -> Parameters:
    return {"shape": shape, "scale": 1 / rate, "location": location}


def beta(mean: float, std: float, lower: float, upper: float) -> Parameters:
    if _holds((mean <= lower) | (mean >= upper)):
        raise ParameterError(f"The mean must lie between lower ({lower:g}) and upper ({upper:g}).", "mean")
    most = np.sqrt((mean - lower) * (upper - mean))
    if _holds(std >= most):
        raise ParameterError(f"With this mean and these bounds, std must be less than {most:.4g}.", "std")
    total, share = (most / std) ** 2 - 1, (mean - lower) / (upper - lower)
    return {"alpha": total * share, "beta": total * (1 - share), "lower": lower, "upper": upper}


def exponential(mean: float, std: float) -> Parameters:
    return {"scale": std, "location": mean - std}


def exponential_by_mean(mean: float, location: float) -> Parameters:
    return {"scale": _excess(mean, location), "location": location}


def exponential_by_rate(rate: float, location: float) -> Parameters:
    return {"scale": 1 / rate, "location": location}


def rayleigh(mean: float, std: float) -> Parameters:
    return _shift_and_scale(mean, std, "rayleigh")


def rayleigh_by_mean(mean: float, location: float) -> Parameters:
    return {"scale": _excess(mean, location) / math.sqrt(math.pi / 2), "location": location}


def uniform(mean: float, std: float) -> Parameters:
    return {"lower": mean - math.sqrt(3) * std, "upper": mean + math.sqrt(3) * std}


def triangular(mean: float, std: float, mode: float) -> Parameters:
    offset = mean - mode
    if _holds(std < (least := abs(offset) / math.sqrt(2))):
        raise ParameterError(f"With this mean and mode, std must be at least {least:.4g}.", "std")
    middle, half_width = mode + 1.5 * offset, np.sqrt(6 * std**2 - 0.75 * offset**2)
    return {"lower": middle - half_width, "mode": mode, "upper": middle + half_width}


def _holds(condition: Any) -> bool:
    return np.ndim(condition) == 0 and bool(condition)


def _excess(mean: float, location: float) -> float:
    if _holds(mean <= location):
        raise ParameterError(
            f"This distribution starts at {location:g}, so its mean must be greater than that. "
            "For a negative quantity, model its size and put the sign in the model.",
            "mean",
        )
    return mean - location


def _shift_and_scale(mean: float, std: float, name: str, *shapes: float) -> Parameters:
    standard = scipy_law(name, *shapes)
    scale = std / standard.std()
    return {"location": mean - scale * standard.mean(), "scale": scale}


def _power_of_exponential(mean: float, std: float, location: float, furthest: float) -> Parameters:
    """Weibull and Fréchet variables are E**t for a standard exponential E, with t = ±1/shape."""
    from scipy.optimize import brentq
    from scipy.special import gammaln

    excess = _excess(mean, location)
    if np.ndim(std / excess):
        powers = _powers(np.log1p((std / excess) ** 2), furthest)
        return {
            "shape": 1 / np.abs(powers),
            "scale": excess / np.exp(gammaln(1 + powers)),
            "location": location,
        }

    def mismatch(power: float) -> float:
        return gammaln(1 + 2 * power) - 2 * gammaln(1 + power) - math.log1p((std / excess) ** 2)

    nearest = math.copysign(1e-6, furthest)
    if not mismatch(nearest) < 0 < mismatch(furthest):
        raise ParameterError(f"No shape gives a cov of {std / excess:.3g}. Give shape and scale.", "std")
    power = brentq(mismatch, nearest, furthest, xtol=1e-18, maxiter=500)
    return {"shape": 1 / abs(power), "scale": excess / math.gamma(1 + power), "location": location}


def _powers(wanted: Any, furthest: float) -> Any:
    """Many roots at once: a start from a table, and two of Newton's steps."""
    from scipy.special import digamma, expit, gammaln

    def spread(power: Any) -> Any:
        return gammaln(1 + 2 * power) - 2 * gammaln(1 + power)

    steps = np.linspace(-14, 14, 1401)
    table = np.log(spread(furthest * expit(steps)))
    power = furthest * expit(np.interp(np.log(wanted), table, steps, left=np.nan, right=np.nan))
    for _ in range(2):
        power -= (spread(power) - wanted) / (2 * (digamma(1 + 2 * power) - digamma(1 + power)))
    return power
