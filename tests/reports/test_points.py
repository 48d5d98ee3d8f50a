"""The most likely point fails, lies where it should, and gives the outputs and the partial factors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from localsus_cli.analysis import analyse
from localsus_cli.criteria.system import NO_ENTRY, Outcome
from localsus_cli.methods.contract import Evaluated, WeightedSamples
from localsus_cli.reports.text.explanations import insight_lines
from tests.estimates import beyond_planes, by_rejection, estimate_of, result_of, samples_of
from tests.support import NORMAL

R = {"distribution": "lognormal", "mean": 300, "std": 30}
S = {"distribution": "gumbel", "mean": 100, "std": 20}
SIGMA, SCALE = np.sqrt(np.log(1.01)), 20 * np.sqrt(6) / np.pi
LAW_R, LAW_S = (
    stats.lognorm(SIGMA, scale=300 / np.sqrt(1.01)),
    stats.gumbel_r(100 - np.euler_gamma * SCALE, SCALE),
)
ABC = dict.fromkeys("abc", NORMAL)


def design_load(factor):
    """The load at the most likely point of factor*R - S, and that point's squared distance."""
    found = optimize.minimize_scalar(
        lambda s: stats.norm.ppf(LAW_R.cdf(s / factor)) ** 2 + stats.norm.isf(LAW_S.sf(s)) ** 2,
        bounds=(100, 300 * factor),
    )
    return found.x, found.fun


def insights(expression, inputs, **keys):
    limit_state = {"expression": expression} | keys.pop("limit_state", {})
    config = {"limit_state": limit_state, "inputs": inputs, "method": "standard", "output": "out"}
    return analyse(config | keys).report["insights"]


def test_partial_factors_come_from_the_exact_point():
    inputs = {
        "R": R | {"characteristic": {"quantile": 0.05}},
        "S": S | {"characteristic": {"quantile": 0.98}},
        "idle": NORMAL | {"mean": 5, "characteristic": 7},
    }
    found, (load, _) = insights("R - S", inputs), design_load(1)
    resistance, action, idle = found["partial_factors"]
    assert [resistance["design"], action["design"]] == pytest.approx([load, load], rel=1e-3)
    assert resistance["factor"] == pytest.approx(LAW_R.ppf(0.05) / load, rel=1e-3)
    assert action["factor"] == pytest.approx(load / LAW_S.ppf(0.98), rel=1e-3)
    assert idle == {"input": "idle", "characteristic": 7, "design": 5, "factor": None, "mode": 1}


def test_each_factor_comes_from_the_mode_that_the_input_leads():
    inputs = {
        "a": NORMAL | {"mean": -10, "characteristic": -11},
        "b": NORMAL | {"mean": 10, "characteristic": 9},
    }
    rows = insights({"crush": "a + 12", "snap": "b - 7.6"}, inputs)["partial_factors"]
    assert [(row["factor"], row["mode"]) for row in rows] == [
        (pytest.approx(12 / 11), 1),
        (pytest.approx(9 / 7.6), 2),
    ]


@pytest.mark.parametrize("idle", [1, 30])
def test_the_point_of_a_formula_sits_in_the_corner_of_a_jump(idle):
    inputs = {"R": R, "S": S, "c": NORMAL, "idle": NORMAL | {"size": idle}}
    result = by_rejection(lambda r, s, c, *_: r * np.where(c > 1.5, 0.45, 1) - s, 30_000, True, inputs=inputs)
    mode, (load, square) = result.report["insights"]["modes"][0], design_load(0.45)
    point = mode["point"]
    assert point["c"] > 1.5
    assert 0.45 * point["R"] <= point["S"] == pytest.approx(load, rel=0.01)
    assert mode["beta"] == pytest.approx(np.sqrt(square + 1.5**2), abs=0.005)
    assert (mode["source"], point["idle[0]"]) == ("evaluated", 0)


