import json
import re

import pytest

from localsus_cli.analysis import analyse
from localsus_cli.errors import ConfigError
from localsus_cli.reports.files import write_reports
from localsus_cli.reports.merge import find_jobs, merge_jobs
from localsus_cli.reports.repeat import EXAMINED_REPEATS
from tests.analyses import Case
from tests.support import localsus

CONFIG = {"limit_state": {"benchmark": "four-branch"}, "method": "standard", "samples_per_level": 200}


def run_jobs(folder, indices, **keys):
    for index in indices:
        analyse(CONFIG, output=folder, repeat_index=index, **{"repeats": 4} | keys)
    return [folder / f"repeat-{index}" for index in indices]


def comparable(folder):
    report = json.loads((folder / "report.json").read_text())
    del report["config"]["output"]
    for run in report["runs"]:
        del run["seconds"]
    return report, *((folder / name).read_text() for name in ("levels.csv", "failures.csv", "evidence.json"))


def test_merged_jobs_give_the_report_of_one_job(tmp_path):
    repeats = EXAMINED_REPEATS + 2
    analyse(CONFIG, output=tmp_path / "one", repeats=repeats)
    jobs = run_jobs(tmp_path / "array", range(repeats), repeats=repeats)
    assert localsus("merge", "array", cwd=tmp_path).returncode == 0
    assert comparable(tmp_path / "array") == comparable(tmp_path / "one")
    assert localsus("merge", *reversed(jobs), "--output", "listed", cwd=tmp_path).returncode == 0
    assert comparable(tmp_path / "listed") == comparable(tmp_path / "one")


def test_missing_repeats_are_named_until_they_arrive(tmp_path):
    run_jobs(tmp_path / "array", [0, 2])
    (tmp_path / "array/repeat-1").mkdir()
    assert re.search("repeat-1 +not begun", localsus("report", "array", cwd=tmp_path).stdout)
    partial = merge_jobs(find_jobs([tmp_path / "array"]), tmp_path / "partial")
    assert "repeats 1, 3, of 4 planned" in partial.warnings[0]
    write_reports(partial, tmp_path / "partial")
    whole = merge_jobs([tmp_path / "partial", *run_jobs(tmp_path / "late", [1, 3])], tmp_path)
    assert [run["repeat"] for run in whole.report["runs"]] == [0, 1, 2, 3]
    assert not any("Missing" in warning for warning in whole.warnings)


@pytest.mark.parametrize("change", [{"seed": 1}, {"p0": 0.2}, {"batch_size": 4}])
def test_different_configs_are_refused(tmp_path, change):
    jobs = run_jobs(tmp_path, [0]) + run_jobs(tmp_path, [1], **change)
    with pytest.raises(ConfigError, match=f"different configs: {next(iter(change))} is"):
        merge_jobs(jobs, tmp_path)


def test_jobs_may_differ_in_workers(tmp_path):
    jobs = run_jobs(tmp_path, [0]) + run_jobs(tmp_path, [1], workers=2)
    assert len(merge_jobs(jobs, tmp_path).report["runs"]) == 2


def test_a_model_edited_between_jobs_is_refused(tmp_path):
    case = Case(tmp_path, max_calls=3, repeats=2)
    case.run(repeat_index=0)
    case.solver.write_text(case.solver.read_text().replace("2.5", "2.6"))
    case.run(repeat_index=1)
    with pytest.raises(ConfigError, match="different models"):
        merge_jobs(find_jobs([case.output]), tmp_path)


def test_a_repeat_twice_and_a_job_as_the_output_are_refused(tmp_path):
    jobs = run_jobs(tmp_path / "a", [1]) + run_jobs(tmp_path / "b", [1])
    twice = localsus("merge", *jobs, cwd=tmp_path)
    assert twice.returncode == 2
    assert "repeat 1 twice" in twice.stderr
    assert "would overwrite" in localsus("merge", jobs[0], "--output", jobs[0], cwd=tmp_path).stderr
