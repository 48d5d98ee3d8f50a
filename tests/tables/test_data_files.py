"""Files of measured values, as laboratories and agencies save them."""

import datetime
import io
import random
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli.config.fields import SettingError
from localsus_cli.config.inputs.data_files import DataSettings, read_data
from localsus_cli.evaluation.earlier.reading import read_table
from localsus_cli.evaluation.runs import Signature
from tests.inputs.stating import refusal, stated

VALUES = np.random.default_rng(3).normal(38, 4, 30).round(1)
MEAN, STD = VALUES.mean(), VALUES.std(ddof=1)
NAMES = [f"{first}{second}" for first in ("Al", "Bo", "Cy", "Di", "Ed", "Flo") for second in "adenr"]
LABELS = {
    "numbers": [str(number) for number in range(1, 31)],
    "codes": [f"C-{number}" for number in range(1, 31)],
    "dates": [f"2024-03-{day:02}" for day in range(1, 31)],
    "names": NAMES,
}
ENGLISH = f"Mean,{MEAN:.1f}\nSt. Dev.,{STD:.2f}\nn,30\n5% fractile,{MEAN - 1.645 * STD:.1f}\n"
POLISH = f"Średnia,{MEAN:.2f}\nOdchylenie,{STD:.3f}\nNajwiększa,{VALUES.max()}\n"


def rows(labels="codes", values=VALUES):
    return [f"{label},{value}\n" for label, value in zip(LABELS[labels], values, strict=False)]


def sheet(lines, foot=""):
    return "specimen,strength\n" + "".join(lines) + foot


def read(content, **keys):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_data(DataSettings(file="data.csv", **keys))


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, cells in sheets.items():
        page = book.create_sheet(name)
        for row in cells:
            page.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("gap", ["", "\n", ",\n,\n", "\nStatistics,\n"])
@pytest.mark.parametrize("foot", [ENGLISH, POLISH])
def test_summary_rows_are_left_out_and_named_in_any_language(labels, gap, foot):
    text = sheet(rows(labels), gap + foot)
    if (labels, gap, foot) == ("names", "", POLISH):  # nothing but its numbers sets it apart
        with pytest.raises(SettingError, match=r"Row 32, 'Średnia, .*the mean of the rows above"):
            read(text)
        return
    measured = read(text)
    assert measured.values == tuple(sorted(VALUES))
    (note,) = measured.notes
    assert all(repr(line.split(",")[0]) in note for line in foot.splitlines())


@pytest.mark.parametrize(
    "text",
    [
        sheet([f"Mean,{MEAN:.1f}\n", f"s,{STD:.2f}\n", "\n", *rows()]),
        sheet(
            [*rows()[:12], f"Mittel,{VALUES[:12].mean():.2f}\n", *rows()[12:]],
            f"Mittel,{VALUES[12:].mean():.2f}",
        ),
        sheet([*rows("names")[:12], f"Total,{VALUES[:12].sum():.1f}\n", "\n", *rows("names")[12:]]),
        sheet(rows(), "\nMean,40.2\nSt. Dev.,3.1\nn,28\n"),  # of an earlier state of the sheet
        sheet(rows(), f"\nStatistic,Value\nx̄,{MEAN:.1f}\nV,{STD / MEAN:.1%}\nfck,31 MPa\n"),
        sheet(rows(), "\nTested on,2024-03-01\n"),
        sheet(rows("numbers"), f",{MEAN:.2f}\n"),
        sheet(rows("numbers"), f"1991-2020,{MEAN:.1f}\n"),
        sheet(rows("numbers"), f"count,30\nmean,{MEAN}\n25%,35.1\n50%,38\n75%,40\nmax,{VALUES.max()}\n"),
        sheet(["(1),(2)\n", *rows()]),
        sheet(rows(), ",broken\n"),
        sheet(
            f"{name},{value}\n"
            + f"Średnia,{VALUES[max(0, row - 9) : row + 1].mean():.2f}\n" * (row % 10 == 9)
            for row, (name, value) in enumerate(zip(np.repeat(["A", "B", "C"], 10), VALUES, strict=True))
        ),
        sheet([*rows()[:5], "#C-5b,12.5\n", *rows()[5:]]),
        sheet(rows(), "\n" + ENGLISH).replace("\n", "\r\r\n"),
    ],
)
def test_what_is_no_measurement_is_named_wherever_it_stands(text):
    measured = read(text)
    assert (measured.values, len(measured.notes)) == (tuple(sorted(VALUES)), 1)


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (sheet(rows(), "\n5% fractile,31.4\n"), "Row 33, '5% fractile, 31.4'"),
        (sheet(rows("numbers"), "fck,31.4\n"), "Row 32, 'fck, 31.4'"),
        (sheet(rows("numbers"), ",0\n,0\n"), "Row 32"),
        (sheet(rows(), "\nfck28,31.4\n"), "Row 33"),
        (sheet(["Nominal,35\n\n", *rows()]), "Row 2"),
        (sheet(rows("numbers"), "\nSlump tests\n1,80\n2,95\n"), "Row 34.*another table"),
        (sheet([*rows()[:9], "C-10,-9999\n", *rows()[10:]]), "Row 11 has -9999.*missing"),
        (sheet(rows("names"), "Max,31.4\n"), "Row 32, 'Max, 31.4'"),
        (sheet(rows("names"), "\nStreuung,2.5\n"), "Row 33"),
        ("\n".join(["strength", *map(str, VALUES), "", f"{MEAN:.2f}"]), "Row 33"),
        ("\n".join(["strength", *map(str, VALUES), f"{MEAN:.2f}", f"{STD:.2f}"]), "Row 32"),
        ("\n".join(["strength", *map(str, VALUES), f"{VALUES.sum():.0f}"]), "Row 32.* the sum"),
    ],
)
def test_a_row_that_may_be_a_summary_is_quoted(text, row):
    with pytest.raises(SettingError, match=row):
        read(text)


