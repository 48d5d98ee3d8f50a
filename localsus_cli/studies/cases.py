"""Many analyses in turn, of which earlier commands may have finished some. `bench` sweeps this way too."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from localsus_cli.execution.events import Event, EventCallback
from localsus_cli.reports.text.numerals import counted

MOST_CASES = 2000

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Milestone(Event):
    """A notice between two analyses. The events that follow belong to the next one."""


@dataclass(frozen=True)
class Case(Generic[Answer]):
    label: str
    recall: Callable[[], Answer | None]  # at no call
    run: Callable[[], Answer]


def announce(progress: EventCallback | None, notice: str) -> None:
    if progress:
        progress(Milestone(1, notice=notice))


def run_in_turn(
    cases: Sequence[Case[Answer]],
    order: Iterable[int],
    tabulate: Callable[[dict[int, Answer]], None],
    progress: EventCallback | None,
    noun: str,
) -> list[Answer]:
    """Run the cases that aren't finished. `tabulate` gets those that are, by position, after each change."""
    answers = {index: answer for index, case in enumerate(cases) if (answer := case.recall())}
    if answers:
        announce(progress, f"Resuming: {len(answers)} of {counted(len(cases), noun)} already finished")
    tabulate(answers)
    for index in order:
        if index not in answers:
            announce(progress, f"{noun.title()} {len(answers) + 1} of {len(cases)}: {cases[index].label}")
            answers[index] = cases[index].run()
            tabulate(dict(sorted(answers.items())))
    return [answers[index] for index in range(len(cases))]
