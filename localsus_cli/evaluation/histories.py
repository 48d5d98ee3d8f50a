"""Which of a model's inputs are loads in time, and which of its outputs the histories that they drive."""

from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array, Indices
from localsus_cli.criteria.dynamics import Dynamics
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.inputs.joint import Inputs

MOST_RESPONSES, MOST_PARAMETERS, FEWEST_STEPS = 24, 30, 20


class HistoryReader:
    """`varying` are the columns that the model is given and that differ between runs.

    `example` is a sound run, if there is one yet, and `entries` those of its outputs that the criteria read.
    """

    def __init__(
        self,
        inputs: Inputs,
        signature: Signature,
        varying: Sequence[int],
        example: Run | None,
        entries: Indices,
    ) -> None:
        assert signature.histories
        self._inputs, loads = inputs, signature.histories.loads
        steps = len(inputs.spans[loads[0]])
        load_columns = [column for name in loads for column in inputs.spans[name]]
        self._columns = np.array([*load_columns, *np.setdiff1d(varying, load_columns)], np.intp)

        judged, outputs = signature.criteria.outputs, example.outputs if example else {}
        named = signature.histories.outputs or signature.returned
        responses = tuple(
            name
            for name in named
            if example and example.holds([name]) and np.shape(outputs[name]) == (steps,)
        )
        obstacle, self._places = None, np.empty(0, np.intp)
        if not (others := [name for name in judged if name not in responses]):
            starts = [steps * responses.index(name) for name in judged]
            self._places = np.add.outer(starts, np.arange(steps)).ravel()[entries]
        elif example:
            obstacle = _why_no_history(others[0], np.size(outputs[others[0]]), loads[0], steps)
        parameters = len(self._columns) - len(load_columns)
        obstacle = obstacle or _why_too_large(len(responses), parameters, steps)
        self._is_whole = np.array_equal(self._places, np.arange(len(responses) * steps))

        by_name = {each.name: each for each in inputs.variables}
        behind = {*loads}.union(*(inputs.ancestors.get(name, ()) for name in loads))
        own = [name for name in by_name if name in behind and by_name[name].size == steps]
        read = inputs.with_all_read(loads)
        names = [inputs.names[column].partition("[")[0] for column in self._columns[len(load_columns) :]]
        self.dynamics = Dynamics(
            steps=steps,
            interval=next((process.step for name in own if (process := by_name[name].process)), None),
            loads=loads,
            parameters=parameters,
            load_sources=inputs.sources_of(own),
            drive=self._drive,
            of_load=tuple(index for index, name in enumerate(names) if name in read),
            responses=responses,
            judged=tuple(responses.index(name) for name in judged if name in responses),
            outputs=None if others else self._outputs,
            obstacle=obstacle,
        )

    def _drive(self, points: Array) -> Array:
        return self._inputs.to_physical(points).take(self._columns, axis=1)

    def _outputs(self, responses: Array) -> Array:
        return responses if self._is_whole else responses.take(self._places, axis=1)

    def records(self, physical: Array, runs: Sequence[Run]) -> Array:
        steps, names = self.dynamics.steps, self.dynamics.responses
        responses = np.full((len(runs), len(names), steps), np.nan)
        for row, run in zip(responses, runs, strict=True):
            for history, name in zip(row, names, strict=True):
                if np.shape(run.outputs.get(name, np.nan)) == (steps,):
                    history[:] = run.outputs[name]
        return np.hstack([physical[:, self._columns], responses.reshape(len(runs), len(names) * steps)])


def _why_too_large(responses: int, parameters: int, steps: int) -> str | None:
    if responses > MOST_RESPONSES:
        return f"it returns over {MOST_RESPONSES} histories"
    if parameters > MOST_PARAMETERS:
        return f"over {MOST_PARAMETERS} of its inputs vary besides the load"
    return f"its load has under {FEWEST_STEPS} steps" if steps < FEWEST_STEPS else None


def _why_no_history(output: str, size: int, load: str, steps: int) -> str:
    if size == steps:
        return f"the criteria read {output}, which is not among the outputs under histories"
    has = "is one number" if size == 1 else f"has {size:,} entries"
    return f"the criteria read {output}, which {has}, while {load} has {steps:,}"
