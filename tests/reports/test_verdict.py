"""The verdict, and what else the summary pools from the repeats' records."""

import json
import shutil
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from localsus_cli.analysis import analyse
from localsus_cli.cli.app import app
from localsus_cli.cli.output.summary import present
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ConfigError
from localsus_cli.insights.findings import RepeatReport
from localsus_cli.methods.contract import CriterionEstimate
from localsus_cli.reports.csv_tables import runs_table
from localsus_cli.reports.formats import parse
from localsus_cli.reports.merge import merge_jobs
from localsus_cli.reports.result import assemble
from localsus_cli.reports.status import write_status
from localsus_cli.reports.text import numerals
from tests.estimates import estimate_of, not_reached, result_of
from tests.support import FIXTURES, NORMAL

DOUBT = Diagnostic("some-code", "P_F may be too low.", casts_doubt=True)
SAFE = estimate_of(1e-5)


def without(record, *keys):
    return {key: value for key, value in record.items() if key not in keys}


def printed(result, capsys, tmp_path):
    present(result.report, tmp_path, None, as_json=False, variables=result.typed_evidence.inputs.by_name)
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("estimates", "verdict", "words"),
    [
        ([SAFE], "meets", "under the target."),
        ([estimate_of(1e-3)], "fails", "above the target"),
        ([estimate_of(0.9e-4)], "undecided", "holds the target"),
        ([estimate_of(1.1e-4)], "undecided", "holds the target"),
        ([replace(SAFE, status="imprecise")], "undecided", "in doubt"),
        ([SAFE, replace(SAFE, diagnostics=[DOUBT])], "undecided", "in doubt"),
        ([SAFE, not_reached(1e-9)], "undecided", "in doubt"),
        ([replace(estimate_of(1e-3), status="imprecise", diagnostics=[DOUBT])], "fails", "above the target"),
        ([not_reached(1e-6)], "meets", "upper bound"),
        ([replace(not_reached(1e-6), diagnostics=[DOUBT])], "undecided", "in doubt"),
        ([not_reached(1e-3)], "undecided", "No failure was reached"),
    ],
)
@pytest.mark.parametrize("target", [{"target_pf": 1e-4}, {"target_beta": stats.norm.isf(1e-4)}])
def test_the_verdict_is_the_first_line(estimates, verdict, words, target, capsys, tmp_path):
    result = result_of(*estimates, **target)
    assert result.verdict == verdict
    assert result.report["summary"]["target_pf"] == pytest.approx(1e-4)
    first = printed(result, capsys, tmp_path).splitlines()[0]
    assert first.startswith(f"Verdict: {verdict}.")
    assert words in first


def test_without_a_target_there_is_no_verdict():
    assert "verdict" not in result_of(SAFE).report["summary"]


def test_a_verdict_that_takes_crashes_as_safe_says_so(capsys, tmp_path):
    result = result_of(SAFE, failed_calls=2, target_beta=3, limit_state={"manual": True, "on_error": "safe"})
    assert "if the runs that crashed are safe" in printed(result, capsys, tmp_path)


@pytest.mark.parametrize(("warnings", "verdict"), [([], "meets"), (["A mode may be missing."], "undecided")])
def test_a_record_that_does_not_say_whether_it_is_reliable_goes_by_its_warnings(warnings, verdict):
    result = result_of(
        replace(SAFE, diagnostics=[Diagnostic("some-code", text) for text in warnings]), target_beta=3
    )
    runs = [parse(RepeatReport, without(result.report["runs"][0], "reliable", "diagnostics"))]
    assert assemble(result.report["config"], runs, result.typed_evidence).verdict == verdict


@pytest.mark.parametrize(("text", "verdict"), [("So P_F may be too low.", "undecided"), ("Slow.", "meets")])
def test_an_uncoded_warning_of_too_low_a_number_casts_doubt_though_its_run_was_called_reliable(text, verdict):
    result = result_of(SAFE, target_beta=3)
    run = parse(RepeatReport, without(result.report["runs"][0], "diagnostics") | {"warnings": [text]})
    again = assemble(result.report["config"], [run], result.typed_evidence)
    assert (again.verdict, again.diagnostics[0].code, again.warnings) == (verdict, "uncoded", [text])


def test_a_doubt_about_the_inputs_stands_in_the_way_of_meets():
    field = {"points": [0, 1, 2, 3], "length": 9, "variance": 0.6}
    result = result_of(
        SAFE, target_beta=3, inputs={"x": {"distribution": "normal", "mean": 0, "std": 1, "field": field}}
    )
    assert [each["code"] for each in result.report["diagnostics"]] == ["field-truncated"]
    assert result.verdict == "undecided"


def test_the_interval_of_beta_is_that_of_pf():
    low, high = result_of(SAFE).report["summary"]["beta_ci95"]
    assert stats.norm.sf([high, low]) == pytest.approx(SAFE.ci95)
    assert result_of(not_reached(stats.norm.sf(4))).report["summary"]["beta_ci95"] == [pytest.approx(4), None]


