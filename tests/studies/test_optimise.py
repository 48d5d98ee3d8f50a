"""`optimise`, on problems whose least cost is known exactly."""

import csv
import json
import math
import re
import runpy
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from localsus_cli import ConfigError, ModelError, PendingPoints, optimise
from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
from localsus_cli.studies.design.space import DesignSpace
from tests.support import CONFIGS, localsus

SIGMA = 0.2
LOAD = {"distribution": "lognormal", "mu": 0, "sigma": SIGMA}
# Failure is w t^2 <= 10 S, so beta is log(w t^2 / 10) / SIGMA, and the cheapest beam is the deepest allowed.
BEAM = {
    "limit_state": {"expression": {"bending": "w*t^2/10 - S"}},
    "inputs": {"w": 3, "t": 3, "S": LOAD},
    "targets": {"bending": {"beta": 3}},
    "design": {"variables": {"w": [0.5, 10], "t": [1, 4]}, "minimise": "w*t"},
}
LEAST = 10 * math.exp(3 * SIGMA) / 4


def beta_of(w, t):
    return math.log(w * t**2 / 10) / SIGMA


def assert_cheapest(found, beta, least=LEAST):
    assert found.verdict == "meets"
    assert beta > 2.97
    assert found.cost < 1.015 * least


class Beam:
    def __init__(self, crashes=lambda w, t: False, stop_after=math.inf):
        self.runs, self.crashes = [], crashes
        self.limits = [stop_after]  # in a list, which the model's fingerprint passes over

    def __call__(self, x):
        if len(self.runs) >= self.limits[0]:
            raise KeyboardInterrupt
        self.runs.append(tuple(x))
        if self.crashes(*x[:2]):
            raise ValueError("the mesh is distorted")
        return x[2] / (x[0] * x[1] ** 2)


def paid(model, output, overrides=None, **settings):
    stated = {key: BEAM[key] for key in ("inputs", "targets", "design")}
    stated |= {"responses": ["stress"], "g": {"bending": "0.1 - stress"}, "output": output}
    return optimise(model, overrides, **stated | settings)


def test_a_paid_model_is_sized_in_few_calls_and_asking_again_costs_none(tmp_path):
    found = paid(model := Beam(), tmp_path)
    assert_cheapest(found, beta_of(**found.variables))
    assert found.active == ["bending", "t"]
    assert found.calls == found.new_calls == len(model.runs) == len(set(model.runs)) < 50
    assert all(0.5 <= w <= 10 and 1 <= t <= 4 for w, t, _ in model.runs)
    assert found.report["runs"][0]["calls_by_purpose"]["correction"] >= 6
    design = found.report["design"]
    assert design["tenth_of_beta"] == pytest.approx(found.cost * math.expm1(0.1 * SIGMA), rel=0.1)
    low, high = design["start"]["targets"][0]["beta_ci95"]
    assert low - 0.1 < beta_of(3, 3) < high + 0.1

    again = paid(Beam(stop_after=0), tmp_path)
    assert (again.report["design"], again.new_calls) == (design, 0)

    stricter = paid(Beam(), tmp_path, targets={"bending": {"beta": 3.5}})
    assert 3.47 < beta_of(**stricter.variables) < 3.6
    assert stricter.new_calls < found.calls


@pytest.mark.long
def test_a_person_can_run_the_model_and_no_run_is_asked_for_twice(tmp_path):
    stated = BEAM | {
        "limit_state": {"manual": True, "responses": ["stress"], "g": {"bending": "0.1 - stress"}}
    }
    model, pending = Beam(), tmp_path / "pending.csv"
    for _ in range(12):
        try:
            found = optimise(stated, output=tmp_path)
            break
        except PendingPoints:
            header, *rows = csv.reader(pending.read_text("utf-8-sig").splitlines())
            filled = [[*row[:-1], repr(model([*map(float, row[1:4])]))] for row in rows]
            pending.write_text("\n".join(map(",".join, [header, *filled])))
    assert_cheapest(found, beta_of(**found.variables))
    assert found.calls == len(model.runs) == len(set(model.runs))


@pytest.mark.long
def test_an_interrupted_search_resumes_to_the_same_design_on_any_workers(tmp_path):
    whole = paid(Beam(), tmp_path / "whole", batch_size=3, workers=2)
    with pytest.raises(KeyboardInterrupt):
        paid(first := Beam(stop_after=11), tmp_path / "parts", batch_size=3)
    resumed = paid(second := Beam(), tmp_path / "parts", batch_size=3)
    assert resumed.report["design"] == whole.report["design"]
    assert len(first.runs) + len(second.runs) == whole.calls


