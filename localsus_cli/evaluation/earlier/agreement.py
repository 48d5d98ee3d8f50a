"""Whether a run made again gives what an earlier one says, and the likely cause if it doesn't."""

import math
from collections.abc import Mapping

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.evaluation.earlier.source import Digits, RunSource, entries_of
from localsus_cli.evaluation.runs import Run

NOISE = 0.004  # of an output's size: under half of what a mesh that is 1% off changes
NOISE_OF_SPREAD = 0.05  # more would matter to the probability, however large the output
LEAST_NOISE = 5e-4  # of the largest entry, for those that are zero but for noise
ROUNDING_SAFETY = 2.0  # the slopes are averages over the table, and a row's own may be steeper
_MOST_ROWS = 1000

REMEDY = "Mend it, or take it out of earlier_runs. The runs that checked it are kept."
_SMALL_DIFFERENCE = 0.15  # of an output's size
_STEADY = 0.03  # how far ratios or differences may scatter, and still be one number


def disagreeing(offer: RunSource, row: int, run: Run) -> list[str]:
    """The outputs of a sound run that differ from those of this row."""
    return [name for name in offer.returned if not agrees(offer, row, name, np.ravel(run.outputs[name]))]


def agrees(offer: RunSource, row: int, name: str, values: Array) -> bool:
    stated = np.ravel(offer.runs[row].outputs[name])
    if len(stated) != len(values):
        return False
    ratios = (values - stated) / np.maximum(tolerance(offer, row, name), np.finfo(float).tiny ** 0.25)
    return bool(np.mean(ratios**2) <= 1)


def tolerance(offer: RunSource, row: int, name: str) -> Array:
    """For each entry of the output."""
    stated = np.ravel(offer.runs[row].outputs[name])
    rows = np.union1d(offer.sound[:: len(offer.sound) // _MOST_ROWS + 1], [row])
    outputs = entries_of([offer.runs[each] for each in rows], name, len(stated))
    outputs = np.where(np.isnan(outputs), stated, outputs)
    size = np.maximum(np.abs(stated), np.median(np.abs(outputs), axis=0))
    noise = NOISE * size
    if len(rows) > 2:
        noise = np.minimum(noise, NOISE_OF_SPREAD * outputs.std(axis=0))
    rounding = offer.output_digits.get(name, Digits()).error(stated)
    moved = _moved_by_rounding(offer.physical[rows], outputs, offer.input_errors(row))
    return np.hypot(np.maximum(noise, LEAST_NOISE * size.max()), rounding + ROUNDING_SAFETY * moved)


def _moved_by_rounding(physical: Array, outputs: Array, errors: Array) -> Array:
    """A plane through the table gives the slopes. What it leaves unexplained may come from any input."""
    varies = np.ptp(physical, axis=0) > 0
    spread = physical[:, varies].std(axis=0)
    design, shifts = (
        (physical[:, varies] - physical[:, varies].mean(axis=0)) / spread,
        errors[varies] / spread,
    )
    residuals, along_plane = outputs - outputs.mean(axis=0), np.zeros(outputs.shape[1])
    if len(design) > 2 * design.shape[1] + 2:
        slopes = np.linalg.lstsq(design, residuals, rcond=1e-3)[0]
        residuals, along_plane = residuals - design @ slopes, np.linalg.norm(slopes.T * shifts, axis=1)
    return along_plane + 2 * residuals.std(axis=0) * shifts.max(initial=0.0)


def mismatch(offer: RunSource, again: Mapping[int, Run], suspicions: list[str]) -> str:
    """`again` has sound runs by row, of which some disagree. `suspicions` concern the inputs."""
    row, name = next((row, name) for row, run in again.items() for name in disagreeing(offer, row, run))
    stated, found = np.ravel(offer.runs[row].outputs[name]), np.ravel(again[row].outputs[name])
    if len(stated) != len(found):
        fact = f"{name} has {len(stated)} entries there, but the model returns {len(found)}"
        causes = ["Columns are missing, or the runs had another mesh or time step."]
    else:
        entry = int(np.argmax(np.abs(stated - found)))
        label = f"{name}[{entry}]" if np.ndim(again[row].outputs[name]) else name
        fact = f"{label} is {stated[entry]:.6g} there, but the model gives {found[entry]:.6g}"
        causes = _causes(offer, again, name, suspicions)
    return (
        f"earlier_runs: {offer.path} does not hold this model's runs. In {offer.places[row]}, {fact} "
        f"for the same inputs.\n{' '.join(causes)}\n{REMEDY}"
    )


def _causes(offer: RunSource, again: Mapping[int, Run], name: str, suspicions: list[str]) -> list[str]:
    def would_agree(values: Mapping[int, Array]) -> bool:
        return all(agrees(offer, row, name, each) for row, each in values.items())

    own = {row: np.ravel(run.outputs[name]) for row, run in again.items()}
    for other in offer.returned:
        if would_agree({row: np.ravel(run.outputs[other]) for row, run in again.items()}):
            return [f"Its {name} holds the model's {other}, so columns are probably swapped."]
    if would_agree({row: -values for row, values in own.items()}):
        return [f"Its {name} has the opposite sign."]
    rows = [row for row in again if len(own[row]) == np.size(offer.runs[row].outputs[name])]
    stated = np.concatenate([np.ravel(offer.runs[row].outputs[name]) for row in rows])
    found = np.concatenate([own[row] for row in rows])
    share = float(np.abs(stated - found).max() / max(np.abs(stated).max(), np.abs(found).max()))
    factor, offset = float(stated @ found / (found @ found or math.nan)), float(np.mean(stated - found))
    if share > _SMALL_DIFFERENCE and _is_steady(stated, factor * found, stated):
        return [f"Its {name} is {factor:.3g} times the model's, so units probably differ.", *suspicions]
    if len(found) > 1 and _is_steady(stated, found + offset, np.full(1, offset)):
        cause = f"Its {name} is off by {offset:.3g} throughout: perhaps another limit, zero or mesh."
        return [cause, *suspicions]
    if share <= _SMALL_DIFFERENCE:
        cause = f"They differ by up to {share:.1%}, as with an older mesh or another version of the model."
        return [cause, *suspicions]
    usual = "Its inputs may be in other units or under swapped headings, or its runs are another model's."
    return [usual, *suspicions]


def _is_steady(stated: Array, explained: Array, scale: Array) -> bool:
    return bool(np.abs(stated - explained).max() <= _STEADY * np.abs(scale).max())
