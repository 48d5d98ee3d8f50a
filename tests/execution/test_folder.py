"""Who may use an output folder: the lock, and the jobs of an array."""

import contextlib
import errno
import json
import socket

import pytest

from localsus_cli import ConfigError
from localsus_cli.execution import lock
from localsus_cli.reports.merge import find_jobs, merge_jobs
from tests.analyses import Case, outcome, unbroken
from tests.support import localsus


def test_a_second_analysis_is_refused_and_harms_nothing(tmp_path):
    case = Case(tmp_path)
    case.hold_from(5)
    with case.started() as first:
        case.held()
        with pytest.raises(ConfigError, match=f"Another analysis .process {first.pid} on"):
            case.run(fresh=True)
        case.release()
        assert first.wait(120) == 0
    assert outcome(case.report()) == unbroken()


@pytest.fixture(params=["missing", "local to each host"])
def poor_locks(request, monkeypatch):
    """As on a Lustre mounted with noflock or localflock, where each contender is on its own host."""

    def flock(file, operation):
        if request.param == "missing":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(lock.fcntl, "flock", flock)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)


def test_without_kernel_locks_a_live_holder_is_known_by_its_heartbeat(tmp_path, poor_locks, monkeypatch):
    monkeypatch.setattr(lock, "SILENT_BEATS", 5000)
    names = (f"node{number}" for number in range(10**9))
    monkeypatch.setattr(socket, "gethostname", lambda: next(names))
    with lock.hold_folder(tmp_path), pytest.raises(ConfigError, match="Another analysis"):
        lock.hold_folder(tmp_path).__enter__()


@pytest.mark.parametrize("left", ['{"host": "elsewhere", "pid": 1}', ""])
def test_a_dead_holder_does_not_block(tmp_path, poor_locks, left):
    (tmp_path / lock.HOLDER_FILE).write_text(left)
    with lock.hold_folder(tmp_path):
        assert json.loads((tmp_path / lock.HOLDER_FILE).read_text())["host"] == socket.gethostname()


def test_an_output_folder_that_is_a_file_is_named(tmp_path):
    case = Case(tmp_path)
    case.output.touch()
    with pytest.raises(ConfigError, match="a file has that name"):
        case.run()


def test_jobs_started_at_once_merge_to_the_report_of_one(tmp_path):
    case = Case(tmp_path, repeats=3)
    with contextlib.ExitStack() as stack:
        jobs = [stack.enter_context(case.started("--repeat-index", index)) for index in range(3)]
        assert [job.wait(120) for job in jobs] == [0, 0, 0]
    assert not (case.output / "report.json").exists()
    assert localsus("merge", case.output, cwd=tmp_path).returncode == 0
    assert outcome(case.report()) == unbroken(repeats=3)


def test_jobs_that_ran_different_scripts_are_not_merged(tmp_path):
    case = Case(tmp_path)
    case.run(repeat_index=0)
    case.solver.write_text(case.solver.read_text().replace("2.5", "2.4"))
    case.run(repeat_index=1)
    with pytest.raises(ConfigError, match=r"solver\.sh"):
        merge_jobs(find_jobs([case.output]), case.output)


def test_a_lone_jobs_report_shows_in_its_output_folder(tmp_path):
    case = Case(tmp_path)
    assert case.run(repeat_index=2).report == case.report()
    assert outcome(case.report())[1] == unbroken(repeats=3)[1][2:]
    case.run(repeat_index=0)
    assert not (case.output / "report.json").exists()
    assert (case.output / "repeat-2" / "report.json").exists()
