import contextlib
import csv
import io
import shutil
from decimal import Decimal

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli import ConfigError, PendingPoints, analyse
from localsus_cli.tables.spreadsheet import is_rounding_of, readings
from tests.analyses import Case, g, outcome, unbroken
from tests.bar import ANOTHER_CPU, read_table
from tests.support import FIXTURES, NORMAL, ROOT, localsus


class Desk(Case):
    def __init__(self, folder, on_error="abort", **keys):
        super().__init__(folder, limit_state={"manual": True, "on_error": on_error}, **keys)
        self.pending = self.output / "pending.csv"

    def ask(self, **settings):
        """The rows that wait after one more run."""
        with pytest.raises(PendingPoints):
            self.run(**settings)
        return self.rows()

    def rows(self):
        return list(csv.DictReader(io.StringIO(self.pending.read_text(encoding="utf-8-sig"))))

    def hand_in(self, rows, delimiter=",", encoding="utf-8", above=""):
        with self.pending.open("w", encoding=encoding, newline="") as file:
            file.write(above)
            writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
            writer.writeheader()
            writer.writerows(rows)

    def finish(self, **settings):
        for _ in range(40):
            try:
                return self.run(**settings)
            except PendingPoints:
                self.hand_in(filled(self.rows()))
        raise AssertionError("The rounds don't end.")

    def values(self):
        return [line["g"] for line in self.recorded()]


def filled(rows):
    return [row | {"g": repr(g(float(row["a"]), float(row["b"])))} for row in rows]


def rewritten(rows, change, columns=("a", "b", "g")):
    return [row | {name: change(row[name]) for name in columns} for row in rows]


def test_repeats_share_one_file_and_give_the_automatic_result(tmp_path):
    desk = Desk(tmp_path, repeats=2)
    assert len(desk.ask()) == 2 * 30
    result = desk.finish()
    assert outcome(result.report) == unbroken(repeats=2)
    assert not desk.pending.exists()
    assert len(list(desk.output.glob("returned/*.csv"))) == max(
        run["rounds"] for run in result.report["runs"]
    )


def test_local_by_hand_takes_few_rounds_and_gives_the_automatic_result(tmp_path):
    settings = {"method": "local", "samples_per_level": 1000, "p0": 0.1}
    result = Desk(tmp_path, **settings).finish()
    assert outcome(result.report) == unbroken(batch_size=8, **settings)
    assert result.calls >= 6 * result.report["runs"][0]["rounds"]


def test_the_example_asks_for_a_useful_round_with_exit_code_5(tmp_path):
    asked = localsus("run", ROOT / "configs" / "manual.yaml", cwd=tmp_path)
    assert asked.returncode == 5
    assert "pending.csv" in asked.stderr
    header, *rows = (tmp_path / "results" / "manual" / "pending.csv").read_text().splitlines()
    assert header == "id,R,S,g"
    assert len(rows) >= 8


@pytest.mark.parametrize(
    ("change", "dialect"),
    [
        (lambda rows: rows, {"encoding": "utf-8-sig"}),
        (lambda rows: rows, {"encoding": "utf-16", "delimiter": "\t"}),
        (lambda rows: rows, {"delimiter": ";", "above": "sep=;\nTests of März\n\n", "encoding": "cp1252"}),
        (lambda rows: rewritten(rows, lambda cell: cell.replace(".", ",")), {"delimiter": ";"}),
        (lambda rows: rewritten(rows, lambda cell: cell.replace(".", ",")), {}),
        (lambda rows: rewritten(rows, lambda cell: cell.replace("-", "−")), {}),
        (lambda rows: rewritten(rows, lambda cell: f"{float(cell):.2f}", "ab"), {}),
        (lambda rows: rewritten(rows, lambda cell: f"{float(cell):.2E}", "ab"), {}),
        (lambda rows: rewritten(rows, lambda cell: f"{cell}.00", ["id"]), {}),
        (lambda rows: sorted(rows, key=lambda row: row["g"]), {}),
        (
            lambda rows: [{"G": row["g"], "note": "ok, done", "b": row["b"], "a": row["a"]} for row in rows],
            {},
        ),
        (lambda rows: [*rows, {"id": "checked on Friday"}, {}], {}),
    ],
)
def test_a_spreadsheets_habits_change_nothing(tmp_path, change, dialect):
    desk = Desk(tmp_path)
    rows = filled(desk.ask())
    desk.hand_in(change(rows), **dialect)
    desk.ask()
    assert desk.values() == [float(row["g"]) for row in rows]
    assert [repr(line["inputs"]["a"]) for line in desk.recorded()] == [row["a"] for row in rows]


