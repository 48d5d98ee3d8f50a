"""The rows of a filled-in `pending.csv`, matched to the exact points in `asked.json`. Raises `ValueError`."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.failures import STAND_INS
from localsus_cli.evaluation.journal.csv_table import input_heading
from localsus_cli.evaluation.journal.format import Asker, PointKey
from localsus_cli.evaluation.journal.writing import START_AFRESH, Journal
from localsus_cli.evaluation.runs import Run
from localsus_cli.files import write_atomically
from localsus_cli.tables.layout import Row, find_layout
from localsus_cli.tables.spreadsheet import is_rounding_of, readings
from localsus_cli.text import decode_text, quoted

ASKED_FILE = "asked.json"
ASKED_VERSION = 2

_FAILED = ("fail", "failed", "crash", "crashed")

ID, G = "id", "g"
_MOST_ROWS_LISTED = 10


@dataclass(frozen=True)
class Question:
    """A point that was handed out."""

    asker: Asker
    point: Array
    physical: Array
    names: tuple[str, ...] = ()  # of the inputs, as they were then
    criteria: str = "g"
    settings: str = ""  # a key of those that chose the point; empty if unknown

    @property
    def key(self) -> PointKey:
        return self.asker.key(self.point, self.physical)

    def values(self, names: Sequence[str]) -> list[float]:
        known = dict(zip(self.names or names, self.physical.tolist(), strict=True))
        return [known[name] for name in names]


def write_asked(folder: Path, questions: Sequence[Question]) -> None:
    wordings = {each.asker.question: {"inputs": each.names, "criteria": each.criteria} for each in questions}
    points = [
        {
            "origin": asdict(each.asker),
            "settings": each.settings,
            "u": each.point.tolist(),
            "x": each.physical.tolist(),
        }
        for each in questions
    ]
    stored = {"version": ASKED_VERSION, "questions": wordings, "points": points}
    write_atomically(folder / ASKED_FILE, json.dumps(stored))


def read_asked(journal: Journal) -> list[Question]:
    """In the order of their ids, which count from 1."""
    path = journal.path.with_name(ASKED_FILE)
    if not path.exists():
        return []
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > ASKED_VERSION:
            raise ConfigError(f"{path} was written by a newer localsus. Upgrade localsus.")
        if stored["version"] == 1:
            return _of_first_format(list(map(_bare, stored["points"])), journal)
        return [_worded(row, stored["questions"][row["origin"]["question"]]) for row in stored["points"]]
    except (ValueError, KeyError, TypeError):
        raise ConfigError(f"{path} is damaged. Restore it from a backup. {START_AFRESH}") from None


def _bare(row: dict[str, Any]) -> Question:
    return Question(Asker(**row["origin"]), np.array(row["u"], float), np.array(row["x"], float))


def _worded(row: dict[str, Any], wording: dict[str, Any]) -> Question:
    names, criteria = tuple(wording["inputs"]), wording["criteria"]
    return replace(_bare(row), names=names, criteria=criteria, settings=row["settings"])


def _of_first_format(questions: list[Question], journal: Journal) -> list[Question]:
    """It had one question, and showed every input."""
    names = tuple(journal.signature.model_names())
    if any(len(each.physical) != len(names) for each in questions):
        raise ConfigError(
            f"The points in {journal.path.with_name(ASKED_FILE)} were handed out for a model with other "
            f"inputs. Undo the change to resume. {START_AFRESH}"
        )
    first = journal.header.get("first_question", journal.question)
    return [replace(each, asker=replace(each.asker, question=first), names=names) for each in questions]


@dataclass(frozen=True)
class OutputColumns:
    """A vector stands in one cell, as `[1.5 2 3]`, or in added columns `sway[0]`, `sway[1]`, ..."""

    added: Mapping[str, list[str]]  # the headings of each output's entries, if it has any

    @classmethod
    def of(cls, text: str, responses: Sequence[str]) -> Self:
        added = {}
        for name in responses:
            indices = set(
                map(int, re.findall(rf"(?<!\w){name}\[([0-9]{{1,6}})\](?=\"? *(?:[,;\t|\n]|$))", text))
            )
            added[name] = [f"{name}[{index}]" for index in range(max(indices, default=-1) + 1)]
        return cls(added)

    @property
    def headings(self) -> list[str]:
        return [heading for name, entries in self.added.items() for heading in (name, *entries)]

    def require(self, present: Sequence[str]) -> None:
        for name, entries in self.added.items():
            if any(heading in present for heading in entries):
                if missing := [heading for heading in entries if heading not in present]:
                    raise ValueError(f"The column {missing[0]} is missing. A vector's entries count from 0.")
            elif name not in present:
                raise ValueError(f"No column has the heading {quoted(name)}.")

    def numbers(self, cells: Mapping[str, str]) -> list[str]:
        """The text of each number in a row."""
        typed = [cells.get(heading, "") for heading in self.headings]
        return [number for cell in typed for number in _entries(cell) or [cell]]

    def failure(self, cells: Mapping[str, str]) -> str | None:
        """The heading of a cell that says that the run failed."""
        return next((name for name in self.headings if cells.get(name, "").casefold() in _FAILED), None)

    def read(self, cells: Mapping[str, str], marks: set[str]) -> dict[str, Decimal | list[Decimal]]:
        """Without those that are blank, even in part."""
        outputs: dict[str, Decimal | list[Decimal]] = {}
        for name, entries in self.added.items():
            cell = cells.get(name, "")
            spread = [_number(heading, cells[heading], marks) for heading in entries if cells.get(heading)]
            if cell and spread:
                raise ValueError(f"{name} stands both in its own cell and under {entries[0]}. Empty one.")
            if spread and len(spread) == len(entries):
                outputs[name] = spread
            elif listed := _entries(cell):
                outputs[name] = [_number(f"{name}[{i}]", entry, marks) for i, entry in enumerate(listed)]
            elif cell:
                self._refuse_bare_vector(name, cell)
                outputs[name] = _number(name, cell, marks)
        return outputs

    def _refuse_bare_vector(self, name: str, cell: str) -> None:
        """`120 130` would else pass for a number whose thousands are grouped."""
        parts = re.split(r",? +| *; *", cell)
        if len(parts) > 1 and all(map(readings, parts)) and (name != "g" or not readings(cell)):
            raise ValueError(
                f"{name} is {quoted(cell)}. Write one number with no space in it, or a vector in brackets, "
                "as in [1.5 2 3]."
            )


def _entries(cell: str) -> list[str]:
    if not (cell.startswith("[") and cell.endswith("]")):
        return []
    inner = cell[1:-1].strip()
    # Where other marks separate the entries, a comma may be a decimal one.
    return re.split(r"\s*;\s*|,?\s+" if re.search(r"[;\s]", inner) else ",", inner)


def _number(name: str, cell: str, marks: set[str]) -> Decimal:
    if not (possible := readings(cell)):
        raise ValueError(
            f"{name} is {quoted(cell)}, which is not a number. Write one with no unit, leave the cell empty "
            "for now, or write 'failed' for a run that gave no result."
        )
    own = next(iter(possible))
    if len(possible) > 1 and (marks or {"."}) != {own}:
        small, large = possible.values()
        raise ValueError(
            f"{name} is {quoted(cell)}, which may mean {small} or {large:f}. Write {cell}0 or {large:f}."
        )
    return possible[own]


@dataclass(frozen=True)
class Answer:
    filled: bool
    # The outputs by name, or g alone. None if the row is unfinished or the run failed.
    written: Decimal | Mapping[str, Decimal | list[Decimal]] | None = None

    @property
    def g(self) -> float | None:
        return float(self.written) if isinstance(self.written, Decimal) else None

    @property
    def outputs(self) -> Outputs:
        named = {G: self.written} if isinstance(self.written, Decimal) else self.written or {}
        return {name: np.array(value, dtype=float).tolist() for name, value in named.items()}

    def repeats(self, recorded: Run | float | None) -> bool:
        """Whether this is the recorded run or g, perhaps rounded by a spreadsheet, and no correction."""
        outputs = recorded.outputs if isinstance(recorded, Run) else {} if recorded is None else {G: recorded}
        return self.outputs.keys() == outputs.keys() and all(
            np.shape(typed) == np.shape(outputs[name])
            and np.allclose(typed, outputs[name], rtol=1e-8, atol=0)
            for name, typed in self.outputs.items()
        )


def headings(names: Sequence[str], responses: Sequence[str] = (G,)) -> list[str]:
    inputs = [input_heading(name, (ID, *responses)) for name in names]
    return [f"{ID} (point)" if ID in responses else ID, *inputs, *responses]


def read_answers(
    data: bytes,
    names: Sequence[str],
    questions: Sequence[Question],
    on_error: str,
    responses: Sequence[str] = (G,),
    check: Callable[[Question, Outputs], object] = lambda question, outputs: None,
) -> dict[int, Answer]:
    """By id. The error lists every wrong row, and those for which `check` raises."""
    id_column, *inputs = headings(names, responses)[: 1 + len(names)]
    typed = OutputColumns.of(decode_text(data), responses)
    rows = _read_table(data, [id_column, *inputs, *typed.headings], typed, responses[0])
    matcher = _Matcher(id_column, dict(zip(names, inputs, strict=True)), questions)
    # The outputs' own decimal mark counts first, since the inputs may be as we wrote them.
    numbers = [number for row in rows for number in typed.numbers(row.cells)]
    column_marks = {mark for number in numbers for mark in _sole_mark(readings(number))}
    answers: dict[int, Answer] = {}
    faults = []
    for row in rows:
        try:
            if (id_ := matcher.identify(row)) is None:
                continue
            answer = _read_answer(row, typed, column_marks or matcher.marks(row, id_), on_error)
            if answer.outputs:
                check(questions[id_ - 1], answer.outputs)
            earlier = answers.get(id_, Answer(False))
            if earlier.filled and answer.filled and earlier != answer:
                what = responses[0] if len(responses) == 1 else "result"
                raise ValueError(f"id {id_} is also in a row above, with another {what}. Delete one of them.")
            answers[id_] = earlier if earlier.filled else answer
        except ValueError as error:
            label = f" (id {row.cells[id_column]})" if row.cells.get(id_column, "").isdecimal() else ""
            faults.append(f"row {row.number}{label}: {error}")
    if len(faults) > _MOST_ROWS_LISTED:
        faults[_MOST_ROWS_LISTED:] = [f"and {len(faults) - _MOST_ROWS_LISTED} more rows."]
    if faults:
        raise ValueError("\n".join(faults))
    return answers


def _read_table(data: bytes, columns: Sequence[str], typed: OutputColumns, first: str) -> list[Row]:
    layout = find_layout(data, typed.added[first][-1:] or [first], columns)
    typed.require(layout.headings)
    return layout.named(columns)


def _read_answer(row: Row, typed: OutputColumns, marks: set[str], on_error: str) -> Answer:
    if heading := typed.failure(row.cells):
        if on_error not in STAND_INS:
            raise ValueError(
                f"{heading} is {quoted(row.cells[heading])}. For a run that gave no result to count, set "
                "limit_state.on_error to fail or safe."
            )
        return Answer(True)
    written = typed.read(row.cells, marks)
    if len(written) < len(typed.added):
        return Answer(False)
    alone = written.get(G) if len(written) == 1 else None
    return Answer(True, alone if isinstance(alone, Decimal) else written)


@dataclass(frozen=True)
class _Matcher:
    id_column: str
    columns: dict[str, str]  # the heading of each input
    questions: Sequence[Question]

    def identify(self, row: Row) -> int | None:
        """None for a row with no number in it, such as a note or units."""
        if row.surplus:
            raise ValueError(
                f"{quoted(row.surplus[0])} stands beyond the last heading. In a file that commas separate, "
                'write 0.5 or "0,5", not 0,5, and a vector as [1.5 2 3]. Give a column of notes a heading.'
            )
        if not any(map(readings, row.cells.values())):
            return None
        if not (cell := row.cells.get(self.id_column)):
            return self._identify_by_inputs(row)
        valid = range(1, len(self.questions) + 1)
        ids = [int(value) for value in readings(cell).values() if value == int(value) and int(value) in valid]
        if not ids:
            raise ValueError(f"no point has the id {quoted(cell)}. Restore its id, or delete the row.")
        for name, value, fitting in self._compare(row, ids[0]):
            if not fitting:
                raise ValueError(
                    f"{name} is {quoted(row.cells[name])}, but the point has {value!r}. "
                    "Inputs may be rounded but not changed, and rows must be sorted whole."
                )
        return ids[0]

    def marks(self, row: Row, id_: int) -> set[str]:
        """The decimal marks of a row's inputs, whose true values leave no doubt."""
        return {mark for _, _, fitting in self._compare(row, id_) for mark in _sole_mark(fitting)}

    def _identify_by_inputs(self, row: Row) -> int:
        candidates = range(1, len(self.questions) + 1)
        ids = [id_ for id_ in candidates if all(fitting for _, _, fitting in self._compare(row, id_))]
        # Several questions may have asked for the same run. It answers them all, and the last is waiting.
        runs = {tuple(self.questions[id_ - 1].values(list(self.columns))) for id_ in ids}
        if len(runs) != 1 or not any(heading in row.cells for heading in self.columns.values()):
            raise ValueError(f"it has no id, and its inputs match {len(runs)} points. Restore its id.")
        return ids[-1]

    def _compare(self, row: Row, id_: int) -> Iterator[tuple[str, float, dict[str, Decimal]]]:
        """Each input in the row, with its true value and the readings of its cell that fit."""
        values = self.questions[id_ - 1].values(list(self.columns))
        for name, value in zip(self.columns.values(), values, strict=True):
            if name in row.cells:
                possible = readings(row.cells[name]).items()
                yield name, value, {mark: seen for mark, seen in possible if is_rounding_of(seen, value)}


def _sole_mark(possible: dict[str, Decimal]) -> set[str]:
    return set(possible) - {""} if len(possible) == 1 else set()
