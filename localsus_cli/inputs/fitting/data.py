"""A family fitted to measured values by maximum likelihood, and how well it fits."""

import contextlib
import math
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.families import family_of
from localsus_cli.inputs.distributions.marginal import Marginal, make_marginal
from localsus_cli.inputs.distributions.scipy_laws import scipy_family, shape_names

FEWEST_VALUES = 5
_RESAMPLES = 99
_MOST_TESTED = 2000
_CLEARLY_FITS = 10  # resamples that fit worse; after so many, the rest can't make the fit look poor

# scipy's name, and ours for its shapes.
_IN_SCIPY = {
    "normal": ("norm", ()),
    "lognormal": ("lognorm", ("sigma",)),
    "gumbel": ("gumbel_r", ()),
    "gumbel-min": ("gumbel_l", ()),
    "weibull": ("weibull_min", ("shape",)),
    "frechet": ("invweibull", ("shape",)),
    "gev": ("genextreme", ("shape",)),
    "gamma": ("gamma", ("shape",)),
    "beta": ("beta", ("alpha", "beta")),
    "exponential": ("expon", ()),
    "rayleigh": ("rayleigh", ()),
}
_FROM_ZERO = ("lognormal", "weibull", "frechet", "gamma", "exponential", "rayleigh")


@dataclass(frozen=True)
class Sample:
    """Measured values, in rising order, with the parameters that were held while the rest were fitted."""

    values: tuple[float, ...]
    source: str
    family: str
    held: tuple[tuple[str, float], ...] = ()

    @cached_property
    def fitted(self) -> Marginal:
        """Raises `ParameterError`."""
        return _fitted(self.family, self.values, self.held)

    @property
    def goodness(self) -> tuple[float, float]:
        """The Anderson–Darling statistic, and its p-value by refitting to samples of the fitted law."""
        return _goodness(self.family, self.values, self.held)


def check_enough(values: tuple[float, ...]) -> None:
    if len(values) < FEWEST_VALUES:
        raise ParameterError(
            f"Too few data: {len(values)}, where a fit needs at least {FEWEST_VALUES} values. "
            "Give more, or state the mean and std from experience.",
            "data",
        )
    if values[0] == values[-1]:
        raise ParameterError(f"All values are {values[0]:g}. For that, use distribution: constant.", "data")


@lru_cache(maxsize=64)
def _fitted(family: str, values: tuple[float, ...], held: tuple[tuple[str, float], ...]) -> Marginal:
    check_enough(values)
    return _fit(family, np.array(values), dict(held))


def _fit(family: str, values: Array, held: Parameters) -> Marginal:
    if family in ("uniform", "triangular"):
        raise ParameterError(
            f"A fitted {family} distribution would end at the data, so nothing worse could ever happen. "
            "Give its bounds, or fit a family with tails.",
            "data",
        )
    name, shapes = _IN_SCIPY.get(family) or (family, shape_names(family))
    fixed = _fixed(family, shapes, held)
    start, end = fixed.get("location", -math.inf), held.get("upper", 1) if family == "beta" else math.inf
    if family in (*_FROM_ZERO, "beta") and not start < values.min() <= values.max() < end:
        outside = values.min() if values.min() <= start else values.max()
        fix = "Give lower and upper" if family == "beta" else "Give a location below the data"
        raise ParameterError(
            f"A {family} input can't be {outside:g}, as the data are. {fix}, or take another family.", "data"
        )
    # scipy's search starts near 1 and has absolute tolerances, so it gets the data on that scale.
    origin = fixed.get("location", 0.0 if family in _FROM_ZERO else float(values.mean()))
    unit = fixed.get("scale") or float(np.sqrt(np.mean((values - origin) ** 2)))
    keywords = {f"f{index}": fixed[key] for index, key in enumerate(shapes) if key in fixed}
    keywords |= {"floc": 0.0} if "location" in fixed else {}
    keywords |= {"fscale": 1.0} if "scale" in fixed else {}
    *found, location, scale = _search(scipy_family(name), (values - origin) / unit, keywords)
    own = dict(zip(shapes, found, strict=True)) | {
        "location": origin + unit * location,
        "scale": unit * scale,
    }
    return make_marginal(family, _from_scipy(family, own))