BLACK_BOXES = {
    "jump": lambda a, b, c: np.where(c > 1.5, 1.5, 6) - a - 0.1 * b,
    "corner": lambda a, b, c: np.maximum(1.8 - a, 1.2 - b),
    "hollow": lambda a, b, c: 2.8 - a - 0.15 * b**2 + 0.3 * np.abs(c),
    "crashing": lambda a, b, c: np.where(0.6 * a + 0.8 * b > 2.7, -np.inf, 1.0),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", BLACK_BOXES)
def test_the_point_of_a_black_box_fails(name, seed):
    modes = by_rejection(BLACK_BOXES[name], 40_000, seed=seed, inputs=ABC).report["insights"]["modes"]
    assert max(BLACK_BOXES[name](**mode["point"]) for mode in modes) <= 0
    exact = {
        "jump": np.sqrt(1.5**2 + 1.5**2 / 1.01),
        "corner": np.hypot(1.8, 1.2),
        "hollow": 2.8,
        "crashing": 2.7,
    }
    assert exact[name] <= modes[0]["beta"] < exact[name] + 0.25


def outcome(values, **outputs):
    return Outcome(values, values[:, None], np.full((len(values), 1), NO_ENTRY), outputs)


@pytest.mark.parametrize("jump", [False, True])
def test_a_surrogate_is_trusted_only_as_far_as_its_checks_allow(jump):
    """The surrogate puts the boundary at a = 2.95. It is at 3, where g may also jump."""
    generator = np.random.default_rng(0)
    predicted = replace(beyond_planes(generator, [1, 0], 2.95), evaluated=np.zeros(2000, bool))
    points = np.column_stack([np.linspace(2.7, 3.4, 12), generator.standard_normal(12)])
    truth = 3 - points[:, 0] + 5 * jump * (points[:, 0] < 3)
    checks = samples_of(points, 1e-6, truth)
    both = WeightedSamples(
        *(
            np.concatenate([vars(each)[key] for each in (predicted, checks)])
            for key in ("points", "weights", "values", "evaluated")
        )
    )
    failed = checks.failing()
    estimate = estimate_of(
        1.35e-3,
        failures=both.failing(),
        population=both,
        oracle=lambda u: outcome(2.95 - u[:, 0], stress=u[:, 0] + 0.05),
        evaluated=Evaluated(failed.points, outcome(failed.values, stress=failed.points[:, 0])),
    )
    result = result_of(estimate, inputs={"a": NORMAL, "b": NORMAL})
    (mode,) = result.report["insights"]["modes"]
    # Twice the error of 0.05 beyond the predicted boundary, and a nudge of under 1%.
    assert 3 <= mode["point"]["a"] < (3.4 if jump else 3.05 * 1.01)
    assert mode["source"] == ("evaluated" if jump else "predicted")
    assert mode["outputs"]["stress"] == pytest.approx(mode["point"]["a"] + 0.05 * (not jump))
    assert any(
        text.startswith(f"{mode['source']} there: stress = 3.")
        for _, text in insight_lines(result.typed_report)
    )


@pytest.mark.parametrize("method", ["standard", "local"])
def test_the_outputs_of_a_model_are_shown(method):
    def model(x):
        return {"stress": 2 * x[:, 0] + x[:, 1], "sway": x[:, :1] * [1, 2, 3]}

    keys = {"responses": ["stress", "sway"], "g": "6 - stress", "vectorized": True}
    result = analyse(model, inputs={"a": NORMAL, "b": NORMAL}, method=method, **keys)
    (mode,) = result.report["insights"]["modes"]
    assert mode["point"] == pytest.approx({"a": 2.4, "b": 1.2}, abs=0.1)
    assert 2 * mode["point"]["a"] + mode["point"]["b"] >= 6
    known = mode["nearest_run"] or mode
    assert known["outputs"]["stress"] == pytest.approx(
        2 * known["point"]["a"] + known["point"]["b"], rel=0.01
    )
    assert known["g"] <= 0


def test_criteria_that_fail_under_the_same_load_are_a_mode_each():
    """Three members of one load, at about 25 degrees to one another."""
    betas = {"a": 3.0, "b": 3.1, "c": 3.2}
    criteria = {
        f"member_{name}": f"1e{3 * index} * ({beta} + 0.28*{name} - 0.96*load)"
        for index, (name, beta) in enumerate(betas.items())
    }
    config = {"limit_state": {"expression": criteria}, "inputs": ABC | {"load": NORMAL, "idle": NORMAL}}
    report = analyse(config, method="standard", samples_per_level=8000, output="out").report
    found, shares = report["insights"], {each["name"]: each["share"] for each in report["criteria"]}
    modes = sorted(found["modes"], key=lambda mode: mode["criteria"])
    assert [mode["criteria"] for mode in modes] == [[name] for name in criteria]
    for mode, (name, beta) in zip(modes, betas.items(), strict=True):
        assert mode["point"] == pytest.approx(
            dict.fromkeys(config["inputs"], 0) | {name: -0.28 * beta, "load": 0.96 * beta}, abs=1e-4
        )
        assert shares[f"member_{name}"] / 3 < mode["share"] < shares[f"member_{name}"]
    sides = {row["input"]: row["fails_when"] for row in found["importance"]}
    assert (sides["load"], sides["a"], sides["idle"]) == ("high", "low", None)
    assert {sides["b"], sides["c"]} <= {"low", None}
    assert found["margin"] is None


def test_the_modes_of_a_system_are_its_cut_sets():
    criteria = {"x": "1.2 - a", "y": "1.4 - b", "z": "2.6 - c"}
    modes = insights(
        criteria, ABC, limit_state={"system": "(x and y) or z"}, method="monte-carlo", target_cov=0.04
    )["modes"]
    pair, single = stats.norm.sf(1.2) * stats.norm.sf(1.4), stats.norm.sf(2.6)
    assert [mode["criteria"] for mode in modes] == [["x", "y"], ["z"]]
    assert modes[0]["share"] == pytest.approx(pair / (pair + single), abs=4 * 0.04 / 2)
    assert modes[0]["point"] == pytest.approx({"a": 1.2, "b": 1.4, "c": 0}, abs=1e-4)
    assert modes[1]["margins"] == pytest.approx({"x": 1.2, "y": 1.4, "z": 0}, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_an_idle_input_gets_no_direction_from_real_chains(seed):
    rows = insights("R - S", {"R": R, "S": S, "idle": NORMAL | {"size": 8}}, seed=seed)["importance"]
    assert {row["input"]: row["fails_when"] for row in rows if row["fails_when"]} == {"S": "high", "R": "low"}


def test_one_of_countless_equal_points_does_not_take_the_blame():
    found = insights("3.7 - abs(x)", {"x": NORMAL | {"size": 100}})
    assert found["modes"][0]["surrounds"]
    assert found["modes"][0]["beta"] == pytest.approx(3.7)
    assert found["importance"][0]["share"] < 0.05
