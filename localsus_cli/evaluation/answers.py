"""Matching the rows of a filled-in `pending.csv` to the points that were asked. Raises `ValueError`."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from localsus_cli.arrays import Array
from localsus_cli.evaluation.failures import STAND_INS
from localsus_cli.evaluation.journal import Origin
from localsus_cli.evaluation.spreadsheet import Row, is_rounding_of, read_rows, readings
from localsus_cli.text import quoted

ID, G = "id", "g"
_FAILED = ("fail", "failed", "crash", "crashed")
_MOST_ROWS_LISTED = 10


@dataclass(frozen=True)
class Question:
    origin: Origin
    point: Array
    physical: Array

    @property
    def key(self) -> tuple[int, int, bytes]:
        return self.origin.seed, self.origin.repeat, self.point.tobytes()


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
    marks = {mark for row in rows for name, cell in row.cells.items() if name != ID for mark in _mark(cell)}
    answers: dict[int, Answer] = {}
    faults = []
    for row in rows:
        try:
            if (id_ := matcher.identify(row)) is None:
                continue
            answer = _read_g(row.cells[G], marks, on_error)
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
        """None for a row that is no point and has no g, such as a note."""
        if row.surplus:
            raise ValueError(
                f"{quoted(row.surplus[0])} stands beyond the last heading. In a file that commas separate, "
                'write 0.5 or "0,5", not 0,5. Give a column of notes a heading.'
            )
        if not row.cells[G] and not any(_meanings(cell) for cell in row.cells.values()):
            return None
        if not row.cells.get(ID):
            return self._identify_by_inputs(row)
        ids = [value for value in _meanings(row.cells[ID]) if value == int(value)]
        if not (ids := [value for value in ids if 1 <= value <= len(self.questions)]):
            raise ValueError(
                f"no point has the id {quoted(row.cells[ID])}. Is this file of another analysis?"
            )
        if mismatch := self._mismatch(row, self.questions[int(ids[0]) - 1]):
            raise ValueError(
                f"{mismatch}. Inputs may be rounded but not changed, and rows must be sorted whole."
            )
        return int(ids[0])

    def _identify_by_inputs(self, row: Row) -> int:
        numbered = enumerate(self.questions, start=1)
        ids = [id_ for id_, question in numbered if not self._mismatch(row, question)]
        if len(ids) != 1 or not any(name in row.cells for name in self.columns):
            raise ValueError(f"it has no id, and its inputs match {len(ids)} points. Restore its id.")
        return ids[0]

    def _mismatch(self, row: Row, question: Question) -> str | None:
        for name, value in zip(self.columns, question.physical.tolist(), strict=True):
            if name in row.cells and not any(
                is_rounding_of(seen, value) for seen in _meanings(row.cells[name])
            ):
                return f"{name} is {quoted(row.cells[name])}, but the point has {value!r}"
        return None


def _meanings(cell: str) -> list[Decimal]:
    try:
        return list(readings(cell).values())
    except ValueError:
        return []


def _mark(cell: str) -> str:
    """The decimal mark that a cell proves, if any."""
    if len(_meanings(cell)) != 1 or (mark := next(iter(readings(cell)))) not in cell or cell.count(mark) > 1:
        return ""
    return mark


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
    if not _meanings(cell):
        raise ValueError(
            f"g is {quoted(cell)}, which is not a number. Write one with no unit, leave the cell empty for "
            "now, or write 'failed' for a run that gave no result."
        )
    meanings = readings(cell)
    own = next(iter(meanings))
    # A point is a decimal point unless the file has decimal commas; a comma needs their evidence.
    if len(meanings) > 1 and not (marks == {own} or (own == "." and not marks)):
        small, large = meanings.values()
        raise ValueError(
            f"g is {quoted(cell)}, which may mean {small} or {large:f}. Write {cell}0 or {large:f}."
        )
    return Answer(True, meanings[own])
