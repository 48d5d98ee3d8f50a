"""The journalled gate, driven by hand as a method would."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli import ConfigError
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.paid_gate import Diverged, PaidGate, PaidModel
from localsus_cli.inputs.joint import standard_normal_inputs
from localsus_cli.models.contract import Reply
from localsus_cli.question import Question

INPUTS = standard_normal_inputs(1)


class Sitting:
    """One start of an analysis whose model is g = 2 x."""

    def __init__(self, folder, rounds, max_calls=None, seed=0, adopts=True):
        self.paid = []
        handovers = {}
        with Journal(folder, INPUTS, {}) as journal:
            model = PaidModel(
                Question(INPUTS, journal.signature.criteria),
                journal,
                self,
                "abort",
                max_calls,
                seed,
                1,
                adopts,
            )
            while True:
                self.gate = PaidGate(model, 0, handovers, lambda calls, rounds: None)
                try:
                    self.adopted = [self._ask(points, adopts) for points in rounds]
                    break
                except Diverged as divergence:
                    handovers = divergence.handovers

    def _ask(self, points, adopts):
        points = np.array(points[: int(min(len(points), self.gate.remaining))], float)
        assert np.allclose(self.gate(points[:, None], "test"), 2 * points)
        if not adopts:
            return []
        adopted = self.gate.adopt()
        assert np.array_equal(adopted.values, 2 * adopted.points[:, 0])
        return adopted.points[:, 0].tolist()

    def wait(self, until):
        assert until()

    def submit(self, batch, record):
        for row in reversed(range(len(batch.points))):  # any order of arrival will do
            self.paid.append(batch.physical[row, 0])
            record(np.array([row]), [Reply({"g": 2 * batch.physical[row, 0].item()}, seconds=1.0)])


def test_a_faithful_replay_pays_nothing_and_counts_the_same(tmp_path):
    Sitting(tmp_path, [[1, 2], [3]])
    again = Sitting(tmp_path, [[1, 2], [3], [4]])
    assert (again.paid, again.adopted, again.gate.diagnostics()) == ([4], [[], [], []], [])
    assert (again.gate.calls, again.gate.rounds, again.gate.model_seconds) == (4, 3, 4.0)


def test_a_divergent_replay_adopts_the_rest_before_it_pays(tmp_path):
    Sitting(tmp_path, [[1, 2], [3], [4]])
    other = Sitting(tmp_path, [[1, 2], [5], [3, 6]])
    assert (other.paid, other.adopted) == ([5, 6], [[3, 4], [], []])
    assert other.gate.calls_by_purpose == {"test": 4, "adopted": 2}
    assert "2 recorded evaluations entered the design" in other.gate.diagnostics()[0].text


def test_a_method_that_does_not_adopt_is_warned_and_can_still_claim(tmp_path):
    Sitting(tmp_path, [[1, 2], [3], [4]])
    other = Sitting(tmp_path, [[5], [3]], adopts=False)
    assert other.paid == [5]
    assert "3 recorded evaluations went unused" in other.gate.diagnostics()[0].text


def test_a_point_that_differs_by_rounding_is_the_same_point(tmp_path):
    Sitting(tmp_path, [[1, 2, 3]])
    assert Sitting(tmp_path, [[1 + 1e-13, 1, 2 - 1e-12, 3 + 1e-9]]).paid == [3 + 1e-9, 1 + 1e-13]


def test_another_seed_is_no_divergence(tmp_path):
    Sitting(tmp_path, [[1, 2]])
    other = Sitting(tmp_path, [[3]], seed=1)
    assert (other.adopted, other.gate.diagnostics()) == ([[]], [])


def test_a_late_divergence_does_not_overdraw_the_cap(tmp_path):
    Sitting(tmp_path, [[1, 2], [3, 4, 5]], max_calls=5)
    raised = Sitting(tmp_path, [[1, 2], [6, 7, 8, 9]], max_calls=6)
    assert (raised.paid, raised.gate.calls) == ([6], 6)


@pytest.mark.parametrize("rounds", [[[1, 2], [6]], [[7]]])
def test_a_divergence_with_the_cap_used_up_is_refused(tmp_path, rounds):
    Sitting(tmp_path, [[1, 2], [3, 4, 5]])
    with pytest.raises(ConfigError, match=r"paid for 5 evaluations .* no room under max_calls: 5"):
        Sitting(tmp_path, rounds, max_calls=5)


plans = st.lists(st.lists(st.integers(0, 25), min_size=1, max_size=5, unique=True), min_size=1, max_size=4)


@given(st.lists(st.tuples(plans, st.integers(1, 15)), min_size=1, max_size=4))
def test_any_history_keeps_the_cap_and_replays_the_same_twice(tmp_path_factory, history):
    folder, paid = tmp_path_factory.mktemp("history"), []
    for rounds, cap in history:
        try:
            first = Sitting(folder, rounds, cap)
        except ConfigError:
            continue
        paid += first.paid
        assert first.gate.calls <= cap
        assert not first.paid or len(paid) <= cap
        second = Sitting(folder, rounds, cap)
        assert second.paid == []
        assert (second.adopted, second.gate.calls) == (first.adopted, first.gate.calls)
    assert len(paid) == len(set(paid)) == len(Journal(folder, INPUTS, {}).entries[0, 0])
