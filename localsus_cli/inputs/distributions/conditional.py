"""Inputs whose parameters are formulas of other inputs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.inputs.distributions.conversions import ParameterError, Parameters
from localsus_cli.inputs.distributions.families import cov_to_std, family_of, find_form
from localsus_cli.inputs.distributions.marginal import Interval, Marginal, make_marginal

CUT_KEYS = ("truncate.lower", "truncate.upper")
COMPOUND_KEYS = ("occurrence", "maximum_of", "minimum_of")


@dataclass(frozen=True)
class Rule:
    """A parameter as a picklable function of all physical columns: `(n, 1)`, or `(n, size)`."""

    text: str
    reads: frozenset[str]
    compute: Callable[[Array], Array] = field(compare=False)


@dataclass(frozen=True)
class Conditional:
    family: str
    stated: tuple[tuple[str, float | Rule], ...]  # the keys of a form, `CUT_KEYS` and `COMPOUND_KEYS`

    @property
    def rules(self) -> dict[str, Rule]:
        return {key: value for key, value in self.stated if isinstance(value, Rule)}

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(name for rule in self.rules.values() for name in rule.reads)

    def values(self, x: Array) -> Parameters:
        """Each parameter as a number, or as an array with a row for each point."""
        return dict(self.stated) | {key: rule.compute(x) for key, rule in self.rules.items()}

    def given(self, x: Array) -> tuple[Marginal, Mask]:
        """The law at each point, and whether it exists."""
        stated, truncation, compound = split_keys(self.values(x))
        with np.errstate(all="ignore"):
            if "cov" in stated:
                stated["std"] = stated.pop("cov") * np.abs(stated["mean"])
            form = find_form(self.family, stated)
            parameters = form.to_parameters(**(form.defaults | stated))
        known = stated | parameters
        positive = [known[key] for key in family_of(self.family).positive if key in known]
        conditions = [value > 0 for value in [*positive, *compound.values()]]
        conditions += [*map(np.isfinite, known.values()), truncation[0] < truncation[1]]
        conditions += [value <= 1 if key == "occurrence" else value >= 1 for key, value in compound.items()]
        exists = np.logical_and.reduce(np.broadcast_arrays(np.ones((len(x), 1), bool), *conditions))
        marginal = Marginal(self.family, tuple(parameters.items()), truncation)
        return _compounded(marginal, compound), exists

    def numbers_at(self, point: Array, entry: int = 0) -> dict[str, float]:
        """The parameters of one entry at one physical point, as `fixed_marginal` takes them."""
        values = {key: np.ravel(value) for key, value in self.values(point[None]).items()}
        return {key: float(each[entry % len(each)]) for key, each in values.items()}

    def check_keys(self) -> None:
        find_form(self.family, cov_to_std(dict.fromkeys(split_keys(dict(self.stated))[0], 1.0)))


def split_keys(values: Mapping[str, Any]) -> tuple[Parameters, Interval, Parameters]:
    """The keys of the family's form, the truncation, and the `COMPOUND_KEYS`."""
    lower, upper = CUT_KEYS
    return (
        {key: value for key, value in values.items() if key not in (*CUT_KEYS, *COMPOUND_KEYS)},
        (values.get(lower, -math.inf), values.get(upper, math.inf)),
        {key: value for key, value in values.items() if key in COMPOUND_KEYS},
    )


def fixed_marginal(family: str, values: Mapping[str, float]) -> Marginal:
    """From the keys of a `Conditional`, once they all are numbers. Raises `ParameterError`."""
    for key, value in values.items():
        if math.isnan(value) or (math.isinf(value) and key not in CUT_KEYS):
            raise ParameterError(f"{key} must be a finite number.", key)
    stated, truncation, compound = split_keys(values)
    return compound_marginal(make_marginal(family, stated, truncation), compound)


def compound_marginal(marginal: Marginal, compound: Mapping[str, float]) -> Marginal:
    if not 0 < compound.get("occurrence", 1) <= 1:
        raise ParameterError("occurrence is a probability: above 0, and at most 1.", "occurrence")
    for key in ("maximum_of", "minimum_of"):
        if compound.get(key, 1) < 1:
            raise ParameterError(f"{key} is a number of repetitions, so it must be at least 1.", key)
    return _compounded(marginal, compound)


def _compounded(marginal: Marginal, compound: Mapping[str, Any]) -> Marginal:
    repeats = -compound["minimum_of"] if "minimum_of" in compound else compound.get("maximum_of", 1.0)
    return replace(marginal, occurrence=compound.get("occurrence", 1.0), repeats=repeats)
