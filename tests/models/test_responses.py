"""Named outputs, vectors and `model_inputs`, for each kind of model."""

import pickle
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest

from localsus_cli.analysis import analyse
from localsus_cli.config.fields import SettingError
from localsus_cli.config.model.responses import build_g
from localsus_cli.errors import ConfigError
from localsus_cli.models.python.function import CallableModel
from tests.programs import build, evaluate, script
from tests.support import NORMAL

NAMES = ["fy", "a", "b"]
KEYS = {
    "responses": ["s", "h"],
    "g": {"yield": "fy - s", "drift": "9 - abs(h)"},
    "model_inputs": ["b", "a"],
}
OUTPUTS = {"s": 5, "h": [2, 3, -6]}  # a + b, and [a, b, -a b]
POINTS = np.array([[7.0, 2, 3], [20, 2, 4], [20, 1, 1], [20, 0, 1]])
Pair = namedtuple("Pair", "h s")


def function_model(function, vectorized=False, responses=("s", "h"), g=KEYS["g"]):
    return CallableModel(
        function, vectorized, responses=responses, g=build_g(g, NAMES, responses), given=(1, 2)
    )


def history(x):
    return np.stack([x[..., 0], x[..., 1], -x[..., 0] * x[..., 1]], axis=-1)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: {"h": history(x), "note": "ignored", "s": x.sum(axis=-1)},
        lambda x: (x.sum(axis=-1), history(x).tolist()),
        lambda x: Pair(history(x), x.sum(axis=-1)),
    ],
)
def test_a_function_returns_a_dict_or_a_sequence(function, vectorized):
    for count in (1, 2, 3, 4):
        runs = function_model(function, vectorized).evaluate(POINTS[:count], Path())
        assert [run.g for run in runs] == [2, 1, 8, 8][:count]
        assert runs[0].outputs == OUTPUTS


@pytest.mark.parametrize("arrange", [np.array, np.column_stack, lambda both: list(zip(*both, strict=True))])
def test_a_square_array_is_never_read_the_wrong_way_round(arrange):
    model = function_model(lambda x: arrange([x[:, 0], 10 * x[:, 1]]), True)
    for count in (1, 2, 3):
        outputs = [run.outputs for run in model.evaluate(POINTS[:count], Path())]
        assert outputs == [{"s": a, "h": 10 * b} for _, a, b in POINTS[:count]]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("wrap", [lambda value: value, lambda value: (value,)])
def test_a_lone_response_may_be_bare(wrap, vectorized):
    for count in (1, 3):
        for function, expected in ((history, OUTPUTS["h"]), (lambda x: x.sum(axis=-1), 5)):
            model = function_model(lambda x, f=function: wrap(f(x)), vectorized, ("h",), "9 - abs(h)")
            assert model.evaluate(POINTS[:count], Path())[0].outputs == {"h": expected}


def test_lengths_may_differ_within_a_vectorized_call():
    model = function_model(lambda x: {"s": x[:, 0], "h": [np.arange(b) for b in x[:, 1]]}, True)
    assert [len(run.outputs["h"]) for run in model.evaluate(POINTS, Path())] == [3, 4, 1, 1]


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        ({"s": 1, "hh": 2}, "No value for h: the Python model returned no such key. Did you mean 'hh'"),
        ({"s": 1, "h": [1, np.nan]}, "h[1] is nan"),
        ({"s": 1, "h": np.ones((2, 2))}, "for h: the Python model returned shape (2, 2)"),
        ({"s": 1, "h": None}, "for h: the Python model returned None"),
        ({"s": 1, "h": []}, "h is an empty vector"),
    ],
)
def test_a_bad_output_is_named_and_the_others_are_kept(returned, cause):
    (run,) = function_model(lambda x: returned).evaluate(POINTS[:1], Path())
    assert (run.g, run.outputs["s"]) == (None, 1)
    assert cause in run.error


def test_a_wrong_count_names_the_responses():
    assert "length 3; expected s, h" in function_model(lambda x: (1, 2, 3)).evaluate(POINTS, Path())[0].error
    summed = function_model(lambda x: {"s": x.sum(), "h": history(x)}, True)
    assert "for s: the Python model returned one value" in summed.evaluate(POINTS, Path())[0].error
    assert "'responses'" in CallableModel(lambda x: {"s": 1}, False).evaluate(POINTS, Path())[0].error


def test_the_api_takes_the_keys_as_keywords():
    keys = {"inputs": {"fy": 3, "a": NORMAL}, "method": "standard", "samples_per_level": 100}
    result = analyse(lambda x: {"s": x.item()}, responses=["s"], g="fy - s", model_inputs=["a"], **keys)
    assert result.pf == analyse(lambda x: x[0] - x[1], **keys).pf
    with pytest.raises(ConfigError, match="name that in 'responses'"):
        analyse(lambda x: 1, g="fy - s", **keys)


AWK = "awk '{ print \"log\"; print $1 + $2, %s }'"
DRIVER = "awk 'NR == 2 { a = $1 } NR == 3 { b = $1 } END { print %s }' $1 > $2"


