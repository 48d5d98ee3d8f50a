"""`manual: true`: points go out in `pending.csv`, and come back with their g filled in.

A spreadsheet rounds what it saves, so the exact points stay in `asked.json`, under their ids.
"""

import csv
import io
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from localsus_cli.errors import ConfigError, PendingPoints
from localsus_cli.evaluation.answers import Answer, Question, headings, read_answers
from localsus_cli.evaluation.journal import START_AFRESH, Asker, Batch, Journal
from localsus_cli.evaluation.journalled import Recorder
from localsus_cli.files import free_name, write_atomically
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Evaluation

PENDING_FILE = "pending.csv"
ASKED_FILE = "asked.json"
ASKED_VERSION = 1
RETURNED_FOLDER = "returned"


class Handed(Exception):
    """Ends a repeat for now: its next round is with the user."""


class Worksheet:
    """The `Evaluator` that is a person."""

    def __init__(self, inputs: Inputs, journal: Journal, on_error: str) -> None:
        self._path = journal.path.with_name(PENDING_FILE)
        self._inputs = inputs
        self._journal = journal
        self._on_error = on_error
        self._questions = _read_questions(journal.path.with_name(ASKED_FILE))  # ids count from 1
        self._ids = {question.key: id_ for id_, question in enumerate(self._questions, start=1)}
        self._returned: bytes | None = None
        self._answers: dict[int, Answer] = {}
        self._wanted: list[int] = []

    def collect(self) -> None:
        """Journal what the user has filled in: all of it, or if a row is wrong, nothing."""
        if not self._path.exists():
            return
        self._returned = self._path.read_bytes()
        try:
            self._answers = read_answers(self._returned, self._inputs.names, self._questions, self._on_error)
        except ValueError as error:
            raise ConfigError(
                f"{self._path}: {error}\nThe file is as you left it. Mend it and run the same command again, "
                "or move it away to get a clean one."
            ) from None
        recorded = {
            (*run, entry.point.tobytes()): entry.g
            for run, entries in self._journal.entries.items()
            for entry in entries
        }
        for id_, answer in sorted(self._answers.items()):
            question = self._questions[id_ - 1]
            if answer.filled and not (question.key in recorded and answer.repeats(recorded[question.key])):
                cause = f"Marked as failed in {PENDING_FILE}." if answer.g is None else None
                batch = Batch(question.asker, question.point[None], question.physical[None])
                self._journal.append(batch, [Evaluation(answer.g, 0.0, error=cause)])
        self._journal.read()

    def evaluate(self, batch: Batch, record: Recorder) -> None:
        for point, physical in zip(batch.points, batch.physical, strict=True):
            question = Question(batch.asker, point, physical)
            if question.key not in self._ids:
                self._questions.append(question)
                self._ids[question.key] = len(self._questions)
            self._wanted.append(self._ids[question.key])
        raise Handed

    def publish(self) -> None:
        """Hand out the wanted points by raising `PendingPoints`, or return if there are none."""
        blank = {id_ for id_, answer in self._answers.items() if not answer.filled}
        # While it is the same round, the file stays the user's, with their order and notes.
        if not self._wanted or blank != set(self._wanted):
            self._replace_file()
        if count := len(self._wanted):
            points = "1 point waits" if count == 1 else f"{count} points wait"
            raise PendingPoints(
                f"{points} for you in {self._path}\n"
                "Fill in the g column (failure is g <= 0), save it as CSV, and run the same command again."
            )

    def _replace_file(self) -> None:
        folder = self._path.parent
        if self._wanted:
            rows = [_question_record(question) for question in self._questions]
            write_atomically(folder / ASKED_FILE, json.dumps({"version": ASKED_VERSION, "points": rows}))
        if self._path.exists():
            (folder / RETURNED_FOLDER).mkdir(exist_ok=True)
            if self._path.read_bytes() != self._returned:  # saved again while the method ran
                raise PendingPoints(f"{self._path} changed while it was read. Run the same command again.")
            self._path.rename(free_name(folder / RETURNED_FOLDER / "filled.csv"))
        if self._wanted:
            table = io.StringIO()
            writer = csv.writer(table, lineterminator="\n")
            writer.writerow(headings(self._inputs.names))
            writer.writerows([id_, *self._questions[id_ - 1].physical.tolist(), ""] for id_ in self._wanted)
            text = table.getvalue()
            # Without the mark, Excel misreads a name such as σ_y.
            write_atomically(self._path, text if text.isascii() else f"\ufeff{text}")


def _question_record(question: Question) -> dict[str, object]:
    return {"origin": asdict(question.asker), "u": question.point.tolist(), "x": question.physical.tolist()}


def _read_questions(path: Path) -> list[Question]:
    if not path.exists():
        return []
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > ASKED_VERSION:
            raise ConfigError(f"{path} was written by a newer localsus. Upgrade localsus.")
        return [
            Question(Asker(**row["origin"]), np.array(row["u"], float), np.array(row["x"], float))
            for row in stored["points"]
        ]
    except (ValueError, KeyError, TypeError):
        raise ConfigError(f"{path} is damaged. Restore it from a backup. {START_AFRESH}") from None
