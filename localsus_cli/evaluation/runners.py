"""Running a model on this machine."""

from dataclasses import dataclass
from pathlib import Path

from localsus_cli.arrays import Array
from localsus_cli.models.contract import Evaluation, Model
from localsus_cli.models.processes import stop_all


@dataclass
class ThreadRunner:
    """A model from a config works in another process or on a server, so a thread only waits for it."""

    model: Model
    scratch: Path
    slots: int

    def __post_init__(self) -> None:
        self._running: set[int] = set()

    def run(self, physical: Array) -> list[Evaluation]:
        self._running.add(id(physical))
        try:
            return self.model.evaluate(physical, self.scratch)
        finally:
            self._running.discard(id(physical))

    def close(self) -> None:
        # Only when cut short, since this also ends the solvers of any other analysis in the process.
        if self._running:
            stop_all()
