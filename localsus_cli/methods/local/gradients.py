"""The start of a run whose model gives gradients: they are tested against its values, and then used."""

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Observations
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.contract import Progress
from localsus_cli.methods.local import messages
from localsus_cli.methods.local.explorer import Explorer
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING


def use_gradients(explorer: Explorer) -> None:
    study, plan = explorer.study, explorer.plan
    explorer.design(min(plan.first_design, max(TUNING.first_gradients, plan.settings.batch_size)))
    # Only runs can show that the outputs are too many, or vary in number.
    if study.gate.composition.has_gradients:
        if fault := _fault(explorer.generator, study):
            explorer.progress(Progress("descend", warning=fault.text))
            explorer.faults.diagnostics.append(fault)
            return
        study.read_gradients()
    if not study.by_gradients:
        explorer.notes.append(messages.NO_SUBSPACE)


def _fault(generator: np.random.Generator, study: Study) -> Diagnostic | None:
    """A warning, if the gradients are wrong. The runs that it makes join the design."""
    starts = study.whole_runs()
    starts = starts.take(starts.in_place & np.nan_to_num(starts.gradients).any(axis=(1, 2)))
    starts = starts.take(
        np.argsort((starts.points**2).sum(axis=1), kind="stable")[: TUNING.first_gradients // 2]
    )
    if len(starts) < 2 or study.gate.remaining < 2 * TUNING.first_gradients:
        return None
    steps = TUNING.gradient_step_size * generator.standard_normal(starts.points.shape)
    steps[:, [dimension for dimension, _ in study.model_space.landmarks]] = 0
    runs = study.gate.run(starts.points + steps, "gradient_check")
    ends = runs.observations()
    study.learn(runs, typical=False)
    came, foreseen, allowed = _changes(starts, ends)
    is_wrong = np.abs(came - foreseen) > allowed
    # Two steps must disagree, since one may cross a kink.
    if not is_wrong.size or is_wrong.sum(axis=0).max() < 2:
        return None
    output = np.argmax(is_wrong.sum(axis=0))
    rows = is_wrong[:, output]
    return messages.WRONG_GRADIENT.format(cause=_cause(came[rows, output], foreseen[rows, output]))


def _changes(starts: Observations, ends: Observations) -> tuple[Array, Array, Array]:
    """For each step and output: the change, that by the trapezoid rule, and how far the two may differ."""
    size = starts.gradients.shape[2]
    steps = (ends.coordinates - starts.coordinates)[:, None, :size]
    first, last = (np.where(steps == 0, 0.0, each.gradients) for each in (starts, ends))
    typical = np.linalg.norm(first, axis=2) * np.linalg.norm(steps, axis=2) / np.sqrt(size)
    bend = np.abs(((last - first) * steps).sum(axis=2)) / 2
    with np.errstate(invalid="ignore"):
        return (
            ends.outputs - starts.outputs,
            ((first + last) * steps).sum(axis=2) / 2,
            TUNING.gradient_tolerance * typical + bend,
        )


def _cause(came: Array, foreseen: Array) -> str:
    ratios = foreseen / np.where(came == 0, np.nan, came)
    factor = float(np.median(ratios))
    if not np.abs(ratios / factor - 1).max() < 0.15:
        return "its entries may be in another order than the inputs, or some in other units"
    if abs(factor + 1) < 0.15:
        return "it has the wrong sign"
    return f"it is about {factor:.3g} times what it should be, so look at its units"
