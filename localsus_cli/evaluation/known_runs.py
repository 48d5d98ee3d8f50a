"""The runs that one repeat knows, by the values of the model's inputs."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from localsus_cli.arrays import Array, Indices, point_keys
from localsus_cli.criteria.composition import Observations, no_observations
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.evaluation.failures import STAND_INS, abort_error, output_warnings, why_no_g
from localsus_cli.evaluation.hidden_minimum import FITTED_RUNS, cliff_warning, idle_warning
from localsus_cli.evaluation.interpretation import Interpretation, Seen
from localsus_cli.evaluation.judging import RunScaling, group_runs, outcome_of_runs
from localsus_cli.evaluation.runs import Run, Signature, physical_rows
from localsus_cli.inputs.joint import Inputs
from localsus_cli.methods.contract import Runs
from localsus_cli.models.contract import Evaluation


class KnownRuns:
    """`journalled` runs teach, and answer for their points. `imported` only teach, `later` only answer."""

    def __init__(
        self,
        inputs: Inputs,
        signature: Signature,
        on_error: str,
        journalled: Sequence[Run],
        imported: Sequence[Run],
        later: Sequence[Run] = (),
    ) -> None:
        self._inputs, self._signature = inputs, signature
        self._stand_in = STAND_INS.get(on_error)
        self._journalled = journalled
        # A gap in a table may be a run that was never made, so `on_error` gives it no meaning.
        self._imported = [
            run for run in imported if run.holds(signature.returned) and not np.isnan(run.physical).any()
        ]
        self._incomplete = len(imported) - len(self._imported)
        self._answering = [*journalled, *later]
        self._own: dict[bytes, Run] = {}
        self._by_point: dict[bytes, Run] = {}
        self._scaling = RunScaling()
        self._seen = Seen()
        self._interpretation: Interpretation | None = None
        self._earlier: list[Run] = []  # empty unless a method has asked for them
        self._inherited = 0
        self._looked_up: set[int] = set()
        self._undefined: dict[int, Run] = {}  # the runs that `on_error` has stood in for

    @property
    def reused(self) -> int:
        return max(self._inherited, len(self._looked_up))

    @property
    def interpretation(self) -> Interpretation:
        if self._interpretation is None:
            self._interpretation = Interpretation(self._inputs, self._signature, self._seen, self._earlier)
        return self._interpretation

    @property
    def _made(self) -> list[Run]:
        return list(self._own.values())  # at one stroke, since an overtaken run may come in at any time

    def keys(self, physical: Array) -> list[bytes]:
        return point_keys(physical[:, self._signature.given])

    def keep(self, physical: Array, runs: Sequence[Run]) -> None:
        self._own.update(zip(self.keys(physical), runs, strict=True))

    def unknown(self, physical: Array) -> Indices:
        """The first row for each run that is yet to be made."""
        keys = self.keys(physical)
        if self._answering:
            columns, runs = self._exact
            for key, exact in zip(keys, point_keys(physical[:, columns]), strict=True):
                if key not in self._own and exact in runs:
                    self._own[key] = runs[exact]
                    self._looked_up.add(id(runs[exact]))
        rows: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._own:
                rows.setdefault(key, row)
        return np.array(list(rows.values()), dtype=np.intp)

    @cached_property
    def _exact(self) -> tuple[tuple[int, ...], dict[bytes, Run]]:
        signature = self._signature
        columns = signature.columns(read_stdin=any(run.read_stdin is not False for run in self._answering))
        # Under `abort` a failed run is tried again.
        runs = [run for run in self._answering if self._stand_in or run.holds(signature.returned)]
        keys = point_keys(physical_rows(runs, signature.names)[:, columns])
        return columns, dict(zip(keys, runs, strict=True))

    def at(self, points: Array) -> NDArray[Any]:
        """Those that have been `judged`. Their physical values, made anew, might differ in the last bit."""
        return np.fromiter(map(self._by_point.__getitem__, point_keys(points)), object, len(points))

    def rescale(self) -> None:
        self._scaling = RunScaling()

    def judged(self, points: Array, physical: Array, scaled: bool = True) -> Runs:
        runs = [self._own[key] for key in self.keys(physical)]
        results = np.fromiter(runs, object, len(runs))
        self._by_point.update(zip(point_keys(points), runs, strict=True))
        groups = list(group_runs(self._signature, physical, runs))
        self._see(self._seen.after(groups, runs))
        values = (self._scaling if scaled else RunScaling()).values(groups, len(runs))
        undefined = np.isnan(values)
        if undefined.any() and self._stand_in is None:
            row = int(np.argmax(undefined))
            failure = Evaluation(None, 0.0, error="g is not a finite number for the outputs recorded there.")
            raise abort_error(
                self._inputs.names, physical[row], failure, why_no_g(self._signature, runs[row])
            )
        self._undefined |= {id(runs[row]): runs[row] for row in np.flatnonzero(undefined).tolist()}
        return Runs(points, np.where(undefined, self._stand_in or 0.0, values), results, self)

    def _see(self, seen: Seen) -> None:
        if seen != self._seen:
            self._seen, self._interpretation = seen, None

    def observe(self, runs: Runs) -> Observations:
        return self.interpretation.observe(runs.points, runs.values, runs.results.tolist())

    def outcome(self, runs: Runs) -> Outcome:
        results, criteria = runs.results.tolist(), len(self.interpretation.composition.system.names)
        groups = list(group_runs(self._signature, self._inputs.to_physical(runs.points), results))
        outcome = outcome_of_runs(groups, results, runs.values, criteria)
        if self._signature.returned == ("g",):
            outcome.outputs.clear()
        return outcome

    def inherit(self) -> Observations:
        if not self._earlier and (runs := [*self._imported, *self._journalled]):
            self._see(self._seen.after((), runs))
            columns = self._signature.columns(self._seen.read_stdin)
            keys = point_keys(physical_rows(runs, self._signature.names)[:, columns])
            self._earlier, self._interpretation = list(dict(zip(keys, runs, strict=True)).values()), None
            physical = self.interpretation.earlier_physical
            self._see(
                self._seen.after(list(group_runs(self._signature, physical, self._earlier)), self._earlier)
            )
        if not self._earlier:
            return no_observations(self._inputs.dimension)
        observations = self.interpretation.earlier_runs(self._stand_in)
        self._inherited = len(observations)
        return observations

    def diagnostics(self, was_probed: bool) -> list[Diagnostic]:
        diagnostics = []
        if errors := [run.gradient_error for run in self._made if run.gradient_error]:
            diagnostics.append(
                Diagnostic("no-gradient", f"{len(errors)} runs gave no usable gradient. {errors[0]}")
            )
        diagnostics += output_warnings(self._signature, list(self._undefined.values()))
        hidden = self._hidden_minimum(was_probed)
        return [*diagnostics, hidden] if hidden else diagnostics

    def _hidden_minimum(self, was_probed: bool) -> Diagnostic | None:
        values = self._lone_numbers(runs := self._made)
        # A follow-up's own runs lie near g = 0, so the earlier ones must tell how large a safe g is.
        cliff = cliff_warning(np.append(values, self._lone_numbers(self._earlier)))
        if cliff or was_probed or not len(values):
            return cliff
        names = self._signature.model_names(self._seen.read_stdin)
        return idle_warning(names, physical_rows(runs[:FITTED_RUNS], names), values[:FITTED_RUNS])

    def _lone_numbers(self, runs: Iterable[Run]) -> Array:
        """Of each run, if the model gives g as one number; else none."""
        if not self._own or not self.interpretation.composition.is_one_number or self._seen.is_ragged:
            return np.empty(0)
        name = self._signature.criteria.outputs[0]
        return np.array([np.min(run.outputs[name]) if run.holds([name]) else np.nan for run in runs])

    def notes(self) -> list[str]:
        offered = len(self._journalled) + len(self._imported) + self._incomplete
        if not self._earlier:
            unused = max(offered - self.reused, 0)
            return [f"{unused} earlier runs went unused. Only method: local learns from them."] * bool(unused)
        failed = (
            0 if self._stand_in else sum(not run.holds(self._signature.returned) for run in self._earlier)
        )
        counts = {
            "duplicates": offered - self._incomplete - len(self._earlier),
            "failed runs": failed + self._incomplete,
            "outside the range of the inputs as they are now": len(self._earlier) - self._inherited - failed,
        }
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items() if count)
        return (
            [f"Of {offered} earlier runs, {offered - self._inherited} were left out: {reasons}."]
            if reasons
            else []
        )
