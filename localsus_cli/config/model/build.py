"""From the keys of a user's own model to that model, checked as far as it can be without a call."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from localsus_cli.config.fields import SettingError
from localsus_cli.config.model.command import build_command
from localsus_cli.config.model.keys import CommandSettings, ProgramSettings, PythonSettings, UmbridgeSettings
from localsus_cli.config.model.responses import (
    checked_lengths,
    function_keys,
    given_columns,
    patience_of,
    shared_keys,
)
from localsus_cli.errors import ModelError
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.attempts import MAX_OUTPUTS, RunFailed, TooManyOutputs, count_of
from localsus_cli.models.command.program import no_such
from localsus_cli.models.contract import Model
from localsus_cli.models.http import Token
from localsus_cli.models.processes import Supervisor, available_cpus
from localsus_cli.models.python.file import PythonModel
from localsus_cli.models.sources import Source, local_modules
from localsus_cli.models.umbridge import UmbridgeModel, ask_about_model, cheaper_route
from localsus_cli.text import name_hint, quoted

_LEAST_HANDSHAKE_SECONDS = 30
_INFO_SECONDS = 600  # no job is needed for that answer, so something else may be listening


def build_program(settings: ProgramSettings, inputs: Inputs, workers: int) -> Model:
    """Raises `SettingError`."""
    if isinstance(settings, PythonSettings):
        return _build_python(settings, inputs.names, workers)
    if isinstance(settings, CommandSettings):
        median = inputs.to_physical(np.zeros(inputs.dimension))
        model = build_command(settings, inputs.names, median, _discrete_columns(inputs), inputs.histories)
        if not model.deck.templates:
            return model
        # One fixed sample, so that a warning doesn't come and go with the seed.
        sample = inputs.to_physical(np.random.default_rng(0).standard_normal((16, inputs.dimension)))
        return replace(model, warnings=tuple(model.deck.rounding_warnings(sample)))
    try:
        return _build_umbridge(settings, inputs.names)
    except (ModelError, RunFailed) as error:
        raise SettingError(str(error), "limit_state", "umbridge") from None


def _discrete_columns(inputs: Inputs) -> frozenset[str]:
    return frozenset([*(inputs.names[column] for column in inputs.constant_columns), *inputs.discrete_names])


def _build_python(settings: PythonSettings, names: Sequence[str], workers: int) -> PythonModel:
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
        **function_keys(settings, names),
    )
    try:
        model.load()
    except RunFailed as error:
        raise SettingError(str(error), "limit_state", "python") from None
    return model


def _build_umbridge(settings: UmbridgeSettings, names: Sequence[str]) -> UmbridgeModel:
    url, responses = settings.umbridge, tuple(settings.responses or ["g"])
    token = Token(settings.token_variable, settings.token_header) if settings.token_variable else None

    def learn(route: str, body: dict[str, Any] | None, key: str) -> Any:
        limit: float | None = _INFO_SECONDS if route == "Info" else None
        if settings.try_again.patience is not None:
            limit = max(settings.try_again.patience, _LEAST_HANDSHAKE_SECONDS)
        question = partial(ask_about_model, url, route, body, key, limit, token)
        return patience_of(settings).wait_for(question, Supervisor(None))

    name = _choose_model(settings.model, learn("Info", None, "models"))
    if not (support := learn("ModelInfo", {"name": name}, "support")).get("Evaluate"):
        raise SettingError(f"The model {quoted(name)} doesn't support Evaluate.", "limit_state", "model")
    question = {"name": name, "config": _as_json(settings.config)}
    input_sizes = learn("InputSizes", question, "inputSizes")
    output_sizes = learn("OutputSizes", question, "outputSizes")
    if sum(output_sizes) > MAX_OUTPUTS:
        raise TooManyOutputs(sum(output_sizes))
    given = given_columns(settings.model_inputs, names)
    if sum(input_sizes) != len(given or names):
        message = (
            f"The model {quoted(name)} takes {sum(input_sizes)} inputs (sizes {input_sizes}), but "
            f"'{'model_inputs' if given else 'inputs'}' has {len(given or names)}. List one for each, in the "
            "model's order. If only g uses the others, name the model's own in 'model_inputs'."
        )
        raise SettingError(message, "limit_state", "umbridge")
    lengths = checked_lengths(settings.lengths, responses)
    by_vector = not lengths and len(settings.responses) == len(output_sizes) != sum(output_sizes)
    if by_vector:
        lengths = {name: size for name, size in zip(responses, output_sizes, strict=True) if size != 1}
    if sum(output_sizes) != (count := count_of(responses, lengths)):
        message = (
            f"The model {quoted(name)} has {sum(output_sizes)} outputs (sizes {output_sizes}), not {count}. "
            "Name each number or each vector in 'responses', and give 'g' as an expression of them."
        )
        raise SettingError(message, "limit_state", "responses" if settings.responses else "umbridge")
    route = cheaper_route(support, input_sizes, output_sizes) if settings.gradient else None
    if settings.gradient and not route:
        message = f"The model {quoted(name)} supports neither Gradient nor ApplyJacobian. Remove the key."
        raise SettingError(message, "limit_state", "gradient")
    return UmbridgeModel(
        url=url,
        name=name,
        config=question["config"],
        input_sizes=tuple(input_sizes),
        responses=responses,
        timeout=settings.timeout,
        retries=settings.retries,
        lengths=lengths,
        by_vector=by_vector,
        token=token,
        gradient_route=route,
        **shared_keys(settings, names, responses),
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
