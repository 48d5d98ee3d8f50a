import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.analysis import analyse
from localsus_cli.models.command.deck import TemplateError, parse_template
from tests.programs import build

NAMES = ["E", "σ_y", "x[0]", "x[1]", "é"]
POINT = np.array([2.1e11, 1 / 3, -1.5, 2.0, 7.0])
FINITE = st.floats(allow_nan=False, allow_infinity=False)


def fill(text, point=POINT, **options):
    return parse_template(text.encode(), NAMES, **options).fill(np.array(point)).decode()


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{{E}}", "210000000000.0"),
        ("{{ σ_y }}", "0.3333333333333333"),
        ("{{E:.6e}}", "2.100000e+11"),
        ("{{ x[0]:8.2f }}|", "   -1.50|"),
        ("{{x[1]:<6.1f}}|", "2.0   |"),
        ("{{x}}", "-1.5 2.0"),
        ("{{x[1]:3d}}", "  2"),
        ("{{-x[0]/2}} {{sum(x[0:])}}", "0.75 0.5"),
        ("{{E:8}}{{σ_y:8}}", " 2.1e+110.333333"),
        ('{"a":{{x[1]}}}', '{"a":2.0}'),
        ("{E} ${E} {{1, 2}} {{1},{2}}", "{E} ${E} {{1, 2}} {{1},{2}}"),
        ('{{"{{"}}E}}', "{{E}}"),
    ],
)
def test_fields(template, expected):
    assert fill(template) == expected


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_any_encoding_and_line_end_passes_through(encoding):
    text = "° µ\r\nA {{é}}\rB {{x[0]}}\n\x00end"
    filled = parse_template(text.encode(encoding), NAMES).fill(POINT)
    assert filled == text.replace("{{é}}", "7.0").replace("{{x[0]}}", "-1.5").encode(encoding)


@given(
    st.binary().filter(lambda data: b"{" not in data),
    st.binary().filter(lambda data: b"{" not in data),
    FINITE,
)
def test_bytes_pass_through_and_values_keep_every_bit(before, after, value):
    filled = parse_template(before + b"{{a}}" + after, ["a"]).fill(np.array([value]))
    assert filled == before + repr(value).encode() + after


@given(st.floats(-1e99, 1e99).filter(lambda value: abs(value) > 1e-99), st.integers(8, 24))
def test_a_bare_width_is_filled_exactly_with_the_digits_that_fit(value, width):
    printed = fill(f"{{{{E:{width}}}}}", [value])
    assert len(printed) == width
    assert "." in printed
    assert float(printed) == pytest.approx(value, rel=10.0 ** (7 - width), abs=0)


@pytest.mark.parametrize("field", ["{{E:8.2f}}", "{{E:10.6e}}", "{{E:3}}", "{{E:5d}}", "{{log(x[0])}}"])
def test_a_value_that_does_not_fit_is_an_error(field):
    with pytest.raises(TemplateError, match="line 2: Can't fill"):
        fill(f"title\n{field}")


@pytest.mark.parametrize(
    ("value", "printed"),
    [(-1.2449e-10, "-.124e-9"), (2.09738e11, "20974.e7"), (-2.0938e11, "-2094.e8"), (0.01234567, ".0123457")],
)
def test_a_narrow_field_gives_no_character_away(value, printed):
    assert fill("{{E:8}}", [value]) == printed


@pytest.mark.parametrize(
    ("field", "doubts"),
    [
        ("{{-1.2449e-10*(1 + u/20):8}}", [False]),
        ("{{-1.2449e-10*(1 + u/1000):8}}", [True]),
        ("{{u/1e4:8.3f}}", [True]),
        ("{{u:8}} {{210000 + 1e4*u:8}} {{u:.6e}} {{u:d}} {{2.5 + 0*u:.1f}}", []),
    ],
)
def test_a_format_that_blurs_an_input_is_named(tmp_path, field, doubts):
    (tmp_path / "deck").write_text(field)
    model = build(tmp_path, command="cat deck", templates=["deck"])
    assert [warning.casts_doubt for warning in model.warnings] == doubts


def test_few_digits_reach_the_report(tmp_path):
    (tmp_path / "deck").write_text("{{x:8}}")
    model = {"command": "cat deck", "templates": ["deck"], "outputs": {"y": {}}, "g": "y + 1.3e-10"}
    inputs = {"x": {"distribution": "normal", "mean": -1.2449e-10, "std": 1e-11}}
    result = analyse({"limit_state": model, "inputs": inputs, "method": "monte-carlo", "max_calls": 10})
    assert any("deck, line 1: {{x:8}} writes" in warning for warning in result.warnings)


def test_a_solvers_limit_on_width_applies_to_every_field():
    assert fill("{{E}}", [-1.2345678901234567e-05], longest_number=20) == "-1.23456789012346e-5"
    with pytest.raises(TemplateError, match="20 characters"):
        fill("{{E:.15e}}", longest_number=20)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("{{σy}}", "line 3: .*Did you mean 'σ_y'"),
        ("{{x[2]}}", "line 3: .*out of range"),
        ("{{E:%5.2f}}", "line 3: .*not a number format"),
        ("{{E}, 0.3", "line 3: .*needs its '}}'"),
        ("{{E.__class__}}", "line 3"),
    ],
)
def test_mistakes_name_the_line(field, message):
    with pytest.raises(TemplateError, match=message):
        fill(f"{{{{E}}}}\n\n{field}\n")
