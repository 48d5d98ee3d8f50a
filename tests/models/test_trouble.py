"""Trouble around a model is waited out or stops the analysis. It is never booked as a failed run."""

import contextlib
import email.utils
import json
import pickle
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from localsus_cli.analysis import analyse
from localsus_cli.config.fields import SettingError
from localsus_cli.config.model import build as building
from localsus_cli.errors import ModelError
from localsus_cli.models import patience, processes, umbridge
from localsus_cli.models.python.function import CallableModel
from tests.programs import build, evaluate, script, wait_until
from tests.support import NORMAL

SECRET = "s3cret-of-the-test"
ANSWERS = {"/Info": {"models": ["m"]}, "/ModelInfo": {"support": {"Evaluate": True}}}
ANSWERS |= {"/InputSizes": {"inputSizes": [1]}, "/OutputSizes": {"outputSizes": [1]}}


class Gateway(BaseHTTPRequestHandler):
    """2 - u, once the troubles in the server's list are used up."""

    def do_POST(self):
        question = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        server = self.server
        if server.wanted and self.headers[server.wanted[0]] != server.wanted[1]:
            return self.answer(401, f"refused {self.headers[server.wanted[0]]}")
        if self.path == server.held:
            server.released.wait(30)
        if self.path in ANSWERS:
            return self.answer(200, json.dumps(ANSWERS[self.path]))
        trouble = server.troubles.pop(0) if server.troubles else None
        if trouble is None:
            server.paid += 1
            return self.answer(200, json.dumps({"output": [[2 - question["input"][0][0]]]}))
        return None if trouble == "dies" else self.answer(*trouble)

    do_GET = do_POST

    def answer(self, status, text="", headers=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(text), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def serving(host="127.0.0.1", port=0):
    with ThreadingHTTPServer((host, port), Gateway) as server:
        server.troubles, server.wanted, server.paid = [], None, 0
        server.held, server.released = None, threading.Event()
        server.url = f"http://{host}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def server():
    with serving() as server:
        yield server


@pytest.fixture
def pauses(monkeypatch):
    """A clock that jumps, and the list of its jumps."""
    taken = []
    clock = SimpleNamespace(monotonic=lambda: 1 + sum(taken), perf_counter=time.perf_counter)
    monkeypatch.setattr(patience, "time", clock)
    monkeypatch.setattr(patience, "_sleep", lambda seconds, supervisor: taken.append(seconds))
    return taken


def protocol_error(kind, message="no"):
    return json.dumps({"error": {"type": kind, "message": message}})


def thrown(what):
    """As UM-Bridge's C++ server and its load balancer answer."""
    return 500, "", {"EXCEPTION_WHAT": what}


LOST = thrown("POST Evaluate failed with error type 'Read'")
MISMATCH = "Input size mismatch! In input 0 model expected size 2 but got 1"
CUT_SHORT = (200, '{"output": [[1', {"Content-Length": 99})
PASSING = [*((status,) for status in (408, 429, 502, 503, 504)), "dies", CUT_SHORT, (200, "<html>Sign in")]
LASTING = [(401,), (403,), (404,), (413,), (400, protocol_error("ModelNotFound")), (400, "<html>")]
PASSING += [LOST, thrown("GET Info failed with error type 'Connection'")]
LASTING += [thrown("Model server returned error of type ModelNotFound, message: no")]


@pytest.mark.parametrize("trouble", PASSING, ids=str)
def test_a_server_is_waited_for_with_growing_pauses(server, pauses, tmp_path, trouble):
    server.troubles = [trouble] * 4
    assert evaluate(build(tmp_path, umbridge=server.url), tmp_path, 5).g == -3
    assert pauses == sorted(pauses)
    assert pauses[3] > 4 * pauses[0]


@pytest.mark.parametrize("trouble", PASSING + LASTING, ids=str)
def test_a_server_that_stays_in_trouble_stops_the_analysis(server, pauses, tmp_path, trouble):
    server.troubles = [trouble] * 99
    with pytest.raises(ModelError):
        evaluate(build(tmp_path, umbridge=server.url), tmp_path)
    assert sum(pauses) == pytest.approx(60 if trouble in PASSING else 0)


@pytest.mark.parametrize(
    "trouble", [(500,), (400, protocol_error("InvalidInput", "u < 0")), (200, '{"output": [[None]] }')]
)
def test_the_models_own_failure_is_a_failed_run(server, tmp_path, trouble):
    server.troubles = [trouble]
    assert evaluate(build(tmp_path, umbridge=server.url), tmp_path).g is None


@pytest.mark.parametrize(
    "what",
    ["negative Jacobian", "Response JSON could not be parsed. Response body: '500 Internal Server Error\\n'"],
)
def test_the_cause_in_a_header_is_shown(server, tmp_path, what):
    server.troubles = [thrown(what)]
    assert what[:40] in evaluate(build(tmp_path, umbridge=server.url), tmp_path).error


def test_lost_jobs_are_no_failures(server, pauses, tmp_path):
    keys = {"inputs": {"u": NORMAL}, "method": "standard", "samples_per_level": 50}
    server.troubles = [None, None, LOST] * 20
    served = analyse({"limit_state": {"umbridge": server.url, "on_error": "fail"}, "output": "a", **keys})
    assert served.pf == analyse({"limit_state": {"expression": "2 - u"}, "output": "b", **keys}).pf


@pytest.mark.parametrize(
    "trouble",
    [
        (400, protocol_error("InvalidInput", MISMATCH)),
        thrown(f"Model server returned error of type InvalidInput, message: {MISMATCH}"),
    ],
)
def test_a_size_mismatch_is_a_config_error(server, tmp_path, trouble):
    server.troubles = [trouble]
    with pytest.raises(ModelError, match="expected size 2 but got 1") as caught:
        evaluate(build(tmp_path, umbridge=server.url, on_error="fail"), tmp_path)
    assert caught.value.exit_code == 2


def test_a_job_in_a_queue_is_waited_for_aloud(server, tmp_path, monkeypatch):
    said, server.held = [], "/ModelInfo"
    monkeypatch.setattr(umbridge, "QUIET_SECONDS", 0.2)
    monkeypatch.setattr(building, "_LEAST_HANDSHAKE_SECONDS", 0.1)
    with pytest.raises(SettingError, match=r"didn't answer /\w+ within 0.1 s.*try_again.patience"):
        build(tmp_path, umbridge=server.url, try_again={"patience": 0})

    def notice(text, topic):
        said.append(text)
        if "/ModelInfo" in text:
            server.released.set()

    monkeypatch.setattr(umbridge, "notice", notice)
    assert evaluate(build(tmp_path, umbridge=server.url), tmp_path).g == 1
    assert "may be in a queue" in said[-1]


def test_retry_after_is_heeded(server, pauses, tmp_path):
    model = build(tmp_path, umbridge=server.url)
    date = email.utils.formatdate(time.time() + 40, usegmt=True)
    server.troubles = [(429, "", {"Retry-After": 7}), (503, "", {"Retry-After": date})]
    assert evaluate(model, tmp_path).g == 1
    assert pauses == [7, pytest.approx(40, abs=10)]
    server.troubles = [(429, "", {"Retry-After": 3600})]
    with pytest.raises(ModelError, match=r"pause of 3600 s, past the 60 s of limit_state\.try_again"):
        evaluate(model, tmp_path)


def test_a_server_may_restart(tmp_path, monkeypatch):
    with serving() as server:
        model = build(tmp_path, umbridge=server.url)
    with contextlib.ExitStack() as stack:
        monkeypatch.setattr(
            patience, "_sleep", lambda *_: stack.enter_context(serving(port=server.server_port))
        )
        assert evaluate(model, tmp_path).g == 1


def test_a_stop_ends_the_waiting(server, tmp_path):
    server.troubles = [(429, "", {"Retry-After": 50})]
    stopper = threading.Thread(target=lambda: (wait_until(lambda: not server.troubles), processes.stop_all()))
    stopper.start()
    with pytest.raises(processes.Stopped):
        evaluate(build(tmp_path, umbridge=server.url), tmp_path)
    stopper.join()


def test_trouble_and_a_move_to_another_host_change_neither_answer_nor_cost(pauses, tmp_path, monkeypatch):
    monkeypatch.setenv("MODEL_TOKEN", SECRET)
    keys = {"inputs": {"u": NORMAL}, "method": "standard", "samples_per_level": 50}

    def run(server):
        model = {"umbridge": server.url, "on_error": "fail", "token_variable": "MODEL_TOKEN"}
        return analyse({"limit_state": model, "output": tmp_path / "out", **keys})

    with serving() as first, serving("127.0.0.2") as second:
        first.wanted = second.wanted = ("Authorization", f"Bearer {SECRET}")
        first.troubles = [None, (429,), "dies"] * 10 + [(404,)]
        with pytest.raises(ModelError, match="HTTP 404"):
            run(first)
        result = run(second)
    exact = analyse({"limit_state": {"expression": "2 - u"}, "output": tmp_path / "exact", **keys})
    assert result.pf == exact.pf
    assert (first.paid, first.paid + second.paid) == (10, exact.report["summary"]["calls_total"])
    assert not [path for path in tmp_path.rglob("*.*") if SECRET.encode() in path.read_bytes()]


def test_a_token_is_sent_and_never_shown(server, tmp_path, monkeypatch):
    keys = {"umbridge": server.url, "token_variable": "MODEL_TOKEN", "token_header": "X-Key"}
    server.wanted = ("X-Key", SECRET)
    with pytest.raises(SettingError, match="MODEL_TOKEN is not set"):
        build(tmp_path, **keys)
    for wrong in (f"{SECRET}-old", f"{SECRET}\nmore"):
        monkeypatch.setenv("MODEL_TOKEN", wrong)
        with pytest.raises(SettingError, match="token") as caught:
            build(tmp_path, **keys)
        assert SECRET not in str(caught.value)
    monkeypatch.setenv("MODEL_TOKEN", SECRET + "\n")
    model = build(tmp_path, **keys)
    assert evaluate(model, tmp_path).g == 1
    assert SECRET.encode() not in pickle.dumps(model)


def flaky(folder, times, trouble, **keys):
    """A solver that has the trouble so many times, and then prints 1."""
    count = folder / "count"
    script(
        folder / "solver",
        f"echo >> '{count}'; [ $(wc -l < '{count}') -gt {times} ] || {{ {trouble}; }}; echo 1",
    )
    return build(folder, command="./solver", **keys)


@pytest.mark.parametrize(
    "trouble", ["exit 75", "echo 'Error: NO SEAT left' >&2; exit 1", "echo no seat > job.log; exit 0"]
)
def test_a_licence_is_waited_for(tmp_path, pauses, trouble):
    keys = {"try_again": {"exit_codes": 75, "messages": "no seat", "patience": 100}}
    assert evaluate(flaky(tmp_path, 5, trouble, **keys), tmp_path).g == 1
    assert len(pauses) == 5
    with pytest.raises(ModelError, match="outlasted the 100 s"):
        evaluate(flaky(tmp_path, 99, trouble, **keys), tmp_path)
    assert len(list((tmp_path / "runs").iterdir())) == 1
    assert evaluate(flaky(tmp_path, 99, "exit 3", **keys), tmp_path).g is None


@pytest.mark.parametrize("trouble", ["kill -KILL $$", "kill -USR1 $$", "exit 137"])
def test_a_kill_is_the_points_fault_only_three_times_in_a_row(tmp_path, pauses, trouble):
    assert evaluate(flaky(tmp_path, 2, trouble), tmp_path).g == 1
    run = evaluate(flaky(tmp_path, 6, trouble), tmp_path)
    assert "3 times in a row" in run.error
    assert Path(run.folder).is_dir()


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("echo 1 > /dev/full || cat /dev/zero > /dev/full || exit 1", "disk is full"),
        ("no-such-solver || exit", "didn't start"),
    ],
)
def test_a_full_disk_or_a_missing_program_stops(tmp_path, monkeypatch, trouble, cause):
    monkeypatch.setenv("LC_ALL", "C")
    with pytest.raises(ModelError, match=cause):
        evaluate(flaky(tmp_path, 1, trouble), tmp_path)


