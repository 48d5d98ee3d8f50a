import json
import random
import resource
import shutil
import signal

import pytest

from localsus_cli import ConfigError, ModelError
from tests.analyses import Case, outcome, unbroken
from tests.programs import is_running, wait_until
from tests.support import FIXTURES, localsus


def point(line):
    return " ".join(map(repr, line["inputs"].values()))


@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.long), 4])
def test_kills_at_random_moments_change_nothing(tmp_path, workers):
    settings = {"samples_per_level": 60, "repeats": 2, "batch_size": 4}
    case = Case(tmp_path, workers=workers, **settings)
    expected = unbroken(**settings)
    total = expected[0]["calls_total"]
    moments = sorted(random.Random(workers).sample(range(1, total), 8))
    for moment in [0, *moments, total]:
        recorded, earlier = set(map(point, case.recorded())), len(case.calls())
        with case.started() as process:
            wait_until(
                lambda moment=moment: (
                    process.poll() is not None
                    or (case.journal.exists() and case.journal.read_bytes().count(b"\n") > moment)
                )
            )
            process.kill()
        assert process.returncode in (0, -signal.SIGKILL), case.stderr()
        assert recorded.isdisjoint(case.calls()[earlier:])
    assert outcome(case.run().report) == expected
    assert len(case.recorded()) == total
    assert len(case.calls()) <= total + workers * (len(moments) + 2)


def test_local_resumes_after_a_kill_with_other_workers(tmp_path):
    settings = {"method": "local", "samples_per_level": 1000, "p0": 0.1}
    case = Case(tmp_path, **settings)
    case.hold_from(20)
    with case.started("--workers", 3) as process:
        case.held()
        process.kill()
    case.release()
    result = case.run(workers=1)
    assert result.report["config"]["batch_size"] == 3
    assert outcome(result.report) == unbroken(batch_size=3, **settings)
    assert len(case.recorded()) == result.calls


def test_local_builds_on_what_a_smaller_budget_paid_for(tmp_path):
    case = Case(tmp_path, method="local", samples_per_level=1000, p0=0.1, target_cov=0.01)
    case.run(max_calls=30)
    raised = case.run(max_calls=45)
    assert 30 < len(case.calls()) == len(set(case.calls())) == raised.calls <= 45
    assert outcome(case.run(max_calls=45).report) == outcome(raised.report)
    assert len(case.calls()) == raised.calls


@pytest.mark.parametrize(("number", "repeats"), [(signal.SIGINT, 1), (signal.SIGTERM, 2), (signal.SIGHUP, 1)])
def test_a_signal_ends_the_solvers_and_books_no_crash(tmp_path, number, repeats):
    case = Case(tmp_path, limit_state={"command": "./solver.sh", "on_error": "fail"}, workers=2)
    earlier = case.run(seed=1)
    case.hold_from(len(case.calls()) + 10)
    hear_hangups = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # noqa: E731
    with case.started("--repeats", repeats, preexec_fn=hear_hangups) as process:
        solvers = case.held(2)
        process.send_signal(number)
        assert process.wait(120) == 128 + number
    assert not any(map(is_running, solvers))
    assert f"Interrupted by {number.name}" in case.stderr()
    assert "Traceback" not in case.stderr()
    assert case.report() == earlier.report
    case.release()
    assert outcome(case.run(repeats=repeats).report) == unbroken(repeats=repeats)


def test_a_finished_analysis_is_free_and_more_repeats_add_to_it(tmp_path):
    case = Case(tmp_path)
    first = case.run()
    assert outcome(case.run().report) == outcome(first.report)
    assert len(case.calls()) == first.calls
    assert case.run(repeats=2).calls == len(case.calls())


@pytest.mark.parametrize("cut", [1, 2, 40])
def test_a_torn_last_line_costs_at_most_that_evaluation(tmp_path, cut):
    case = Case(tmp_path)
    first = case.run()
    case.journal.write_bytes(case.journal.read_bytes()[:-cut])
    assert outcome(case.run().report) == outcome(first.report)
    assert len(case.calls()) == first.calls + (cut > 1)
    assert len(case.recorded()) == first.calls


def test_a_damaged_line_is_named_and_evaluated_again(tmp_path):
    case = Case(tmp_path)
    first = case.run()
    lines = case.journal.read_bytes().splitlines(keepends=True)
    case.journal.write_bytes(b"".join([*lines[:4], b"\0\0\xff\n", *lines[5:]]))
    again = case.run()
    assert (again.pf, len(case.calls())) == (first.pf, first.calls + 1)
    assert "from line 5" in again.warnings[0]


def test_a_full_disk_stops_the_run_and_it_resumes(tmp_path):
    case = Case(tmp_path)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))  # noqa: E731
    stopped = localsus("run", case.config, cwd=tmp_path, preexec_fn=limit)
    assert stopped.returncode == 3
    assert "journal.jsonl: File too large" in stopped.stderr
    result = case.run()
    assert outcome(result.report) == unbroken()
    assert len(case.calls()) == result.calls + 1


def test_a_changed_model_is_refused_and_fresh_keeps_the_old_journal(tmp_path):
    case = Case(tmp_path)
    first, old = case.run(), case.journal.read_bytes()
    case.solver.write_text(case.solver.read_text().replace("2.5", "2.4"))
    with pytest.raises(ConfigError, match=r"(?s)Changed: .*solver.sh.*--fresh"):
        case.run()
    assert (len(case.calls()), case.report()) == (first.calls, first.report)
    assert case.run(fresh=True).calls == len(case.recorded())
    assert (case.output / "journal-1.jsonl").read_bytes() == old


def test_a_model_that_never_gave_a_value_may_be_mended(tmp_path):
    case = Case(tmp_path)
    working = case.solver.read_text()
    case.solver.write_text("#!/bin/sh\nexit 1\n")
    with pytest.raises(ModelError):
        case.run()
    case.solver.write_text(working)
    assert outcome(case.run().report) == unbroken()


def test_a_journal_of_the_first_format_resumes_and_a_newer_one_is_refused(tmp_path):
    shutil.copytree(FIXTURES / "journal-1", tmp_path, dirs_exist_ok=True)
    journal = tmp_path / "out" / "journal.jsonl"
    stored = journal.read_text()
    finished = localsus("run", "case.yaml", "--json", cwd=tmp_path)
    assert json.loads(finished.stdout)["summary"]["calls_total"] == 12
    assert journal.read_text() == stored
    journal.write_text(stored.replace('"journal_version": 1', '"journal_version": 99'))
    refused = localsus("run", "case.yaml", cwd=tmp_path)
    assert refused.returncode == 2
    assert "Upgrade localsus" in refused.stderr
