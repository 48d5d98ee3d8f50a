"""A structure over time, and what was seen of it. A run of the model is one instant of such a life."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.expressions.expression import Expression
from localsus_cli.inputs.descriptions import InputSummary
from localsus_cli.inputs.distributions.conditional import Conditional
from localsus_cli.inputs.distributions.held import Held
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.random_fields import RandomField
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.variable import Variable

Setting = Mapping[str, tuple[float, ...]]  # one value for an input, or one for each of its entries


@dataclass(frozen=True)
class Observation:
    """Either `survived`, or a `reading`: with a `value` it was measured, and without it is a likelihood."""

    name: str = field(repr=False)
    at: Setting  # with the time, if there is one
    period: int
    survived: bool | None = None
    reading: str | None = None
    value: float | None = None
    std: float | None = None
    cov: float | None = None
    reads: frozenset[str] = field(default=frozenset(), repr=False)  # the names of inputs and outputs
    formula: Expression | None = field(default=None, repr=False)  # of a reading that needs no model

    @property
    def reads_outputs(self) -> bool:
        return self.reading is not None and self.formula is None


@dataclass(frozen=True)
class Life:
    """Without `service_life` it has one period, whose time is None."""

    times: tuple[float | None, ...] = (None,)  # at which the structure is judged
    past: int = 0  # the number of those that it is known to have stood
    time: str | None = None  # the input
    renewed: tuple[str, ...] = ()
    fields: Mapping[str, RandomField] = field(default_factory=dict)  # the inputs correlated in time
    observations: tuple[Observation, ...] = ()

    def values_set(self, name: str) -> set[float]:
        return {value for each in self.observations for value in each.at.get(name, ())}

    @property
    def readings(self) -> tuple[str, ...]:
        """The expressions that need the model's outputs."""
        return tuple(dict.fromkeys(each.reading or "" for each in self.observations if each.reads_outputs))


class Instants(Inputs):
    """The inputs of one run. The time, and each constant that an observation sets, is a discrete one here.

    Its points are no sample of anything: a life's sampler puts them together.
    """

    def __init__(self, stated: Inputs, life: Life, variables: Sequence[Variable], *joining: Any) -> None:
        """`stated` are the inputs with those still constant. The rest is as for `Inputs`."""
        self.stated, self.life = stated, life
        medians = stated.to_physical(np.zeros(stated.dimension))
        self.usual: Setting = {  # the values of those constants
            each.name: tuple(medians[stated.spans[each.name]])
            for each in variables
            if each.is_random and each.name not in stated.groups
        }
        super().__init__([self._held(each) for each in variables], *joining)
        self.own: Indices = np.array([each for name in stated.groups for each in self.groups[name]], np.intp)

    def _held(self, variable: Variable) -> Variable:
        law, values = variable.marginal, self.life.values_set(variable.name)
        if values and variable.name in self.stated.groups and isinstance(law, Marginal):
            return replace(variable, marginal=Held.of(law, values))
        return variable

    def sources_of(self, names: Iterable[str]) -> Indices:
        # Nothing between a test's value and the usual one needs probing.
        return super().sources_of(each for each in names if each == self.life.time or each not in self.usual)

    def dimensions_behind(self, names: Collection[str]) -> Indices:
        """Those that move these inputs, through any formulas."""
        return self.sources_of({*names}.union(*(self.ancestors.get(name, ()) for name in names)))

    def fix(self, points: Array, setting: Setting) -> Array:
        """The same structures at that setting. Every other input keeps its own normal score."""
        scores = self.correlated_normals(points).copy()
        for name in sorted(
            setting.keys() & self.groups, key=lambda name: (len(self.ancestors.get(name, ())), name)
        ):
            law = self.marginals[self.groups[name][0]]
            values = np.broadcast_to(setting[name], (1, len(self.spans[name])))
            if isinstance(law, Conditional):
                law = law.given(self.to_physical(self.dependence.unmix(scores)))[0]
            found = law.to_standard(values)
            if name in self._expansions:
                found = self._expansions[name].coefficients(found)
            scores[:, self.groups[name]] = found
        return self.dependence.unmix(scores)

    def describe(self) -> list[InputSummary]:
        """A formula is described at the constants' own values."""
        return self.stated.describe()

    def fingerprint(self) -> str:
        named = replace(self.life, renewed=tuple(sorted(self.life.renewed)))
        return hashlib.sha256(
            f"{super().fingerprint()} {self.stated.fingerprint()} {named}".encode()
        ).hexdigest()
