"""The method's own time and memory: python -m benchmarks.speed [TABLE ...]

Needs a quiet machine. Most of its eight minutes pass while OpenTURNS waits for a sleeping model.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.pages import markdown_table, update_page
from localsus_cli.models.benchmarks import make_benchmark

ROOT = Path(__file__).parent.parent
LOCALSUS = ["-m", "localsus_cli"]
SLOW_MODEL = """
import time
from localsus_cli.models.benchmarks import make_benchmark

def many(points):
    time.sleep(0.05 * len(points))
    return make_benchmark({name!r})(points)

def g(x):
    return many(x[None])[0]

if __name__ == "__main__":
    from benchmarks.peers import openturns_subset
    print(openturns_subset(many, 2, 0).pf)
"""
SLOW_CONFIG = """
limit_state: {python: model.py:g}
inputs: {x: {distribution: normal, mean: 0, std: 1, size: 2}}
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str

    @property
    def summary(self) -> dict:
        return json.loads(self.output)["summary"]


def timed(*arguments: str, files: dict[str, str] | None = None) -> Timing:
    """A whole Python process, started in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        for name, text in (files or {}).items():
            Path(folder, name).write_text(text)
        started = time.perf_counter()
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=output, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, arguments)
        output.seek(0)
        return Timing(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read())


def bench(example: str, *flags: str) -> list[str]:
    return [*LOCALSUS, "bench", "--example", example, "--json", "--quiet", *flags]


def start_up_table() -> str:
    commands = {
        'python -c "import gpytorch"': ["-c", "import gpytorch"],
        "localsus --help": [*LOCALSUS, "--help"],
        "localsus bench --example four-branch --method standard": bench(
            "four-branch", "--method", "standard"
        ),
        "localsus bench --example four-branch": bench("four-branch"),
        "localsus bench --example oscillator": bench("oscillator"),
    }
    # In turns, so that a slow spell of the machine hits all alike.
    turns = [[timed(*arguments).cpu_seconds for arguments in commands.values()] for _ in range(5)]
    medians = [statistics.median(column) for column in zip(*turns, strict=True)]
    rows = [
        [f"`{label}`", f"{seconds:.2f}", f"{seconds / medians[0]:.2f}"]
        for label, seconds in zip(commands, medians, strict=True)
    ]
    return markdown_table(["Whole process", "CPU seconds", "Over the import"], rows)


def slow_model_table() -> str:
    files = {
        name: {"model.py": SLOW_MODEL.format(name=name), "slow.yaml": SLOW_CONFIG}
        for name in ("linear", "four-branch")
    }
    ours = [timed(*LOCALSUS, "run", "slow.yaml", "--json", "--quiet", files=each) for each in files.values()]
    with ThreadPoolExecutor() as pool:
        theirs = list(pool.map(lambda each: timed("model.py", files=each), files.values()))
    rows = []
    for name, own, other in zip(files, ours, theirs, strict=True):
        errors = [pf / make_benchmark(name).reference - 1 for pf in (own.summary["pf"], float(other.output))]
        cells = [
            f"{run.seconds:.1f} s, {error:+.0%}" for run, error in zip((own, other), errors, strict=True)
        ]
        rows.append([f"`{name}`", *cells, f"{other.seconds / own.seconds:.0f}"])
    return markdown_table(
        ["Problem", "localsus: time, error", "OpenTURNS: time, error", "Times shorter"], rows
    )


def prediction_table() -> str:
    seconds = json.loads(timed("-m", "benchmarks.prediction", "proposals").output)
    fastest = min(seconds.values())
    rows = [[label, f"{1e3 * value:.1f}", f"{value / fastest:.0f}"] for label, value in seconds.items()]
    return markdown_table(["100 proposals", "Milliseconds", "Relative"], rows)


def scale_table() -> str:
    rows = []
    for label, flags in {
        "`linear`, d = 100": ["--dimension", "100"],
        "`linear`, d = 1000": ["--dimension", "1000"],
        "`linear`, d = 100, N = 10,000": ["--dimension", "100", "--set", "samples_per_level=10000"],
    }.items():
        run = timed(*bench("linear", *flags))
        result = f"{run.summary['calls_total']} calls, error {run.summary['relative_error']:+.0%}"
        rows.append([label, f"{run.seconds:.1f}", f"{run.megabytes:.0f}", result])
    for size in (1000, 10_000):
        run = timed("-m", "benchmarks.prediction", str(size))
        label = f"Fit to {size:,} points in 10 inputs, predict 100,000"
        rows.append([label, f"{run.seconds:.1f}", f"{run.megabytes:.0f}", run.output.strip()])
    return markdown_table(["Whole process", "Seconds", "Peak MB", "Result"], rows)


def main() -> None:
    tables = {
        "start-up": start_up_table,
        "prediction": prediction_table,
        "scale": scale_table,
        "slow-model": slow_model_table,
    }
    for name in sys.argv[1:] or tables:
        update_page("benchmarks.md", {name: tables[name]()})


if __name__ == "__main__":
    main()
