"""`manual: true`: points go out in `pending.csv`, and come back with the model's outputs filled in."""

import contextlib
import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import replace

from localsus_cli.arrays import Outputs
from localsus_cli.errors import ConfigError, PendingPoints
from localsus_cli.evaluation.failures import STAND_INS
from localsus_cli.evaluation.journal.csv_table import with_mark
from localsus_cli.evaluation.journal.format import UNJUDGED, Batch
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.paid_gate import Condition, Recorder
from localsus_cli.files import free_name, write_atomically
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.attempts import apply_g
from localsus_cli.models.contract import Evaluation
from localsus_cli.workers.pending_rows import (
    Answer,
    G,
    Question,
    headings,
    read_answers,
    read_asked,
    write_asked,
)

PENDING_FILE = "pending.csv"
RETURNED_FOLDER = "returned"


class Handed(Exception):
    """Ends a repeat for now: its next round is with the user."""


class Worksheet:
    """The `Evaluator` that is a person. `settings` is a key of those that choose the points."""

    def __init__(self, inputs: Inputs, journal: Journal, on_error: str, settings: str = "") -> None:
        self._path = journal.path.with_name(PENDING_FILE)
        self._names = tuple(inputs.names)
        self._journal, self._signature = journal, journal.signature
        self._on_error = on_error
        self._settings = settings
        self._questions = read_asked(journal)  # ids count from 1
        self._ids = {question.key: id_ for id_, question in enumerate(self._questions, start=1)}
        self._returned: bytes | None = None
        self._blank: list[int] = []  # rows of the file that the journal can't answer
        self._wanted: list[int] = []

    def collect(self) -> None:
        """Journal what the user has filled in, under the question that asked: all of it, or nothing."""
        if not self._path.exists():
            return
        answers = self._read_file()
        recorded = {line.key: line for line in self._journal.lines}
        for id_, answer in sorted(answers.items()):
            question = self._questions[id_ - 1]
            line = recorded.get(question.key)
            if answer.filled and not (line and answer.repeats(line.run)):
                batch = Batch(question.asker, question.point[None], question.physical[None], question.names)
                self._journal.append(batch, [self._judge(question, answer.outputs)])
            elif not answer.filled and not (line and (line.g is not None or self._on_error in STAND_INS)):
                self._blank.append(id_)
        self._journal.refresh()

    def _read_file(self) -> dict[int, Answer]:
        names, responses = self._signature.model_names(), self._signature.returned
        try:
            self._returned = self._path.read_bytes()
            return read_answers(
                self._returned, names, self._questions, self._on_error, responses, self._judge
            )
        except (ValueError, OSError) as error:
            raise ConfigError(
                f"{self._path}: {getattr(error, 'strerror', error)}\nThe file is as you left it. Mend it and "
                "run the same command again, or move it away to get a clean one."
            ) from None

    def _judge(self, question: Question, outputs: Outputs) -> Evaluation:
        criteria = self._signature.criteria
        if not outputs:
            return Evaluation(None, 0.0, error=f"Marked as failed in {PENDING_FILE}.")
        if question.criteria == G and self._signature.returned == (G,):
            return apply_g(question.physical, outputs, None)
        if (question.criteria, question.names) != (criteria.text, self._names):
            return Evaluation(UNJUDGED, 0.0, outputs)
        try:
            criteria.layout(criteria.shapes_of(outputs))
        except ValueError as error:  # a slip of the hand, whatever `on_error` says
            raise ValueError(f"g doesn't fit what was typed. {error}") from None
        evaluation = apply_g(question.physical, outputs, criteria)
        if evaluation.g is None and self._on_error not in STAND_INS:
            raise ValueError(
                f"{evaluation.error} If that is right, set limit_state.on_error to fail or safe."
            )
        return evaluation

    def keeps_round(self, seed: int, repeats: Sequence[int]) -> bool:
        """Whether rows for these repeats are blank, and so stay wanted. Another CPU might choose others."""
        for id_ in self._blank:
            question = self._questions[id_ - 1]
            asker = question.asker
            is_ours = (asker.question, asker.seed) == (self._journal.question, seed)
            if is_ours and asker.repeat in repeats and question.settings in ("", self._settings):
                self._wanted.append(id_)
        return bool(self._wanted)

    def submit(self, batch: Batch, record: Recorder) -> None:
        asker, criteria = replace(batch.asker, question=self._journal.question), self._signature.criteria.text
        for point, physical in zip(batch.points, batch.physical, strict=True):
            question = Question(asker, point, physical, self._names, criteria, self._settings)
            id_ = self._ids.setdefault(question.key, len(self._questions) + 1)
            self._questions[id_ - 1 : id_] = [question]
            self._wanted.append(id_)
        raise Handed

    evaluate = submit  # its released name

    def wait(self, until: Condition, enough: Condition | None = None, patience: float = 0.0) -> None:
        """Nothing is ever under way: a round is either in the journal or with the user."""

    def publish(self) -> None:
        """Hand out the wanted points by raising `PendingPoints`, or return if there are none."""
        if not self._wanted:
            # A round that another question has out stays with the user.
            if all(self._questions[id_ - 1].asker.question == self._journal.question for id_ in self._blank):
                with self._writing():
                    self._put_away()
            return
        with self._writing():
            write_asked(self._path.parent, self._questions)
            # While it is the same round, the file stays the user's, with their order and notes.
            if set(self._blank) != set(self._wanted):
                self._put_away()
                write_atomically(self._path, self._table())
        count, responses = len(self._wanted), self._signature.returned
        columns = f"the column{'s' * (len(responses) > 1)} {', '.join(responses)}"
        if self._signature.criteria.text == G and responses == (G,):
            columns = "the g column (failure is g <= 0)"
        raise PendingPoints(
            f"{'1 point waits' if count == 1 else f'{count} points wait'} for you in {self._path}\n"
            f"Fill in {columns}, save it as CSV, and run the same command again."
            + "\nWrite a vector as [1.5 2 3]."
            * (responses != (G,))
        )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        self._journal.confirm()
        try:
            yield
        except OSError as error:
            raise ConfigError(
                f"Cannot write {self._path}: {error.strerror}. What you typed is recorded. Close the file if "
                "it is open, or free some disk space, then run the same command again."
            ) from None

    def _put_away(self) -> None:
        if self._path.exists():
            folder = self._path.with_name(RETURNED_FOLDER)
            folder.mkdir(exist_ok=True)
            if self._path.read_bytes() != self._returned:  # saved again while the method ran
                raise PendingPoints(f"{self._path} changed while it was read. Run the same command again.")
            self._path.rename(free_name(folder / "filled.csv"))

    def _table(self) -> str:
        names, responses = self._signature.model_names(), self._signature.returned
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(headings(names, responses))
        for id_ in self._wanted:
            writer.writerow([id_, *self._questions[id_ - 1].values(names), *[""] * len(responses)])
        return with_mark(table.getvalue())