@pytest.mark.parametrize(
    ("body", "keys"),
    [
        (AWK % '"[" $1 ", " $2 ", " (-$1 * $2) "]"', {}),
        (AWK % "$1, $2, -$1 * $2", {"lengths": {"h": 3}}),
        (DRIVER % "a + b, a, b, -a * b", {"protocol": "dakota", "lengths": {"h": 3}}),
        (DRIVER % 'a + b, "s", a, "h_1", b, "h_2", -a * b, "h_3"', {"protocol": "dakota"}),
        (
            "read a b; printf 'h\\n%s\\n%s\\n-6\\n' $a $b > table; echo 5",
            {"responses": ["s"], "outputs": {"h": {"file": "table", "column": "h", "row": "all"}}},
        ),
    ],
)
def test_a_command_gets_its_inputs_and_gives_its_outputs(tmp_path, body, keys):
    script(tmp_path / "solver", body)
    model = pickle.loads(pickle.dumps(build(tmp_path, NAMES, command="./solver", **KEYS | keys)))
    run = evaluate(model, tmp_path, 7, 2, 3)
    assert (run.g, run.outputs, model.given, model.returned) == (2, OUTPUTS, (1, 2), ("s", "h"))


def test_a_python_file_does_too(tmp_path):
    (tmp_path / "m.py").write_text("def f(x):\n a, b = x\n return {'s': a + b, 'h': [a, b, -a * b]}")
    model = build(tmp_path, NAMES, python="m.py:f", **KEYS)
    run = evaluate(model, tmp_path, 7, 2, 3)
    assert (run.g, run.outputs) == (2, OUTPUTS)
    assert model.fingerprint().keys() == {"function", "Python file", "responses"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        *((line, {"s": 1, "h": 5}) for line in ("1 5", "1,5", "1.0, 5D0", "(1, 5)", "[1.0, 5.0]", "1;5")),
        ("(1, [2, 3])", {"s": 1, "h": [2, 3]}),
        ("[1] [2 3]", {"s": [1], "h": [2, 3]}),
        ("1.0E+00-5.0E+00", {"s": 1, "h": -5}),
        ("1 nan", "output h is nan"),
        ("1 *****", "output h is nan"),
        ("1", "No value for s, h: stdout ends with the line '1', which has 1 numbers, not 2"),
        ("1 2 3", "3 numbers, not 2"),
        ("1,5 2,5", "'1,5' is not a finite"),
        ("s=1 h=2", "'s=1' is not a finite"),
    ],
)
def test_the_last_line_of_a_command(tmp_path, line, expected):
    run = evaluate(build(tmp_path, NAMES, command=["echo", line], **KEYS), tmp_path, 7, 2, 3)
    assert run.outputs == expected if isinstance(expected, dict) else expected in run.error


def test_a_lone_response_takes_the_whole_line(tmp_path):
    run = evaluate(build(tmp_path, NAMES, command="cat", responses=["h"], g="9 - h"), tmp_path, 7, 2, 3)
    assert (run.g, run.outputs) == (2, {"h": [7, 2, 3]})


def deck(folder, body, **keys):
    script(folder / "solver", body)
    (folder / "deck").write_text("{{2 * b}}\n")
    keys = {"outputs": {"s": {}}, "g": "fy - s", **keys}
    return build(folder, NAMES, command="./solver", templates=["deck"], **keys)


@pytest.mark.parametrize(
    ("body", "was_read"),
    [("cat deck", False), ("read x y z; echo $z", True), ("head -c 1 /dev/stdin", True)],
)
def test_a_deck_tells_whether_it_read_the_line_of_all_inputs(tmp_path, body, was_read):
    model = deck(tmp_path, body)
    run = evaluate(model, tmp_path, 6, 2, 6 if was_read else 3)
    assert (run.outputs, run.read_stdin, model.shown_inputs) == ({"s": 6}, was_read, ("b",))


def test_a_deck_in_doubt_is_given_everything(tmp_path):
    assert deck(tmp_path, "cut -c 1 localsus.stdin").shown_inputs is None
    names = [f"x{index}" for index in range(4000)]
    (tmp_path / "deck").write_text("{{x0}}")
    model = build(tmp_path, names, command="wc -w", templates=["deck"])
    run = evaluate(model, tmp_path, *np.full(4000, 0.1 + 0.2))
    assert (run.g, run.read_stdin) == (4000, True)


def test_a_template_may_use_only_the_models_inputs(tmp_path):
    assert deck(tmp_path, "cat deck", model_inputs=["b"]).shown_inputs is None
    with pytest.raises(SettingError, match="template deck uses 'b'"):
        deck(tmp_path, "cat deck", model_inputs=["a"])


def test_a_deck_keeps_the_outputs_that_it_could_read(tmp_path):
    outputs = {"lost": {"file": "none.txt"}, "s": {}}
    run = evaluate(deck(tmp_path, "cat deck", outputs=outputs), tmp_path, 7, 2, 3)
    assert (run.g, run.outputs) == (None, {"s": 6})
    assert "No value for lost" in run.error


def test_fingerprints_of_outputs_are_those_in_older_journals(tmp_path):
    outputs = {"s": {"column": 2}, "r": {"regex": "(1)"}, "k": {"key": "a", "file": "j"}}
    parts = deck(tmp_path, "true", outputs=outputs).fingerprint()
    assert [parts[f"output {name}"] for name in outputs] == [
        "localsus.stdout column=2 row=last",
        "localsus.stdout regex=(1)",
        "j key=a",
    ]
