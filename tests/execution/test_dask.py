"""A real Dask scheduler and workers, on loopback."""

import json
import math
import os
import signal
import subprocess
import sys
import threading

import distributed
import pytest

from localsus_cli import ConfigError, ModelError, analyse, sweep_over
from localsus_cli.workers import dask_client
from tests.analyses import Case, outcome, unbroken
from tests.programs import is_running, script, wait_until
from tests.support import NORMAL

pytestmark = pytest.mark.xdist_group("dask")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    def __init__(self, folder):
        self.file = folder / "scheduler.json"
        self.processes = []
        self.scheduler = self._start("scheduler", "--port", "0")

    def _start(self, role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *flags]
        command += ["--scheduler-file", self.file]
        self.processes.append(subprocess.Popen(command, cwd=self.file.parent, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_worker(self):
        return self._start("worker", "--nthreads", "2", "--no-nanny")

    @property
    def address(self):
        wait_until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        return json.loads(self.file.read_text())["address"]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Dask(tmp_path_factory.mktemp("dask")) as dask:
        dask.add_worker()
        yield dask


def test_local_gives_the_same_bits_serially_on_workers_and_on_dask(tmp_path, dask):
    (tmp_path / "model.py").write_text("def g(x):\n    return 2.5 - x[0] - 0.1 * x[1] * x[1]\n")
    config = {"limit_state": {"python": "model.py:g"}, "inputs": {"a": NORMAL, "b": NORMAL}}
    config |= {"batch_size": 8, "repeats": 2}
    serial = outcome(analyse(config, output="serial").report)
    assert outcome(analyse(config, output="workers", workers=8).report) == serial
    assert outcome(analyse(config, output="dask", cluster={"address": dask.address}).report) == serial
    with distributed.Client(dask.address, set_as_default=False) as client:
        assert list(client.run(eval, "'torch' in __import__('sys').modules").values()) == [False]


def test_repeats_of_a_command_share_the_workers_of_a_scheduler_file(tmp_path, dask):
    assert dask.address
    case = Case(tmp_path, cluster={"scheduler_file": str(dask.file)}, repeats=2)
    result = case.run()
    assert outcome(result.report) == unbroken(repeats=2)
    assert len(case.calls()) == len(case.recorded()) == result.calls


def test_a_solvers_failure_comes_back_with_its_cause(tmp_path, dask):
    case = Case(tmp_path, cluster={"address": dask.address})
    case.crash_above(1.0)
    with pytest.raises(ModelError, match=r"(?s)failed at a = .*diverged"):
        case.run()
    assert len(case.calls()) == len(case.recorded())


def test_a_function_that_ends_its_process_fails_at_that_point_and_spares_the_worker(dask):
    settings = {"inputs": {"u": NORMAL}, "on_error": "fail", "method": "monte-carlo", "max_calls": 20}
    expected = analyse(lambda x: 3 - x[0] if x[0] < 1.3 else math.nan, **settings)
    result = analyse(
        lambda x: 3 - x[0] if x[0] < 1.3 else os._exit(1), cluster={"address": dask.address}, **settings
    )
    assert result.pf == expected.pf > 0
    assert [process.poll() for process in dask.processes] == [None, None]


def test_workers_that_keep_dying_stop_the_analysis_and_book_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with Dask(tmp_path) as dask:
        worker = dask.add_worker()
        script(tmp_path / "dying.sh", f"kill -KILL {worker.pid}; exit 1")
        model = {"command": "./dying.sh", "on_error": "fail"}
        case = Case(tmp_path, limit_state=model, cluster={"address": dask.address})
        with pytest.raises(ModelError, match=r"(?s)workers died.*the same command resumes"):
            case.run()
    assert case.recorded() == []


@pytest.mark.long
def test_a_signal_ends_the_solvers_on_workers_that_live_on(tmp_path, dask):
    case = Case(tmp_path, cluster={"address": dask.address})
    case.hold_from(8)
    with case.started() as process:
        solvers = case.held(2)
        process.terminate()
        assert process.wait(120) == 128 + signal.SIGTERM
    assert not any(map(is_running, solvers))
    case.release()
    assert outcome(case.run().report) == unbroken()


def test_a_file_that_the_workers_cannot_see_is_named(tmp_path, dask):
    model = tmp_path / "model.py"
    model.write_text("def g(x):\n    return 3 - x[0]\n")
    config = {"limit_state": {"python": "model.py:g"}, "inputs": {"u": NORMAL}, "method": "standard"}
    with pytest.raises(ModelError, match=r"cannot see .*model\.py.*shared folder"):
        analyse(config, cluster={"address": dask.address}, progress=lambda _: model.unlink(missing_ok=True))


def test_a_killed_worker_and_then_a_lost_scheduler_lose_nothing(tmp_path):
    with Dask(tmp_path) as dask:
        worker = dask.add_worker()
        case = Case(tmp_path, cluster={"address": dask.address})
        case.hold_from(8)
        with case.started() as process:
            solvers = case.held(2)
            waits = case.stderr().count("Waiting for Dask workers")
            worker.kill()
            wait_until(lambda: not any(map(is_running, solvers)))
            wait_until(lambda: case.stderr().count("Waiting for Dask workers") > waits)
            case.hold_from(20)
            dask.add_worker()
            case.held(2)
            dask.scheduler.kill()
            assert process.wait(300) == 3
    assert "scheduler was lost" in case.stderr()
    assert "Traceback" not in case.stderr()
    case.release()
    kept, paid = len(case.recorded()), len(case.calls())
    result = case.run(cluster=None)
    assert outcome(result.report) == unbroken()
    assert kept >= 15
    assert len(case.calls()) - paid == result.calls - kept
    # With everything recorded, the scheduler is not even looked for.
    assert outcome(case.run().report) == unbroken()


def test_a_missing_scheduler_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_client, "CONNECT_SECONDS", 0.1)
    with pytest.raises(ConfigError, match=r"absent\.json is missing"):
        Case(tmp_path, cluster={"scheduler_file": "absent.json"}).run()


def test_an_address_that_is_none_is_named_and_leaves_no_client(tmp_path):
    before = set(threading.enumerate())
    with pytest.raises(ConfigError, match="Cannot connect to the Dask scheduler of carrier-pigeon://"):
        Case(tmp_path, cluster={"address": "carrier-pigeon://127.0.0.1"}).run()
    assert "IO loop" not in [thread.name for thread in set(threading.enumerate()) - before]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ConfigError, match=r"distributed is missing.*\[cluster\]"):
        Case(tmp_path, cluster={"scheduler_file": "absent.json"}).run()


def test_a_sweep_connects_once_for_all_its_values(dask, monkeypatch):
    clients, connect = [], distributed.Client.__init__
    monkeypatch.setattr(
        distributed.Client, "__init__", lambda new, **keys: clients.append(keys) or connect(new, **keys)
    )
    keys = {"inputs": {"x": NORMAL | {"size": 1}}, "method": "standard", "samples_per_level": 20, "p0": 0.2}
    arguments = lambda x: 0.5 - x.sum(), "inputs.x.size", [1, 2]
    assert (
        sweep_over(*arguments, cluster={"address": dask.address}, **keys).pf
        == sweep_over(*arguments, **keys).pf
    )
    assert len(clients) == 1