def test_a_result_on_a_full_disk_may_be_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    with pytest.raises(ModelError, match="is full"):
        evaluate(build(tmp_path, command="cat"), tmp_path)


def test_a_function_has_the_same_rules(pauses):
    def outcome(*errors):
        waiting = list(errors)

        def function(x):
            if waiting:
                raise waiting.pop()
            return 1

        model = CallableModel(
            function, False, patience=patience.Patience(messages=("no seat", "waiting.pop"))
        )
        return model.evaluate(np.zeros((1, 1)), Path())[0].g

    assert outcome(MemoryError(), MemoryError(), RuntimeError("No seat")) == 1
    assert outcome(*[MemoryError()] * 3) is outcome(RuntimeError("diverged")) is None
    with pytest.raises(ModelError, match="disk is full"):
        outcome(OSError(28, "No space left on device"))


def test_a_python_file_outlives_a_kill(tmp_path, pauses):
    (tmp_path / "m.py").write_text(
        "import os, pathlib\ndef g(x):\n    mark = pathlib.Path(__file__).with_name('mark')\n"
        "    if not mark.exists():\n        mark.touch()\n        os.kill(os.getpid(), 9)\n    return 4"
    )
    assert evaluate(build(tmp_path, python="m.py:g"), tmp_path).g == 4
