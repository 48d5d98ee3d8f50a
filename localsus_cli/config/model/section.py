"""The `limit_state:` section, whose one leading key says which kind of model it describes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, ValidationInfo, field_validator

from localsus_cli.config.fields import (
    MAX_DIMENSION,
    Boolean,
    Integer,
    Section,
    SettingError,
    choose,
    refuse_unknown_keys,
    to_boolean,
)
from localsus_cli.config.model.keys import (
    CommandSettings,
    CriteriaKeys,
    CriteriaText,
    OnError,
    Policy,
    PythonSettings,
    SystemKey,
    UmbridgeSettings,
)
from localsus_cli.errors import ConfigError
from localsus_cli.models.benchmarks import BENCHMARKS, Benchmark, make_benchmark


class BenchmarkSettings(Section):
    benchmark: Annotated[
        str,
        BeforeValidator(lambda name: choose(name, BENCHMARKS, "benchmark")),
        Field(json_schema_extra={"enum": [*BENCHMARKS]}),
    ]
    """A built-in problem, with standard normal inputs and a reference."""
    dimension: Annotated[Integer, Field(ge=1, le=MAX_DIMENSION)] | None = Field(None, validate_default=True)
    """The number of inputs. Each benchmark has a default."""

    histories: Boolean | None = Field(None, exclude_if=lambda value: value is None)
    """With false, an oscillator gives g alone, and not its load and its history."""
    on_error: ClassVar[OnError] = "abort"

    @field_validator("dimension")
    @classmethod
    def _resolve(cls, dimension: int | None, info: ValidationInfo) -> int | None:
        try:
            return make_benchmark(info.data["benchmark"], dimension).dimension if info.data else None
        except ConfigError as error:
            raise ValueError(str(error)) from None

    def build(self) -> Benchmark:
        benchmark = make_benchmark(self.benchmark, self.dimension)
        return replace(benchmark, dynamics=None) if self.histories is False else benchmark


class ExpressionSettings(SystemKey):
    expression: CriteriaText
    """Arithmetic on the inputs, such as R - S, or several such criteria by name."""
    on_error: Policy = "abort"
    """What an undefined value means: stop the analysis, count it as failure, or count it as safe."""


class ManualSettings(CriteriaKeys):
    manual: Boolean
    """You run the model: localsus writes pending.csv, and reads it back with g filled in."""
    on_error: Policy = "abort"
    """What a run without a result means: stop the analysis, count it as failure, or count it as safe."""


AnyLimitState = (
    BenchmarkSettings
    | ExpressionSettings
    | PythonSettings
    | CommandSettings
    | UmbridgeSettings
    | ManualSettings
)

_KINDS: dict[str, type[Section]] = {
    "expression": ExpressionSettings,
    "python": PythonSettings,
    "command": CommandSettings,
    "umbridge": UmbridgeSettings,
    "manual": ManualSettings,
    "benchmark": BenchmarkSettings,
}

LIMIT_STATE_KEYS = list(dict.fromkeys(key for kind in _KINDS.values() for key in kind.model_fields))


def _read(section: Any, info: ValidationInfo) -> Section:
    if isinstance(section, AnyLimitState):
        return section
    choices = f"Give one of {', '.join(_KINDS)}, indented under limit_state, as in expression: R - S"
    if not isinstance(section, Mapping):
        raise ValueError(f"No kind of model is named. {choices}")
    section = {key: value for key, value in section.items() if key != "manual" or _is_manual(value)}
    kinds = [key for key in section if key in _KINDS]
    if len(kinds) > 1:
        raise SettingError(f"Both '{kinds[0]}' and '{kinds[1]}' give the model. Keep one.", kinds[1])
    if not kinds:
        refuse_unknown_keys(section, LIMIT_STATE_KEYS)
        raise ValueError(f"No kind of model is named. {choices}")
    for key in section:
        users = [name for name, kind in _KINDS.items() if key in kind.model_fields]
        if users and kinds[0] not in users:
            raise SettingError(
                f"Unused key '{key}'. It applies to {', '.join(users)}, not to {kinds[0]}.", key
            )
    return _KINDS[kinds[0]].model_validate(section, context=info.context)


def _is_manual(value: object) -> bool:
    try:
        return to_boolean(value)
    except ValueError as error:
        raise SettingError(str(error), "manual") from None


LimitStateSettings = SerializeAsAny[
    Annotated[AnyLimitState, PlainValidator(_read, json_schema_input_type=AnyLimitState)]
]