@pytest.mark.long
@pytest.mark.parametrize("on_error", ["abort", "safe"])
def test_designs_at_which_the_model_crashes_are_avoided(tmp_path, on_error):
    found = paid(Beam(crashes=lambda w, t: w * t < 3.2 or w > 7), tmp_path, on_error=on_error)
    assert_cheapest(found, beta_of(**found.variables))
    assert "search-crashes" in [each.code for each in found.result.diagnostics]


def test_a_model_that_always_crashes_tells_why(tmp_path):
    with pytest.raises(ModelError, match="the mesh is distorted"):
        paid(Beam(crashes=lambda w, t: True), tmp_path)


def test_a_target_out_of_reach_is_named_without_spending_the_budget(tmp_path):
    found = paid(Beam(), tmp_path, {"design.variables.w": [0.5, 1]}, max_calls=1000)
    assert (found.verdict, found.variables) == ("fails", {"w": 1, "t": 4})
    assert found.result.beta == pytest.approx(beta_of(1, 4), abs=0.05)
    assert "meets the target of bending" in found.report["design"]["remark"]
    assert found.calls < 50


@pytest.mark.long
def test_max_calls_caps_the_whole_study(tmp_path):
    found = paid(model := Beam(), tmp_path, max_calls=20)
    assert found.calls == len(model.runs) <= 20


@pytest.mark.long
def test_a_mode_that_only_the_check_finds_makes_it_step_back(tmp_path):
    """The second mode is a cliff on the far side, where the search never looks."""

    def model(x):
        return min(x[0] - x[1], 30 * (x[0] - 0.6 + x[1]))

    inputs = {"c": 5, "a": {"distribution": "normal", "mean": 0, "std": 1}}
    design = {"variables": {"c": [2, 8]}, "minimise": "c + 10"}
    found = optimise(model, inputs=inputs, design=design, target_beta=3, output=tmp_path)
    c = found.variables["c"]
    assert_cheapest(found, stats.norm.isf(stats.norm.sf(c) + stats.norm.sf(c - 0.6)), 13.63)


@pytest.mark.parametrize("method", ["standard", "monte-carlo"])
def test_any_method_can_check_the_design(tmp_path, method):
    found = optimise(BEAM, method=method, output=tmp_path)
    assert found.verdict == "meets"
    assert 2.97 < beta_of(**found.variables) < 3.5


def test_catalogues_give_the_cheapest_listed_design(tmp_path):
    widths, depths = [0.6, 0.9, 1.3, 1.7, 2.4, 3, 5], [1, 2, 3, 3.4, 3.7]
    variables = {"w": {"values": widths}, "t": {"values": depths}}
    found = optimise(BEAM, {"design.variables": variables}, output=tmp_path)
    _, w, t = min((w * t, w, t) for w in widths for t in depths if beta_of(w, t) >= 3)
    assert (found.verdict, found.variables, found.active) == ("meets", {"w": w, "t": t}, ["bending"])


def test_a_catalogue_beside_a_range_with_a_requirement_and_a_derived_constant(tmp_path):
    changes = {"design.variables.t": {"values": [1, 2, 3, 4]}, "design.require": ["2*w - t"]}
    changes |= {"inputs.area": "w*floor(t)", "design.minimize": "area"}
    found = optimise(BEAM, changes, output=tmp_path)
    assert found.variables["t"] == 3
    assert_cheapest(found, beta_of(**found.variables), LEAST * 4 / 3)


def test_correlated_means_in_a_vector_against_a_target_on_the_system(tmp_path):
    """By symmetry each of two modes gets half of P_F."""
    inputs = {"m": [9, 1]} | {
        name: {"distribution": "normal", "mean": f"m[{index}]", "std": 1} for index, name in enumerate("ab")
    }
    stated = {"limit_state": {"expression": "min(a, b)"}, "inputs": inputs, "correlation": [["a", "b", -0.5]]}
    design = {"variables": {"m": [-5, 10]}, "minimise": "sum(m)"}
    found = optimise(stated, design=design, target_beta=3, output=tmp_path)
    least = 2 * stats.norm.isf(stats.norm.sf(3) / 2)
    assert_cheapest(found, stats.norm.isf(stats.norm.sf(found.variables["m"]).sum()), least)
    assert found.active == ["system"]
    start = found.report["design"]["start"]["targets"][0]
    assert (start["beta"], start["verdict"]) == (pytest.approx(1, abs=0.04), "fails")


