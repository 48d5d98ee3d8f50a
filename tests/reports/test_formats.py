"""Typed reports to and from JSON, the codes of warnings, and what earlier releases stored."""

import ast
import json
import os
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import localsus_cli
from localsus_cli import ConfigError, solve_for, sweep_over
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.insights.evidence import Evidence
from localsus_cli.records import Inline, Typed, from_record, to_record
from localsus_cli.reports.curve_files import read_studies
from localsus_cli.reports.formats import parse
from localsus_cli.reports.report import Report
from localsus_cli.studies.curve import Solution, read_curve
from tests.estimates import by_rejection, estimate_of, result_of
from tests.support import FIXTURES, NORMAL

PACKAGE = Path(localsus_cli.__file__).parent
LINE = {"limit_state": {"expression": "c - x"}, "inputs": {"x": NORMAL, "c": 1}, "method": "monte-carlo"}


class Pair(Inline):
    first: int
    second: int | None


class Holder(Typed):
    always: int | None
    section: list[Diagnostic] | None = None
    pair: Pair | None = None


@pytest.mark.parametrize(
    "record",
    [
        {"always": None},
        {"always": 1, "first": 2, "second": None},
        {"always": 1, "section": [{"code": "a", "text": "b", "casts_doubt": True}]},
    ],
)
def test_an_unused_section_has_no_key(record):
    assert json.dumps(to_record(from_record(Holder, record, {}))) == json.dumps(record)


def holds(new, old):
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items() if key != "stds")
    if isinstance(old, list):
        return all(holds(*pair) for pair in zip(new, old, strict=True))
    return new == old


@pytest.mark.parametrize("path", sorted(FIXTURES.rglob("evidence.json")), ids=lambda path: path.parts[-3])
def test_stored_reports_open_whole(path):
    for kind, name in ((Report, "report.json"), (Evidence, "evidence.json")):
        record = json.loads(path.with_name(name).read_text())
        assert holds(to_record(parse(kind, record)), record)


def test_released_functions_still_take_and_give_plain_records():
    result = result_of(estimate_of(1e-3), title="Beam")
    assert import_module("localsus_cli.reports.wording").title(result.report) == "Beam"
    pool = import_module("localsus_cli.reports.insights").pool_insights
    wording, margin = (import_module(f"localsus_cli.reports.{name}") for name in ("wording", "margin"))
    report = by_rejection(lambda x: 1.5 - x, 5000, inputs={"x": NORMAL}, target_pf=0.1).report
    for name in ("estimate_facts", "insight_lines", "setting", "target", "verdict_reason"):
        assert getattr(wording, name)(report)
    assert wording.place(report["insights"]["modes"][0]).startswith("x = 1")
    assert wording.worth_naming(report["insights"]["importance"], 3) == report["insights"]["importance"]
    assert margin.pool_margins([report["insights"]["margin"]], None)["c"]
    assert pool(result.evidence, result.report["runs"], 1e-3, 0.0) == result.report["insights"]


def test_the_manual_lists_every_code_and_whether_it_casts_doubt():
    found = {"uncoded": {"yes", "no"}}
    for path in PACKAGE.rglob("*.py"):
        for call in ast.walk(
            ast.parse(path.read_text()) if "Diagnostic(" in path.read_text() else ast.Pass()
        ):
            if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Diagnostic":
                flag = [*call.args[2:], *(each.value for each in call.keywords), ast.Constant(False)][0]
                doubts = {True: {"yes"}, False: {"no"}}.get(getattr(flag, "value", None), {"yes", "no"})
                found.setdefault(ast.literal_eval(call.args[0]), set()).update(doubts)
    del found[""]  # notes are grouped as warnings are
    manual = (PACKAGE.parent / "docs/reports.md").read_text()
    rows = re.findall(r"^\| `([a-z]+(?:-[a-z]+)*)` \| (yes|no|may) \|", manual, re.MULTILINE)
    assert dict(rows) == {code: "may" if len(each) > 1 else each.pop() for code, each in found.items()}


def test_warnings_about_two_inputs_are_not_taken_for_one():
    result = result_of(*(estimate_of(0.1, warnings=[f"{name} is at 3."]) for name in ("x1", "x2")))
    assert result.warnings == ["x1 is at 3. (repeat 0)", "x2 is at 3. (repeat 1)"]


def test_the_latest_curve_does_not_go_by_file_times(tmp_path):
    sweep_over(LINE, "inputs.c", [1, 1.5], output=tmp_path)
    solve_for(LINE, "inputs.c", (0.5, 2), beta=1.2, output=tmp_path)
    os.utime(tmp_path / "solution.png", (0, 0))
    assert isinstance(read_curve(tmp_path), Solution)
    (tmp_path / "studies.json").write_text("{")
    with pytest.raises(ConfigError, match="Delete it"):
        read_curve(tmp_path)


@pytest.mark.parametrize("has_file", [True, False])
def test_a_stored_sweep_opens_with_or_without_its_list_of_values(has_file, tmp_path):
    folder = shutil.copytree(FIXTURES / "studies-1", tmp_path / "out")
    if not has_file:
        (folder / "studies.json").unlink()
        (folder / "sweep.png").touch()
    curve = read_curve(folder)
    assert (curve.key, curve.values) == ("inputs.c", [1, 1.5])
    assert curve.pf == pytest.approx([0.1587, 0.0668], rel=0.3)
    assert sorted(read_studies(folder).tried["inputs.c"]) == [1, 1.5]
