"""Config in, result out. The command line and the Python API both start here."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.load import load_config
from localsus_cli.config.model.keys import PythonSettings
from localsus_cli.config.settings import Config, Method
from localsus_cli.errors import ConfigError
from localsus_cli.execution.events import Event, EventCallback
from localsus_cli.execution.folder import link_lone_job, unlink_jobs
from localsus_cli.execution.job import Job
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Formula, Model
from localsus_cli.reports.result import Result

__all__ = ["Event", "Settings", "analyse"]

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config
Function = Callable[[Array], Any]


class Settings(TypedDict, total=False):
    """Keys of a config, as keyword arguments."""

    inputs: Mapping[str, Any]
    correlation: Sequence[Sequence[Any]] | Array
    correlation_kind: str
    copula: Mapping[str, Any] | None
    service_life: Mapping[str, Any] | None
    observations: Sequence[Mapping[str, Any]]
    method: Method
    samples_per_level: int
    p0: float
    target_cov: float
    target_beta: float | None
    target_pf: float | None
    targets: Mapping[str, Mapping[str, float]] | None
    design: Mapping[str, Any] | None
    stop_at_verdict: bool
    probes: int | None
    earlier_runs: Sequence[str | os.PathLike[str]]
    verify: bool
    max_levels: int
    max_calls: int | None
    seed: int
    repeats: int
    workers: int
    asynchronous: bool
    batch_size: int | None
    reference: float | None
    output: str | os.PathLike[str]
    cluster: Mapping[str, Any] | None
    published: Mapping[str, Any]
    title: str
    on_error: str
    vectorized: bool
    gradient: bool
    responses: Sequence[str]
    g: str | Mapping[str, str]
    system: str
    model_inputs: Sequence[str]
    files: Sequence[str | os.PathLike[str]]
    unwatched: Sequence[str | os.PathLike[str]]
    histories: bool | Mapping[str, str | Sequence[str]]


def analyse(
    config: ConfigSource | Function,
    overrides: Mapping[str, object] | None = None,
    *,
    fresh: bool = False,
    repeat_index: int | None = None,
    progress: EventCallback | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Estimate the probability that g is at most 0, and write the reports to the output folder.

    `config` is a YAML file, its content as a mapping, or a function g of the array of `inputs`. A function
    leaves no files unless `output` is given. Keyword arguments and the dotted keys of `overrides` take
    the place of the config's. `progress` gets one event at a time, from any thread.

    Raises `ConfigError`, `ModelError`, `PendingPoints` or `Interrupted`.
    """
    with settled_changes(config, overrides, settings, repeat_index) as (changes, _):
        return _run(config, load_source(config, changes), fresh, repeat_index, progress)


@contextlib.contextmanager
def settled_changes(
    source: ConfigSource | Function,
    overrides: Mapping[str, object] | None,
    settings: Settings,
    repeat_index: int | None,
) -> Iterator[tuple[dict[str, object], bool]]:
    """The dotted keys to set, and whether the output folder is kept. A function needs none of its own."""
    changes = {_dotted(key): value for key, value in settings.items()} | dict(overrides or {})
    if repeat_index is not None and repeat_index < 0:
        raise ConfigError(f"Repeats are counted from 0, so repeat_index cannot be {repeat_index}.")
    if not callable(source) or changes.get("output"):
        yield changes, True
        return
    # On a cluster the folder holds the workers' keys, so it must be where they can see it.
    with tempfile.TemporaryDirectory(
        prefix="localsus-", dir=Path.cwd() if changes.get("cluster") else None
    ) as folder:
        yield changes | {"output": Path(folder)}, False


def load_source(source: ConfigSource | Function, changes: Mapping[str, object]) -> Config:
    """A function has the config of a Python file, which the report shows."""
    if callable(source):
        from localsus_cli.models.python.function import location

        return load_config({"limit_state": {"python": location(source)}}, changes)
    if isinstance(source, Config):
        return load_config(source.resolved(), changes) if changes else source
    return load_config(source, changes)


def model_of(source: ConfigSource | Function, config: Config, inputs: Inputs) -> Formula | Model | None:
    """None for a manual model."""
    if not callable(source):
        return build_model(config, inputs)
    from localsus_cli.config.model.responses import function_keys
    from localsus_cli.models.python.function import CallableModel

    keys = config.limit_state
    assert isinstance(keys, PythonSettings)
    if keys.timeout or keys.retries:
        raise ConfigError("timeout and retries need the function in a file, as in python: model.py:g")
    with config.locating():
        return CallableModel(source, keys.vectorized, **function_keys(keys, inputs.names))


def _run(
    source: ConfigSource | Function,
    config: Config,
    fresh: bool,
    repeat_index: int | None,
    progress: EventCallback | None,
) -> Result:
    inputs = build_inputs(config)
    model = model_of(source, config, inputs)
    if repeat_index is None:
        return Job(config, inputs, config.output, range(config.repeats), progress).run(model, fresh)
    folder = config.output / f"repeat-{repeat_index}"
    unlink_jobs(config.output)
    result = Job(config, inputs, folder, [repeat_index], progress).run(model, fresh)
    link_lone_job(folder)
    return result


def _dotted(key: str) -> str:
    of_the_model = (
        "on_error",
        "vectorized",
        "gradient",
        "responses",
        "g",
        "system",
        "model_inputs",
        "files",
        "unwatched",
        "histories",
    )
    return f"limit_state.{key}" if key in of_the_model else key
