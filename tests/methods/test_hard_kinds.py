"""Kinds of problem that a plain Gaussian process, or a plain sampler on it, gets wrong or pays dearly for."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.hard_kinds import HARD_KINDS
from localsus_cli import analyse
from localsus_cli.criteria.composition import Composition, Space
from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING


def run(name, seed=0, **keys):
    case = HARD_KINDS[name](seed)
    result = analyse(case.model, vectorized=True, seed=seed, **case.keys | keys)
    return result, result.pf / case.reference


@pytest.mark.parametrize(
    ("name", "exact"), [pytest.param("band-2", 3.25e-6, marks=pytest.mark.long), ("band-5", 2.24e-7)]
)
def test_a_thin_band_of_failure(name, exact):
    result, _ = run(name)
    assert (result.status, result.warnings) == ("ok", [])
    assert result.pf == pytest.approx(exact, rel=0.3)  # three times target_cov
    assert result.calls <= 150


def test_the_budget_is_not_blamed_while_calls_are_left(monkeypatch):
    monkeypatch.setattr(TUNING, "most_replicates", 1)
    monkeypatch.setattr(TUNING, "most_passes", 1)
    result, _ = run("band-5", max_calls=5000)
    assert result.status == "imprecise"
    assert ["hard to sample" in each for each in result.warnings] == [True]


@pytest.mark.parametrize(
    ("name", "most_calls"),
    [
        ("hidden-50", 300),
        pytest.param("hidden-curved-50", 600, marks=pytest.mark.long),
        pytest.param("fibres-20", 200, marks=pytest.mark.long),
        pytest.param("slope-normals", 250, marks=pytest.mark.long),
        pytest.param("rough-field-gradients", 250, marks=pytest.mark.long),
    ],
)
def test_a_hard_kind_is_cheap_and_right(name, most_calls):
    result, ratio = run(name, seed=1)
    assert (result.status, result.warnings) == ("ok", [])
    assert ratio == pytest.approx(1, abs=0.25)
    assert result.calls <= most_calls


@pytest.mark.parametrize(
    ("name", "seed"),
    [("hidden-convex-8", 2), ("two-hidden-8", 8)],
    ids=["no probe fails in it", "it turns up with another"],
)
def test_a_hidden_mode_is_not_passed_over(name, seed):
    result, ratio = run(name, seed)
    assert (result.status, result.warnings) == ("ok", [])
    assert abs(ratio - 1) <= 3 * result.cov <= 0.3


@pytest.mark.parametrize("weights", [np.ones(6), 1 + 0.02 * np.arange(6)], ids=["alike", "only nearly"])
def test_inputs_are_sorted_only_if_their_order_does_not_matter(weights):
    gate = FormulaGate(
        lambda u: 2 - np.sort(u * weights, axis=1)[:, 3],
        6,
        composition=Composition(replace(Space.plain(6), alike=tuple(range(6)))),
    )
    study = Study(gate)
    study.evaluate(np.random.default_rng(0).standard_normal((15, 6)), "design", typical=False)
    assert study.seek_symmetry() == (np.ptp(weights) == 0)
    assert gate.calls == 16
