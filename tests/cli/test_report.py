import json
import shutil

import pytest

from tests.analyses import Case
from tests.programs import wait_until
from tests.support import FIXTURES, localsus

STORED = FIXTURES / "report-v1"


def test_a_stored_report_of_the_first_format_opens(tmp_path):
    shutil.copytree(STORED, tmp_path / "old")
    done = localsus("report", "old", "--html", cwd=tmp_path)
    summary = json.loads((STORED / "report.json").read_text())["summary"]
    assert done.returncode == 0
    assert f"{summary['beta']:.3f}" in done.stdout
    assert "<svg" in (tmp_path / "old/report.html").read_text()
    merged = localsus("merge", "old", "--output", "new", "--json", cwd=tmp_path)
    assert json.loads(merged.stdout)["summary"]["pf"] == summary["pf"]


def test_a_running_analysis_shows_its_progress_and_then_that_it_died(tmp_path):
    case = Case(tmp_path)
    case.hold_from(35)
    with case.started() as process:
        status = case.output / "status.json"
        wait_until(lambda: status.exists() and '"level": 1' in status.read_text())
        running = localsus("report", "out", "--html", cwd=tmp_path)
        process.kill()
        process.wait()
        case.release()
    assert running.returncode == 0
    assert "out: running" in running.stdout
    assert "level 1, threshold" in running.stdout
    assert "no result yet" in (case.output / "report.html").read_text()
    assert json.loads(localsus("report", "out", "--json", cwd=tmp_path).stdout)["state"] == "stopped"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "holds no report.json"),
        ('{"schema_version": 1, "summ', "not valid JSON"),
        ('{"schema_version": 1}', "incomplete or was edited"),
        ('{"schema_version": 99}', "Upgrade localsus"),
        ("[]", "not written by localsus"),
    ],
)
def test_an_unreadable_report_is_exit_2_with_its_cause(tmp_path, content, words):
    if content:
        (tmp_path / "report.json").write_text(content)
    done = localsus("report", ".", cwd=tmp_path)
    assert done.returncode == 2
    assert words in done.stderr
