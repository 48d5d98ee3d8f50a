"""From a validated config to the inputs and the model. No model call is made here."""

import os
from dataclasses import replace

from localsus_cli.config.fields import SettingError
from localsus_cli.config.inputs.build import join_inputs
from localsus_cli.config.inputs.correlation import CopulaSettings
from localsus_cli.config.instants import build_instants, check_time_is_read, with_readings
from localsus_cli.config.model.histories import find_histories
from localsus_cli.config.model.keys import CommandSettings, CriteriaKeys
from localsus_cli.config.model.responses import build_criteria, build_g, given_columns
from localsus_cli.config.model.section import BenchmarkSettings, ExpressionSettings, ManualSettings
from localsus_cli.config.settings import Config
from localsus_cli.evaluation.journal.watched import WatchList
from localsus_cli.evaluation.runs import Signature
from localsus_cli.inputs.joint import Inputs, standard_normal_inputs
from localsus_cli.inputs.life import Instants
from localsus_cli.models.contract import Formula, Model


def build_inputs(config: Config) -> Inputs:
    if isinstance(config.limit_state, BenchmarkSettings):
        return standard_normal_inputs(config.limit_state.build().dimension)
    copula = (config.copula or CopulaSettings()).build(config.correlation_kind)
    with config.locating():
        if config.service_life or config.observations:
            return build_instants(config, copula)
        return join_inputs(config.inputs or {}, config.correlation, copula)


def build_model(config: Config, inputs: Inputs) -> Formula | Model | None:
    """None for a manual model, which the user evaluates."""
    settings = config.limit_state
    if isinstance(settings, ManualSettings):
        return None
    if isinstance(settings, BenchmarkSettings):
        return settings.build()
    with config.locating():
        if isinstance(settings, ExpressionSettings):
            criteria = build_criteria(settings.expression, settings.system, inputs.names, (), "expression")
            if isinstance(inputs, Instants):
                check_time_is_read(inputs, criteria.used)
            return criteria
        from localsus_cli.config.model.build import build_program  # a formula needs no processes or HTTP

        return build_program(settings, inputs, config.workers)


def build_signature(config: Config, inputs: Inputs, model: Model | None) -> Signature:
    """Of a model whose runs are paid for. Any other takes all inputs and returns g."""
    signature = _plain_signature(config, inputs, model)
    if isinstance(inputs, Instants):
        given = {name.partition("[")[0] for name in signature.model_names()}
        with config.locating():
            check_time_is_read(inputs, given | signature.criteria.used)
        # With no histories, since a learned step can't yet tell what an observation reads.
        return replace(signature, criteria=with_readings(signature.criteria, inputs, signature.returned))
    if not isinstance(config.limit_state, CriteriaKeys):
        return signature
    with config.locating():
        return replace(signature, histories=find_histories(config.limit_state.histories, inputs, signature))


def _plain_signature(config: Config, inputs: Inputs, model: Model | None) -> Signature:
    names, settings = inputs.names, config.limit_state
    if isinstance(settings, ManualSettings):
        returned = settings.responses or ["g"]
        with config.locating():
            criteria = build_g(settings.g, names, returned, system=settings.system)
            return Signature.of(names, criteria, returned, given_columns(settings.model_inputs, names))
    if not isinstance(model, Model):
        return Signature.of(names)
    shown = getattr(model, "shown_inputs", None)
    return Signature.of(
        names,
        model.g,
        model.returned,
        model.given,
        shown and [column for column, name in enumerate(names) if name.partition("[")[0] in shown],
        getattr(model, "gradient", False),
    )


def watch_list(config: Config) -> WatchList:
    """Of a paid model. A command's `files` are copied to each run, and are in its fingerprint."""
    settings = config.limit_state
    assert isinstance(settings, CriteriaKeys)
    files = [] if isinstance(settings, CommandSettings) else settings.files
    with config.locating():
        for index, path in enumerate(files):
            if not os.access(path, os.R_OK):
                message = f"{path} was not found, or is not readable. Paths start at the config's folder."
                raise SettingError(message, "limit_state", "files", index)
    return WatchList(files, settings.unwatched)