def test_a_partly_filled_file_stays_as_it_is_and_takes_corrections(tmp_path):
    desk = Desk(tmp_path)
    rows = [row | {"note": "mine"} for row in desk.ask()]
    desk.hand_in([rows[0] | {"g": "-99"}, *filled(rows[1:10]), *rows[10:]])
    typed = desk.pending.read_bytes()
    with pytest.raises(PendingPoints, match="20 points wait"):
        desk.run()
    assert desk.pending.read_bytes() == typed
    assert len(desk.values()) == 10
    desk.hand_in(filled(rows))
    assert outcome(desk.finish().report) == unbroken()
    assert "mine" in (desk.output / "returned" / "filled-1.csv").read_text()


def test_deleted_rows_are_asked_again_and_an_old_file_does_no_harm(tmp_path):
    desk = Desk(tmp_path)
    rows = filled(desk.ask())
    desk.hand_in(rows[:25])
    assert filled(desk.ask()) == rows[25:]
    desk.hand_in(rows)
    second = desk.ask()
    desk.hand_in(rows)
    assert desk.ask() == second
    assert len(desk.values()) == 30


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"g": "#DIV/0!"}, "not a number"),
        ({"g": "nan"}, "not a number"),
        ({"g": "1.5 mm"}, "no unit"),
        ({"g": "1,250"}, "may mean 1.250 or 1250"),
        ({"g": "failed"}, "on_error"),
        ({"a": "7.5"}, "a is '7.5', but the point has"),
        ({"id": "4"}, "sorted whole"),
        ({"id": "999"}, "no point has the id"),
    ],
)
def test_a_wrong_row_is_named_and_nothing_is_touched(tmp_path, cells, cause):
    desk = Desk(tmp_path)
    rows = filled(desk.ask())
    rows[2] |= cells
    desk.hand_in(rows)
    typed = desk.pending.read_bytes()
    with pytest.raises(ConfigError, match=f"row 4.*{cause}"):
        desk.run()
    assert (desk.pending.read_bytes(), desk.values()) == (typed, [])


def test_a_bare_decimal_comma_in_a_comma_file_is_not_cut_short(tmp_path):
    desk = Desk(tmp_path)
    desk.ask()
    header, first, *others = desk.pending.read_text().splitlines()
    desk.pending.write_text("\n".join([header, first + "1,5", *others]))
    with pytest.raises(ConfigError, match=r"row 2.*beyond the last heading"):
        desk.run()


def test_three_decimals_after_a_comma_are_told_from_thousands_by_the_inputs(tmp_path):
    desk = Desk(tmp_path, inputs={"a": NORMAL | {"mean": 300}})
    rows = [row | {"a": f"{float(row['a']):.3f}".replace(".", ","), "g": "1,250"} for row in desk.ask()]
    desk.hand_in(rows, delimiter=";")
    with contextlib.suppress(PendingPoints):
        desk.run()
    assert desk.values() == [1.25] * 30


def test_a_failed_run_follows_the_policy(tmp_path):
    desk = Desk(tmp_path, on_error="safe")
    rows = filled(desk.ask())
    desk.hand_in([rows[0] | {"g": "Failed"}, *rows[1:]])
    assert desk.finish().report["runs"][0]["failed_calls"] == 1


def test_inputs_may_be_named_like_the_other_columns(tmp_path):
    desk = Desk(tmp_path, inputs={"g": NORMAL, "G": NORMAL, "id": NORMAL, "σ": NORMAL})
    rows = desk.ask()
    assert list(rows[0]) == ["id", "g (input)", "G", "id (input)", "σ", "g"]
    desk.hand_in([rows[0] | {"g": "2"}, *rows[1:]])
    desk.ask()
    assert desk.values() == [2.0]


def test_a_changed_model_is_refused_and_fresh_keeps_what_was_typed(tmp_path):
    desk = Desk(tmp_path)
    desk.hand_in(filled(desk.ask()))
    typed = desk.pending.read_bytes()
    with pytest.raises(ConfigError, match="Changed: the names of the model's inputs"):
        desk.run({"inputs.c": NORMAL})
    assert not any(row["g"] for row in desk.ask(overrides={"inputs.c": NORMAL}, fresh=True))
    assert (desk.output / "pending-1.csv").read_bytes() == typed


