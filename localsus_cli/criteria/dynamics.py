"""A model whose outputs are histories that its loads drive, instant by instant."""

from collections.abc import Callable
from dataclasses import dataclass

from localsus_cli.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Histories:
    """Of some runs. The responses are NaN where a run crashed."""

    loads: Array  # (runs, loads, steps)
    parameters: Array  # (runs, parameters): whatever else differs between runs
    responses: Array  # (runs, responses, steps); none where only the loads are known

    def __len__(self) -> int:
        return len(self.loads)

    def take(self, rows: Indices | Mask) -> "Histories":
        return Histories(self.loads[rows], self.parameters[rows], self.responses[rows])


@dataclass(frozen=True)
class Dynamics:
    """A *record* is one run as a row: its loads, its parameters and its responses."""

    steps: int
    interval: float | None  # between two of them, if the config gives it
    loads: tuple[str, ...]
    parameters: int
    load_sources: Indices  # the dimensions of a point that draw the loads' own randomness
    drive: Callable[[Array], Array]  # from points to the start of their records
    of_load: tuple[int, ...] = ()  # the parameters that the loads are made from
    responses: tuple[str, ...] = ()  # none until a run has shown them
    judged: tuple[int, ...] = ()  # those of them that the criteria read
    outputs: Callable[[Array], Array] | None = None  # a composition's, from responses laid end to end
    obstacle: str | None = None  # why the criteria don't follow from histories; it ends a sentence
    replay: Callable[[Array], Array] | None = None  # a built-in model's records at points that it has run

    def split(self, records: Array) -> Histories:
        count, first = len(records), len(self.loads) * self.steps
        responses = records[:, first + self.parameters :]
        return Histories(
            records[:, :first].reshape(count, len(self.loads), self.steps),
            records[:, first : first + self.parameters],
            responses.reshape(count, responses.shape[1] // self.steps, self.steps),
        )
