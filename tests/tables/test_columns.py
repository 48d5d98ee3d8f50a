import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.tables.columns import read_columns

CLEAN = "cube,strength\nA,34.5\nB,41\nC,38.25\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "# " + CLEAN.replace(",", "   "),
        "Cube strength tests,\n,\n" + CLEAN + ",\nMean,37.92\nChecked by the laboratory,\n",
        CLEAN.replace("strength\n", "Strength (MPa)\n"),
        CLEAN.replace("strength\n", "strength\n,N/mm2\n"),
        CLEAN.replace("B,", "cube,strength\nX,n/a\nY,\nB,"),
        CLEAN.replace("strength\n", "strength\n-,-\n"),
        "strength\n34,5\n41\n38,25\n",
        'strength\n"34,5"\n41\n"38,25"\n',
    ],
)
@pytest.mark.parametrize("names", [["strength"], []])
def test_a_table_as_people_save_it_gives_the_same_numbers(text, names):
    columns = read_columns(text.encode("utf-16"), names)
    (values,) = map(columns.numbers, columns.written)
    assert values[~np.isnan(values)].tolist() == [34.5, 41, 38.25]


def test_rows_keep_their_numbers_and_case_tells_columns_apart():
    columns = read_columns(
        b"runs\n\nG,g,note\n1,failed,x\n\n2.50,3,\nsum,3\n", ["G"], ["g", "h"], allow_text=True
    )
    assert (columns.rows, columns.summaries) == ([4, 6], [7])
    assert {name: [*map(str, cells)] for name, cells in columns.written.items()} == {
        "G": ["1", "2.50"],
        "g": ["None", "3"],
    }


@pytest.mark.parametrize(
    ("text", "names", "words"),
    [
        ('a,b\n1,"1,250"\n2,980', ["b"], "Row 2: b is '1,250', which may mean 1.250 or 1250"),
        ("a;b\n1;1.250\n2;980", ["b"], "may mean"),
        ("a,b\n1,34,5\n", ["b"], "Row 2: '5' stands beyond the last heading"),
        ("b\n34\n35 MPa\n", ["b"], "Row 3: b is '35 MPa'"),
        ("b\nabout 3\n34\n35", [], "Row 2: b is 'about 3'"),
        ("a,b\n#DIV/0!,2\n3,4\n5,6", [], "Row 2: a is '#DIV/0!'"),
        ("b\n34\nbroken\n36", ["b"], "Row 3: b is 'broken'"),
        (CLEAN, ["strenght"], "Did you mean 'strength'"),
        ("b,b\n1,2", ["b"], "Two columns"),
        ("34,5\n41,2\n", [], "columns or decimals"),
        ("PK\x03\x04", ["b"], "Save the sheet as CSV"),
        ("", ["b"], "no numbers"),
    ],
)
def test_what_is_in_doubt_is_refused(text, names, words):
    with pytest.raises(ValueError, match=words):
        read_columns(text.encode(), names)


@given(st.text('ab1,;." \t\n#-', max_size=30), st.sampled_from([[], ["a"], ["a", "b"]]))
def test_any_text_gives_numbers_or_a_message(text, names):
    try:
        columns = read_columns(text.encode(), names)
    except ValueError as error:
        message = str(error)
    else:
        message = "."
        assert all(len(cells) == len(columns.rows) for cells in columns.written.values())
    assert message.endswith((".", "?"))