@pytest.mark.parametrize("foot", ["\nRequired,35\nTarget,43\n", f"Promedio,{MEAN:.1f}\n"])
def test_a_row_with_one_sign_of_a_summary_is_kept_and_named(foot):
    measured = read(sheet(rows("names"), foot))
    assert len(measured.values) == 30 + foot.count(",")
    assert repr(foot.split(",")[0].strip()) in measured.notes[0]


def test_means_of_groups_go_but_not_the_row_after_them():
    lines = ["mix,no,f\n"]
    for number, value in enumerate(VALUES):
        lines.append(f"{'ABC'[number // 10] * (number % 10 == 0)},{number},{value}\n")
        if number % 10 == 9:
            lines.append(f",Ø,{VALUES[number - 9 : number + 1].mean():.1f}\n")
    assert read("".join(lines), column="f").values == tuple(sorted(VALUES))


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("value", [33.3, VALUES[:14].max(), 55.0])
def test_a_specimen_named_max_is_kept(labels, value):
    measured = read(sheet([*rows(labels)[:14], f"Max,{value}\n", *rows(labels)[14:]]))
    assert measured.values == tuple(sorted([*VALUES, value]))
    assert "with row 16 ('Max') among the data" in measured.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        sheet([*rows()[:25], "\n", *rows()[25:]]),
        sheet([*rows("names")[:10], "\n", *rows("names")[10:]]),
        sheet([*rows("numbers")[:26], *rows()[26:]]),
        "Project,4711\nCube size,150\n\n" + sheet(rows()),
        sheet(rows("numbers")).replace("30,", "30b (retest),"),
        sheet(rows("numbers")).replace("\n1,", "\ncontrol,").replace("\n9,", "\nspare,"),
        sheet([*rows()[:20], "\n", "specimen,strength\n", *rows()[20:]]),
    ],
)
def test_gaps_and_other_labels_alone_cost_no_value(text):
    measured = read(text)
    assert (measured.values, measured.notes, measured.source) == (tuple(sorted(VALUES)), (), "data.csv")


@pytest.mark.parametrize("text", ["f\n1\n7\n6\n3\n4\n", "no,f\n1,820\n2,867\n3,916\n4,924\n\n5,1758\n"])
def test_small_counts_and_a_late_extreme_are_data(text):
    assert len(read(text).values) == 5


def test_ordinary_samples_are_read_whole_however_they_are_rounded_or_sorted():
    generator, refused = np.random.default_rng(0), 0
    for trial in range(120):
        draw = [generator.normal(38, 4, 30), generator.lognormal(3, 1, 30)][trial % 2]
        values = draw[: generator.integers(5, 31)].round(generator.integers(3)).tolist()
        values = [values, sorted(values), sorted(values)[::-1]][trial % 3]
        text = random.Random(trial).choice(
            [sheet(rows(labels, values)) for labels in LABELS] + ["\n".join(map(str, values))]
        )
        try:
            assert read(text).values == tuple(sorted(values))
        except SettingError:
            refused += 1
    assert refused <= 1


