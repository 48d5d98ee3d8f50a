"""A small analysis of an external program that logs its calls and can be held at any of them."""

import contextlib
import json
import os
import subprocess
from pathlib import Path

import yaml

from localsus_cli import analyse
from tests.programs import script, wait_until
from tests.support import LOCALSUS, NORMAL, Forked

# From call number `hold` on, it waits until that file is gone. Where a exceeds `crash`, it fails.
_SOLVER = """\
cd "{folder}"
read a b
echo "$a $b" >> calls.log
if read limit < hold && [ "$(wc -l < calls.log)" -ge "$limit" ]; then
  echo $$ >> held.log
  while [ -e hold ]; do sleep 0.05; done
fi 2> /dev/null
read crash < crash
exec awk -v a="$a" -v b="$b" -v crash="$crash" 'BEGIN {{
  if (a + 0 > crash + 0) {{ print "diverged" > "/dev/stderr"; exit 1 }}
  printf "%.17g\\n", 2.5 - a - 0.1 * b * b }}'
"""


def g(a, b):
    return 2.5 - a - 0.1 * b * b


class Case:
    def __init__(self, folder, **keys):
        self.folder = folder
        self.config = folder / "case.yaml"
        self.output = folder / "out"
        self.journal = self.output / "journal.jsonl"
        self.solver = script(folder / "solver.sh", _SOLVER.format(folder=folder))
        self.crash_above(1e9)
        defaults = {
            "limit_state": {"command": "./solver.sh"},
            "inputs": {"a": NORMAL, "b": NORMAL},
            "method": "standard",
            "samples_per_level": 30,
            "p0": 0.2,
            "output": "out",
        }
        self.config.write_text(yaml.safe_dump(defaults | keys, sort_keys=False))

    def run(self, overrides=None, **settings):
        return analyse(self.config, overrides, **settings)

    @contextlib.contextmanager
    def started(self, *flags, **options):
        """The command line, in the background. Its stderr goes to `self.stderr()`.

        With any of `subprocess.Popen`'s options it starts from nothing, and is otherwise forked.
        """
        arguments, log = ["run", self.config, *map(str, flags)], self.folder / "stderr.log"
        with log.open("w") as file:
            if options:
                process = subprocess.Popen(
                    [*LOCALSUS, *arguments], stdout=subprocess.DEVNULL, stderr=file, **options
                )
            else:
                process = Forked(arguments, Path.cwd(), Path(os.devnull), log)
        try:
            yield process
        finally:
            process.terminate()
            process.wait(120)

    def stderr(self):
        return (self.folder / "stderr.log").read_text()

    def crash_above(self, limit):
        (self.folder / "crash").write_text(f"{limit}\n")

    def hold_from(self, call):
        (self.folder / "held.log").unlink(missing_ok=True)
        (self.folder / "hold").write_text(f"{call}\n")

    def held(self, count=1):
        """The process ids of the waiting solvers, once there are `count`."""
        wait_until(lambda: len(self._lines("held.log")) >= count)
        return self._lines("held.log")

    def release(self):
        (self.folder / "hold").unlink()

    def calls(self):
        return self._lines("calls.log")

    def recorded(self):
        """The journal's whole lines, below its header."""
        return [json.loads(line) for line in self._lines("out/journal.jsonl")[1:]]

    def report(self):
        return json.loads((self.output / "report.json").read_text())

    def _lines(self, name):
        path = self.folder / name
        return path.read_text().split("\n")[:-1] if path.exists() else []


def outcome(report):
    """All of a report that does not depend on where and how fast it ran."""
    runs = [{key: value for key, value in run.items() if key != "seconds"} for run in report["runs"]]
    summary = {key: value for key, value in report["summary"].items() if "seconds" not in key}
    return summary, runs, report["warnings"]


def unbroken(**settings):
    """The outcome of `Case`, with its model as a function."""
    defaults = {
        "inputs": {"a": NORMAL, "b": NORMAL},
        "method": "standard",
        "samples_per_level": 30,
        "p0": 0.2,
    }
    return outcome(analyse(lambda x: g(*x), **defaults | settings).report)
