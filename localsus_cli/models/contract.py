"""The two kinds of model. Both take physical values, one row per point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, runtime_checkable

from localsus_cli.arrays import Array, Outputs

# Benchmarks and expressions: `(n, d)` to `(n,)`, picklable, and too cheap to journal.
Formula = Callable[[Array], Array]
# By output: a derivative for each column that the model is given, or such a list for each entry of a vector.
Gradients = dict[str, list[float] | list[list[float]]]


class Judge(Protocol):
    """The criteria, as a model sees them."""

    def judge(self, point: Array, outputs: Outputs) -> float:
        """g of one run. Raises `ValueError` if an output's shape doesn't fit."""


@dataclass(frozen=True)
class Evaluation:
    """The outcome at one point, after any retries. A failure is a value, so it survives any transport."""

    g: float | None  # by the criteria that asked for the run; None when it failed
    seconds: float
    outputs: Outputs = field(default_factory=dict)  # empty if the model returns g alone
    error: str | None = None  # the cause, with the end of stderr
    folder: str | None = None  # where the run's files were kept
    batch_error: str | None = None  # why a vectorized call, which had this point too, failed before
    read_stdin: bool = False  # whether a deck's command also took the line of all the inputs
    gradients: Gradients = field(
        default_factory=dict
    )  # NaN where there is no derivative; a lone g is named g
    gradient_error: str | None = None  # why some that were asked for are missing; the values hold


@runtime_checkable
class Model(Protocol):
    """A user's own model, whose every evaluation is paid for. Picklable."""

    @property
    def vectorized(self) -> bool:
        """Whether one call on many points is cheaper than a call on each."""

    def evaluate(self, points: Array, scratch: Path) -> list[Evaluation]:
        """Run the model at `(n, d)` points. Run folders, if it needs any, go under `scratch`."""

    def fingerprint(self) -> dict[str, str]:
        """What decides the model's outputs, by part, so that a refusal can name the part that changed."""