@pytest.mark.parametrize("column", [2, "column 2"])
@pytest.mark.parametrize(
    "text",
    [
        "1,34.5\n2,41\n3,38\n",
        "1 34,5\n2 41\n3 38\n",
        "A;34,5;x\nB;41;y\nC;38;z\n",
        "Cubes\n\nno,strength\n1,34.5\n2,41\n3,38\n",
    ],
)
def test_a_column_is_chosen_by_its_position(text, column):
    assert read(text, column=column).values == (34.5, 38, 41)


def test_a_number_is_a_heading_where_one_is():
    assert read("1,34\n2,41\n3,38\n", column=2).values == (34, 38, 41)
    assert read("cube,7,28\nC1,20.5,34.5\nC2,24,41\n", column=28).values == (34.5, 41)
    assert read("cube,7,2\nC1,20.5,34.5\nC2,24,41\n", column=2).values == (34.5, 41)


def test_the_only_column_of_numbers_is_found_among_many_of_text():
    assert read("cube,mix,lab,by,f\nC1,A,Bern,Al,31.5\nC2,A,Bern,Bo,34\n").values == (31.5, 34)


GAUGE = (
    "# Annual peaks\n#  peak_va   discharge in 1 ft3/s\n"
    + "# a remark\n" * 300
    + "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\n5s\t15s\t10d\t6s\t8s\t33s\n"
    "XY\t01646500\t1931-05-24\t\t36900\t\nXY\t01646500\t1932-05-14\t07:30\t168000\t2,5\n"
    "XY\t01646500\t1933-04-21\t\t\t\nXY\t01646500\t1934-03-05\t\t127000\t7\n"
)


def test_a_gauge_record_is_read_without_its_field_widths():
    measured = read(GAUGE, column="peak_va")
    assert (measured.values, measured.source) == ((36900, 127000, 168000), "data.csv, without row 304")
    assert read(GAUGE, column=5).values == measured.values


@pytest.mark.parametrize(
    ("text", "decimal", "values", "notes"),
    [
        ("no;f\n1;40,163\n2;38,250\n", None, (38.25, 40.163), 1),
        ("no;f\n1;40,163\n2;38,250\n", ",", (38.25, 40.163), 0),
        ("no;f\n1;40,163\n2;980\n", ".", (980, 40163), 0),
        ("no;f\n1;40.163\n2;980\n", "comma", (980, 40163), 0),
        ("no;f\n1;40.163\n2;38.250\n", ".", (38.25, 40.163), 0),
        ("40,163\n38,250\n", ",", (38.25, 40.163), 0),
    ],
)
def test_the_decimal_mark_comes_from_the_key_or_from_the_semicolons(text, decimal, values, notes):
    measured = read(text, decimal=decimal)
    assert (measured.values, len(measured.notes)) == (values, notes)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("life\n410\n<0.5\n980\n> 2000\n≥1900\n", {}),
        ("no;life\n1;410\n2;< 0,5\n3;980\n4;2000+\n5;>=1900\n", {}),
        ("life,runout\n410,0\n<0.5,\n980,0.0\n2000,1\n1900,1.0\n", {"censored": "runout"}),
        (
            "life,end\n410,failed\n0.5,<\n980,No\n2000,Run-out\n1900,TRUE\n",
            {"column": "life", "censored": "end"},
        ),
        ("410 0\n<0.5 0\n980 0\n2000 1\n1900 1\n", {"column": 1, "censored": 2}),
        (
            workbook(a=[["life", "alive"], [410, False], ["<0.5"], [980], [2000, True], [1900, 1]]),
            {"censored": "alive"},
        ),
    ],
    ids=range(6),
)
def test_censored_values_keep_their_sides(text, keys):
    listed = read_data(DataSettings(values=[410, "<0.5", "980", ">2000", "> 1.9e3"]))
    for measured in (listed, read(text, **keys)):
        assert (measured.values, measured.below, measured.above) == ((410, 980), (0.5,), (1900, 2000))


CUBES = [
    ["Cube tests"],
    [],
    ["date", "strength"],
    [None, "MPa"],
    [datetime.date(2024, 3, 1), 34.125],
    [datetime.date(2024, 3, 2), "41,5", None, "cracked"],
]


