"""A config with one number left open. Each value gives a question, and all are answered in one folder."""

import contextlib
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from localsus_cli.analysis import ConfigSource, Function, load_source, model_of
from localsus_cli.config.build import build_inputs, build_signature
from localsus_cli.config.fields import to_number
from localsus_cli.config.model.keys import CommandSettings
from localsus_cli.config.settings import Config
from localsus_cli.errors import ConfigError, ModelError, PendingPoints
from localsus_cli.evaluation.journal.format import JOURNAL_FILE
from localsus_cli.execution.events import EventCallback
from localsus_cli.execution.folder import HeldFolder, hold
from localsus_cli.execution.job import Job
from localsus_cli.inputs.joint import Inputs
from localsus_cli.methods.registry import METHOD_KEYS
from localsus_cli.models.contract import Formula, Model
from localsus_cli.reports.curve_files import VALUES_FOLDER, key_label, read_studies
from localsus_cli.reports.result import Result
from localsus_cli.studies.cases import MOST_CASES
from localsus_cli.text import name_hint, quoted

_EXACT_INTEGERS = 2**53

# They alter how the same question is answered, so one value would take over the answer of another.
_METHOD_KEYS = {*METHOD_KEYS, "max_calls"}
_PROBLEM_KEYS = ("inputs", "correlation", "copula", "limit_state", "service_life", "observations")
_SPREADS = ("std", "cov", "sigma")
_LOCATIONS = ("mean", "mu", "location", "mode", "quantiles")


def to_value(given: object) -> float:
    """A whole number becomes an `int`, so that a value has one spelling, and a server gets no `2.0`."""
    try:
        number = to_number(given)
    except ValueError as error:
        raise ConfigError(f"--vary: {error}") from None
    return int(number) if number.is_integer() and abs(number) < _EXACT_INTEGERS else number


def listed_values(given: str | Iterable[Any]) -> list[float]:
    """From numbers, or from text such as `8,10,12` or `8:12:5`. Each is listed once."""
    if isinstance(given, str):
        given = _evenly_spaced(given) if ":" in given else given.strip("[] ,").split(",")
    values = list(dict.fromkeys(map(to_value, given)))
    if not 0 < len(values) <= MOST_CASES:
        raise ConfigError(f"A sweep takes 1 to {MOST_CASES:,} values, not {len(values):,}.")
    return values


def _evenly_spaced(text: str) -> list[str]:
    parts = text.split(":")
    if len(parts) != 3:
        raise ConfigError(f"--vary: Give LOW:HIGH:COUNT, such as 8:12:5, or a list, not {quoted(text)}.")
    low, high, count = map(to_value, parts)
    if not isinstance(count, int) or not 2 <= count <= MOST_CASES:
        raise ConfigError(
            f"--vary: The last number of {quoted(text)} counts the values, and is not a step. "
            f"Give a whole number from 2 to {MOST_CASES:,}."
        )
    values = np.linspace(low, high, count)
    values[np.abs(values) < 1e-12 * abs(high - low)] = 0
    return [f"{value:.12g}" for value in values]  # 0.3, not 0.30000000000000004


def range_of(given: str | Iterable[Any]) -> tuple[float, float]:
    """From two numbers, or from text such as `8:12`."""
    parts = given.split(":") if isinstance(given, str) else list(given)
    if len(parts) != 2:
        raise ConfigError(f"--vary: solve needs a range LOW:HIGH, such as 8:12, not {quoted(given)}.")
    low, high = sorted(map(to_value, parts))
    if low == high:
        raise ConfigError(f"--vary: Both ends of the range are {low}. Give LOW:HIGH, such as 8:12.")
    return low, high


