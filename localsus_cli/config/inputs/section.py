"""The `inputs:` section."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    WithJsonSchema,
)

from localsus_cli.config.fields import MAX_DIMENSION, Section, SettingError, to_number
from localsus_cli.config.inputs.distribution import make_law
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.inputs.keys import RANDOM_INPUT, is_formula
from localsus_cli.config.inputs.notation import BY_VALUE, own_keys, refuse_other_notation
from localsus_cli.config.inputs.process import ProcessSettings
from localsus_cli.expressions.grammar import name_key
from localsus_cli.inputs.distributions.scipy_laws import SCIPY
from localsus_cli.text import quoted

MAX_NAME_LENGTH = 64
MAX_ALL_STEPS = 60_000  # three components of the longest motion

_SCIPY_INPUT = {
    "type": "object",
    "properties": {"distribution": {"type": "string", "pattern": r"^scipy\."}},
    "required": ["distribution"],
}


class _ProcessInput(Section):
    """Only for the schema, which otherwise asks for a distribution."""

    process: ProcessSettings
    unit: str | None = None
    description: str | None = None


def _expand(value: object) -> object:
    if isinstance(value, Mapping):
        value = {"distribution": "process", **value} if "process" in value else value
        family = refuse_other_notation(
            value, [*InputSettings.model_fields, *["loc"] * ("location" not in value)]
        )
        stated = {"location" if key == "loc" else key: item for key, item in value.items()}
        if family and family.startswith(SCIPY):
            shapes = [
                key
                for key in own_keys(family)
                if key in stated and key not in ("mean", "std", "location", "scale")
            ]
            stated["shapes"] = {key: stated.pop(key) for key in shapes}
        return stated
    if isinstance(value, InputSettings):
        return value
    if is_formula(value):
        return {"distribution": "formula", "value": value}
    try:
        return {"distribution": "constant", "value": value if isinstance(value, list) else to_number(value)}
    except ValueError as error:
        raise ValueError(f"{error} {RANDOM_INPUT}") from None


def _check_law(entry: InputSettings) -> InputSettings:
    """Formulas wait for the other inputs, and files and fits for when the inputs are built."""
    numbers = all(isinstance(value, float) for value in entry.parameters().values())
    is_deferred = entry.data or entry.file or entry.quantiles or entry.process
    if numbers and entry.distribution not in BY_VALUE and not is_deferred:
        make_law(entry, entry.parameters())
    return entry


def _check_inputs(inputs: dict[str, InputSettings]) -> dict[str, InputSettings]:
    seen: dict[str, str] = {}
    for name in inputs:
        if not name.isidentifier() or not all(part.isalnum() or part == "_" for part in name):
            fix = "Use letters, digits and _, and don't start with a digit."
            raise SettingError(f"{quoted(name)} can't be the name of an input. {fix}", name)
        if len(name) > MAX_NAME_LENGTH:
            raise SettingError(f"The name is over the limit of {MAX_NAME_LENGTH} characters.", name)
        if seen.setdefault(name_key(name), name) != name:
            raise SettingError(f"Duplicate name: '{name}' looks the same as '{seen[name_key(name)]}'.", name)
    if (count := sum(entry.size or 1 for entry in inputs.values())) > MAX_DIMENSION:
        raise SettingError(f"{count:,} inputs are over the limit of {MAX_DIMENSION:,}.")
    if (count := sum(each.process.steps for each in inputs.values() if each.process)) > MAX_ALL_STEPS:
        raise SettingError(f"The processes have {count:,} steps in all, over the limit of {MAX_ALL_STEPS:,}.")
    if all(entry.distribution in BY_VALUE for entry in inputs.values()):
        raise SettingError("At least one input must be random: {distribution: normal, mean: 0, std: 1}.")
    return inputs


_Written = (
    InputSettings
    | _ProcessInput
    | Annotated[dict[str, Any], WithJsonSchema(_SCIPY_INPUT)]
    | float
    | list[float]
    | str
)
_Entry = Annotated[InputSettings, AfterValidator(_check_law), BeforeValidator(_expand, _Written)]
InputsSettings = Annotated[dict[str, _Entry], AfterValidator(_check_inputs)]
