"""Criteria as functions: their value is that of the text, however it is taken apart."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli import ConfigError
from localsus_cli.config.model.responses import build_criteria
from localsus_cli.criteria.system import margin_scales
from localsus_cli.expressions.expression import parse_expression, parse_vector_expression
from localsus_cli.expressions.operations import run_steps

COLUMNS = ["a", "b", "v[0]", "v[1]", "v[2]"]
POINTS = np.random.default_rng(0).standard_normal((50, len(COLUMNS)))


def criteria(written, system="any", returned=()):
    return build_criteria(written, system, COLUMNS, returned, "g")


def combine(parts):
    forms = [
        "min({}, {})",
        "max({}, {})",
        "({} - {})",
        "({} + {})",
        "(-2*{} + 0*{})",
        "({}/3 - 1 + 0*{})",
        "{}*{}",
    ]
    unary = ["-{}", "({})/-2", "min({} + 0*v)", "max({} + 0*v)", "abs({})", "(1.5 - {})"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts) | st.builds(
        str.format, st.sampled_from(unary), parts
    )


@given(st.recursive(st.sampled_from(["a", "b", "v", "v[1]", "0.5"]), combine, max_leaves=8))
def test_splitting_at_min_and_max_keeps_the_value(text):
    whole = run_steps(parse_vector_expression(text, COLUMNS).steps, POINTS).min(axis=1)
    assert criteria(text)(POINTS) == pytest.approx(whole, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "names", "width"),
    [
        ("min(3 - a, 1e9*(2 - b))", ("3 - a", "1e9*(2 - b)"), 2),
        ("-max(a - 3, b - 2)", ("g",), 2),
        ("3 - max(abs(v))", ("g",), 3),
        ("max(3 - v)", ("g",), 3),
        ("max(3 - v, 2 - a)", ("g",), 3),
        ("3 - a*min(b, 1)", ("g",), 1),
    ],
)
def test_each_part_is_a_margin_of_its_own(text, names, width):
    system = criteria(text).layout(()).system
    assert (system.names, system.width) == (names, width)


@pytest.mark.parametrize(
    ("system", "fails"),
    [
        ("any", lambda x, y, z: x or y or z),
        ("ALL", lambda x, y, z: x and y and z),
        ("yield and b or c", lambda x, y, z: (x and y) or z),
        ("yield and (b or c)", lambda x, y, z: x and (y or z)),
        ("atleast(2, yield, b, c)", lambda x, y, z: x + y + z >= 2),
        ("atleast(1, yield and b, c)", lambda x, y, z: (x and y) or z),
    ],
)
def test_a_system_follows_its_truth_table(system, fails):
    compiled = criteria({"yield": "v[0]", "b": "v[1]", "c": "v[2]"}, system)
    for states in itertools.product([False, True], repeat=3):
        point = np.array([[0, 0, *(-1e9 if state else 1e-9 for state in states)]])
        assert (compiled(point)[0] <= 0) == bool(fails(*states))


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ("yeild or drift", "Unknown criterion 'yeild'.*Did you mean 'yield'"),
        ("yield drift", "Expected 'and' or 'or'"),
        ("atleast(3, yield, drift)", "from 1 to 2"),
        ("atleast(2, yield, yield)", "twice"),
        ("atleast(yield, drift)", "how many"),
        ("min(yield, drift)", "Join the names"),
        ("(yield", r"Expected '\)'"),
        ("(" * 500, "limit of 100"),
    ],
)
def test_a_mistake_in_a_system_is_named(system, words):
    with pytest.raises(ConfigError, match=words):
        criteria({"yield": "a", "drift": "b"}, system)


def test_a_system_needs_named_criteria():
    with pytest.raises(ConfigError, match="named criteria"):
        criteria("min(a, b)", "all")


def test_an_outputs_length_is_known_only_from_a_run():
    compiled = criteria({"peak": "4 - max(abs(u))", "end": "1 - u[-1] - a"}, returned=["u", "unused"])
    point = np.array([0.5, 0, 0, 0, 0])
    assert compiled.by_name(point, {"u": [1.0, -3.0, 0.25]}) == {"peak": 1.0, "end": 0.25}
    assert compiled.judge(point, {"u": [2.0]}) == -1.5
    with pytest.raises(ValueError, match=r"'u' takes no index|a vector"):
        compiled.judge(point, {"u": 2.0})


@given(st.floats(1e-200, 1e200), st.sampled_from([12, 1000]))
def test_a_scale_follows_the_unit(factor, count):
    margins = np.column_stack([3 - np.random.default_rng(0).standard_normal(count), np.full(count, 2.0)])
    scales = margin_scales(margins)
    assert margin_scales(margins * factor) == pytest.approx(scales * factor, rel=1e-9)
    assert 2.0 / scales[1] > 100  # a constant stays out of the sampler's way


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "interp(a, [0, 2, 4, 6], [6, 4.5, 2.5, 0])",
            lambda a, b: np.interp(a, [0, 2, 4, 6], [6, 4.5, 2.5, 0]),
        ),
        ("interp(0.5, [0, 1], [a, b])", lambda a, b: (a + b) / 2),
        ("norminv(normcdf(a)) + normcdf(0)", lambda a, b: a + 0.5),
        ("sum([a, 2*b, 1]*[1, 2, 3])", lambda a, b: a + 4 * b + 3),
    ],
)
def test_tables_normal_functions_and_literals(text, expected):
    points = 2 * POINTS
    assert parse_expression(text, COLUMNS)(points) == pytest.approx(expected(*points.T[:2]), abs=1e-8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("interp(a, [0, 1], [1, 2, 3])", "2 xs and 3 ys"),
        ("interp(a, [1, 0], [1, 2])", "must rise"),
        ("normpdf(a)", "Did you mean 'normcdf'"),
        ("gamma(a)", "Choose from"),
        ("minimize(a)", "Choose from"),
    ],
)
def test_mistakes_with_functions_are_named(text, words):
    with pytest.raises(ConfigError, match=words):
        parse_expression(text, COLUMNS)
