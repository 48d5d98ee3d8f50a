"""From the notation of other books and tools to our distributions and keys.

The nearest spelling would mislead here: `log_mean` is not `mean`, and `lambda` differs by family.
"""

from collections.abc import Collection, Mapping
from typing import Any

from localsus_cli.config.fields import SettingError, choose, to_text
from localsus_cli.inputs.distributions.conversions import ParameterError
from localsus_cli.inputs.distributions.families import ALIASES, FAMILIES, family_of, ways_to_give
from localsus_cli.inputs.distributions.scipy_laws import SCIPY, scipy_family, scipy_names
from localsus_cli.text import fold_name, name_hint, nearest_name, quoted

TABLE_KEYS = {
    "discrete": ("values", "probabilities"),
    "histogram": ("edges", "counts"),
    "exceedance": ("values", "probabilities", "return_periods"),
}
BY_VALUE = ("constant", "formula")
DISTRIBUTIONS = [*FAMILIES, *TABLE_KEYS, *BY_VALUE, "process"]

_IN_SCIPY = {
    "studentt": "t",
    "student": "t",
    "gpd": "genpareto",
    "generalizedpareto": "genpareto",
    "binomial": "binom",
}

# Our key, then its other names as `fold_name` leaves them.
_ANY_FAMILY = {
    "distribution": "type dist",
    "std": "sd stdev stddev standarddeviation",
    "cov": "cv",
    "lower": "min low",
    "upper": "max high",
    "truncate": "bounds range",
    "maximum_of": "maxof",
    "minimum_of": "minof",
    "quantiles": "quantile fractile fractiles percentile percentiles",
}
_EXTREME = {"location": "mu u", "scale": "beta sigma", "shape": "xi"}
_BY_FAMILY = {
    "normal": {"mean": "loc location", "std": "scale"},
    "lognormal": {
        "mu": "lambda mulog logmu logmean meanlog muln",
        "sigma": "zeta sigmalog logsigma logstd stdlog sdlog sigmaln",
    },
    **dict.fromkeys(["gumbel", "gumbel-min", "gev"], _EXTREME),
    "weibull": {"shape": "k", "scale": "lambda eta"},
    "gamma": {"shape": "k alpha", "scale": "theta", "rate": "lambda"},
    "beta": {"alpha": "a", "beta": "b"},
    "exponential": {"rate": "lambda"},
    "rayleigh": {"scale": "sigma"},
    "discrete": {"probabilities": "p weights probs probability", "values": "states"},
    "histogram": {"edges": "bins", "counts": "frequencies weights probabilities"},
    "exceedance": {
        "probabilities": "p probs probability poe rates",
        "values": "levels intensities",
        "return_periods": "returnperiod periods years",
    },
    "formula": {"value": "formula expression"},
    "uniform": {"lower": "a", "upper": "b"},
}
_OF_SOME_FAMILY = {
    *(key for family in FAMILIES.values() for key in family.keys),
    *(key for keys in TABLE_KEYS.values() for key in keys),
    *("loc", "shapes", "value", "file"),
}
_NOT_THE_SAME = {
    "variance": "Give its square root as 'std'.",
    "median": "A median is not a mean.",
}


def choose_distribution(value: object) -> str:
    text = to_text(value).strip()
    if text.lower().startswith(SCIPY):
        name = text[len(SCIPY) :].removeprefix("stats.").lower()
        if name not in scipy_names():
            raise ValueError(
                f"scipy.stats has no distribution {quoted(name)}. {name_hint(name, scipy_names())}"
            )
        try:
            scipy_family(name)
        except ParameterError as error:
            raise ValueError(str(error)) from None
        return SCIPY + name
    if fold_name(text).startswith("trunc"):
        raise ValueError("Name the plain distribution, and add truncate: [lower, upper].")
    try:
        return choose(text, DISTRIBUTIONS, "distribution", ALIASES)
    except ValueError as error:
        if (name := _IN_SCIPY.get(fold_name(text), text.lower())) in scipy_names():
            ways = ways_to_give(SCIPY + name) if hasattr(scipy_family(name), "pdf") else ""
            raise ValueError(
                f"Unknown distribution {quoted(text)}. Did you mean '{SCIPY}{name}'? {ways}".strip()
            ) from None
        raise ValueError(f"{error} Any family of scipy.stats is scipy.NAME.") from None


def own_keys(family: str) -> list[str]:
    if family in TABLE_KEYS:
        return [*TABLE_KEYS[family], "file"]
    if family == "process":
        return ["process"]
    return ["value"] if family in BY_VALUE else family_of(family).keys


def refuse_other_notation(entry: Mapping[str, Any], keys: Collection[str]) -> str | None:
    """The family. Raises `SettingError` at a key that is not among `keys`, or that it calls otherwise."""
    try:
        family = choose_distribution(entry["distribution"]) if "distribution" in entry else None
    except (ValueError, ParameterError) as error:
        raise SettingError(str(error), "distribution") from None
    own = own_keys(family) if family else []
    ways = ways_to_give(family) if family and family not in (*TABLE_KEYS, *BY_VALUE, "process") else ""
    synonyms = [*_BY_FAMILY.get(family or "", {}).items(), *_ANY_FAMILY.items()]
    general = [key for key in keys if key not in _OF_SOME_FAMILY] if own else keys
    for key in entry:
        meant = next((ours for ours, others in synonyms if fold_name(key) in others.split()), None)
        if key in own or (key in keys and key != "shapes" and not meant) or ":" in key:
            continue
        meant = meant or nearest_name(key, [*own, *_ANY_FAMILY, *general])
        hint = _NOT_THE_SAME.get(fold_name(key)) or (f"Did you mean '{meant}'?" if meant else "")
        median = "Or give quantiles: {50%: ...}." * (fold_name(key) == "median")
        raise SettingError(" ".join(filter(None, [f"Unknown key {quoted(key)}.", hint, ways, median])), key)
    return family
