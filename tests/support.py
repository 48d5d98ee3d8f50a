"""Helpers for tests that use localsus as a user does."""

import atexit
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from localsus_cli.cli.app import main

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
FIXTURES = ROOT / "tests" / "fixtures"
LOCALSUS = [sys.executable, "-m", "localsus_cli"]
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
_MOST_SECONDS = 600

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [f"localsus_cli.{name}" for name in ("cli.app", "analysis", "methods.local.run", "reports.html.pages")]
)


def localsus(*arguments, cwd, **options):
    """The command, in a process of its own that is forked with the imports done.

    With any of `subprocess.run`'s options, such as `env`, it starts from nothing.
    """
    arguments = [*map(str, arguments)]
    if options:
        command = [*LOCALSUS, *arguments]
        return subprocess.run(
            command, cwd=cwd, capture_output=True, text=True, timeout=_MOST_SECONDS, **options
        )
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdout", "stderr")]
        process = Forked(arguments, cwd, *streams)
        try:
            code = process.wait(_MOST_SECONDS)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, code, *map(Path.read_text, streams))


class Forked:
    """The running command, with as much of `subprocess.Popen` as the tests need."""

    def __init__(self, arguments, cwd, stdout, stderr):
        self._process = _FORKS.Process(
            target=_run_forked, args=([*map(str, arguments)], cwd, dict(os.environ), (stdout, stderr))
        )
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=_MOST_SECONDS):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("localsus", timeout)
        return self.returncode


def _run_forked(arguments, cwd, environment, streams):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(streams, 1):
        with path.open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv = ["localsus", *arguments]
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # multiprocessing leaves without them
