import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from localsus_cli import ConfigError, ModelError, analyse
from localsus_cli.models.processes import available_cpus
from localsus_cli.workers import processes
from tests.analyses import Case, g, outcome, unbroken
from tests.programs import is_running, script, wait_until
from tests.support import NORMAL, ROOT

SMALL = {"method": "standard", "samples_per_level": 50}


def test_workers_change_nothing_and_the_count_is_the_models_own(tmp_path):
    case = Case(tmp_path, workers=8, repeats=3)
    result = case.run()
    assert outcome(result.report) == unbroken(repeats=3)
    assert len(set(case.calls())) == len(case.calls()) == result.calls


def test_a_formulas_repeats_are_the_same_in_processes():
    config = {"limit_state": {"benchmark": "four-branch"}, "repeats": 12, **SMALL}
    events = []
    parallel = analyse(config, workers=2, progress=events.append)
    assert outcome(parallel.report) == outcome(analyse(config).report)
    assert sum(event.calls for event in events if event.finished) == parallel.calls


def test_a_formulas_failure_comes_back_from_its_process():
    config = {"limit_state": {"expression": "log(u)"}, "inputs": {"u": NORMAL}, "repeats": 3, **SMALL}
    with pytest.raises(ModelError, match=r"failed at u = -.*\ng is nan"):
        analyse(config, workers=2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_formulas_processes_end_with_the_command(tmp_path, number):
    if available_cpus() < 2:
        pytest.skip("needs two CPUs")
    keys = {"limit_state": {"expression": "9 - a - b"}, "method": "monte-carlo", "max_calls": 10**12}
    case = Case(tmp_path, workers=2, repeats=2, **keys)
    with case.started() as process:
        status = case.output / "status.json"
        wait_until(lambda: status.exists() and "sampling" in status.read_text())
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        assert process.wait(120) in (128 + signal.SIGINT, -signal.SIGKILL)
    assert children
    wait_until(lambda: not any(is_running(child.pid) for child in children))
    assert "Traceback" not in case.stderr()


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(processes, "_PAUSES_AFTER_KILLS", (0.0, 0.0))


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_process_that_is_killed_once_is_no_failed_run(tmp_path, no_pauses, number):
    def function(x):
        if x[0] > 1 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), number)
        return 3 - x[0]

    settings = {"inputs": {"u": NORMAL}, "on_error": "fail", "method": "monte-carlo", "max_calls": 20}
    (run,) = analyse(function, workers=2, **settings).report["runs"]
    assert (tmp_path / "killed").exists()
    assert (run["failed_calls"], run["calls"]) == (0, 20)


def test_a_call_that_is_always_killed_is_blamed_after_it_ran_alone(tmp_path, no_pauses):
    log = tmp_path / "log"

    def function(name, send):
        def note(word):
            with log.open("a") as file:
                print(word, file=file)

        note(name)
        if name == "greedy":
            os.kill(os.getpid(), signal.SIGKILL)
        while log.read_text().count("greedy") < 2:
            time.sleep(0.01)
        time.sleep(0.5)
        note("done")

    with contextlib.closing(processes.Children(function)) as children, ThreadPoolExecutor() as background:
        modest = background.submit(children.call, "modest")
        wait_until(log.exists)
        with pytest.raises(processes.ChildDied, match=r"SIGKILL.*3 times in a row"):
            children.call("greedy")
        modest.result()
    assert log.read_text().split() == ["modest", "greedy", "greedy", "done", "greedy"]


def test_a_process_that_cannot_start_is_no_failed_run(monkeypatch):
    monkeypatch.setattr(processes, "_START", "raise SystemExit(1)")
    with pytest.raises(ModelError, match=r"could not start.*status 1"):
        analyse(lambda x: 3 - x[0], inputs={"u": NORMAL}, on_error="fail", workers=2, **SMALL)


def test_a_correlation_matrix_may_be_an_array():
    inputs = {"a": NORMAL, "b": NORMAL}
    result = analyse(
        lambda x: x[0] * x[1], inputs=inputs, correlation=np.array([[1, 0.5], [0.5, 1]]), method="monte-carlo"
    )
    assert abs(result.pf - 1 / 3) < 4 * np.sqrt(2 / 9 / result.calls)  # arccos(0.5) / pi


def test_a_slow_call_in_one_repeat_does_not_idle_the_others(tmp_path):
    case = Case(tmp_path, limit_state={"command": "./first-waits.sh"}, workers=2, repeats=3)
    waiting = "mkdir taken 2> /dev/null && while [ ! -e go ]; do sleep 0.05; done"
    script(tmp_path / "first-waits.sh", f'cd "{tmp_path}"\n{waiting}\nexec ./solver.sh')
    events = []
    with ThreadPoolExecutor() as background:
        running = background.submit(case.run, progress=events.append)
        try:
            wait_until(lambda: running.done() or sum(event.finished for event in events) == 2)
        finally:
            (tmp_path / "go").touch()
        assert outcome(running.result().report) == unbroken(repeats=3)


def test_a_vectorized_function_gets_whole_rounds_and_leaves_no_files(tmp_path):
    sizes = []

    def function(x):
        sizes.append(len(x))
        return g(*x.T)

    result = analyse(function, inputs={"a": NORMAL, "b": NORMAL}, vectorized=True, p0=0.2, **SMALL)
    assert outcome(result.report) == unbroken(samples_per_level=50)
    assert (sum(sizes), len(sizes)) == (result.calls, result.report["runs"][0]["rounds"])
    assert not list(tmp_path.iterdir())


def test_a_functions_journal_knows_the_values_that_it_closes_over():
    count = 0

    def run(limit):
        def function(x):
            nonlocal count
            count += 1
            return limit[0] - x[0]

        return analyse(function, inputs={"u": NORMAL}, output="out", **SMALL)

    assert run(np.array([2.0])).calls == run(np.array([2.0])).calls == count
    with pytest.raises(ConfigError, match="Changed: function"):
        run(np.array([2.5]))


def test_a_script_needs_no_main_guard_and_importing_is_light(tmp_path):
    (tmp_path / "study.py").write_text(
        "import sys, localsus_cli\n"
        "print('numpy' in sys.modules)\n"
        f"result = localsus_cli.analyse(lambda x: 2 - x[0], inputs={{'u': {NORMAL}}}, workers=2, **{SMALL})\n"
        "print(isinstance(result, localsus_cli.Result), result.status, 'torch' in sys.modules)\n"
    )
    finished = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True, timeout=300)
    assert (finished.stdout, finished.stderr) == ("False\nTrue ok False\n", "")


def test_the_examples_of_the_api_page_run():
    page = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert examples
    for example in examples:
        names = {}
        exec(example, names)
        assert names["result"].status == "ok"
