"""From the notation of other books and tools to our keys for an input.

The nearest spelling would mislead here: `log_mean` is not `mean`, and `lambda` differs by family.
"""

from collections.abc import Collection, Mapping
from typing import Any

from localsus_cli.config.fields import SettingError
from localsus_cli.inputs.families import ALIASES, FAMILIES
from localsus_cli.inputs.marginals import ways_to_give
from localsus_cli.text import fold_name, nearest_name, quoted

# Our key, then its other names as `fold_name` leaves them.
_ANY_FAMILY = {
    "distribution": "type dist",
    "std": "sd stdev stddev standarddeviation",
    "cov": "cv",
    "lower": "min low",
    "upper": "max high",
    "truncate": "bounds range",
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
    "uniform": {"lower": "a", "upper": "b"},
}
_NOT_THE_SAME = {
    "variance": "Give its square root as 'std'.",
    "median": "A median is not a mean.",
}


def refuse_other_notation(entry: Mapping[str, Any], keys: Collection[str]) -> None:
    """Raises `SettingError` at a key that is not among `keys`, or that the family calls otherwise."""
    stated = fold_name(str(entry.get("distribution")))
    family = next((name for name in FAMILIES if fold_name(name) == stated), None)
    family = family or next((name for alias, name in ALIASES.items() if fold_name(alias) == stated), None)
    if stated.startswith("trunc"):
        raise SettingError("Name the plain distribution, and add truncate: [lower, upper].", "distribution")
    own, ways = (FAMILIES[family].keys, ways_to_give(family)) if family in FAMILIES else ([], "")
    synonyms = [*_BY_FAMILY.get(family or "", {}).items(), *_ANY_FAMILY.items()]
    for key in entry:
        meant = next((ours for ours, others in synonyms if fold_name(key) in others.split()), None)
        if (key in keys and not meant) or ":" in key:
            continue
        meant = meant or nearest_name(key, [*own, *_ANY_FAMILY, "size"] if own else keys)
        hint = _NOT_THE_SAME.get(fold_name(key)) or (f"Did you mean '{meant}'?" if meant else "")
        raise SettingError(" ".join(filter(None, [f"Unknown key {quoted(key)}.", hint, ways])), key)
