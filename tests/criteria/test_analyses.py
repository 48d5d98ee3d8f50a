"""Several criteria, systems and vectors through whole analyses, against exact probabilities."""

import numpy as np
import pytest

from benchmarks.systems import SYSTEMS
from localsus_cli import ModelError, analyse
from localsus_cli.config.build import build_inputs, build_model
from localsus_cli.config.load import load_config
from localsus_cli.execution.formulas import FormulaJob
from localsus_cli.execution.repeats import Recipe
from tests.answers import assert_holds, known_error, normals, tail

TWO_UNITS = SYSTEMS["two-units"]().keys["inputs"]


def of_expression(expression, inputs, system="any", **keys):
    limit_state = {"expression": expression, "system": system}
    return analyse({"limit_state": limit_state, "inputs": inputs, **keys})


def named(result):
    return {criterion["name"]: criterion for criterion in result.report["criteria"]}


@pytest.mark.parametrize(
    ("name", "most_calls"),
    [
        ("series", 55),
        ("island", 70),
        ("two-units", 48),
        ("strengths-outside", 45),
        ("free-vibration", 48),
        pytest.param("slope", 110, marks=pytest.mark.long),
        pytest.param("parallel", 100, marks=pytest.mark.long),
    ],
)
def test_outputs_take_few_calls(name, most_calls):
    problem = SYSTEMS[name]()
    result = analyse(problem.model, vectorized=True, **problem.keys)
    assert (result.status, result.warnings) == ("ok", [])
    assert result.calls <= most_calls
    assert_holds(result, problem.reference)
    for criterion, exact in problem.criteria.items():
        assert_holds(named(result)[criterion], exact)


def test_standards_intervals_hold_for_a_plain_min_in_two_units():
    limit_state = {"expression": "min(fy - s, 0.03 - d)"}
    config = load_config({"limit_state": limit_state, "inputs": TWO_UNITS, "method": "standard"})
    inputs = build_inputs(config)
    job = FormulaJob.of(Recipe.of(config), build_model(config, inputs), inputs, "abort")
    estimates = [job(repeat, lambda _: None).estimate for repeat in range(100)]
    figures = [(each.ci95, 1.801e-4) for each in estimates]
    figures += [
        (each.criteria[index].ci95, exact)
        for each in estimates
        for index, exact in enumerate([1.197e-4, 6.04e-5])
    ]
    held = [low <= exact <= high for (low, high), exact in figures]
    assert min(np.mean(held[:100]), np.mean(held[100:])) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)


@pytest.mark.parametrize("method", ["local", "standard", "published"])
def test_a_unit_changes_neither_the_answer_nor_the_cost(method):
    settings = {"method": method, "samples_per_level": 200} if method == "published" else {"method": method}
    # A power of two changes no digit, so the runs can be compared exactly.
    plain, scaled = (
        of_expression(f"min(2.5 - a, {unit}*(2.7 - b))", normals("a", "b"), **settings) for unit in (1, 2**30)
    )
    assert scaled.calls == pytest.approx(plain.calls, rel=0.05)
    assert scaled.pf == pytest.approx(plain.pf, rel=0.1 if method == "local" else 1e-9)
    assert_holds(scaled, 1 - tail(-2.5) * tail(-2.7))


@pytest.mark.parametrize("method", ["local", "standard", "monte-carlo"])
@pytest.mark.parametrize(
    ("third", "system", "exact"), [(2.4, "atleast(2, x, y, z)", 6.116e-4), (3.5, "(x and y) or z", 5.489e-4)]
)
def test_systems(method, third, system, exact):
    criteria = {"x": "2 - a", "y": "1e6*(2.2 - b)", "z": f"{third} - c"}
    result = of_expression(criteria, normals("a", "b", "c"), system, method=method)
    assert_holds(result, exact)
    # x mostly fails where the system does not, and `local` draws few samples there.
    assert_holds(named(result)["x"], tail(2), 0.4 if method == "local" else known_error(tail(2), method))
    assert result.report["insights"]["margin"] is None


@pytest.mark.parametrize("method", ["local", "standard"])
def test_a_criterion_that_is_constant_or_never_fails_does_no_harm(method):
    def model(x):
        return {"s": x[:, 0], "level": np.ones(len(x)), "positive": 1 + x[:, 1] ** 2}

    criteria = {"yield": "3.5 - s", "constant": "level", "never": "positive", "<b>": "2"}
    keys = {"responses": ["s", "level", "positive"], "g": criteria, "method": method}
    result = analyse(model, inputs=normals("a", "b"), vectorized=True, **keys)
    assert_holds(result, tail(3.5))
    assert (named(result)["yield"]["pf"], named(result)["yield"]["share"]) == (result.pf, 1)
    for name in ("constant", "never", "<b>"):
        assert (named(result)[name]["pf"], named(result)[name]["share"]) == (None, 0)
        assert 0 < named(result)[name]["ci95"][1] <= result.ci95[1]


