"""The two kinds of model, and what a run gives. Both kinds take physical values, one row per point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.criteria.definition import Criteria
from localsus_cli.models.sources import FileUses

# Benchmarks and expressions: `(n, d)` to `(n,)`, picklable, and too cheap to journal.
Formula = Callable[[Array], Array]

# By output: a derivative for each column that the model is given, or such a list for each entry of a vector.
Gradients = dict[str, list[float] | list[list[float]]]


@dataclass
class Reply:
    """What a model gave at one point, after any retries. A failure is a value, so it survives transport."""

    outputs: Outputs = field(default_factory=dict)  # those that could be read; a lone number is named g
    faults: list[str] = field(default_factory=list)  # why others could not, with the end of stderr
    seconds: float = 0.0
    gradients: Gradients = field(default_factory=dict)  # NaN where there is no derivative
    gradient_faults: list[str] = field(default_factory=list)  # the values hold all the same
    folder: str | None = None  # where the run's files were kept
    batch_error: str | None = None  # why a vectorized call, which had this point too, failed before
    read_stdin: bool = False  # whether a deck's command also took the line of all the inputs
    files: FileUses = field(default_factory=dict)  # the user's, that the run is known to have used

    @property
    def error(self) -> str | None:
        """Why the run failed, if it did."""
        if self.faults:
            return "\n".join(dict.fromkeys(self.faults))
        for name, output in self.outputs.items():
            if output == []:
                return f"The output {name} is an empty vector."
            if len(wrong := np.flatnonzero(~np.isfinite(output))):
                entry = f"[{wrong[0]}]" if isinstance(output, list) else ""
                return f"The output {name}{entry} is {np.ravel(output)[wrong[0]]}, not a finite number."
        return None


@dataclass(frozen=True)
class Evaluation:
    """A reply with its g, as the journal records it."""

    g: float | None  # by the criteria that asked for the run; None when it failed
    seconds: float
    outputs: Outputs = field(default_factory=dict)  # empty if the model returns g alone
    error: str | None = None
    folder: str | None = None
    batch_error: str | None = None
    read_stdin: bool = False
    gradients: Gradients = field(default_factory=dict)
    gradient_error: str | None = None
    files: FileUses = field(default_factory=dict, compare=False)


def judge(reply: Reply, point: Array, criteria: Criteria | None) -> Evaluation:
    """At a point of all the inputs. A failed run keeps its outputs, which other criteria may yet use."""
    g, error, outputs = None, reply.error, reply.outputs
    if not error:
        try:
            g = float(np.min(outputs["g"])) if criteria is None else criteria.judge(point, outputs)
        except ValueError as misfit:
            error = f"g doesn't fit the outputs {_listed(outputs)}. {misfit}"
    if g is not None and not math.isfinite(g):
        g, error = None, f"g is {g} for the outputs {_listed(outputs)}."
    is_plain = g is not None and criteria is None and not isinstance(outputs["g"], list)
    notes = error, reply.folder, reply.batch_error, reply.read_stdin
    gradients = ({}, None) if reply.faults else (reply.gradients, "\n".join(reply.gradient_faults) or None)
    return Evaluation(g, reply.seconds, {} if is_plain else outputs, *notes, *gradients, reply.files)


def _listed(outputs: Outputs) -> str:
    return ", ".join(
        f"{name} ({len(output)} entries)" if isinstance(output, list) else f"{name} = {output!r}"
        for name, output in outputs.items()
    )


@runtime_checkable
class Model(Protocol):
    """A user's own model, whose every run is paid for. Picklable."""

    vectorized: bool  # whether one call on many points is cheaper than a call on each
    given: tuple[int, ...] | None  # the columns that it gets; None for all
    g: Criteria | None  # those of its config, which `run` never reads; None if it returns g alone

    @property
    def returned(self) -> tuple[str, ...]:
        """The names of its outputs."""

    def run(self, points: Array, scratch: Path) -> list[Reply]:
        """Run the model at `(n, d)` points. Run folders, if it needs any, go under `scratch`."""

    def fingerprint(self) -> dict[str, str]:
        """What decides the model's outputs, by part, so that a refusal can name the part that changed."""

    def evaluate(self, points: Array, scratch: Path) -> list[Evaluation]:
        """Run and judge, outside any analysis."""
        return [
            judge(reply, point, self.g)
            for reply, point in zip(self.run(points, scratch), points, strict=True)
        ]
