"""The sections `service_life:` and `observations:`."""

import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from localsus_cli.config.design import SMALLEST_BETA, Beta, Probability
from localsus_cli.config.fields import Boolean, Number, Section, SettingError, Text, Texts
from localsus_cli.config.inputs.keys import Positive, Sparse
from localsus_cli.question import Target

MOST_PERIODS = 1000
MOST_OBSERVATIONS = 100
_ROUNDING = 1e-9
_KINDS = ("survived", "measured", "likelihood")


def check_target(beta: float | None, pf: float | None) -> None:
    if beta is not None and pf is not None:
        raise SettingError("Both 'target_beta' and 'target_pf' give the target. Keep one.", "target_pf")
    if beta is not None and 0 < beta < SMALLEST_BETA:
        message = f"Nearly any design meets a beta of {beta:g}. For a probability, write target_pf."
        raise SettingError(message, "target_beta")


class ServiceLifeSettings(Section):
    """Judges the structure once in each period, and gives the probability of a first failure."""

    time: Text | None = None
    """The constant under inputs that stands for the time. Leave it out if nothing ages."""
    end: Positive
    """The last time at which the structure is judged."""
    step: Positive = 1.0
    """The length of a period."""
    renewed: Texts = Field(default_factory=list)
    """The inputs that are drawn afresh in each period. The others stay as they are for life."""
    survived: Annotated[Number, Field(ge=0)] = 0.0
    """The time until which it is known to have stood."""
    target_beta: Beta | None = None
    """The reliability index that the hazard of each period must reach."""
    target_pf: Probability | None = None
    """The same, as the largest hazard that is allowed."""

    hints: ClassVar = {"start": "Did you mean 'survived'?", "age": "Did you mean 'survived'?"}

    @property
    def target(self) -> Target | None:
        return Target.of(self.target_beta, self.target_pf)

    @property
    def times(self) -> list[float]:
        """0.3, not 0.30000000000000004."""
        return [float(f"{count * self.step:.12g}") for count in range(1, round(self.end / self.step) + 1)]

    @property
    def past(self) -> int:
        return math.floor(self.survived / self.step + _ROUNDING)

    def period_of(self, time: float) -> int:
        """A period ends at its time. The first also holds all that comes before."""
        return max(math.ceil(time / self.step - _ROUNDING) - 1, 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_target(self.target_beta, self.target_pf)
        count = self.end / self.step
        if count > MOST_PERIODS + 0.5:
            message = f"{count:,.0f} periods are over the limit of {MOST_PERIODS:,}. Take a longer step."
            raise SettingError(message, "end")
        if not math.isclose(count, round(count), rel_tol=1e-6):
            message = f"{self.end:g} is no whole number of steps of {self.step:g}. Change end or step."
            raise SettingError(message, "end")
        if self.survived >= self.end * (1 - 1e-6):
            raise SettingError(
                f"It has survived until {self.survived:g}, which leaves no period before end: {self.end:g}. "
                "Both count from when it was new, so raise end.",
                "survived",
            )
        return self


class ObservationSettings(Sparse):
    """Something that was seen of this very structure. Give one of survived, measured and likelihood."""

    name: Annotated[Text, Field(max_length=200)] | None = None
    """Shown in reports."""
    at: dict[str, Number | list[Number]] = Field(default_factory=dict)
    """The inputs or constants that were set for it, as in {t: 20, Q: 520}."""
    survived: Boolean | None = None
    """Whether g stayed above 0 there."""
    measured: Text | None = None
    """What was measured, as an expression of inputs and outputs."""
    value: Number | None = None
    """What the measurement gave."""
    std: Positive | None = None
    """The standard deviation of its normal error."""
    cov: Positive | None = None
    """The coefficient of variation of its lognormal error, a factor whose mean is 1."""
    likelihood: Text | None = None
    """The probability of what was seen, as an expression of inputs and outputs."""

    hints: ClassVar = {"time": "The time goes under 'at', as in at: {t: 20}.", "error": "Give std or cov."}

    @model_validator(mode="before")
    @classmethod
    def _refuse_percent(cls, data: Any) -> Any:
        if isinstance(data, dict) and "%" in str(data.get("std")) and "%" not in str(data.get("value")):
            raise SettingError(f"For a share of the value, write cov: {data['std']}.", "std")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = [key for key in _KINDS if getattr(self, key) is not None]
        if len(kinds) != 1:
            fix = "Make an observation of each." if kinds else "Say what was seen."
            raise SettingError(f"Give one of 'survived', 'measured' and 'likelihood'. {fix}", *kinds[1:2])
        given = [key for key in ("value", "std", "cov") if getattr(self, key) is not None]
        if self.measured is None:
            if given:
                raise SettingError(f"Unused key '{given[0]}'. Only 'measured' has it.", given[0])
        elif self.value is None:
            raise SettingError("Missing key 'value': what the measurement gave.")
        elif len(given) != 2:
            raise SettingError("Give the measurement's error as either 'std' or 'cov'.", *given[2:])
        elif self.cov and not self.value:
            raise SettingError("A lognormal error can't give a value of 0. Give std.", "cov")
        return self


def _listed(value: object) -> object:
    return [] if value is None else [value] if isinstance(value, dict) else value


ObservationsSettings = Annotated[
    list[ObservationSettings], Field(max_length=MOST_OBSERVATIONS), BeforeValidator(_listed)
]
