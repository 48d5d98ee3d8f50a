"""One model call outside the journal, and what an analysis would cost at that rate."""

import math
import time
from dataclasses import replace
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.config.settings import Config
from localsus_cli.evaluation.failures import UNDEFINED_G
from localsus_cli.execution.repeats import Recipe
from localsus_cli.methods.registry import METHODS
from localsus_cli.models.command.model import CommandModel
from localsus_cli.models.contract import Evaluation, Formula, Model
from localsus_cli.models.python.file import PythonModel
from localsus_cli.models.umbridge import UmbridgeModel

# Without a reference, P_F is taken to lie between these.
_USUAL_PROBABILITIES = (1e-2, 1e-6)


def call_once(model: Formula | Model, point: Array, scratch: Path) -> Evaluation:
    """With no retry or waiting, and with the run's folder kept."""
    if isinstance(model, CommandModel):
        model = replace(model, keep_folders=True)
    if isinstance(model, CommandModel | PythonModel | UmbridgeModel):
        model = replace(model, retries=0, patience=replace(model.patience, seconds=0))
    if isinstance(model, Model):
        return model.evaluate(point[None], scratch)[0]
    start = time.perf_counter()
    g = float(model(point[None])[0])
    if not math.isfinite(g):
        return Evaluation(None, 0.0, error=f"g is {g}. {UNDEFINED_G}")
    return Evaluation(g, time.perf_counter() - start)


def expected_calls(config: Config, dimension: int) -> tuple[int, int]:
    """A rough range for all repeats together, to two digits."""
    probabilities = (config.reference,) * 2 if config.reference else _USUAL_PROBABILITIES
    calls = METHODS[config.method].expected_calls(Recipe.of(config).settings, dimension, probabilities)
    low, high = (int(min(float(f"{count:.2g}"), config.max_calls or 1e18)) for count in calls)
    return low * config.repeats, high * config.repeats