def test_points_handed_out_in_the_first_format_come_back(tmp_path):
    shutil.copytree(FIXTURES / "pending-1", tmp_path, dirs_exist_ok=True)
    asked = tmp_path / "out" / "asked.json"
    stored = asked.read_text()
    asked.write_text(stored.replace('"version": 1', '"version": 99'))
    with pytest.raises(ConfigError, match="Upgrade localsus"):
        analyse("case.yaml")
    asked.write_text(stored)
    assert analyse("case.yaml").pf == 1 / 4


@given(st.floats(-1e12, 1e12), st.sampled_from([".17g", ".3g", ".2E", ".3f", ".0f", ",.2f"]), st.booleans())
def test_any_number_format_is_recognised_as_a_rounding(value, form, decimal_comma):
    cell = format(value, form).translate(str.maketrans(",.", ".,") if decimal_comma else {})
    assert any(is_rounding_of(written, value) for written in readings(cell).values())


def test_a_changed_input_is_no_rounding():
    assert not is_rounding_of(Decimal("300"), 270.0)
    assert not is_rounding_of(Decimal("0.125"), 0.1275)


def by_output(folder, **keys):
    """A model that is given a and b, and returns a stress and a sway at two heights."""
    desk = Desk(folder, inputs={"a": NORMAL, "b": NORMAL, "fy": NORMAL | {"mean": 2, "std": 0.1}}, **keys)
    config = yaml.safe_load(desk.config.read_text())
    config["limit_state"] |= {
        "responses": ["s", "sway"],
        "model_inputs": ["a", "b"],
        "g": {"yield": "fy - s", "drift": "2 - abs(sway[1] - sway[0])"},
    }
    desk.config.write_text(yaml.safe_dump(config, sort_keys=False))
    return desk


def with_outputs(row, vector="[{} {}]"):
    return row | {"s": row["a"], "sway": vector.format(row["a"], row["b"])}


def test_responses_vectors_and_model_inputs_give_the_automatic_result(tmp_path):
    desk = by_output(tmp_path)
    assert list(desk.ask()[0]) == ["id", "a", "b", "s", "sway"]
    for _ in range(40):
        desk.hand_in([with_outputs(row) for row in desk.rows()])
        with contextlib.suppress(PendingPoints):
            result = desk.run()
            break
    config = yaml.safe_load(desk.config.read_text())
    keys = {key: config["limit_state"][key] for key in ("responses", "model_inputs", "g")}
    keys |= {key: config[key] for key in ("inputs", "method", "samples_per_level", "p0")}
    automatic = analyse(lambda x: {"s": x[0], "sway": x}, **keys)
    assert outcome(result.report) == outcome(automatic.report)
    assert result.report["criteria"] == automatic.report["criteria"]


@pytest.mark.parametrize(
    "cells",
    [
        {"sway": "[1.5 -2]"},
        {"sway": "[1.5, -2]"},
        {"sway": "[1.5,-2]"},
        {"sway": "[ 1,5; −2 ]"},
        {"sway": "", "sway[1]": "-2", "sway[0]": "1.5"},
        {"sway[0]": "1,5", "sway[1]": "-2"},
    ],
)
def test_a_vector_is_typed_in_brackets_or_in_added_columns(tmp_path, cells):
    desk = by_output(tmp_path)
    first, second = ({key: row[key] for key in ("id", "a", "b")} for row in desk.ask()[:2])
    unfinished = dict.fromkeys(cells, "") | ({"sway[0]": "1"} if "sway[0]" in cells else {})
    desk.hand_in([first | {"s": "1"} | cells, second | {"s": "1"} | unfinished])
    desk.ask()
    assert [line["outputs"] for line in desk.recorded()] == [{"s": 1, "sway": [1.5, -2]}]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"sway": "120 130"}, "a vector in brackets"),
        ({"sway": "[1 2 mm]"}, r"sway\[2\] is 'mm'"),
        ({"sway": "[1]"}, "g doesn't fit what was typed"),
        ({"sway": "", "sway[1]": "1", "sway[2]": "2"}, r"sway\[0\] is missing"),
        ({"sway": "[1 2]", "sway[0]": "1"}, "Empty one"),
        ({}, "No column has the heading 'sway'"),
    ],
)
def test_a_wrong_vector_is_refused_even_if_failed_runs_count(tmp_path, cells, cause):
    desk = by_output(tmp_path, on_error="fail")
    desk.hand_in([{"id": desk.ask()[0]["id"], "s": "1"} | cells])
    with pytest.raises(ConfigError, match=cause):
        desk.run()
    assert desk.recorded() == []


