"""Matching the rows of a filled-in `pending.csv` to the points that were asked. Raises `ValueError`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from localsus_cli.arrays import Array
from localsus_cli.evaluation.failures import STAND_INS
from localsus_cli.evaluation.journal import Asker
from localsus_cli.evaluation.spreadsheet import Row, is_rounding_of, read_rows, readings
from localsus_cli.text import quoted

ID, G = "id", "g"
_FAILED = ("fail", "failed", "crash", "crashed")
_MOST_ROWS_LISTED = 10


@dataclass(frozen=True)
class Question:
    asker: Asker
    point: Array
    physical: Array

    @property
    def key(self) -> tuple[int, int, bytes]:
        return self.asker.seed, self.asker.repeat, self.point.tobytes()


@dataclass(frozen=True)
class Answer:
    filled: bool
    written: Decimal | None = None  # None if the row is blank or the run failed

    @property
    def g(self) -> float | None:
        return None if self.written is None else float(self.written)

    def repeats(self, recorded: float | None) -> bool:
        """Whether this is the recorded value, perhaps cut to a spreadsheet's digits, or else a correction."""
        if self.g is None or recorded is None:
            return self.g is recorded
        return abs(self.g - recorded) <= 1e-8 * abs(recorded)


def headings(names: Sequence[str]) -> list[str]:
    return [ID, *(f"{name} (input)" if name in (ID, G) else name for name in names), G]


def read_answers(
    data: bytes, names: Sequence[str], questions: Sequence[Question], on_error: str
) -> dict[int, Answer]:
    """By id. The error lists every wrong row."""
    columns = headings(names)
    rows = read_rows(data, columns, required=G)
    matcher = _Matcher(columns[1:-1], questions)
    # The g column's own decimal mark counts first, since the inputs may be as we wrote them.
    column_marks = {mark for row in rows for mark in _sole_mark(readings(row.cells[G]))}
    answers: dict[int, Answer] = {}
    faults = []
    for row in rows:
        try:
            if (id_ := matcher.identify(row)) is None:
                continue
            answer = _read_g(row.cells[G], column_marks or matcher.marks(row, id_), on_error)
            earlier = answers.get(id_, Answer(False))
            if earlier.filled and answer.filled and earlier != answer:
                raise ValueError(f"id {id_} is also in a row above, with another g. Delete one of them.")
            answers[id_] = earlier if earlier.filled else answer
        except ValueError as error:
            label = f" (id {row.cells[ID]})" if row.cells.get(ID, "").isdecimal() else ""
            faults.append(f"row {row.number}{label}: {error}")
    if len(faults) > _MOST_ROWS_LISTED:
        faults[_MOST_ROWS_LISTED:] = [f"and {len(faults) - _MOST_ROWS_LISTED} more rows."]
    if faults:
        raise ValueError("\n".join(faults))
    return answers


@dataclass(frozen=True)
class _Matcher:
    columns: Sequence[str]  # of the inputs
    questions: Sequence[Question]

    def identify(self, row: Row) -> int | None:
        """None for a row with no number in it, such as a note or units."""
        if row.surplus:
            raise ValueError(
                f"{quoted(row.surplus[0])} stands beyond the last heading. In a file that commas separate, "
                'write 0.5 or "0,5", not 0,5. Give a column of notes a heading.'
            )
        if not any(map(readings, row.cells.values())):
            return None
        if not (cell := row.cells.get(ID)):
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
        if len(ids) != 1 or not any(name in row.cells for name in self.columns):
            raise ValueError(f"it has no id, and its inputs match {len(ids)} points. Restore its id.")
        return ids[0]

    def _compare(self, row: Row, id_: int) -> Iterator[tuple[str, float, dict[str, Decimal]]]:
        """Each input in the row, with its true value and the readings of its cell that fit."""
        for name, value in zip(self.columns, self.questions[id_ - 1].physical.tolist(), strict=True):
            if name in row.cells:
                possible = readings(row.cells[name]).items()
                yield name, value, {mark: seen for mark, seen in possible if is_rounding_of(seen, value)}


def _sole_mark(possible: dict[str, Decimal]) -> set[str]:
    return set(possible) - {""} if len(possible) == 1 else set()


def _read_g(cell: str, marks: set[str], on_error: str) -> Answer:
    if not cell:
        return Answer(False)
    if cell.casefold() in _FAILED:
        if on_error not in STAND_INS:
            raise ValueError(
                f"g is {quoted(cell)}. For a run that gave no result to count, set limit_state.on_error "
                "to fail or safe."
            )
        return Answer(True)
    if not (possible := readings(cell)):
        raise ValueError(
            f"g is {quoted(cell)}, which is not a number. Write one with no unit, leave the cell empty for "
            "now, or write 'failed' for a run that gave no result."
        )
    own = next(iter(possible))
    if len(possible) > 1 and (marks or {"."}) != {own}:
        small, large = possible.values()
        raise ValueError(
            f"g is {quoted(cell)}, which may mean {small} or {large:f}. Write {cell}0 or {large:f}."
        )
    return Answer(True, possible[own])