def ends_then_middles(values: Sequence[float], lowest_first: bool) -> list[int]:
    """Positions in `values`. One between two that are known costs far less than one beyond them."""
    ranked = sorted(range(len(values)), key=values.__getitem__, reverse=not lowest_first)
    ranks, gaps = [0, len(values) - 1], deque([(0, len(values) - 1)])
    while gaps:
        first, last = gaps.popleft()
        if last - first > 1:
            ranks.append(middle := (first + last) // 2)
            gaps += [(first, middle), (middle, last)]
    return [ranked[rank] for rank in dict.fromkeys(ranks)]


def changes_problem(key: str) -> bool:
    """False for a setting, such as the seed."""
    return re.split(r"[.\[]", key)[0] in _PROBLEM_KEYS and not key.startswith("service_life.target")


@dataclass(frozen=True)
class Setup:
    """A config, built."""

    config: Config
    inputs: Inputs
    model: Formula | Model | None
    fingerprint: dict[str, str]  # taken once, since a function may count its calls in a dict that it reads

    @property
    def is_paid(self) -> bool:
        return self.model is None or isinstance(self.model, Model)

    @property
    def paid_model(self) -> Model | None:
        return self.model if isinstance(self.model, Model) else None


class Variation:
    def __init__(
        self, source: ConfigSource | Function, changes: Mapping[str, object], key: str, repeat: int | None
    ) -> None:
        self.key = key.strip()
        self.repeat = repeat
        self._source, self._changes = source, changes
        self._path = self.key.replace("[", ".").replace("]", "").split(".")
        if self._path[2:3] == ["quantiles"] and self._path[3:]:
            self._path[3:] = [".".join(self._path[3:])]  # 2.5% holds a point
        self._models: dict[str, tuple[Formula | Model | None, dict[str, str]]] = {}
        config = load_source(source, changes)
        self._refuse_new_input(config)
        self.base = self._build(config)
        self.folder = config.output if repeat is None else config.output / f"repeat-{repeat}"

    @property
    def own_value(self) -> float | None:
        """The one in the config, if it has one."""
        value = self.value_in(self.base.config)
        return to_value(value) if isinstance(value, int | float) and not isinstance(value, bool) else None

    def value_in(self, config: Config) -> object:
        held: Any = config.resolved()
        try:
            for part in self._path:
                held = held[int(part) if isinstance(held, list) else part]
        except (LookupError, TypeError, ValueError):
            return None
        return held.get("value") if isinstance(held, dict) else held

    def earlier_values(self) -> list[float]:
        """Those that have been asked in this folder, if perhaps under other settings."""
        return read_studies(self.folder).tried.get(key_label(self.key), [])

    def at(self, value: float) -> Setup:
        """Its `output` is the value's own folder."""
        if load_source(self._source, self._changes).resolved() != self.base.config.resolved():
            raise ConfigError("The config has changed since this command began. Run it again.")
        others = {key: each for key, each in self._changes.items() if key != self.key}
        if changes_problem(self.key):
            others["reference"] = None  # it is that of the config's own value
        try:
            config = load_source(self._source, {**others, self.key: value})
            folder = self.folder / VALUES_FOLDER / f"{key_label(self.key)}={value}"
            return self._build(config.model_copy(update={"output": folder}))
        except ConfigError as error:
            raise ConfigError(self._blaming_the_value(str(error), value)) from None

    def journal_folder(self, setup: Setup) -> Path:
        """That of `localsus run`, unless the runs made there are no good for this value."""
        is_other_method = self._path[0] in _METHOD_KEYS and self.value_in(setup.config) != self.own_value
        is_other_model = _model_identity(setup) != _model_identity(self.base)
        return setup.config.output if is_other_method or is_other_model else self.folder

    def is_safer_when_higher(self, result: Result | None) -> bool | None:
        """A guess, from the key's name and from what drives failure in an answer. It only saves calls."""
        if self._path[0] != "inputs" or len(self._path) < 3:
            return None
        if self._path[2] in _SPREADS:
            return False
        rows = result.typed_report.insights.importance if result and self._path[2] in _LOCATIONS else []
        sides = {row.fails_when for row in rows if row.input.partition("[")[0] == self._path[1]}
        return "low" in sides if len(sides & {"low", "high"}) == 1 else None

    def _refuse_new_input(self, config: Config) -> None:
        """A slip in the name would add a constant that nothing uses."""
        if self._path[0] == "inputs" and config.inputs and len(self._path) > 1:
            if (name := self._path[1]) not in config.inputs:
                raise ConfigError(
                    f"--vary: There is no input {quoted(name)}. {name_hint(name, config.inputs)}"
                )
        elif self.key in (config.inputs or ()):
            raise ConfigError(f"--vary: Give the whole key, which begins with inputs.{self.key}")
        elif self._path[0] in ("title", "output"):
            raise ConfigError(f"--vary: {self._path[0]} is not a number.")

    def _build(self, config: Config) -> Setup:
        """Values share a model where they can, and with it a Python file's process and all that it loaded."""
        inputs = build_inputs(config)
        terms = json.dumps(
            [config.resolved()["limit_state"], inputs.names, inputs.random_names, config.workers], default=str
        )
        if terms not in self._models:
            model = model_of(self._source, config, inputs)
            self._models[terms] = model, model.fingerprint() if isinstance(model, Model) else {}
        elif isinstance(config.limit_state, CommandSettings):
            model_of(self._source, config, inputs)  # the value must fit the deck's fields
        return Setup(config, inputs, *self._models[terms])

    def _blaming_the_value(self, message: str, value: float) -> str:
        flag = f"--vary {self.key}={value}"
        as_set = (f"--set {self.key}={value}", f"(or --set {self.key})")
        if as_set[0] in message:
            return message.replace(as_set[0], flag)
        return f"{flag}: {message.partition(f'{as_set[1]}: ')[2] or message}"


def _model_identity(setup: Setup) -> object:
    if not setup.is_paid:
        return None
    return setup.fingerprint, build_signature(setup.config, setup.inputs, setup.paid_model).model_names()


class Series:
    def __init__(
        self, variation: Variation, held: HeldFolder, fresh: bool, progress: EventCallback | None
    ) -> None:
        self._variation, self._held, self._fresh, self._progress = variation, held, fresh, progress
        self.new_calls = 0
        self._begun: set[Path] = set()  # the journals that `fresh` must not set aside again

    def recall(self, setup: Setup) -> Result | None:
        """The answer, if the folder has it."""
        return None if self._fresh else self._job(setup).recall(self._held, setup.model)

    def recall_own(self) -> Result | None:
        """The answer at the config's own value, which `localsus run` may have paid for."""
        value = self._variation.own_value
        return None if value is None else self.recall(self._variation.at(value))

    def answer(self, value: float, setup: Setup) -> Result:
        journal = self._variation.journal_folder(setup)
        fresh = self._fresh and journal not in self._begun
        self._begun.add(journal)
        before = 0 if fresh else runs_in(journal)
        try:
            result = self._job(setup).run_at(self._held, setup.model, fresh)
        except (ModelError, PendingPoints) as stop:
            advice = "\nLeave out --fresh from now on." * (self._fresh and isinstance(stop, PendingPoints))
            stop.args = (f"At {self._variation.key} = {value}: {stop}{advice}",)
            raise
        self.new_calls += runs_in(journal) - before if setup.is_paid else result.calls
        return result

    def _job(self, setup: Setup) -> Job:
        config, repeat = setup.config, self._variation.repeat
        return Job(
            config,
            setup.inputs,
            config.output,
            range(config.repeats) if repeat is None else [repeat],
            self._progress,
            fingerprint=setup.fingerprint,
            journal_folder=self._variation.journal_folder(setup),
        )


def runs_in(folder: Path) -> int:
    with contextlib.suppress(FileNotFoundError), (folder / JOURNAL_FILE).open("rb") as file:
        return max(sum(line.endswith(b"\n") for line in file) - 1, 0)  # the first line is the header
    return 0


@contextlib.contextmanager
def open_series(variation: Variation, fresh: bool, progress: EventCallback | None) -> Iterator[Series]:
    kept = "values and evaluations" if variation.base.is_paid else "values"
    advice = f"Finished {kept} are kept in {variation.folder}; the same command resumes"
    with hold(variation.folder, advice + (", without --fresh." if fresh else ".")) as held:
        yield Series(variation, held, fresh, progress)
