"""A holder that stalls, and loses its folder to a process on another host."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from localsus_cli.execution import lock

# A host whose kernel locks hold for itself only. It confirms once per line that it reads.
FIRST = """
import pathlib, socket, sys, time
from localsus_cli.errors import ModelError
from localsus_cli.evaluation import lock

lock.fcntl.flock = lambda file, operation: None
lock.BEAT_SECONDS = 0.002
socket.gethostname = lambda: "first"
with lock.hold_folder(pathlib.Path()) as tenure:
    while sys.stdin.readline():
        time.sleep(20 * lock.BEAT_SECONDS)
        try:
            tenure.confirm()
            print("ours", flush=True)
        except ModelError as error:
            print(repr(error), flush=True)
"""


def confirm(process):
    print(file=process.stdin, flush=True)
    return process.stdout.readline().strip()


@pytest.fixture
def stalled(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.01)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FIRST], text=True, **pipes) as process:
        try:
            assert confirm(process) == "ours"
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
            yield process
        finally:
            process.kill()


def test_the_first_stops_when_it_wakes_and_leaves_the_second_alone(tmp_path, stalled):
    with lock.hold_folder(tmp_path) as second:
        stalled.send_signal(signal.SIGCONT)
        assert f"(process {os.getpid()} on {socket.gethostname()}) took over" in confirm(stalled)
        second.confirm()
        stalled.stdin.close()
        assert stalled.wait(60) == 0
        second.confirm()
        assert json.loads((tmp_path / lock.HOLDER_FILE).read_text())["pid"] == os.getpid()


def test_the_first_stops_also_when_the_second_has_come_and_gone(tmp_path, stalled):
    with lock.hold_folder(tmp_path):
        pass
    stalled.send_signal(signal.SIGCONT)
    assert "no longer holds" in confirm(stalled)
    assert not (tmp_path / lock.HOLDER_FILE).exists()


def test_a_stall_that_nobody_used_does_no_harm(stalled):
    stalled.send_signal(signal.SIGCONT)
    assert confirm(stalled) == "ours"
