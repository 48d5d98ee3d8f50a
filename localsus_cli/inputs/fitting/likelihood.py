"""The member of a family under which some data, censored ones too, are likeliest."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.families import family_of
from localsus_cli.inputs.distributions.marginal import Marginal, make_marginal
from localsus_cli.inputs.distributions.scipy_laws import scipy_family, shape_names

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
class Problem:
    """Data and a family in scipy's terms."""

    name: str
    shapes: tuple[str, ...]
    fixed: Parameters  # any of the shapes, `location` and `scale`
    values: Array
    below: Array  # the limits of the values that are only known to be smaller
    above: Array

    @classmethod
    def of(cls, family: str, held: Parameters, values: Array, below: Array, above: Array) -> Self:
        """Raises `ParameterError`."""
        if family in ("uniform", "triangular"):
            raise ParameterError(
                f"A fitted {family} distribution would end at the data, so nothing worse could ever happen. "
                "Give its bounds, or fit a family with tails.",
                "data",
            )
        name, shapes = _IN_SCIPY.get(family) or (family, shape_names(family))
        fixed = _fixed(family, shapes, held)
        if family in (*_FROM_ZERO, "beta"):
            start, end = fixed["location"], held.get("upper", 1) if family == "beta" else math.inf
            fix = "Give lower and upper" if family == "beta" else "Give a location below the data"
            outside = [f"{each:g}" for each in values[(values <= start) | (values >= end)]]
            outside += [f"below {each:g}" for each in below[below <= start]]
            outside += [f"above {each:g}" for each in above[above >= end]]
            if outside:
                raise ParameterError(
                    f"A {family} input can't be {outside[0]}, as the data are. {fix}, "
                    "or take another family.",
                    "data",
                )
            below, above = below[below < end], above[above > start]  # the others say nothing
        return cls(name, shapes, fixed, values, below, above)

    @property
    def family(self) -> Any:
        return scipy_family(self.name)

    @property
    def free(self) -> list[str]:
        return [key for key in (*self.shapes, "location", "scale") if key not in self.fixed]

    def maximum(self) -> Parameters:
        """Raises `ParameterError`."""
        # scipy's search starts near 1 and has absolute tolerances, so it gets the data on that scale.
        numbers = np.concatenate([self.values, self.below, self.above])
        origin = self.fixed.get("location", float(numbers.mean()))
        unit = self.fixed.get("scale") or float(np.sqrt(np.mean((numbers - origin) ** 2)))
        keywords = {
            f"f{index}": self.fixed[key] for index, key in enumerate(self.shapes) if key in self.fixed
        }
        keywords |= {"floc": 0.0} if "location" in self.fixed else {}
        keywords |= {"fscale": 1.0} if "scale" in self.fixed else {}
        data = ((each - origin) / unit for each in (self.values, self.below, self.above))
        *found, location, scale = _search(self.family, keywords, *data)
        return dict(zip(self.shapes, found, strict=True)) | {
            "location": origin + unit * location,
            "scale": unit * scale,
        }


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


def _search(
    family: Any, keywords: Parameters, values: Array, below: Array, above: Array
) -> tuple[float, ...]:
    from scipy import stats

    # From scipy's own start, the search for an extreme-value law often ends in a wrong corner.
    guesses = [0.0] if family.name == "genextreme" and "f0" not in keywords else []
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            found = family.fit(
                np.concatenate([values, below, above]), *guesses, **keywords, optimizer=_optimiser
            )
            # Limits that were taken for values give only a start. A simplex can collapse on a long way.
            for _ in range(2 * bool(len(below) + len(above))):
                data, start = stats.CensoredData(values, left=below, right=above), found
                found = stats.rv_continuous.fit(
                    family,
                    data,
                    *start[:-2],
                    loc=start[-2],
                    scale=start[-1],
                    **keywords,
                    optimizer=_optimiser,
                )
            parts = family.logpdf(values, *found), family.logcdf(below, *found), family.logsf(above, *found)
            if np.isfinite(np.concatenate(parts)).all():
                return found
    except (ValueError, RuntimeError, ArithmeticError):
        pass
    raise ParameterError("No member of this family fits the data. Hold a parameter, or take another.", "data")


def _optimiser(cost: Any, start: Array, args: tuple[Any, ...], disp: int) -> Array:
    return minimise(lambda point: cost(point, *args), np.asarray(start))


def minimise(cost: Callable[[Array], float], start: Array, tolerance: float = 1e-6) -> Array:
    """scipy's own first simplex is flat along any parameter that starts near 0."""
    from scipy.optimize import minimize

    simplex = start + 0.1 * np.vstack([np.zeros(len(start)), np.diag(np.maximum(np.abs(start), 1))])
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": tolerance / 100, "maxfev": 3000}
    return minimize(cost, start, method="Nelder-Mead", options=options).x


def marginal_of(family: str, own: Parameters) -> Marginal:
    """From the parameters of a `Problem`."""
    location, scale = own["location"], own["scale"]
    if family == "normal":
        own = {"mean": location, "std": scale}
    elif family == "lognormal":
        own = {"mu": math.log(scale), "sigma": own["sigma"], "location": location}
    elif family == "beta":
        own = {"alpha": own["alpha"], "beta": own["beta"], "lower": location, "upper": location + scale}
    elif family == "gev":
        own = own | {"shape": -own["shape"]}
    return make_marginal(family, own)