def test_the_best_of_several_local_optima_is_found_from_a_start_that_never_fails(tmp_path):
    """Of the stretches where the sine is at least 0.6, the first begins at asin(0.6)."""
    inputs = {"d": 14.1, "S": {"distribution": "uniform", "lower": 0, "upper": 0.6}}
    stated = {"limit_state": {"expression": "sin(d) - S"}, "inputs": inputs, "target_pf": 0.1}
    found = optimise(stated, design={"variables": {"d": [0, 15]}, "minimise": "d"}, output=tmp_path)
    assert found.verdict == "meets"
    assert 1 <= found.cost / math.asin(0.54) < 1.02
    assert found.report["design"]["start"]["targets"][0]["verdict"] == "meets"


def test_the_command(tmp_path):
    (tmp_path / "beam.yaml").write_text(json.dumps(BEAM | {"method": "standard"}))
    assert "The start costs 9." in localsus("check", "beam.yaml", cwd=tmp_path).stdout
    done = localsus("optimise", "beam.yaml", "--html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "the target of bending, the upper bound of t" in done.stdout
    folder = tmp_path / "results/beam/design"
    assert {"search", "region"} <= set(re.findall(r'<figure id="(\w+)', (folder / "report.html").read_text()))
    assert (folder / "search.png").exists()
    report = json.loads(localsus("report", "results/beam", "--json", cwd=tmp_path).stdout)
    assert report["config"]["inputs"]["w"]["value"] == report["design"]["variables"]["w"]

    none = localsus("optimize", "beam.yaml", "--json", "--set", "design.variables.w=[0.5,1]", cwd=tmp_path)
    assert (none.returncode, json.loads(none.stdout)["summary"]["verdict"]) == (4, "fails")
    assert "No design was found that meets the target of bending" in none.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.variables.w": [10, 1]}, "bounds are reversed"),
        ({"design.variables.w": [1, 2, 3]}, "or a catalogue"),
        ({"design.variables.w": {"values": [2]}}, "two values at least"),
        ({"design.variables.x": [1, 2]}, "no input 'x'"),
        ({"design.variables.S": [1, 2]}, "mean: S_mean"),
        ({"design.minimise": "w*S"}, "reads S, which is random"),
        ({"design.minimise": "w*stress"}, "stress"),
        ({"design.minimise": "3"}, "reads none of the variables"),
        ({"design.minimise": "log(-w)"}, "no finite number"),
        ({"design.require": ["w >= t"]}, "b - h for h <= b"),
        ({"design.require": ["w - 20"]}, "No design within the bounds"),
        (
            {"inputs.c": 1, "design.variables.c": [1, 2], "limit_state.model_inputs": ["w", "t", "S"]},
            "Nothing that decides failure reads c",
        ),
        ({"inputs.S.sigma": "w - 1"}, "can't follow the variables"),
        ({"targets": None}, "needs something to meet"),
        ({"design": None}, "needs a design section"),
        ({"max_calls": 5}, "20 calls at least"),
    ],
)
def test_mistakes_are_refused_before_any_call(tmp_path, changes, message):
    with pytest.raises(ConfigError, match=message):
        paid(Beam(stop_after=0), tmp_path, changes)
    assert not list(tmp_path.iterdir())


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(-9999, 9999), min_size=2, max_size=6, unique=True), st.floats(-9, 9))
def test_a_model_is_given_only_listed_values_to_the_last_digit(thousandths, score):
    values = [each / 1000 for each in thousandths]
    config = load_config(BEAM, {"design.variables.w": {"values": values}})
    space = DesignSpace(config, build_inputs(config))
    w, t = space.values(space.listed(np.array([[score, score]])))[0]
    assert w in values
    assert 1 <= t <= 4


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX: apt-get install calculix-ccx")
def test_the_calculix_beam_is_sized_as_beam_theory_says(tmp_path):
    theory = runpy.run_path(CONFIGS / "calculix/reference.py")
    found = optimise(CONFIGS / "calculix/sizing.yaml", output=tmp_path, workers=2)
    assert found.verdict == "meets"
    assert stats.norm.isf(theory["strength_probabilities"](**found.variables)[1]) > 3.77
    assert found.cost < 1.015 * 0.0157 * 4 * theory["lightest_width"]() ** 2
    assert found.calls < 70
