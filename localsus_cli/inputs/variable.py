"""One named input: a number, a vector or a field, fixed or random."""

import hashlib
import math
from dataclasses import dataclass, replace

from localsus_cli.arrays import Array
from localsus_cli.errors import ConfigError
from localsus_cli.inputs.distributions.conditional import Conditional, Rule
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.distributions.processes import Process
from localsus_cli.inputs.distributions.random_fields import RandomField, expand
from localsus_cli.inputs.fitting.data import Sample

Law = Marginal | Conditional | Process | float | tuple[float, ...]


class InputError(ConfigError):
    """An input that can't exist beside the others. `key` is its parameter to blame, if one is."""

    def __init__(self, message: str, name: str, key: str | None = None) -> None:
        super().__init__(message)
        self.name, self.key = name, key

    def __reduce__(self) -> tuple[type, tuple[str, str, str | None]]:
        return InputError, (str(self), self.name, self.key)


@dataclass(frozen=True)
class Labels:
    """What reports say of an input. None of it changes the question."""

    unit: str | None = None
    description: str | None = None
    characteristic_value: float | None = None
    characteristic_quantile: float | None = None


@dataclass(frozen=True)
class Variable:
    name: str
    marginal: Law  # numbers for a constant, NaN if derived
    size: int | None = None  # None for a scalar
    field: RandomField | None = None
    sample: Sample | None = None  # the data that the marginal was fitted to
    labels: Labels = Labels()
    reads: frozenset[str] = frozenset()  # the inputs in its formulas, constants too
    formula: Rule | None = None  # of its value; it is a constant if that reads nothing but constants

    @property
    def columns(self) -> list[str]:
        return [self.name] if self.size is None else [f"{self.name}[{index}]" for index in range(self.size)]

    @property
    def is_random(self) -> bool:
        return isinstance(self.marginal, Marginal | Conditional | Process)

    @property
    def process(self) -> Process | None:
        return self.marginal if isinstance(self.marginal, Process) else None

    @property
    def spreads(self) -> Array | None:
        """Of the terms whose sum it is, if it is a field or a process."""
        return expand(self.field).spreads if self.field else self.process.spreads if self.process else None

    @property
    def is_derived(self) -> bool:
        """Whether it is a formula of random inputs: it varies, but has no dimension of its own."""
        return isinstance(self.marginal, float) and math.isnan(self.marginal) and self.formula is not None

    @property
    def dimensions(self) -> list[str]:
        """A name for each of its dimensions in standard normal space."""
        if (spreads := self.spreads) is not None:
            return [f"{self.name} (term {term + 1})" for term in range(len(spreads))]
        return self.columns if self.is_random else []

    def identity(self) -> str:
        """Equal for the same distribution, however it was written."""
        law = self.marginal
        # Where a search for the best fit ends depends on the CPU.
        if self.sample and isinstance(law, Marginal):
            law = replace(law, parameter_items=())
        parts = [self.name, str(self.size), _law_identity(law)]
        if self.formula and self.is_derived:
            parts.append("".join(self.formula.text.split()))
        if self.field:
            parts.append(_digest(self.field))
        if self.sample:
            parts.append(_digest((self.sample.values, self.sample.held)))
        if self.sample and (self.sample.below or self.sample.above):
            parts.append(_digest((self.sample.below, self.sample.above)))
        return " ".join(parts)


def _law_identity(law: Law) -> str:
    if isinstance(law, Process):
        curves = (_digest(each.table or "".join(each.text.split())) for each in (law.spectrum, law.envelope))
        return " ".join(["process", _rounded(law.step), _rounded(law.cutoff), *curves])
    if isinstance(law, Conditional):
        stated = (
            f"{key}={''.join(value.text.split()) if isinstance(value, Rule) else _rounded(value)}"
            for key, value in sorted(law.stated)
        )
        return " ".join([law.family, *stated])
    if not isinstance(law, Marginal):
        return _digest(law) if isinstance(law, tuple) else repr(float(law))
    parts = [law.family, *map(_rounded, [*law.parameters.values(), *law.truncation])]
    if law.table:
        parts += map(_rounded, [*law.table.points, *law.table.probabilities])
    if law.curve:
        parts.append(law.curve.identity)
    if (law.occurrence, law.repeats) != (1, 1):
        parts += ["compound", _rounded(law.occurrence), _rounded(law.repeats)]
    return " ".join(parts)


def _rounded(number: float) -> str:
    # A fitted parameter's last digits vary between library versions.
    return f"{number + 0.0:.9e}"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
