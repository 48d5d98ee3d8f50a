"""`bench` with lists: the built-in problems over lists of settings, each case in a folder of its own."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path

from localsus_cli.config.load import load_config
from localsus_cli.config.settings import Config
from localsus_cli.errors import ConfigError
from localsus_cli.execution.stored_answers import finished_result
from localsus_cli.models.benchmarks import BENCHMARKS
from localsus_cli.records import Record
from localsus_cli.reports.csv_tables import used_settings
from localsus_cli.studies.cases import MOST_CASES

EXAMPLE, DIMENSION = "limit_state.benchmark", "limit_state.dimension"


def plan_sweep(fixed: Mapping[str, object], lists: Mapping[str, list[object]], folder: Path) -> list[Config]:
    """A validated config for each distinct combination of the listed values. No example means all."""
    if EXAMPLE not in fixed and EXAMPLE not in lists:
        lists = {EXAMPLE: [*BENCHMARKS], **lists}
    if (count := math.prod(map(len, lists.values()))) > MOST_CASES:
        raise ConfigError(f"The lists give {count:,} cases, over the limit of {MOST_CASES:,}. Shorten them.")
    cases: dict[str, Config] = {}
    lists = dict(sorted(lists.items(), key=lambda item: (item[0] != EXAMPLE, item[0] != DIMENSION)))
    for values in itertools.product(*lists.values()):
        overrides = {**fixed, **dict(zip(lists, values, strict=True))}
        if EXAMPLE in lists and _has_fixed_dimension(overrides[EXAMPLE]):
            overrides.pop(DIMENSION, None)
        config = _load(overrides)
        name = _folder_name(config)
        cases[name] = config.model_copy(update={"output": folder.absolute() / name})
    return list(cases.values())


def describe_case(config: Config) -> dict[str, object]:
    """The settings that tell this case from others: the main ones, and any that aren't at their default."""
    resolved = config.resolved()
    settings = used_settings(resolved)
    plain = used_settings(_load({EXAMPLE: settings["example"], "method": config.method}).resolved())
    main = ("example", "dimension", "method")
    return {key: value for key, value in settings.items() if key in main or value != plain[key]}


def _load(overrides: Mapping[str, object]) -> Config:
    return load_config({"limit_state": {}}, overrides)


def _has_fixed_dimension(example: object) -> bool:
    name = used_settings(_load({EXAMPLE: example}).resolved())["example"]
    return BENCHMARKS[name].lowest_dimension is None


def _folder_name(config: Config) -> str:
    settings = describe_case(config)
    problem = f"{settings.pop('example')}_d{settings.pop('dimension')}_{settings.pop('method')}"
    return "_".join([problem, *(f"{key}={value}" for key, value in settings.items())])


def finished_report(config: Config) -> Record | None:
    """The report that an earlier sweep left for this very case."""
    return result.report if (result := finished_result(config)) else None
