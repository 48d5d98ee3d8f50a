"""The search, on curves that are known exactly and answers whose noise is as they claim."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from localsus_cli.studies.readings import Reading, turning_point
from localsus_cli.studies.search import Finding, Goal, Search, values_to_check
from localsus_cli.studies.solve import MOST_TRIED
from localsus_cli.studies.variation import ends_then_middles, listed_values

TARGET, ERROR = 3.8, 0.025  # the error of beta at a CoV of 10%
# Beta against the value, the range, and the exact solution.
SMOOTH = {
    "logarithmic": (lambda v: math.log(1.6 * v) / math.hypot(0.1, 0.1), 0.5, 2, 1.06972),
    "linear": (lambda v: v / 3, 0, 30, 11.4),
    "falling": (lambda v: 100 / v, 5, 100, 100 / 3.8),
    "spread": (lambda v: 6 / math.hypot(1, v), 0, 5, math.sqrt((6 / 3.8) ** 2 - 1)),
    "shallow": (lambda v: 3.7 + 0.02 * v, -5, 10, 5),
}


def search(beta, low, high, seed=0, shared=0.0, is_whole=False):
    """`shared` is the part of the errors' variance that all answers have in common."""
    generator = np.random.default_rng(seed)
    common, start = generator.normal(), round(generator.uniform(low, high), None if is_whole else 2)
    goal, readings = Goal(low, high, TARGET, ERROR, is_whole, start), []
    for _ in range(MOST_TRIED):
        if isinstance(step := Search(goal, readings).step(), Finding):
            return step, sorted(readings, key=lambda reading: reading.value)
        assert low <= step <= high
        assert step not in [reading.value for reading in readings]
        noise = ERROR * (math.sqrt(shared) * common + math.sqrt(1 - shared) * generator.normal())
        if -3 < beta(step) < 9:
            readings.append(Reading(step, beta(step) + noise, ERROR))
        else:
            readings.append(Reading(step, math.copysign(math.inf, beta(step)), 0, least_beta=8))
    raise AssertionError(f"It did not settle: {readings}")


@pytest.mark.parametrize("name", SMOOTH)
def test_the_interval_covers_the_exact_value_and_beta_is_met(name):
    beta, low, high, exact = SMOOTH[name]
    searches = [search(beta, low, high, seed, shared=seed % 2) for seed in range(40)]
    findings = [finding for finding, _ in searches]
    assert {finding.kind for finding in findings} == {"found"}
    least = binom.ppf(0.01, len(findings), 0.95)
    assert sum(each.ci95[0] <= exact <= each.ci95[1] for each in findings) >= least
    assert sum(abs(beta(each.reading.value) - TARGET) < 0.07 for each in findings) >= least
    # An interval that is merely wide would cover too.
    assert np.median([abs(beta(each.ci95[1]) - beta(each.ci95[0])) for each in findings]) < 6 * ERROR
    assert np.mean([len(readings) for _, readings in searches]) < (4 if name[0] == "l" else 6)


@pytest.mark.parametrize("rise", [0.6, 20])
def test_a_jump_past_the_target_is_located(rise):
    for seed in range(5):
        finding, _ = search(lambda v: 3.5 + 0.01 * v + rise * (v > 3.3), 0, 10, seed)
        assert finding.kind == "jump"
        assert 3.25 < finding.ci95[0] <= 3.3 < finding.ci95[1] == finding.reading.value < 3.35


def test_a_steep_curve_in_a_vast_range_is_no_jump():
    finding, _ = search(lambda v: v - 1000, 1, 3000)
    assert finding.reading.value == pytest.approx(1003.8, abs=0.07)


@pytest.mark.parametrize("beta", [lambda v: 1 + v / 10, lambda v: 20, lambda v: 3.4 - (v - 4) ** 2 / 9])
def test_a_range_is_said_to_hold_no_value_only_after_both_ends(beta):
    finding, readings = search(beta, 1, 10)
    assert (finding.kind, readings[0].value, readings[-1].value) == ("none", 1, 10)


def test_a_peak_that_alone_meets_the_target_is_found():
    for seed in range(5):
        finding, readings = search(lambda v: 4.2 - (v - 4) ** 2 / 4, 0, 10, seed)
        assert abs(finding.reading.value - 4) == pytest.approx(math.sqrt(1.6), abs=0.15)
        near = [each.beta for each in readings if abs(each.value - finding.reading.value) < 1.5]
        assert (near[-1] > near[0]) == (finding.reading.value < 4)


def test_an_end_is_checked_where_the_curve_bends_back():
    def checks(beta):
        readings = [Reading(value, beta(value), ERROR) for value in (2, 2.7, 4)]
        return values_to_check(Goal(1, 11, TARGET, ERROR), readings, is_free=False)

    assert checks(lambda v: 4.6 - (v - 4) ** 2 / 2) == [10.8]
    assert checks(lambda v: 3.8 * math.log(v)) == []


def test_whole_numbers_give_the_first_that_meets_the_target():
    for beta, first in ((lambda v: 2 * math.log(v), 7), (lambda v: 9 - v / 2, 10)):
        finding, _ = search(beta, 1, 20, is_whole=True)
        assert (finding.reading.value, finding.ci95) == (first, (first, first))


def test_a_whole_number_at_the_end_of_the_range_that_just_meets_the_target_is_found():
    readings = [Reading(value, beta, ERROR) for value, beta in ((1, 1), (6, 3.5), (7, 3.84))]
    finding = Search(Goal(1, 7, TARGET, ERROR, is_whole=True), readings).step()
    assert (finding.kind, finding.reading.value) == ("found", 7)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(-4, 10), min_size=2, max_size=5), st.sampled_from([-3, 0, 2]), st.booleans())
def test_any_curve_ends_the_search_within_the_range(knots, low, is_whole):
    places = np.linspace(low, 20, len(knots))
    finding, _ = search(lambda v: float(np.interp(v, places, knots)), low, 20, is_whole=is_whole)
    assert low <= finding.ci95[0] <= finding.reading.value <= finding.ci95[1] <= 20


def test_noise_on_a_flat_curve_seldom_passes_for_a_turn():
    noise = np.random.default_rng(0).normal(3, ERROR, (200, 11))
    turns = [turning_point([Reading(*each, ERROR) for each in enumerate(betas)]) for betas in noise]
    assert sum(map(bool, turns)) <= 2


def test_values_are_spelled_plainly_and_the_ends_go_first():
    values = listed_values("-0.3:0.3:7")
    assert list(map(str, values)) == ["-0.3", "-0.2", "-0.1", "0", "0.1", "0.2", "0.3"]
    assert ends_then_middles(values, lowest_first=False) == [6, 0, 3, 5, 2, 4, 1]
    assert listed_values("[12, 8.0, 10%, 8]") == [12, 8, 0.1]
