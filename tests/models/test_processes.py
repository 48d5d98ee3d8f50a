import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from localsus_cli.models.processes import Stopped, stop_all
from tests.programs import build, evaluate, is_running, script, wait_until
from tests.support import ROOT

HANGING_PYTHON = """
import os, pathlib, subprocess
def g(x):
    subprocess.run([pathlib.Path(__file__).with_name("solver")])
"""


@pytest.fixture
def family(tmp_path):
    """A solver that hangs with two children, one in a session of its own. Gives their ids once they run."""
    pids = tmp_path / "pids"
    escaped = f"'{sys.executable}' -S -c 'import os, time; os.setsid(); time.sleep(300)'"
    script(tmp_path / "solver", f"sleep 300 & a=$!\n{escaped} &\necho $$ $a $! >> '{pids}'\nwait")
    (tmp_path / "model.py").write_text(HANGING_PYTHON)

    def family():
        wait_until(lambda: pids.exists() and pids.read_text().endswith("\n"))
        return pids.read_text().split()

    return family


KINDS = pytest.mark.parametrize("keys", [{"command": "./solver"}, {"python": "model.py:g"}], ids=str)


@KINDS
def test_a_timeout_ends_the_whole_family(tmp_path, family, keys):
    evaluation = evaluate(build(tmp_path, timeout=1.5, **keys), tmp_path)
    assert "timeout of 1.5 s" in evaluation.error
    assert not any(map(is_running, family()))


def test_a_solver_that_ignores_sigterm_is_killed(tmp_path):
    script(tmp_path / "solver", "trap '' TERM; echo 1; sleep 300")
    assert "timeout" in evaluate(build(tmp_path, command="./solver", timeout=0.2), tmp_path).error


def test_what_a_solver_leaves_running_is_ended(tmp_path):
    script(tmp_path / "solver", "sleep 300 & echo $!")
    assert not is_running(evaluate(build(tmp_path, command="./solver"), tmp_path).g)


@KINDS
def test_a_stopped_run_is_neither_retried_nor_a_failure(tmp_path, family, keys):
    model = build(tmp_path, retries=3, **keys)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(evaluate, model, tmp_path)
        pids = family()
        stop_all()
        assert isinstance(running.exception(), Stopped)
    assert family() == pids
    wait_until(lambda: not any(map(is_running, pids)))
    assert evaluate(build(tmp_path, command="echo 1"), tmp_path).g == 1


@KINDS
def test_no_solver_outlives_kill_9(tmp_path, family, keys):
    code = (
        "import pathlib, sys; from tests.programs import build, evaluate; base = pathlib.Path(sys.argv[1]);"
        f"evaluate(build(base, **{keys}), base)"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=ROOT) as parent:
        pids = family()
        parent.kill()
    wait_until(lambda: not any(map(is_running, pids)))
