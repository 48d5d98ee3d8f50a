"""Inputs that are formulas of others."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from localsus_cli import analyse
from localsus_cli.config.build import build_inputs
from localsus_cli.config.load import load_config
from localsus_cli.evaluation.interpretation import Interpretation, Seen
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.inputs.coordinates import Coordinates
from tests.inputs.stating import NORMAL, refusal, stated
from tests.programs import script

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LINES = [
    "left: 1 - loss",
    "loss: 1 - exp(-rate*t)",
    "t: 20",
    "rate: {distribution: lognormal, mu: -5, sigma: 0.4}",
    "Q: {distribution: normal, mean: 10*left, std: 1}",
    "depth: [1, 2, 3]",
    "profile: {distribution: formula, value: loss*depth, unit: mm}",
    "days: 365*t",
]


def by_name(inputs, x):
    return {name: x[:, span] for name, span in inputs.spans.items()}


def columns_of(inputs, names):
    return [column for name in names.split() for column in inputs.spans[name]]


def test_formulas_read_one_another_in_any_order_and_add_no_dimension():
    inputs = pickle.loads(pickle.dumps(stated(*LINES)))
    u = np.random.default_rng(0).normal(size=(20, 2))
    x = by_name(inputs, inputs.to_physical(u))
    loss = -np.expm1(-20 * np.exp(-5 + 0.4 * u[:, :1]))
    assert inputs.random_names == ["rate", "Q"]
    assert x["profile"] == pytest.approx(loss * [1, 2, 3])
    assert x["Q"] == pytest.approx(10 * (1 - loss) + u[:, 1:])
    assert inputs.to_standard(inputs.to_physical(u)) == pytest.approx(u)
    assert [inputs.names[column] for column in inputs.constant_columns][::4] == ["t", "days"]


def test_formulas_follow_a_value_that_is_changed():
    inputs = stated(*LINES)
    x = inputs.to_physical(np.zeros((1, 2)))
    x[:, inputs.spans["t"]] = 50
    later = by_name(inputs, inputs.with_formulas(x))
    assert (later["left"].item(), later["days"].item()) == pytest.approx(
        (math.exp(-50 * math.exp(-5)), 18250)
    )


def test_the_question_changes_with_a_formula_but_not_with_its_spaces():
    first, spaced, other = (
        stated(f"a: {NORMAL}", f"b: {text}").fingerprint() for text in ("2*a", "2 * a", "3*a")
    )
    assert first == spaced != other


def test_the_resolved_config_loads_again():
    inputs = stated(*LINES)
    assert (
        build_inputs(load_config(load_config("case.yaml").resolved())).fingerprint() == inputs.fingerprint()
    )


def test_a_formula_is_described_from_a_sample():
    rows = stated(f"a: {NORMAL}", "b: exp(a/2)", "c: 1/(a + 1e-3)", "d: (a > 1)").describe()
    assert (rows[1].kind, rows[1].depends_on) == ("formula", ["a"])
    assert (rows[1].mean, rows[1].quantiles["95%"]) == pytest.approx((math.exp(1 / 8), 2.276), abs=2e-3)
    assert (rows[2].mean, rows[2].std) == (None, None)
    assert rows[3].density["probabilities"] == pytest.approx([ndtr(1), ndtr(-1)], abs=1e-4)


@pytest.mark.parametrize(
    ("given", "basis"),
    [
        ("left loss t rate Q profile days", "t rate Q"),
        ("loss Q", "loss Q"),
        ("left loss", "loss"),
        ("left rate", "rate"),
        ("profile Q", "rate Q"),
    ],
)
def test_a_surrogate_gets_no_redundant_coordinate(given, basis):
    inputs = stated(*LINES)
    columns = inputs.basis(columns_of(inputs, given))
    assert columns == columns_of(inputs, basis)
    coordinates, u = Coordinates(inputs, columns), np.random.default_rng(0).normal(size=(200, 2))
    v = coordinates.of_standard(u)
    assert coordinates.of_physical(inputs.to_physical(u)[:, columns]) == pytest.approx(v)
    assert v.std(axis=0) == pytest.approx(1, abs=0.2)
    assert np.isfinite(coordinates.of_standard(30 * u)).all()


@pytest.mark.parametrize(
    ("given", "change", "shifted", "in_place"),
    [
        ("loss rate Q", {}, 0, True),
        ("loss Q", {"inputs.t": 30}, 0, False),
        ("loss t rate Q days", {"inputs.t": 30}, 1, False),
        ("loss rate Q", {"inputs.t": 30}, 1, False),
        ("loss rate Q", {"inputs.loss": "rate*t"}, 1, False),
        ("rate Q", {"inputs.t": 30}, 0, True),
    ],
)
def test_an_earlier_run_is_in_place_only_if_its_formulas_still_hold(given, change, shifted, in_place):
    before, now = stated(*LINES), stated(*LINES, overrides=change)
    rows = before.to_physical(np.random.default_rng(0).normal(size=(5, 2)))
    runs = [Run(tuple(before.names), row, {"g": 1.0}) for row in rows]
    columns = sorted(columns_of(now, given))
    view = Interpretation(now, Signature.of(now.names, given=columns), Seen((None,)), runs)
    earlier = view.earlier_runs(None)
    assert (view.composition.space.shifted, earlier.in_place.tolist()) == (shifted, [in_place] * 5)
    if in_place:
        assert now.to_physical(earlier.points)[:, columns] == pytest.approx(rows[:, columns])


def test_a_deck_and_g_use_formulas_and_a_follow_up_learns_from_their_runs():
    Path("deck.txt").write_text("{{strength}}\n")
    script(Path("solve.sh"), "awk '{printf \"%.17g\\n\", 2*$1}' deck.txt")
    config = {
        "limit_state": {
            "command": "./solve.sh",
            "templates": ["deck.txt"],
            "responses": ["R"],
            "g": "R - load",
        },
        "inputs": {
            "t": 10,
            "f": {"distribution": "lognormal", "mu": 1, "sigma": 0.15},
            "S": {"distribution": "lognormal", "mu": 0, "sigma": 0.2},
            "strength": "f*exp(-t/100)",
            "load": "2*S",
        },
        "output": "out",
    }
    first, later = analyse(config), analyse(config, {"inputs.t": 30})
    for result, beta in ((first, 3.6), (later, 2.8)):
        assert result.pf == pytest.approx(ndtr(-beta), rel=0.3)  # three times the default target_cov
    assert later.calls < first.calls


@pytest.mark.parametrize(
    ("lines", "rest", "words"),
    [
        (["b: c + a", "c: 2*b"], "", "circle: b depends on c, which depends on b"),
        (["b: 2*c", "c: {distribution: normal, mean: b, std: 1}"], "", "circle"),
        (["b: sqrt(a + 4)"], "", "For b, the formula gives no finite number at a = -4"),
        (["b: 2*aa"], "", "Unknown name 'aa'"),
        (["b: normal(0, 1)"], "", "A random input is"),
        (["b: 2*a"], "correlation: [[a, b, 0.5]]", "b is a formula. Correlate the inputs that it reads"),
        (["b: {distribution: formula, value: a, std: 1}"], "", "Unused key 'std'"),
    ],
)
def test_a_formula_that_cannot_work_is_refused(lines, rest, words):
    assert words in refusal(f"a: {NORMAL}", *lines, rest=rest)


def test_a_formula_that_ends_too_far_out_to_matter_still_gives_numbers():
    assert np.isfinite(stated(f"a: {NORMAL}", "b: sqrt(a + 8)").to_physical(np.array([-9.0]))).all()