def _fixed(family: str, shapes: tuple[str, ...], held: Parameters) -> Parameters:
    allowed = [*shapes, *(["lower", "upper"] if family == "beta" else ["location", "scale"])]
    allowed = [key for key in allowed if key in family_of(family).keys]
    if unused := [key for key in held if key not in allowed]:
        others = f" Only {', '.join(allowed)} can be held." if allowed else ""
        raise ParameterError(f"Unused key '{unused[0]}': the data decide it.{others}", unused[0])
    if family == "beta":
        lower = held.get("lower", 0.0)
        return held | {"location": lower, "scale": held.get("upper", 1.0) - lower}
    if family == "gev" and "shape" in held:
        return held | {"shape": -held["shape"]}
    return {"location": 0.0} | held if family in _FROM_ZERO else held


def _search(family: Any, values: Array, keywords: Parameters) -> tuple[float, ...]:
    # From scipy's own start, the search for an extreme-value law often ends in a wrong corner.
    guesses = [0.0] if family.name == "genextreme" and "f0" not in keywords else []
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            found = family.fit(values, *guesses, **keywords, optimizer=_minimise)
            if np.isfinite(family.logpdf(values, *found)).all():
                return found
    except (ValueError, RuntimeError):
        pass
    raise ParameterError("No member of this family fits the data. Hold a parameter, or take another.", "data")


def _minimise(cost: Any, start: Array, args: tuple[Any, ...], disp: int) -> Array:
    """scipy's own first simplex is flat along any parameter that starts near 0."""
    from scipy.optimize import minimize

    simplex = start + 0.1 * np.vstack([np.zeros(len(start)), np.diag(np.maximum(np.abs(start), 1))])
    options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-8, "maxfev": 3000, "disp": disp}
    return minimize(cost, start, args, "Nelder-Mead", options=options).x


def _from_scipy(family: str, own: Parameters) -> Parameters:
    location, scale = own["location"], own["scale"]
    if family == "normal":
        return {"mean": location, "std": scale}
    if family == "lognormal":
        return {"mu": math.log(scale), "sigma": own["sigma"], "location": location}
    if family == "beta":
        return {"alpha": own["alpha"], "beta": own["beta"], "lower": location, "upper": location + scale}
    return own | {"shape": -own["shape"]} if family == "gev" else own


@lru_cache(maxsize=64)
def _goodness(
    family: str, values: tuple[float, ...], held: tuple[tuple[str, float], ...]
) -> tuple[float, float]:
    """The resampling stops early, as Besag and Clifford (1991) do, since most fits are far from poor."""
    generator = np.random.default_rng(0)
    tested = generator.permutation(values)[:_MOST_TESTED]
    fitted = _fit(family, tested, dict(held))
    observed, worse = _anderson_darling(fitted, tested), 0
    for count in range(1, _RESAMPLES + 1):
        resample = fitted.to_physical(generator.normal(size=len(tested)))
        with contextlib.suppress(ParameterError):
            worse += _anderson_darling(_fit(family, resample, dict(held)), resample) >= observed
        if worse == _CLEARLY_FITS:
            return observed, worse / count
    return observed, (worse + 1) / (_RESAMPLES + 1)


def _anderson_darling(marginal: Marginal, values: Array) -> float:
    from scipy.special import log_ndtr

    z, count = np.clip(marginal.to_standard(np.sort(values)), -37, 37), len(values)
    return float(-count - np.arange(1, 2 * count, 2) @ (log_ndtr(z) + log_ndtr(-z[::-1])) / count)
