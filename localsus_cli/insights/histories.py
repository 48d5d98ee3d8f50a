"""How a structure fails in time: one true history, and when the failures come."""

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.composition import Composition
from localsus_cli.criteria.definition import Layout
from localsus_cli.insights.weighting import subsample
from localsus_cli.methods.contract import Estimate, Gate
from localsus_cli.records import Typed

_MOST_SAMPLES, _MOST_NUMBERS, _FEWEST_SAMPLES = 1000, 4_000_000, 30
_BINS = 20
_MOST_DRAWN = 6
_MOST_POINTS = 800  # of a line


class Line(Typed):
    name: str
    times: list[float]
    values: list[float]


class Timing(Typed):
    shares: list[float]  # of the failures, in equal stretches from 0 to the end
    is_predicted: bool


class FailingHistory(Typed):
    """Times are in steps where the config gives no length of one."""

    in_steps: bool
    end: float
    loads: list[Line]
    responses: list[Line]
    fails_at: float | None  # None unless the criteria judge every instant
    timing: Timing | None


def failing_history(estimate: Estimate, gate: Gate) -> FailingHistory | None:
    dynamics, failures = gate.composition.dynamics, estimate.failures
    if not (dynamics and dynamics.outputs and failures and estimate.evaluated):
        return None
    # A sample of failure is typical of it, and a probe is not.
    true = failures.take(failures.evaluated & np.isfinite(failures.values))
    points, values = true.points, true.values
    if not len(values):
        points, values = estimate.evaluated.points[:1], estimate.evaluated.outcome.g[:1]
    row = np.argsort(values, kind="stable")[[len(values) // 2]]
    run = gate.recall(points[row], values[row]).observations()
    if not np.isfinite(run.records).all():
        return None
    histories, times = (
        dynamics.split(run.records),
        (dynamics.interval or 1) * np.arange(float(dynamics.steps)),
    )
    first = _first_failures(gate.composition, run.points, run.outputs)
    judged = sorted(dynamics.judged, key=lambda index: -np.ptp(histories.responses[0, index]))
    return FailingHistory(
        in_steps=dynamics.interval is None,
        end=float(times[-1]),
        loads=[
            _line(name, times, each) for name, each in zip(dynamics.loads, histories.loads[0], strict=True)
        ][:_MOST_DRAWN],
        responses=[
            _line(dynamics.responses[index], times, histories.responses[0, index])
            for index in sorted(judged[:_MOST_DRAWN])
        ],
        fails_at=None if first is None or first[0] < 0 else float(times[first[0]]),
        timing=None if first is None else _timing(estimate, gate, dynamics.steps),
    )


def _line(name: str, times: Array, values: Array) -> Line:
    """A long one keeps the lowest and the highest value of each stretch."""
    stretches = np.array_split(np.arange(len(times)), min(len(times), _MOST_POINTS // 2))
    kept = np.unique([part[[values[part].argmin(), values[part].argmax()]] for part in stretches])
    across, up = ([float(f"{value:.6g}") for value in each[kept]] for each in (times, values))
    return Line(name=name, times=across, values=up)


def _first_failures(composition: Composition, points: Array, outputs: Array) -> Indices | None:
    """The step by which the system has failed, or -1."""
    assert composition.dynamics
    layout, steps = Layout((), composition.system), composition.dynamics.steps
    if any(leaf.stop - leaf.start != steps or leaf.every for leaf in layout.leaves):
        return None
    margins = composition.margins(points, outputs)
    so_far = [
        np.minimum.accumulate(margins[:, leaf.start : leaf.stop], axis=1).ravel() for leaf in layout.leaves
    ]
    has_failed = layout.system_of_worst.value(np.column_stack(so_far)).reshape(-1, steps) <= 0
    return np.where(has_failed.any(axis=1), has_failed.argmax(axis=1), -1)


def _timing(estimate: Estimate, gate: Gate, steps: int) -> Timing | None:
    assert estimate.failures
    composition, failures = gate.composition, estimate.failures
    if not (estimate.oracle and composition.named):
        failures = failures.take(failures.evaluated)
    if len(failures.values) < _FEWEST_SAMPLES:
        return None
    failures = subsample(failures, min(_MOST_SAMPLES, _MOST_NUMBERS // composition.system.width))
    true, predicted = failures.take(failures.evaluated), failures.take(~failures.evaluated)
    outputs = [gate.recall(true.points, true.values).observations().outputs] if len(true.values) else []
    if estimate.oracle and len(predicted.values):
        outputs.append(np.column_stack([*estimate.oracle(predicted.points).outputs.values()]))
    first = _first_failures(composition, np.vstack([true.points, predicted.points]), np.vstack(outputs))
    assert first is not None
    weights = np.concatenate([true.weights, predicted.weights])
    masses = np.histogram(first, min(_BINS, steps), (0, steps), weights=weights)[0]
    if not masses.any():
        return None
    return Timing(shares=(masses / masses.sum()).round(4).tolist(), is_predicted=bool(len(predicted.values)))
