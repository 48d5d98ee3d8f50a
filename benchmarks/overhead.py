"""What localsus adds to each call of an external program, journal included.

    python -m benchmarks.overhead [--calls 2000] [--folder DIR]

Whole `localsus run` processes of two lengths are timed, so that start-up drops out, and from their
time per call that of starting the same program directly is taken away.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.pages import markdown_table, update_page

FEW_CALLS = 100
MODELS = {
    "stdin and stdout": ({"command": "cat"}, ["cat"]),
    "template, file and regex": (
        {
            "command": "cp deck.inp result.txt",
            "templates": ["deck.inp"],
            "files": ["mesh.inp"],
            "outputs": {"tip": {"file": "result.txt", "regex": r"^tip = (\S+)"}},
            "g": "tip",
            "timeout": 60,
        },
        ["cp", "deck.inp", "direct.txt"],
    ),
}


def time_analysis(folder: Path, limit_state: dict, calls: int) -> tuple[float, int]:
    config = {
        "limit_state": limit_state,
        "inputs": {"u": {"distribution": "normal", "mean": 0, "std": 1}},
        "method": "standard",  # P_F is 0.5, so one level is all
        "samples_per_level": calls,
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    shutil.rmtree(folder / "results", ignore_errors=True)
    command = [sys.executable, "-m", "localsus_cli", "run", "config.yaml", "--json", "--quiet"]
    start = time.perf_counter()
    report = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout
    return time.perf_counter() - start, json.loads(report)["summary"]["calls_total"]


def time_program(folder: Path, words: list[str], calls: int) -> float:
    command = [shutil.which(words[0]), *words[1:]]
    start = time.perf_counter()
    for _ in range(calls):
        subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    return (time.perf_counter() - start) / calls


def measure(folder: Path, limit_state: dict, words: list[str], calls: int) -> tuple[float, float]:
    """Seconds per call through localsus, and directly."""
    short, few = time_analysis(folder, limit_state, FEW_CALLS)
    long, many = time_analysis(folder, limit_state, FEW_CALLS + calls)
    return (long - short) / (many - few), time_program(folder, words, calls)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--calls", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3, help="the median counts")
    parser.add_argument("--folder", type=Path, default=Path(), help="on the disk to measure")
    arguments = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        (folder / "deck.inp").write_text("* a line of the deck\n" * 200 + "tip = {{u}}\n")
        (folder / "mesh.inp").write_text("1, 0.0, 0.0, 0.0\n" * 5000)
        for label, (limit_state, words) in MODELS.items():
            trials = [measure(folder, limit_state, words, arguments.calls) for _ in range(arguments.repeats)]
            through, alone = (1000 * statistics.median(times) for times in zip(*trials, strict=True))
            rows.append([label, *(f"{cost:.1f} ms" for cost in (through, alone, through - alone))])
    header = ["Model", "Through localsus", "Program alone", "Overhead"]
    update_page("models.md", {"overhead": markdown_table(header, rows)})


if __name__ == "__main__":
    main()
