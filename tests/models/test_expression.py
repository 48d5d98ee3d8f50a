import contextlib
import math
import operator
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.criteria.definition import Criteria
from localsus_cli.expressions.expression import parse_expression
from localsus_cli.expressions.grammar import ExpressionError

# What other tests leave to the garbage collector, such as Dask's key files, may be found during these.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

VALUES = {"a": 2, "x[0]": 1, "x[1]": -3, "x[2]": 5, "lambda": 7, "σ_y": 11, "E": 13, "\u00b5": 17}
POINTS = np.array([list(VALUES.values())] * 3, float)


def evaluate(text):
    return parse_expression(text, list(VALUES))(POINTS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1", 1),
        ("-a**2", -4),
        ("1 + a^3*2", 17),
        ("a^3^2", 512),
        ("a**-1", 0.5),
        ("8/a/a - 1 - 1", 0),
        ("lambda + σ_y + E + 1E1 + 1d-1", 41.1),
        ("\u03bc", 17),
        ("sqrt(8*a) + exp(0) + log(1) + sin(pi/2) + cos(0) + tan(0)", 7),
        ("abs(x[1]) + floor(-0.5*x[0]) + ceil(a/3)", 3),
        ("min(a, 3, x[0]) + max(x[1], -9)", -2),
        ("where(a >= 2, 10, 20) + (a < 1) - (a != 1) + (a == 2)", 10),
        ("where(a > 0, a, log(-a)/0)", 2),
        ("sum(x) + 10*sum(x[1:]) + 100*x[-1]", 523),
        ("sum(a*x**2) + sum(x[:-1]*x[1:]) + sum(x[::2])", 58),
        ("sum(max(x, 0)) + min(x) + max(x) + prod(x)", -7),
        ("3 − a × 2 ÷ 4 + a² + 10⁻¹ + (a ≤ 2)", 7.1),
        ("a\n  + 1\n", 3),
        ("+".join(["a"] * 20_000), 40_000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    assert evaluate(text).tolist() == pytest.approx([expected] * 3)


@pytest.mark.parametrize(
    "text", ["sqrt(-a)", "min(1, log(-a))", "where(sqrt(-a) > 1, 1, 2)", "(-a)**0.5", "0/0"]
)
def test_an_undefined_value_is_never_turned_into_a_number(text):
    assert np.isnan(evaluate(text)).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lamda - 1", "Unknown name 'lamda'.*Did you mean 'lambda'"),
        ("e + 1", "Did you mean 'E'"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("ln(a)", "'log'"),
        ("a(1 + a)", r"needs its \*"),
        ("2a", r"needs its \*"),
        ("3,5 - a", "decimal point"),
        ("g = a", "right-hand side"),
        ("a <= 0", "condition, not a margin"),
        ("where(a > 1 and a < 3, 1, 2)", "Multiply"),
        ("where(1 < a < 3, 1, 2)", "chained"),
        ("(a", r"Expected '\)'"),
        ("", "the end"),
        ("x", "3 values"),
        ("sum(x[1:] + x)", "2 and 3 entries"),
        ("x[3]", r"x\[0\] to x\[2\]"),
        ("x[-4]", "out of range"),
        ("sum(x[1:9])", "out of range"),
        ("sum(x[::0])", "positive"),
        ("x[1.5]", "index or slice"),
        ("x[x]", "one number"),
        ("1 - x[:a]", r"inside sum, prod, min or max, as in max\(x\[:n\]\)"),
        ("a[0]", "no index"),
        ("min(a)", "2 or more"),
        ("where(a, 1)", "3 arguments"),
        ("sum(x, x)", "1 argument"),
        ('__import__("os")', "not among the allowed functions"),
        ("a.__class__", "Only arithmetic"),
        ("9**9**9**9", "limit of floating point"),
        ("1e999", "limit of floating point"),
        ("(" * 5000 + "a" + ")" * 5000, "limit of 100 levels"),
        ("-" * 5000 + "a", "limit of 100 levels"),
        ("a+" * 60_000 + "a", "limit of 100,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(ExpressionError, match=words):
        evaluate(text)


def test_an_input_may_take_the_name_of_a_constant_or_function():
    assert parse_expression("pi + max(max, 0)", ["pi", "max"])(np.array([[1.0, 2.0]])).tolist() == [3]


def test_a_point_has_the_same_bits_in_any_batch():
    columns = [f"x[{index}]" for index in range(300)]
    expression = pickle.loads(pickle.dumps(parse_expression("sum(sin(x)*exp(x)) + x[0]**3", columns)))
    points = np.random.default_rng(0).normal(size=(50, 300))
    assert expression(np.asfortranarray(points)).tolist() == [expression(row[None])[0] for row in points]


OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
terms = st.sampled_from(list(VALUES.items())) | st.floats(-9, 9).map(lambda value: (repr(value), value))


def combine(parts):
    def join(left, sign, right):
        return f"({left[0]} {sign} {right[0]})", OPERATIONS[sign](left[1], right[1])

    return st.builds(join, parts, st.sampled_from(list(OPERATIONS)), parts) | st.builds(
        lambda left, right: (f"min({left[0]}, -{right[0]})", min(left[1], -right[1])), parts, parts
    )


@given(st.recursive(terms, combine, max_leaves=12))
def test_any_tree_has_the_value_that_python_gives(tree):
    text, expected = tree
    assert math.isclose(evaluate(text)[0], expected, rel_tol=1e-12)


@given(st.lists(terms), st.data())
def test_precedence_is_that_of_python(operands, data):
    signs = st.sampled_from([" + ", " - ", " * ", " * -"])
    text = "1" + "".join(data.draw(signs) + repr(float(value)) for _, value in operands)
    assert evaluate(text)[0] == eval(text)


WORDS = [*"ax()[]:,+-*/^<=.²'", "**", "sum", "min", "where", "0", "1e308", "9" * 30, " "]


@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join) | st.text(max_size=10))
def test_any_text_gives_a_formula_or_a_message(text):
    with contextlib.suppress(ExpressionError):
        assert evaluate(text).shape == (3,)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("x[n]", lambda x, n: x[n]),
        ("x[-n]", lambda x, n: x[-n]),
        ("9 - max(x[:n])", lambda x, n: 9 - x[:n].max()),
        ("sum(x[n:]*x[:-n])", lambda x, n: x[n:] @ x[:-n]),
        (
            "min(prod(x[::n]), sum(x[n - 1:n + 1]^2))",
            lambda x, n: min(x[::n].prod(), (x[n - 1 : n + 1] ** 2).sum()),
        ),
    ],
)
def test_an_index_may_be_a_name_whose_value_differs_by_row(text, exact):
    columns = ("n", *(f"x[{index}]" for index in range(5)))
    counts, x = [3, 1, 4, 3], np.random.default_rng(0).normal(size=(4, 5))
    criteria = Criteria({"g": text}, columns)
    assert criteria(np.column_stack([counts, x])) == pytest.approx(list(map(exact, x, counts)))
    assert np.isnan(criteria(np.column_stack([[6, 1.5, -7, np.nan], x]))).all()


def test_slices_of_unequal_lengths_are_undefined():
    assert np.isnan(evaluate("sum(x[:a]*x)")).all()
