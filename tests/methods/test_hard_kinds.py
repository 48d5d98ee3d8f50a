"""Kinds of problem that a plain Gaussian process, or a plain sampler on it, gets wrong or pays dearly for."""

import pytest

from benchmarks.hard_kinds import HARD_KINDS
from localsus_cli import analyse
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
