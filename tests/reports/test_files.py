import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from localsus_cli.analysis import analyse
from localsus_cli.errors import ConfigError
from localsus_cli.methods.contract import LevelSummary
from localsus_cli.reports.csv_tables import csv_text
from localsus_cli.reports.files import read_result, write_reports
from tests.estimates import beyond_planes, estimate_of, result_of
from tests.support import NORMAL


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_certain_failure_and_infinite_thresholds_are_strict_json(tmp_path):
    certain = replace(estimate_of(1.0, cov=0.0), levels=[LevelSummary(np.inf, 1.0, np.nan, 10)])
    write_reports(result_of(certain, certain), tmp_path)
    report = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert [report["summary"][key] for key in ("pf", "ci95", "beta")] == [1, [1, 1], None]
    assert read_rows(tmp_path / "runs.csv")[0]["beta"] == ""


def test_the_files_agree_with_one_another(tmp_path):
    result = analyse({"limit_state": {"benchmark": "linear"}}, method="standard", repeats=3, output=tmp_path)
    assert read_result(tmp_path) == result
    runs, levels = read_rows(tmp_path / "runs.csv"), read_rows(tmp_path / "levels.csv")
    assert [float(row["pf"]) for row in runs] == [run["pf"] for run in result.report["runs"]]
    assert len(levels) == sum(int(row["levels"]) for row in runs)
    assert sum(int(row["calls"]) for row in levels) == result.calls
    failures = read_rows(tmp_path / "failures.csv")
    assert sum(float(row["probability"]) for row in failures) == pytest.approx(result.pf)
    assert not (tmp_path / "status.json").exists()


def test_an_exported_sample_gives_its_g_again(tmp_path):
    inputs = {
        "σ_y": {"distribution": "lognormal", "mean": 300, "std": 30},
        "k": {"distribution": "constant", "value": 1.1},
        "g": {"distribution": "gumbel", "mean": 150, "cov": 0.2},
    }
    analyse(
        {"limit_state": {"expression": "σ_y - k*g"}, "inputs": inputs}, method="standard", output=tmp_path
    )
    rows = read_rows(tmp_path / "failures.csv")
    assert len(rows) > 20
    for row in rows:
        assert float(row["g_"]) == float(row["σ_y"]) - float(row["k"]) * float(row["g"]) <= 0
        assert row["source"] == "evaluated"


def test_many_predicted_samples_do_not_crowd_out_the_evaluated(tmp_path):
    samples = beyond_planes(np.random.default_rng(0), [1], 3.0, count=5000)
    samples = replace(samples, evaluated=np.arange(5000) < 7)
    write_reports(result_of(estimate_of(samples.weights.sum(), failures=samples)), tmp_path)
    sources = [row["source"] for row in read_rows(tmp_path / "failures.csv")]
    assert (sources.count("evaluated"), sources.count("predicted")) == (7, 500)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1"])
def test_text_is_never_a_spreadsheet_formula(text):
    assert csv_text([text, "a,b"], [[-1.5, None]]) == f'\'{text},"a,b"\n-1.5,\n'


def test_an_unwritable_report_names_the_folder(tmp_path):
    (tmp_path / "report.json").mkdir()
    with pytest.raises(ConfigError, match=f"Cannot write the reports to {tmp_path}"):
        write_reports(result_of(estimate_of(0.1)), tmp_path)


@pytest.mark.parametrize("method", ["standard", "local"])
def test_a_real_run_explains_a_series_system(tmp_path, method):
    """Two planes at right angles, at distances 3 and 3.2, and an idle input."""
    inputs = {"a": {**NORMAL, "mean": 10, "std": 2}, "b": NORMAL, "idle": NORMAL}
    config = {"limit_state": {"expression": "min((16 - a)/2, 3.2 + b)"}, "inputs": inputs}
    keys = {"samples_per_level": 10_000, "repeats": 4} if method == "standard" else {}
    result = analyse(config, method=method, output=tmp_path, **keys)
    insights = result.report["insights"]
    masses = stats.norm.sf([3, 3.2])
    # Either method's samples are worth some 400 independent ones, so a share is off by about 0.025.
    assert [mode["share"] for mode in insights["modes"]] == pytest.approx(masses / masses.sum(), abs=0.1)
    assert insights["modes"][0]["point"] == pytest.approx({"a": 16, "b": 0, "idle": 0}, abs=0.4)
    assert insights["modes"][1]["point"] == pytest.approx({"a": 10, "b": -3.2, "idle": 0}, abs=0.4)
    assert [row["input"] for row in insights["importance"]] == ["a", "b", "idle"]
    slope = insights["sensitivities"][0]["dpf_dmean"] / result.pf
    assert slope == pytest.approx(stats.norm.pdf(3) / 2 / masses.sum(), rel=0.15)
    assert insights["margin"]["tenfold"] == pytest.approx(0.63, abs=0.1)
    assert bool(insights["rests_on_surrogate"]) == (method == "local")