def criterion(name, pf, share, entries=None):
    return CriterionEstimate(name, pf, (pf / 2, pf * 2) if pf else (0, 1e-6), pf and 0.3, share, entries)


def test_criteria_are_pooled_by_each_repeats_probability(capsys, tmp_path):
    first = [criterion("[b]yield", 1e-3, 1.0, {4: 1.0}), criterion("rare", None, 0.0)]
    second = [criterion("[b]yield", 1.5e-3, 0.5, {7: 0.6, 4: 0.4}), criterion("rare", None, 0.0)]
    result = result_of(estimate_of(1e-3, criteria=first), estimate_of(3e-3, criteria=second))
    common, rare = result.report["criteria"]
    assert (common["pf"], common["share"]) == pytest.approx((1.25e-3, 2.5 / 4))
    assert common["ci95"][0] < 1e-3 < 1.5e-3 < common["ci95"][1]
    assert {entry["index"]: entry["share"] for entry in common["entries"]} == pytest.approx(
        {4: 0.64, 7: 0.36}
    )
    assert rare == {"name": "rare", "pf": None, "ci95": [0, 1e-6], "share": 0, "entries": None}
    text = printed(result, capsys, tmp_path)
    assert all(words in text for words in ("[b]yield", "1.25e-3", "[4] 64%, [7] 36%", "below 1.00e-6"))


def test_reused_runs_and_notes_are_shown(capsys, tmp_path):
    result = result_of(SAFE, SAFE)
    runs = [replace(run, reused=20, notes=["Left out 3 rows."]) for run in result.typed_report.runs]
    result = assemble(result.report["config"], runs, result.typed_evidence)
    text = printed(result, capsys, tmp_path)
    assert result.report["summary"]["reused"] == 40
    assert "40 earlier runs reused" in text
    assert text.count("Left out 3 rows.") == 1
    assert [row.split(",")[-1] for row in runs_table(runs).splitlines()] == ["reused", "20", "20"]


def test_a_released_job_merges_with_a_new_one(tmp_path):
    old = shutil.copytree(FIXTURES / "report-v1", tmp_path / "old")
    config = json.loads((old / "report.json").read_text())["config"] | {"output": tmp_path / "new"}
    analyse(config, repeat_index=2)
    merged = merge_jobs([old, tmp_path / "new/repeat-2"], tmp_path)
    assert [each["pf"] for each in merged.report["criteria"]] == [merged.pf]
    assert sum(mode["share"] for mode in merged.report["insights"]["modes"]) == pytest.approx(1)
    analyse(config, repeat_index=3, target_beta=3)
    with pytest.raises(ConfigError, match="different configs: target_beta"):
        merge_jobs([old, tmp_path / "new/repeat-3"], tmp_path)


def test_jobs_whose_data_differ_are_not_merged(tmp_path):
    fitted = {"distribution": "normal", "data": {"file": str(tmp_path / "x.csv"), "column": "x"}}
    config = {"limit_state": {"expression": "4 - x"}, "inputs": {"x": fitted}, "method": "standard"}
    for index in (0, 1):
        (tmp_path / "x.csv").write_text("x\n" + "\n".join(str(index + step / 9) for step in range(25)))
        analyse(config, output=tmp_path, samples_per_level=100, repeat_index=index)
    with pytest.raises(ConfigError, match="different inputs"):
        merge_jobs([tmp_path / "repeat-0", tmp_path / "repeat-1"], tmp_path)


def test_a_report_beside_a_running_analysis_is_called_an_earlier_one(tmp_path, capsys):
    analyse(
        {"limit_state": {"expression": "1 - x"}, "inputs": {"x": NORMAL}}, method="standard", output=tmp_path
    )
    write_status(tmp_path, [], 1)
    app(["report", str(tmp_path)], standalone_mode=False)
    assert "an earlier analysis's" in capsys.readouterr().out
    app(["report", str(tmp_path / "report.json")], standalone_mode=False)
    assert "95% interval" in capsys.readouterr().out
    with pytest.raises(ConfigError, match="Nothing to merge"):
        merge_jobs([tmp_path], tmp_path / "merged")


@given(st.floats(-1e7, 1e7), st.floats(1e-3, 1e3))
def test_a_value_is_never_rounded_by_more_than_a_tenth_of_its_spread(value, spread):
    assert float(numerals.number(value, spread)) == pytest.approx(value, abs=spread / 10)


def test_small_figures_keep_their_meaning():
    assert [numerals.percent(share) for share in (0, 1e-4, 0.997)] == ["0%", "<0.1%", "99.7%"]
    assert (numerals.survival(2.25e-5), numerals.ppm(2.25e-3)) == ("99.9977%", "2,250 ppm")
    assert numerals.apart([1.0001e-3, 1.0004e-3], numerals.probability, 3) == ["1.0001e-3", "1.0004e-3"]
