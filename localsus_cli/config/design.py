"""`targets:` and `design:`: what each criterion must reach, and what `optimise` may change."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from localsus_cli.config.fields import Number, Section, SettingError, Text, Texts, to_number
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.question import Target
from localsus_cli.text import name_hint, quoted

SMALLEST_BETA = 0.1  # a positive target below it is taken for a probability in the wrong key
Beta = Annotated[Number, Field(gt=-8, le=10)]
Probability = Annotated[Number, Field(gt=0, lt=1)]


class TargetSettings(Section):
    """The target of one criterion."""

    beta: Beta | None = None
    """The reliability index that the criterion must reach."""
    pf: Probability | None = None
    """The same, as the largest probability of failure that is allowed."""

    @property
    def target(self) -> Target:
        target = Target.of(self.beta, self.pf)
        assert target
        return target

    @model_validator(mode="before")
    @classmethod
    def _refuse_bare_number(cls, data: Any) -> Any:
        if not isinstance(data, Mapping | cls):
            raise ValueError("Say which kind of target it is, as in {beta: 3.8} or {pf: 1e-4}.")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.beta is None) == (self.pf is None):
            raise ValueError("Give either beta or pf.")
        if self.beta is not None and 0 < self.beta < SMALLEST_BETA:
            message = f"Nearly any design meets a beta of {self.beta:g}. For a probability, write pf."
            raise SettingError(message, "beta")
        return self


class Catalogue(Section):
    values: Annotated[list[Number], Field(max_length=10_000)]
    """The only values that the variable may take."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.values)) < 2:
            message = "A catalogue needs two values at least. To fix the variable, take it out of design."
            raise SettingError(message, "values")
        return self


def _read_range(written: Any) -> Catalogue | list[float]:
    """By hand, since a union would report one mistake once for each of its forms."""
    if isinstance(written, Mapping | Catalogue):
        return Catalogue.model_validate(written)
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise ValueError("Give two bounds, as in [1, 10], or a catalogue, as in {values: [8, 10, 12]}.")
    low, high = map(to_number, written)
    if low == high:
        raise ValueError(f"Both bounds are {low:g}. To fix the variable, take it out of design.")
    if low > high:
        raise ValueError(f"The bounds are reversed. Give the lower one first: [{high:g}, {low:g}].")
    return [low, high]


def _refuse_none(variables: dict[str, Any]) -> dict[str, Any]:
    if not variables:
        raise ValueError("Name at least one constant and its bounds, as in w: [1, 10].")
    return variables


Range = Annotated[Catalogue | list[float], BeforeValidator(_read_range)]


class DesignSettings(Section):
    """What `localsus optimise` may change, and what that costs."""

    variables: Annotated[dict[str, Range], AfterValidator(_refuse_none)]
    """Constants under inputs, each with its bounds or a catalogue. Their values there are the start."""
    minimise: Text
    """The cost: a formula of constants."""
    require: Texts = Field(default_factory=list)
    """Formulas of constants, each of which must be at least 0."""

    hints: ClassVar = {
        **dict.fromkeys(["cost", "objective"], "Did you mean 'minimise'?"),
        **dict.fromkeys(["maximise", "maximize"], "Minimise its negative instead."),
        "constraints": "Did you mean 'require'?",
        "targets": "It belongs at the top level: remove the indent.",
    }

    @model_validator(mode="before")
    @classmethod
    def _either_spelling(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or "minimize" not in data:
            return data
        if "minimise" in data:
            raise SettingError("Both 'minimise' and 'minimize' give the cost. Keep one.", "minimize")
        return {"minimise" if key == "minimize" else key: value for key, value in data.items()}

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> Any:
        schema = handler.resolve_ref_schema(handler(core))
        schema["properties"]["minimize"] = schema["properties"]["minimise"]
        schema["required"] = ["variables"]
        return schema

    def check_variables(self, inputs: Mapping[str, InputSettings]) -> None:
        constants = [name for name, entry in inputs.items() if entry.distribution == "constant"]
        for name in self.variables:
            if name not in inputs:
                problem = f"There is no input {quoted(name)}. Give its start under inputs, as in {name}: 5."
                problem += f" {name_hint(name, constants)}" * bool(constants)
            elif name not in constants:
                problem = (
                    f"{name} is not a constant. To choose the mean of a random input, add a constant such as "
                    f"{name}_mean, write mean: {name}_mean, and make that the variable."
                )
            else:
                continue
            raise SettingError(problem, "design", "variables", name)


def check_target_names(targets: Mapping[str, TargetSettings], written: object) -> None:
    """`written` is the config's g or expression. A lone one is named g."""
    names = list(written) if isinstance(written, Mapping) else ["g"]
    for name in targets:
        if name not in names:
            fix = "Name the criteria, as in g: {stress: fy - s, sway: 20 - u}, or give target_beta."
            hint = name_hint(name, names) if isinstance(written, Mapping) else fix
            raise SettingError(f"There is no criterion {quoted(name)}. {hint}", "targets", name)
