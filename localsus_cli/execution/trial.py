"""What `check` tries: model calls outside the journal, and what an analysis would cost at that rate."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.config.build import build_signature, watch_list
from localsus_cli.config.settings import Config
from localsus_cli.criteria.dynamics import Dynamics
from localsus_cli.evaluation.earlier.reading import own_runs
from localsus_cli.evaluation.earlier.recheck import contradiction, seems_changed
from localsus_cli.evaluation.earlier.verification import Placing
from localsus_cli.evaluation.failures import UNDEFINED_G
from localsus_cli.evaluation.interpretation import Interpretation, Seen
from localsus_cli.evaluation.journal.writing import START_AFRESH, Journal
from localsus_cli.evaluation.runs import Run
from localsus_cli.execution.folder import changed_model
from localsus_cli.execution.job import manual_fingerprint
from localsus_cli.execution.repeats import Recipe
from localsus_cli.inputs.joint import Inputs
from localsus_cli.methods.registry import METHODS
from localsus_cli.models.benchmarks import Benchmark
from localsus_cli.models.command.model import CommandModel
from localsus_cli.models.contract import Evaluation, Formula, Model
from localsus_cli.models.python.file import PythonModel
from localsus_cli.models.sources import FileUses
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


def dynamics_of(
    config: Config, inputs: Inputs, model: Formula | Model | None, trial: Evaluation | None
) -> Dynamics | None:
    """Its loads, and the histories that a sound trial run has shown."""
    if isinstance(model, Benchmark):
        return model.dynamics
    signature = build_signature(config, inputs, model if isinstance(model, Model) else None)
    if not signature.histories:
        return None
    seen = Seen()
    if trial:
        run = Run.of(signature.names, [], trial.outputs, trial.g, trial.read_stdin)
        seen = Seen(signature.criteria.shapes_of(run.outputs), read_stdin=bool(run.read_stdin), example=run)
    return Interpretation(inputs, signature, seen, []).composition.dynamics


def expected_calls(config: Config, dimension: int, dynamics: Dynamics | None = None) -> tuple[int, int]:
    """A rough range for all repeats together, to two digits."""
    if dynamics and not dynamics.obstacle and METHODS[config.method].explores:
        dimension = 4 * dynamics.parameters  # a learned step costs as much as so many inputs
    probabilities = (config.reference,) * 2 if config.reference else _USUAL_PROBABILITIES
    calls = METHODS[config.method].expected_calls(Recipe.of(config).settings, dimension, probabilities)
    low, high = (int(min(float(f"{count:.2g}"), config.max_calls or 1e18)) for count in calls)
    return low * config.repeats, high * config.repeats


@dataclass(frozen=True)
class FolderComparison:
    """A paid model beside the runs in its output folder."""

    watched: list[Path]
    runs: int = 0
    was_run: bool = False
    change: str | None = None  # why `run` would refuse them, or should


def compare_with_folder(
    config: Config, inputs: Inputs, model: Model | None, seen: FileUses
) -> FolderComparison:
    """`seen` are the files that a trial run has used. It makes old runs again, and writes nothing."""
    signature = build_signature(config, inputs, model)
    fingerprint = model.fingerprint() if model else manual_fingerprint(signature)
    journal = Journal(config.output, inputs, fingerprint, signature, listed=watch_list(config))
    steady = [path for path, use in seen.items() if use.digest]
    watched = list(dict.fromkeys([*_own_files(model), *journal.watched.paths(steady)]))
    source = own_runs(journal)
    if (journal.changed or journal.changed_files) and journal.holds_results:
        return FolderComparison(watched, len(source.runs), change=changed_model(journal))
    if model is None or not len(source.sound):
        return FolderComparison(watched, len(source.runs))
    placing = Placing(source, inputs, signature)

    def make(row: int) -> Run:
        reply = model.run(placing.physical[[row]], config.output / "check")[0]
        return Run.of(signature.names, placing.physical[row], reply.outputs, None, reply.read_stdin)

    for row in placing.extremes():
        if difference := contradiction(source, row, make(row), partial(make, row)):
            change = f"{seems_changed(source, row, difference)}\nUndo the change. {START_AFRESH}"
            return FolderComparison(watched, len(source.runs), True, change)
    return FolderComparison(watched, len(source.runs), True)


def _own_files(model: Model | None) -> list[Path]:
    sources = model.sources if isinstance(model, PythonModel) else {}
    if isinstance(model, CommandModel):
        sources = model.command.code | model.command.data | model.deck.sources
    return [source.path for source in sources.values()]
