"""A finished question keeps its answer and its reports, whatever is asked or goes wrong after it."""

import errno
import json
import os
import signal

import numpy as np
import pytest

from localsus_cli import ConfigError, ModelError, analyse
from localsus_cli.execution import lock
from localsus_cli.reports import files
from tests.analyses import Case, outcome, unbroken
from tests.bar import ANOTHER_CPU, Bar, files_in
from tests.support import NORMAL, localsus


def test_a_finished_analysis_is_free_on_another_cpu_even_with_max_calls_reached(tmp_path):
    (tmp_path / "model.py").write_text("def g(x):\n    return 9 - x.sum() - 0.1 * x[0] ** 2\n")
    config = {"limit_state": {"python": "model.py:g"}, "inputs": {"x": NORMAL | {"size": 14}}}
    config |= {"max_calls": 30, "output": "out"}
    (tmp_path / "case.yaml").write_text(json.dumps(config))
    first = analyse(tmp_path / "case.yaml")
    assert first.calls == 30
    journal = (tmp_path / "out" / "journal.jsonl").read_bytes()
    elsewhere = localsus("run", "case.yaml", "--json", cwd=tmp_path, env=ANOTHER_CPU)
    assert json.loads(elsewhere.stdout) == first.report
    assert (tmp_path / "out" / "journal.jsonl").read_bytes() == journal


def test_going_back_is_free_also_after_another_question_has_retried_a_failed_run(tmp_path):
    broken = [True]
    bar = Bar(tmp_path, lambda F, A: [np.nan if broken and broken.pop() else F / A, 0.0])
    with pytest.raises(ModelError):
        bar.run(seed=1)
    first = bar.run()
    bar.run(seed=1, g="140 - s"), bar.run(seed=1)
    paid = len(bar.calls)
    assert (bar.run().report, len(bar.calls)) == (first.report, paid)


def test_each_repeat_of_a_new_question_has_its_own_earlier_runs(tmp_path):
    bar, afresh = Bar(tmp_path / "out", repeats=2), Bar(tmp_path / "afresh", repeats=2)
    bar.run()
    second, alone = bar.run(g="140 - s").report["runs"], afresh.run(g="140 - s").report["runs"]
    assert [run["pf"] for run in second] == [run["pf"] for run in alone]
    assert [run["calls"] + run["reused"] for run in second] == [alone[0]["calls"] + 2, alone[1]["calls"]]
    assert len(bar.calls) == len(set(bar.calls)) + 2  # those that show the model to be the same


def test_after_fresh_no_answer_or_run_of_the_old_model_comes_back(tmp_path):
    old, new = Bar(tmp_path), Bar(tmp_path, lambda F, A: [1.1 * F / A, 0.0])
    old.run(), old.run(g="140 - s")
    table = (tmp_path / "evaluations.csv").read_bytes()
    with pytest.raises(ConfigError, match="The model has changed"):
        new.run(g="150 - s")
    new.run(fresh=True)
    assert new.run(g="140 - s").pf == new.run(g="140 - s", output=tmp_path / "afresh").pf
    assert (tmp_path / "evaluations-1.csv").read_bytes() == table
    assert all(float(row["s"]) == 1.1 * float(row["F"]) / float(row["A"]) for row in new.table())


@pytest.mark.parametrize("damage", ["", "{}", '{"schema_version": 1, "runs": "many"}'])
def test_a_damaged_answer_is_given_again_by_the_journal(tmp_path, damage):
    bar = Bar(tmp_path)
    first = bar.run()
    (answer,) = tmp_path.glob("answers/*")
    answer.write_text(damage)
    assert (outcome(bar.run().report), len(bar.calls)) == (outcome(first.report), first.calls)


def test_a_disk_that_fills_up_between_the_reports_leaves_the_old_ones_whole(tmp_path, monkeypatch):
    bar, write = Bar(tmp_path), files.write_atomically
    first, second = bar.run(), bar.run(seed=1)
    (tmp_path / "report.html").write_text("the page")
    before = files_in(tmp_path)

    def filling_up(path, content):
        if path.name == "report.json":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, content)

    monkeypatch.setattr(files, "write_atomically", filling_up)
    with pytest.raises(ConfigError, match="No space left"):
        files.write_reports(first, tmp_path)
    assert files_in(tmp_path) == before
    assert json.loads((tmp_path / "report.json").read_text()) == second.report


def test_an_analysis_that_lost_its_folder_while_stalled_writes_nothing_more(tmp_path, monkeypatch):
    case = Case(tmp_path)
    case.hold_from(5)
    with case.started() as first:
        case.held()
        first.send_signal(signal.SIGSTOP)
        try:
            # As from another host, where the kernel's lock doesn't show.
            monkeypatch.setattr(lock.fcntl, "flock", lambda file, operation: None)
            monkeypatch.setattr(lock.socket, "gethostname", lambda: "elsewhere")
            monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
            case.release()
            second = case.run()
            left = files_in(case.output)
        finally:
            first.send_signal(signal.SIGCONT)
        assert first.wait(120) == 3
    assert "no longer holds" in case.stderr()
    assert outcome(second.report) == unbroken()
    assert files_in(case.output).items() <= left.items()
    assert len(case.recorded()) == second.calls
