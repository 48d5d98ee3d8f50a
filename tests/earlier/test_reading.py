"""Tables of runs: those that people save, and `evaluations.csv`."""

import numpy as np
import pytest
import yaml

from localsus_cli import ConfigError, ModelError
from localsus_cli.evaluation.earlier.reading import read_table
from localsus_cli.evaluation.runs import Signature
from tests.analyses import Case
from tests.bar import INPUTS, Bar, checks, columns_of_runs, write_table
from tests.bar import read_table as rows_of
from tests.support import NORMAL, localsus

SIGNATURE = Signature.of(["F", "A", "k"], returned=["sway"])


@pytest.mark.parametrize(
    "saved",
    [
        b"F,A,sway[0],sway[1]\n98.5,1.25,0.5,-2\n1001.5,0.75,3,\n",
        "März\n\nnote;sway[1] (mm);a [m²];f;Sway[0] [mm]\nok;−2;1,25;98,5;0,5\n;;0,75;1.001,5;3\n".encode(
            "utf-16"
        ),
        b"# F A sway[0] sway[1]\r\n9.85D+01  1.25 5e-1 -2.0\r\n1001.5 .75 3 nan\r\n",
        b'F\tA\tsway[0]\tsway[1]\nkN\tm2\tmm\tmm\n98.5\t1.25\t0.5\t-2\n"1,001.5"\t0.75\t3\t-\n',
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, saved):
    (tmp_path / "old.csv").write_bytes(saved)
    offer = read_table(tmp_path / "old.csv", SIGNATURE, {"k"})
    assert offer.physical.tolist() == [[98.5, 1.25], [1001.5, 0.75]]
    assert [run.outputs["sway"].tolist() for run in offer.runs] == [[0.5, -2], [3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "Cannot read it: No such file"),
        ("F,area,s,e\n1,2,3,4\n", "No column has the heading 'A'"),
        ("F,A,s\n1,2,3\n", "No column has the heading 'e'"),
        ("F,A,s[1],s[2],e\n1,2,3,4,5\n", r"s\[0\] is missing"),
        ("F,A,s,e\n1,2,3 MPa,4\n", "No run there has a number .* with no unit"),
        ("F,A,s,e\n", "no numbers"),
        ("PK\x03\x04[\xff", "Save the sheet as CSV"),
    ],
)
def test_a_table_that_cannot_be_used_stops_all_before_any_change(tmp_path, text, cause):
    bar = Bar(tmp_path / "out")
    if text:
        (tmp_path / "old.csv").write_text(text, encoding="latin-1")
    with pytest.raises(ConfigError, match=rf"earlier_runs: .*old\.csv: .*{cause}"):
        bar.start_from(tmp_path / "old.csv", fresh=True)
    assert not (bar.output / "journal.jsonl").exists()


def test_a_folder_without_runs_or_with_other_names_is_named(tmp_path):
    bar, other = Bar(tmp_path / "out"), Bar(tmp_path / "other", responses=["s", "ee"])
    with pytest.raises(ConfigError, match=r"holds no journal\.jsonl"):
        bar.start_from(tmp_path)
    other.run()
    with pytest.raises(ConfigError, match=r"no output 'e'\. Did you mean 'ee'"):
        bar.start_from(other.output)


def test_check_shows_what_was_read(tmp_path):
    columns = columns_of_runs(5) | {"F": [1e5, 2e5, 3e5, 4e5, 5e5], "s": [1, 2, 3, "", 7]}
    write_table(tmp_path / "old.csv", columns)
    model = {"manual": True, "responses": ["s"], "g": "160 - s"}
    config = {"limit_state": model, "inputs": INPUTS, "earlier_runs": ["old.csv"]}
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(config))
    shown = " ".join(localsus("check", "case.yaml", cwd=tmp_path).stdout.split())
    assert "5 runs, of which 1 lack a number. The first analysis runs 3 again" in shown
    assert "s 1 2.5 7" in shown
    assert "Its F is about 2.5e+05, far from the median of 100" in shown


def test_evaluations_hold_every_paid_run_in_the_form_of_earlier_runs(tmp_path):
    def model(F, A):
        return {"σ": np.nan if F > 115 else F / A, "sway": [F] * int(F / 20)}

    settings = {"responses": ["σ", "sway"], "g": "130 - σ - 0 * max(sway)", "on_error": "safe"}
    bar = Bar(tmp_path / "out", model, **settings)
    bar.run()
    bar.run(seed=1, g="120 - σ")
    rows = bar.table()
    assert list(rows[0]) == ["F", "A", "σ", *(f"sway[{i}]" for i in range(int(max(bar.calls)[0] / 20)))]
    assert [(float(row["F"]), float(row["A"])) for row in rows] == bar.calls
    assert [row["σ"] for row in rows] == ["" if F > 115 else repr(float(F / A)) for F, A in bar.calls]
    assert checks(Bar(tmp_path / "next", model, **settings).start_from(bar.output / "evaluations.csv")) == 3


def test_an_input_may_be_named_g(tmp_path):
    settings = {"inputs": {"g": NORMAL}, "responses": [], "g": None}
    bar = Bar(tmp_path / "out", lambda g: 1 - g, **settings)
    bar.run()
    assert list(bar.table()[0]) == ["g (input)", "g"]
    assert (
        checks(Bar(tmp_path / "next", lambda g: 1 - g, **settings).start_from(bar.output / "evaluations.csv"))
        == 3
    )


def test_evaluations_are_whole_after_a_kill_a_failure_or_an_edit(tmp_path):
    case = Case(tmp_path)
    table = case.output / "evaluations.csv"

    def listed():
        return [f"{row['a']} {row['b']}" for row in rows_of(table)]

    case.hold_from(6)
    with case.started() as process:
        case.held()
        process.kill()
    case.release()
    assert listed() == case.calls()[:5]
    case.crash_above(1)
    with pytest.raises(ModelError):
        case.run()
    assert (listed(), rows_of(table)[-1]["g"]) == (list(dict.fromkeys(case.calls())), "")
    case.crash_above(1e9)
    table.write_text(table.read_text().replace("0.", "7."))
    case.run()
    assert listed() == list(dict.fromkeys(case.calls()))
    assert all(row["g"] for row in rows_of(table))


def test_a_table_that_cannot_be_written_stops_nothing_and_is_made_up_for(tmp_path):
    table = tmp_path / "evaluations.csv"

    def block(event):
        if event.calls == 3:
            table.unlink(), table.mkdir()
        if event.finished:
            table.rmdir()

    bar = Bar(tmp_path)
    assert bar.run(progress=block).calls == len(bar.table())


def test_every_point_of_a_field_needs_its_column(tmp_path):
    field = NORMAL | {"field": {"points": list(range(6)), "length": 20, "kind": "gaussian", "variance": 0.9}}
    settings = {"inputs": {"c": field}, "responses": [], "g": None}
    first, second = (Bar(tmp_path / name, lambda *c: 6 - sum(c), **settings) for name in ("first", "second"))
    first.run()
    columns = {name: [row[name] for row in first.table()] for name in first.table()[0]}
    assert checks(second.start_from(write_table(tmp_path / "old.csv", columns))) == 3
    del columns["c[5]"]
    with pytest.raises(ConfigError, match=r"No column has the heading 'c\[5\]'"):
        second.start_from(write_table(tmp_path / "old.csv", columns))
