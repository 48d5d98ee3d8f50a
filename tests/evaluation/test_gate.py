import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.errors import ModelError
from localsus_cli.evaluation.formula_gate import FormulaGate, checked_formula
from localsus_cli.models.processes import available_cpus

coordinates = st.sampled_from([0.0, -0.0, 1.0, -1.0, 1 + 1e-15])
rounds = st.lists(st.lists(st.tuples(coordinates, coordinates), max_size=6), max_size=6)


@given(rounds)
def test_each_distinct_point_costs_one_call(asked):
    seen = []

    def function(points):
        seen.append(list(map(tuple, points)))
        return points @ [1.0, 3.0]

    gate = FormulaGate(function, 2)
    for points in asked:
        points = np.reshape(points, (-1, 2))
        assert np.allclose(gate(points, "test"), points @ [1.0, 3.0])
    distinct = {point for points in asked for point in points}
    assert sorted(point for points in seen for point in points) == sorted(distinct)
    assert (gate.calls, gate.rounds) == (len(distinct), len(seen))


def test_the_cap_is_hard_and_calls_are_counted_by_purpose():
    gate = FormulaGate(lambda points: points[:, 0], 1, max_calls=5)
    gate(np.arange(3.0)[:, None], "design")
    gate(np.arange(4.0)[:, None], "probes")
    with pytest.raises(RuntimeError, match="2 calls with 1 left"):
        gate(np.arange(6.0)[:, None], "probes")
    assert (gate.calls_by_purpose, gate.remaining) == ({"design": 3, "probes": 1}, 1)


def test_a_huge_round_is_evaluated_and_counted():
    points = np.random.default_rng(0).standard_normal((FormulaGate.points_remembered + 1, 2))
    gate = FormulaGate(lambda points: points[:, 0], 2)
    assert np.array_equal(gate(points, "sampling"), points[:, 0])
    assert (gate.calls, gate.rounds) == (len(points), 1)


@pytest.mark.parametrize(("policy", "stand_in"), [("fail", -np.inf), ("safe", np.inf)])
def test_a_formula_that_is_not_finite_has_failed(policy, stand_in):
    gate = FormulaGate(checked_formula(lambda x: np.log(x[:, 0]), np.asarray, ["u"], policy), 1)
    assert gate(np.array([[1.0], [0.0], [-1.0]]), "test").tolist() == [0.0, stand_in, stand_in]
    assert gate.failed_calls == 2


def test_abort_names_the_point_in_physical_units():
    function = checked_formula(lambda x: np.log(x[:, 0]), lambda u: 10 * u, ["load"], "abort")
    with pytest.raises(ModelError, match=r"load = -2\.5\.\ng is nan"):
        function(np.array([[1.0], [-0.25]]))


def test_a_schedulers_grant_limits_the_cpus(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: set(range(64)), raising=False)
    monkeypatch.setattr("os.environ", {"SLURM_CPUS_PER_TASK": "3", "NSLOTS": "many"})
    assert available_cpus() == 3
