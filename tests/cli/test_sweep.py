import csv
import json
import signal
import subprocess

import pytest

from localsus_cli.errors import ConfigError
from localsus_cli.studies.bench_grid import DIMENSION, EXAMPLE, plan_sweep
from tests.programs import wait_until
from tests.support import LOCALSUS, localsus

SMALL = ["bench", "--example", "linear", "--method", "standard", "--repeats", 2, "--output", "out"]


def rows_of(folder):
    with (folder / "out" / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def test_lists_give_a_row_for_each_case_and_repeat_and_a_plot(tmp_path):
    lists = ["--method", "standard,published", "--dimension", "1,2", "--set", "published.gamma_t=[0.1, 0.5]"]
    done = localsus(*SMALL, *lists, "--set", "samples_per_level=100", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Case 6 of 6" in done.stderr
    rows = rows_of(tmp_path)
    methods = [("standard", ""), ("published", "0.1"), ("published", "0.5")]
    expected = [(dimension, *method, repeat) for dimension in "12" for method in methods for repeat in "01"]
    assert [(row["dimension"], row["method"], row["gamma_t"], row["repeat"]) for row in rows] == expected
    runs = [run for report in json.loads(done.stdout) for run in report["runs"]]
    assert [(float(row["pf"]), int(row["calls"])) for row in rows] == [
        (run["pf"], run["calls"]) for run in runs
    ]
    assert float(rows[0]["relative_error"]) == pytest.approx(runs[0]["pf"] / 3.1671e-5 - 1, abs=1e-3)
    assert (tmp_path / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_sweep_keeps_its_finished_cases(tmp_path):
    # The second case would run for hours, so the signal always finds it unfinished.
    endless = ["--method", "standard,monte-carlo", "--set", "target_cov=1e-4", "--set", "max_calls=1e12"]
    with (tmp_path / "log").open("w") as log:
        process = subprocess.Popen([*LOCALSUS, *map(str, SMALL), *endless], cwd=tmp_path, stderr=log)
    try:
        wait_until(lambda: list(tmp_path.glob("out/*monte-carlo*/status.json")))
    finally:
        process.send_signal(signal.SIGTERM)
    assert process.wait(120) == 128 + signal.SIGTERM
    assert "resumes the sweep" in (tmp_path / "log").read_text()
    kept, (report,) = rows_of(tmp_path), tmp_path.glob("out/*/report.json")
    written = report.stat().st_mtime_ns

    again = [*SMALL, *endless, "--method", "standard", "--set", "p0=0.1,0.2"]
    resumed = localsus(*again, "--workers", 2, cwd=tmp_path)
    assert "1 of 2 cases already finished" in resumed.stderr
    assert report.stat().st_mtime_ns == written
    assert rows_of(tmp_path)[:2] == kept

    assert "already finished" not in localsus(*again, "--seed", 1, cwd=tmp_path).stderr
    assert rows_of(tmp_path)[0]["pf"] != kept[0]["pf"]


def test_a_bad_value_stops_the_sweep_before_its_first_case(tmp_path):
    done = localsus(*SMALL, "--set", "p0=0.1,2", cwd=tmp_path)
    assert done.returncode == 2
    assert "p0=2" in done.stderr
    assert not (tmp_path / "out").exists()


def test_cases_without_an_estimate_are_listed_and_set_the_exit_code(tmp_path):
    done = localsus(*SMALL, "--set", "max_calls=50,100", cwd=tmp_path)
    assert done.returncode == 4
    assert {(row["max_calls"], row["status"], row["pf"]) for row in rows_of(tmp_path)} == {
        ("50", "not-reached", ""),
        ("100", "not-reached", ""),
    }
    assert (tmp_path / "out" / "sweep.png").exists()


def test_an_example_of_fixed_size_runs_once_among_others(tmp_path):
    configs = plan_sweep({}, {EXAMPLE: ["linear", "Four_Branch"], DIMENSION: ["3", "5", "5"]}, tmp_path)
    names = [config.output.name for config in configs]
    assert names == ["linear_d3_local", "linear_d5_local", "four-branch_d2_local"]


def test_a_vast_sweep_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="over the limit"):
        plan_sweep({EXAMPLE: "linear"}, {DIMENSION: [2] * 100, "p0": [0.1] * 100}, tmp_path)