@pytest.mark.parametrize("method", ["local", "standard", "published"])
def test_the_entries_that_govern_are_named(method):
    rows = np.array([[0.1, 0], [1, 0], [0, 0.2], [0, 0.9]])
    settings = {"method": method, "samples_per_level": 300 if method == "published" else 1000}
    keys = {"responses": ["u"], "g": "2.5 - u", **settings}
    result = analyse(lambda x: {"u": x @ rows.T}, inputs=normals("a", "b"), vectorized=True, **keys)
    shares = {entry["index"]: entry["share"] for entry in result.report["criteria"][0]["entries"]}
    assert list(shares) == [1, 3]
    exact = tail(2.5) + tail(2.5 / 0.9)
    error = 0.3 * known_error(exact, **settings)  # √2·s·(1 − s) of each part's, for a share s of 0.7
    assert shares[1] == pytest.approx(tail(2.5) / exact, abs=4 * error)


@pytest.mark.parametrize("method", ["local", "standard"])
@pytest.mark.parametrize("from_height", [-9, 2.5], ids=["always", "only near failure"])
def test_a_history_whose_length_varies_works_through_its_worst_entry(method, from_height):
    def model(x):
        steps = 5 + int(abs(x[1]) * 3) * (x[0] > from_height)
        return {"u": np.linspace(0, x[0], steps)}

    keys = {"responses": ["u"], "g": "3 - abs(u)", "method": method, "samples_per_level": 500}
    assert_holds(analyse(model, inputs=normals("a", "b"), **keys), 2 * tail(3))


@pytest.mark.parametrize("method", ["local", "standard"])
def test_a_model_that_is_given_no_random_input_runs_once(method):
    keys = {"responses": ["s"], "g": "s - a", "model_inputs": ["t"], "method": method}
    result = analyse(lambda x: {"s": 2 * x[0]}, inputs={**normals("a"), "t": 1.5}, **keys)
    assert result.calls == 1
    assert_holds(result, tail(3))


def test_a_missing_output_is_named_and_a_crash_region_is_learned():
    def model(x):
        return {"s": x[:, 0], "d": np.where(x[:, 1] > 3, np.nan, x[:, 1])}

    keys = {"responses": ["s", "d"], "g": {"yield": "3 - s", "sag": "9 - d"}, "vectorized": True}
    with pytest.raises(ModelError, match="output d is nan"):
        analyse(model, inputs=normals("a", "b"), **keys)
    result = analyse(model, inputs=normals("a", "b"), on_error="fail", **keys)
    assert_holds(result, 1 - tail(-3) ** 2)
    assert result.report["summary"]["crashed_probability"] == pytest.approx(tail(3), rel=0.3)


def test_too_many_outputs_are_refused_at_the_first_run():
    calls = []

    def model(x):
        calls.append(x)
        return {"u": np.zeros(20_001)}

    with pytest.raises(ModelError, match="20,001 numbers a run, over the limit"):
        analyse(model, inputs=normals("a"), responses=["u"], g="1 - u")
    assert len(calls) == 1


def test_an_input_named_g_is_not_taken_for_the_output():
    result = analyse(lambda x: 3 - x[:, 0], inputs=normals("g"), vectorized=True, method="standard")
    assert_holds(result, tail(3))


@pytest.mark.parametrize(
    ("method", "seed"), [("standard", 0), ("standard", 1), ("standard", 2), ("local", 0)]
)
def test_a_min_hidden_in_a_model_is_suspected(method, seed):
    def model(x):
        return np.minimum(x[:, 0] - x[:, 1], 0.03 - x[:, 2])

    result = analyse(
        model,
        inputs=TWO_UNITS,
        vectorized=True,
        method=method,
        seed=seed,
        max_calls=4000 if method == "standard" else 100,
    )
    assert any("name them in responses" in warning for warning in result.warnings)


def test_what_a_method_cannot_heed_is_said():
    keys = {"method": "standard", "target_cov": 0.05, "probes": 3}
    result = of_expression({"x": "2 - a", "y": "2 - b"}, normals("a", "b"), "x", **keys)
    assert [warning.split()[0] for warning in result.warnings] == ["target_cov", "probes", "system"]
    assert_holds(result, tail(2))