def test_a_workbook_is_read_from_the_sheet_that_has_the_table():
    assert read(workbook(notes=[["Read me"]], cubes=CUBES)).values == (34.125, 41.5)
    both = workbook(slumps=[["slump"], [80], [95]], cubes=CUBES)
    assert read(both, column="strength").values == read(both, sheet="cubes").values == (34.125, 41.5)


def test_a_workbook_holds_earlier_runs():
    runs = [[1.125, 2, 0.5, 1], [3.5, 4, 0.25, 2], [2, 7, 1, 4], [1.5, 1, 3, 3]]
    cells = [["run", "F (kN)", "A", "s[0]", "s[1]"], *([i, *run] for i, run in enumerate(runs))]
    Path("old.xlsx").write_bytes(workbook(runs=[*cells, ["Ø", *np.mean(runs, axis=0)]], notes=[[1]]))
    source = read_table(Path("old.xlsx"), Signature.of(["F", "A"], returned=["s"]), ())
    assert [[*run.physical, *run.outputs["s"]] for run in source.runs] == runs
    assert "row 6 ('Ø')" in source.notes[0]


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("1,34.5\n2,41\n", {}, "as in column: 2"),
        ("1,34.5\n2,41\n", {"column": 3}, "no column 3: the table has 2"),
        ("0,1\n34,20.5\n41,22\n", {"column": 1}, "a position, or a heading in row 1"),
        ("cube,7,28\nC1,20.5,34.5\nC2,24,41\nC3,22,39\n", {"column": 3}, "Row 1.*may be a heading"),
        ("no;f\n1;1,250\n2;980\n", {}, 'Or give decimal: ","'),
        ("no;f\n1;1.250\n2;34.5\n", {"decimal": ","}, "'34.5', but the decimal mark"),
        ("t,c\n4,0\n5,2\n", {"censored": "c"}, "Row 3: c is '2'"),
        ("t,failed\n4,0\n5,1\n", {"censored": "failed"}, "says the opposite"),
        ("t\n4\n5\n", {"column": "t", "censored": "t"}, "names the column of the values"),
        ("t\n4\n5\n", {"sheet": "a"}, "no workbook"),
        (workbook(a=CUBES, b=CUBES), {}, "Or give sheet: a"),
        (workbook(cubes=CUBES), {"sheet": "cube"}, "Did you mean 'cubes'"),
        (workbook(a=[["f"], [1], ["#DIV/0!"], [2]]), {}, "Row 3: f is '#DIV/0!'"),
        (workbook(a=CUBES)[:-200], {}, "damaged"),
        (workbook(a=[["f"], [1], ["=A2*2"], [3], [4]]), {}, "Row 3: f is '=A2\\*2'. No value was saved"),
        ("31.5,34.5,41.0,38.2,36.1\n", {}, "in one row"),
        ("cube,day,f\nC1,2024-03-01,about 30\nC2,2024-03-02,31\nC3,2024-03-02,32\n", {}, "Row 2: f is"),
    ],
    ids=range(17),
)
def test_what_is_in_doubt_is_refused_with_the_way_out(content, keys, words):
    with pytest.raises(SettingError, match=words):
        read(content, **keys)


def test_the_user_hears_what_was_left_out():
    Path("cubes.csv").write_text(sheet(rows(), "\n" + ENGLISH))
    inputs = stated("fc: {distribution: normal, data: cubes.csv}")
    assert inputs.describe()[0].mean == pytest.approx(MEAN)
    warning = inputs.warnings[0]
    assert "fc comes from cubes.csv, which is read without rows 33, 34, 35, 36 ('Mean'," in str(warning)


def test_a_mesh_of_too_many_points_is_refused_unread():
    Path("mesh.csv").write_text("x\n" + "1.5\n" * 10_000 + "this row is never reached\n2\n")
    line = "c: {distribution: normal, mean: 0, std: 1, field: {points: mesh.csv, length: 1}}"
    assert "over the limit of 4,000" in refusal(line)


CELLS = st.sampled_from(["", "1", "2", "2.5", "0", "<3", "Max", "C1", "a", "#", "1,250", "1e308", "-"])


@given(st.lists(st.lists(CELLS, max_size=3), max_size=12), st.sampled_from([None, "a", "1", "2"]))
def test_any_sheet_gives_values_or_a_message(cells, column):
    try:
        measured = read("\n".join(map(";".join, cells)), column=column)
    except SettingError as error:
        message = str(error)
    else:
        message = "."
        assert np.isfinite(measured.values).all()
    assert message.endswith((".", "?"))
