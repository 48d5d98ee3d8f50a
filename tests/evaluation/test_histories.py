"""Any history of questions, seeds and crashes in one folder: nothing is paid for twice, or lost."""

import contextlib
from collections import defaultdict

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.config.model.responses import build_g
from localsus_cli.evaluation.journal.replay import runs_of_other_questions
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.paid_gate import Diverged, PaidGate, PaidModel
from localsus_cli.evaluation.runs import Signature
from localsus_cli.inputs.distributions.marginal import Marginal
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.variable import Variable
from localsus_cli.models.contract import Reply
from localsus_cli.question import Question
from tests.bar import read_table


class Crash(Exception):
    pass


class Folder:
    """Of the model s = 2 x. A question is the mean of x and a limit on s."""

    def __init__(self, path):
        self.path = path
        self.paid = []  # the seed, the repeat and x

    def open(self, question):
        mean, limit = question
        inputs = Inputs([Variable("x", Marginal("normal", (("mean", float(mean)), ("std", 1.0))))])
        signature = Signature.of(["x"], build_g(f"{limit} - s", ["x"], ["s"]), ["s"])
        return inputs, Journal(self.path, inputs, {}, signature)

    def sit(self, question, seed, repeat, rounds, adopts, life=None):
        """It crashes after `life` runs, in the middle of a line."""
        self._life, handovers = life, {}
        inputs, journal = self.open(question)
        with journal:
            model = PaidModel(
                Question(inputs, journal.signature.criteria),
                journal,
                self,
                "abort",
                None,
                seed,
                1,
                adopts,
                repeats=2,
            )
            while True:
                gate = PaidGate(model, repeat, handovers, lambda calls, rounds: None)
                try:
                    for points in map(np.array, rounds):
                        values = gate(points[:, None], "test")
                        assert values.tolist() == (question[1] - 2 * (points + question[0])).tolist()
                        if adopts:
                            gate.adopt_recorded()
                    return gate
                except Diverged as divergence:
                    handovers = divergence.handovers

    def wait(self, until):
        assert until()

    def submit(self, batch, record):
        for row, (x,) in enumerate(batch.physical.tolist()):
            if self._life == 0:
                with (self.path / "journal.jsonl").open("a") as file:
                    file.write('{"status": "o')
                raise Crash
            self._life = self._life and self._life - 1
            self.paid.append((batch.asker.seed, batch.asker.repeat, x))
            record(np.array([row]), [Reply({"s": 2 * x})])


questions = st.tuples(st.integers(0, 1), st.integers(5, 6))
plans = st.lists(st.lists(st.integers(0, 8), min_size=1, max_size=4, unique=True), min_size=1, max_size=3)
streams = st.sampled_from([(0, 0), (0, 0), (0, 0), (0, 1), (1, 0)])
sittings = st.tuples(questions, streams, plans, st.none() | st.integers(0, 4))


@given(st.lists(sittings, min_size=2, max_size=6), st.booleans())
def test_no_repeat_pays_twice_and_every_run_is_kept(tmp_path_factory, history, adopts):
    folder, finished = Folder(tmp_path_factory.mktemp("history")), []
    for question, stream, rounds, life in history:
        with contextlib.suppress(Crash):
            folder.sit(question, *stream, rounds, adopts, life)
            finished.append((question, *stream, rounds, adopts))
    paid = list(folder.paid)
    assert len(paid) == len(set(paid))
    _, journal = folder.open((0, 5))
    assert [(line.asker.seed, line.asker.repeat, line.run.physical[0]) for line in journal.lines] == paid
    assert not journal.damaged_lines
    assert [float(row["s"]) for row in read_table(folder.path / "evaluations.csv")] == [
        2 * x for *_, x in paid
    ]
    for sitting in finished:
        folder.sit(*sitting)
    assert folder.paid == paid


@given(st.lists(sittings, min_size=2, max_size=5))
def test_repeats_share_no_run_and_a_resume_starts_from_the_same_ones(tmp_path_factory, history):
    folder, started = Folder(tmp_path_factory.mktemp("history")), defaultdict(list)
    for question, (seed, repeat), rounds, life in history:
        _, journal = folder.open(question)
        own, other = (runs_of_other_questions(journal, seed, each, 2) for each in (repeat, 1 - repeat))
        assert not set(map(id, own)) & set(map(id, other))
        with contextlib.suppress(Crash):
            folder.sit(question, seed, repeat, rounds, False, life)
        journal.read()
        if journal.entries[seed, repeat]:
            started[question, seed, repeat].append([run.physical[0] for run in own])
    assert all(runs == each[0] for each in started.values() for runs in each)


def test_a_journal_that_is_entered_again_keeps_its_lines(tmp_path):
    folder = Folder(tmp_path)
    folder.sit((0, 5), 0, 0, [[1]], False)
    _, journal = folder.open((0, 5))
    folder.sit((0, 5), 0, 0, [[1, 2]], False)
    with journal:
        assert len(journal.lines) == 2