def test_what_was_typed_stays_with_its_question_when_the_question_changes(tmp_path):
    desk, other = by_output(tmp_path), {"inputs.a.mean": 1, "inputs.k": 3, "limit_state.g": "k - s"}
    rows = desk.ask()
    desk.hand_in([*map(with_outputs, rows[:10]), *rows[10:]])
    asked = desk.ask(overrides=other)
    assert len(asked) == 30
    desk.hand_in([*map(with_outputs, rows[:20]), with_outputs(asked[0])])
    desk.ask(overrides=other)
    *old, new = desk.recorded()
    assert [(list(line["inputs"]), repr(line["outputs"]["s"])) for line in old] == [
        (["a", "b", "fy"], row["a"]) for row in rows[:20]
    ]
    assert new["g"] == 3 - float(asked[0]["a"])
    assert {line["question"] for line in old} == {old[0]["question"]} != {new["question"]}
    assert desk.ask() == rows[20:]


def test_a_finished_question_is_free_leaves_anothers_round_alone_and_takes_corrections(tmp_path):
    desk = Desk(tmp_path, method="monte-carlo", max_calls=10)
    first = desk.finish()
    desk.hand_in([row | {"note": "mine"} for row in desk.ask(overrides={"inputs.a.mean": 1})])
    typed = desk.pending.read_bytes()
    assert desk.run().report["runs"] == first.report["runs"]
    assert desk.pending.read_bytes() == typed
    shutil.copy(desk.output / "returned" / "filled-1.csv", desk.pending)
    desk.hand_in([row | {"g": "-1" if index < 7 else "1"} for index, row in enumerate(desk.rows())])
    assert (desk.run().pf, desk.run().pf) == (0.7, 0.7)
    assert [row["g"] for row in read_table(desk.output / "evaluations.csv")] == ["-1.0"] * 7 + ["1.0"] * 3


def test_questions_asked_in_turn_share_one_file(tmp_path):
    desk = Desk(tmp_path)
    for _ in range(40):
        try:
            curve = [desk.run({"inputs.a.mean": mean}).pf for mean in (1, 2)]
            break
        except PendingPoints:
            rows = desk.rows()
            blank = [index for index, row in enumerate(rows) if not row["g"]][:20]
            desk.hand_in([filled([row])[0] if index in blank else row for index, row in enumerate(rows)])
    automatic = [unbroken(inputs={"a": NORMAL | {"mean": mean}, "b": NORMAL})[0] for mean in (1, 2)]
    assert curve == [summary["pf"] for summary in automatic]
    assert len(desk.recorded()) == sum(summary["calls_total"] for summary in automatic)


def test_other_settings_ask_for_another_round(tmp_path):
    desk = Desk(tmp_path)
    assert (len(desk.ask()), len(desk.ask(samples_per_level=20))) == (30, 20)


def test_a_half_answered_round_goes_on_as_it_was_on_another_cpu(tmp_path):
    desk = Desk(tmp_path, method="local", samples_per_level=1000, p0=0.1)
    desk.hand_in(filled(desk.ask()))
    rows = desk.ask()
    desk.hand_in([*filled(rows[:3]), *rows[3:]])
    typed = desk.pending.read_bytes()
    elsewhere = localsus("run", desk.config, cwd=tmp_path, env=ANOTHER_CPU)
    assert (elsewhere.returncode, desk.pending.read_bytes()) == (5, typed)
    assert f"{len(rows) - 3} points wait" in elsewhere.stderr
    assert desk.values()[-3:] == [float(row["g"]) for row in filled(rows[:3])]


def test_earlier_runs_are_checked_by_hand_also_from_a_folder(tmp_path):
    (tmp_path / "old").mkdir()
    old, desk = Desk(tmp_path / "old"), Desk(tmp_path, earlier_runs=["old/out"])
    old.finish()
    rows = desk.ask()
    assert len(rows) == 3
    desk.hand_in([row | {"g": repr(-float(row["g"]))} for row in filled(rows)])
    with pytest.raises(ConfigError, match="opposite sign"):
        desk.run()
    desk.hand_in(filled(rows))
    result = desk.finish()
    assert result.report["runs"][0]["calls_by_purpose"]["verification"] == 3
    assert result.calls == unbroken()[0]["calls_total"]  # the same seed asks for those three points too
