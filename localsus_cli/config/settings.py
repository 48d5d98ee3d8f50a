"""The whole config, typed."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    get_args,
    get_origin,
    get_type_hints,
)

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from localsus_cli.config.cluster import ClusterSettings
from localsus_cli.config.design import (
    Beta,
    DesignSettings,
    Probability,
    TargetSettings,
    check_target_names,
)
from localsus_cli.config.document import Origin
from localsus_cli.config.fields import (
    Boolean,
    ConfigPath,
    Integer,
    Number,
    Paths,
    Section,
    SettingError,
    Text,
    choose,
    refuse_unknown_keys,
    spelled,
    to_boolean,
    to_integer,
    to_number,
)
from localsus_cli.config.inputs.correlation import CopulaKey, CorrelationSettings, Kind
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.inputs.section import InputsSettings
from localsus_cli.config.life import ObservationsSettings, ServiceLifeSettings, check_target
from localsus_cli.config.model.section import (
    LIMIT_STATE_KEYS,
    BenchmarkSettings,
    LimitStateSettings,
    ManualSettings,
)
from localsus_cli.errors import ConfigError
from localsus_cli.methods.life import LIFE_METHODS
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.methods.registry import METHODS
from localsus_cli.question import Target

MAX_SAMPLES = 10_000_000
MAX_SAMPLE_VALUES = 200_000_000

if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[*METHODS]

_READERS: dict[Any, Callable[[object], Any]] = {bool: to_boolean, int: to_integer, float: to_number}


def _read_published(section: object) -> object:
    """Give the plain dataclass, which knows nothing of YAML, the leniency of every other section."""
    if not isinstance(section, Mapping):
        return PublishedSettings() if section is None else section
    refuse_unknown_keys(section, [field.name for field in dataclasses.fields(PublishedSettings)])
    hints, values = get_type_hints(PublishedSettings), {}
    for key, value in section.items():
        try:
            values[key] = _read_as(hints[key], value, key)
        except ValueError as error:
            raise SettingError(str(error), key) from None
    return values


def _read_as(hint: Any, value: object, key: str) -> object:
    if get_origin(hint) is Literal:
        return choose(value, get_args(hint), key)
    kinds = get_args(hint) or (hint,)
    return None if value is None and type(None) in kinds else _READERS[kinds[0]](value)


def _items(section: object) -> Iterable[tuple[str, Any]]:
    return section.items() if isinstance(section, Mapping) else ()


def _is_input(value: object) -> bool:
    return isinstance(value, InputSettings) or (isinstance(value, Mapping) and "distribution" in value)


class Config(Section):
    """A localsus analysis: the probability that the limit state g is at most 0."""

    title: Annotated[Text, Field(max_length=500)] | None = None
    """Heads the reports."""
    limit_state: LimitStateSettings
    """The model that gives g. Failure is g <= 0."""
    inputs: InputsSettings | None = None
    """The inputs by name, in the order in which a model that takes a vector gets them."""
    correlation: CorrelationSettings | None = None
    """Correlations between the physical inputs, as pairs such as [R, S, 0.3] or as a matrix."""
    correlation_kind: Annotated[Kind, spelled(Kind, "kind of correlation")] = "pearson"
    """What the correlations measure; copula means the copula's own parameters."""
    copula: CopulaKey = None
    """How the correlated inputs are joined, as in {family: student-t, dof: 4}. Default: gaussian."""
    service_life: ServiceLifeSettings | None = None
    """Makes P_F that of a first failure within the life that is left, and adds each period's hazard."""
    observations: ObservationsSettings = Field(default_factory=list)
    """Tests, inspections and measurements of this very structure. P_F is then given them."""
    method: Annotated[Method, spelled(Method, "method")] = "local"
    samples_per_level: Annotated[Integer, Field(ge=2, le=MAX_SAMPLES)] = 1000
    p0: Annotated[Number, Field(gt=0, lt=1)] = 0.1
    """The conditional probability that each level aims for."""
    target_cov: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """The coefficient of variation of P_F at which local and monte-carlo stop."""
    target_beta: Beta | None = None
    """The reliability index that the design must reach. It adds a verdict to the report."""
    target_pf: Probability | None = None
    """The same, as the largest P_F that is allowed."""
    targets: dict[str, TargetSettings] | None = None
    """A target for each of some criteria, as in {stress: {beta: 3.8}}. Each gets a verdict of its own."""
    design: DesignSettings | None = None
    stop_at_verdict: Boolean = False
    """Spend no more calls than the verdict on the target needs."""
    probes: Annotated[Integer, Field(ge=0, le=100_000)] | None = None
    """The calls that look for failure modes not yet seen. Default: the method's choice."""
    earlier_runs: Paths = Field(default_factory=list)
    """Tables or output folders with runs of this model that need not be paid for again."""
    verify: Boolean = Field(False, exclude=True)
    """Make two recorded runs again, to see that the model has not changed, even for a stored answer."""
    max_levels: Annotated[Integer, Field(ge=1, le=1000)] = 20
    max_calls: Annotated[Integer, Field(ge=1, le=10**12)] | None = None
    """A hard cap on the model calls of each repeat."""
    seed: Annotated[Integer, Field(ge=0)] = 0
    repeats: Annotated[Integer, Field(ge=1, le=100_000)] = 1
    """Independent runs of the analysis."""
    workers: Annotated[Integer, Field(ge=1, le=1024)] = 1
    """Model runs or repeats at a time on this machine."""
    asynchronous: Boolean = Field(False, exclude_if=lambda value: not value)
    """Give a free worker its next point without waiting for the round. Results then depend on run times."""
    batch_size: Annotated[Integer, Field(ge=1, le=100_000)] | None = None
    """The fewest points per round that the method aims for. Default: the workers or cluster slots."""
    reference: Annotated[Number, Field(gt=0, le=1)] | None = None
    """A known P_F, which adds relative errors to the report."""
    output: ConfigPath = Field(default_factory=lambda: Path("results", "analysis").absolute())
    """The folder of the results. Default: results/<config name> under the working directory."""
    published: Annotated[PublishedSettings, BeforeValidator(_read_published)] = PublishedSettings()
    """The constants of method: published."""
    cluster: ClusterSettings | None = None

    hints: ClassVar = {"name": "Did you mean 'title'?", "variables": "Did you mean 'inputs'?"}
    _origin: Origin = PrivateAttr(default_factory=lambda: Origin("config"))

    def model_post_init(self, context: Any) -> None:
        if context:
            self._origin = context["origin"]

    @property
    def target(self) -> Target | None:
        return Target.of(self.target_beta, self.target_pf)

    @property
    def criterion_targets(self) -> dict[str, Target]:
        return {name: each.target for name, each in (self.targets or {}).items()}

    def resolved(self) -> dict[str, Any]:
        """Ready for JSON, with every default. It loads again as the same config."""
        return self.model_dump(mode="json")

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line, or the flag, to a `SettingError` raised inside."""
        try:
            yield
        except SettingError as error:
            raise ConfigError(self._origin.explain(error.path, str(error))) from None

    @model_validator(mode="before")
    @classmethod
    def _check_indentation(cls, data: Any) -> Any:
        for key, value in _items(data):
            if key not in cls.model_fields and (_is_input(value) or key in LIMIT_STATE_KEYS):
                section = "inputs" if _is_input(value) else "limit_state"
                fix = f"Indent it under '{section}', or give --set {section}.{key}"
                raise SettingError(f"Unknown key here. {fix}", key)
        # Under `inputs`, an indented `max_calls: 100` would pass for a constant, and the cap would be lost.
        for key, value in _items(dict(_items(data)).get("inputs")):
            if key in cls.model_fields and not _is_input(value):
                fix = "Remove the indent, or for an input of this name give its distribution."
                raise SettingError(f"'{key}' belongs at the top level. {fix}", "inputs", key)
        return data

    @model_validator(mode="after")
    def _check_sections(self) -> Self:
        if isinstance(self.limit_state, BenchmarkSettings):
            for key in ("inputs", "correlation", "copula"):
                if getattr(self, key):
                    raise SettingError(f"Unused key '{key}'. A benchmark has its own inputs; remove it.", key)
        elif self.inputs is None:
            example = "inputs: {R: {distribution: lognormal, mean: 300, std: 30}}"
            raise SettingError(
                f"Missing key 'inputs', which only a benchmark can do without. Write {example}"
            )
        if isinstance(self.limit_state, ManualSettings) and self.cluster:
            raise SettingError("Unused key 'cluster'. You run a manual model yourself; remove it.", "cluster")
        if isinstance(self.limit_state, ManualSettings) and self.asynchronous:
            message = "A manual model has no workers: a round is handed in whole. Remove 'asynchronous'."
            raise SettingError(message, "asynchronous")
        return self

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        check_target(self.target_beta, self.target_pf)
        written = getattr(self.limit_state, "g", None) or getattr(self.limit_state, "expression", None)
        check_target_names(self.targets or {}, written)
        if self.design:
            self.design.check_variables(self.inputs or {})
        if self.stop_at_verdict and self.service_life and self.service_life.target:
            message = (
                "It would leave the periods too rough to tell until when they meet their target. Remove it."
            )
            raise SettingError(message, "stop_at_verdict")
        if self.stop_at_verdict and not (self.target or self.targets):
            raise SettingError("A verdict needs a target. Add target_beta or target_pf.", "stop_at_verdict")
        return self

    @model_validator(mode="after")
    def _check_life(self) -> Self:
        for key in filter(lambda key: getattr(self, key), ("service_life", "observations")):
            if isinstance(self.limit_state, BenchmarkSettings):
                raise SettingError("A benchmark has no inputs to name here. Write it as an expression.", key)
            if self.method not in LIFE_METHODS:
                raise SettingError(
                    f"method: {self.method} follows the levels of one g, and this needs several runs of one "
                    f"structure. Use {', '.join(LIFE_METHODS)}.",
                    key,
                )
        return self

    @model_validator(mode="after")
    def _check_samples(self) -> Self:
        samples = self.samples_per_level
        if "p0" in METHODS[self.method].keys and samples * self.p0 < 1 - 1e-9:
            key = "p0" if "p0" in self.model_fields_set else "samples_per_level"
            raise SettingError(
                "samples_per_level times p0 must be at least 1, to start a chain. Raise either.", key
            )
        if isinstance(self.limit_state, BenchmarkSettings):
            columns = self.limit_state.dimension or 1
        else:
            columns = sum(entry.size or 1 for entry in (self.inputs or {}).values())
        if samples * columns > MAX_SAMPLE_VALUES:
            message = f"Times {columns:,} inputs, this is over the limit of {MAX_SAMPLE_VALUES:,} values."
            raise SettingError(message, "samples_per_level")
        return self
