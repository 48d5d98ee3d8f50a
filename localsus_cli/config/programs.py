"""From the keys of a user's own model to that model, checked as far as it can be without a call."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from localsus_cli.config.fields import SettingError
from localsus_cli.config.program_keys import (
    CommandSettings,
    ProgramSettings,
    PythonSettings,
    UmbridgeSettings,
)
from localsus_cli.config.responses import build_g
from localsus_cli.config.solver import build_command
from localsus_cli.evaluation.cpus import available_cpus
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.contract import Model
from localsus_cli.models.executables import no_such
from localsus_cli.models.python import PythonModel
from localsus_cli.models.sources import Source, local_modules
from localsus_cli.models.umbridge import UmbridgeModel, Unreachable, request
from localsus_cli.text import name_hint, quoted

_HANDSHAKE_SECONDS = 30


def build_program(settings: ProgramSettings, inputs: Inputs, workers: int) -> Model:
    """Raises `SettingError`."""
    if isinstance(settings, PythonSettings):
        return _build_python(settings, workers)
    if isinstance(settings, CommandSettings):
        return build_command(settings, inputs.names, inputs.to_physical(np.zeros(inputs.dimension)))
    try:
        return _build_umbridge(settings, inputs.names)
    except (Unreachable, RunFailed) as error:
        raise SettingError(str(error), "limit_state", "umbridge") from None


def _build_python(settings: PythonSettings, workers: int) -> PythonModel:
    file, _, function = settings.python.rpartition(":")
    if not (path := Path(file)).is_file():
        raise SettingError(no_such(path, "file"), "limit_state", "python")
    model = PythonModel(
        path=path,
        function=function,
        sources={"Python file": Source.of(path), **local_modules(path)},
        vectorized=settings.vectorized,
        timeout=settings.timeout,
        retries=settings.retries,
        threads=max(1, available_cpus() // workers) if workers > 1 else None,
    )
    try:
        model.load()
    except RunFailed as error:
        raise SettingError(str(error), "limit_state", "python") from None
    return model


def _build_umbridge(settings: UmbridgeSettings, names: Sequence[str]) -> UmbridgeModel:
    url, responses = settings.umbridge, tuple(settings.responses or ["g"])
    name = _choose_model(settings.model, request(url, "Info", None, "models", _HANDSHAKE_SECONDS))
    if not request(url, "ModelInfo", {"name": name}, "support", _HANDSHAKE_SECONDS).get("Evaluate"):
        raise SettingError(f"The model {quoted(name)} doesn't support Evaluate.", "limit_state", "model")
    question = {"name": name, "config": _as_json(settings.config)}
    input_sizes = request(url, "InputSizes", question, "inputSizes", _HANDSHAKE_SECONDS)
    output_sizes = request(url, "OutputSizes", question, "outputSizes", _HANDSHAKE_SECONDS)
    if sum(input_sizes) != len(names):
        message = (
            f"The model {quoted(name)} takes {sum(input_sizes)} inputs (sizes {input_sizes}), but 'inputs' "
            f"has {len(names)}. List one for each, in the model's order."
        )
        raise SettingError(message, "limit_state", "umbridge")
    if sum(output_sizes) != len(responses):
        message = (
            f"The model {quoted(name)} has {sum(output_sizes)} outputs (sizes {output_sizes}), not "
            f"{len(responses)}. Name each in 'responses', and give 'g' as an expression of them."
        )
        raise SettingError(message, "limit_state", "responses" if settings.responses else "umbridge")
    return UmbridgeModel(
        url=url,
        name=name,
        config=question["config"],
        input_sizes=tuple(input_sizes),
        responses=responses,
        g=build_g(settings.g, names, responses),
        timeout=settings.timeout,
        retries=settings.retries,
    )


def _choose_model(wanted: str | None, offered: list[str]) -> str:
    if wanted is None and len(offered) != 1:
        raise SettingError(f"Add 'model'. {name_hint('', offered)}", "limit_state", "umbridge")
    if wanted is not None and wanted not in offered:
        message = f"The server has no model {quoted(wanted)}. {name_hint(wanted, offered)}"
        raise SettingError(message, "limit_state", "model")
    return wanted or offered[0]


def _as_json(config: dict[str, Any]) -> Any:
    try:
        return json.loads(json.dumps(config, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise SettingError(f"This can't be sent as JSON: {error}.", "limit_state", "config") from None
