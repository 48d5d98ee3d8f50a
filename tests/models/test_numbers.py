import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.tables.numbers import parse_number, parse_printed_number

finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("2.1E11", 2.1e11),
        (" 7 % ", 0.07),
        ("−.5", -0.5),
        ("1e–2", 0.01),
        ("010", 10),
        ("+5.", 5),
    ],
)
def test_typed_numbers(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1.5-100", "0x10", "1:30", "30 MPa", "1 2", "1.2.3"]
)
def test_what_is_not_a_typed_number(text):
    with pytest.raises(ValueError, match=r"not a number|limit"):
        parse_number(text)


def test_a_comma_is_read_only_on_request_and_never_as_a_thousands_separator():
    assert parse_number("-1,5E-3", decimal_comma=True) == -0.0015
    for text, decimal_comma in [("0,1", False), ("1,000", False), ("1.000,5", True)]:
        with pytest.raises(ValueError, match="decimal point"):
            parse_number(text, decimal_comma=decimal_comma)


@pytest.mark.parametrize(
    ("text", "value"), [("1.5D-03", 0.0015), ("1.5-100", 1.5e-100), ("-.2+101\r", -2e100)]
)
def test_fortran_numbers(text, value):
    assert parse_printed_number(text) == value


@pytest.mark.parametrize("text", ["", "nan", "Infinity", "*****", "10%", "2024-001", "1.5-10", "1_0"])
def test_what_is_not_a_printed_number(text):
    with pytest.raises(ValueError, match="not a finite number"):
        parse_printed_number(text)


@given(finite)
def test_every_float_survives_being_written(value):
    for text in (repr(value), f"{value:.17e}", f"{value:.17E}".replace("E", "D")):
        assert parse_number(text) == parse_printed_number(text) == value
    assert parse_number(repr(value).replace("-", "−").replace(".", ","), decimal_comma=True) == value


@given(st.text("0123456789+-.,eEdD% −n", max_size=8) | st.text(max_size=5))
def test_any_text_gives_a_finite_number_or_a_message(text):
    for read in (parse_number, parse_printed_number):
        with contextlib.suppress(ValueError):
            assert math.isfinite(read(text))
