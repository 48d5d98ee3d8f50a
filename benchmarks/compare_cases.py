"""The fixed-seed cases of `compare_reports`. They use the public interface alone, so any release runs them.

python -P benchmarks/compare_cases.py FOLDER CASE...
"""

import contextlib
import csv
import io
import json
import os
import shutil
import sys
import threading
import time
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import yaml

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
PAIR = {"a": NORMAL, "b": NORMAL}
ROD = {
    "F": {"distribution": "gumbel", "mean": 100, "cov": 0.1},
    "A": {"distribution": "lognormal", "mean": 1, "cov": 0.05},
    "fy": {"distribution": "lognormal", "mean": 160, "cov": 0.05},
}
SMALL = {"method": "standard", "samples_per_level": 50, "p0": 0.2}

PARABOLA = "def g(x):\n    return 2.5 - x[0] - 0.1 * x[1] ** 2\n"
CRASHING = PARABOLA.replace(":\n", ":\n    if x[1] > 2:\n        raise RuntimeError('diverged')\n")
ROD_MODEL = "def g(x):\n    return {'s': x[0] / x[1], 'sway': [0.01 * x[0], 0.012 * x[0] * x[1]]}\n"
ROD_KEYS = {
    "responses": ["s", "sway"],
    "model_inputs": ["F", "A"],
    "g": {"yield": "fy - s", "drift": "1.8 - abs(sway)"},
}

CASES = {}


def case(function):
    CASES[function.__name__.replace("_", "-")] = function
    return function


def write(name, text):
    Path(name).write_text(text)
    Path(name).chmod(0o755)


def configure(limit_state, inputs=None, **keys):
    config = {"limit_state": limit_state, "output": "out"} | ({"inputs": inputs} if inputs else {}) | keys
    write("case.yaml", yaml.safe_dump(config, sort_keys=False))


def localsus(*arguments):
    """Runs a command in this process, notes what it prints in printed.txt, and returns its exit code."""
    from localsus_cli.cli.app import main

    sys.argv = ["localsus", *arguments]
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    with Path("printed.txt").open("a") as log:
        log.write(f"$ {' '.join(sys.argv)}\n{printed.getvalue()}exit code {code}\n")
    return code


def run(*flags):
    return localsus("run", "case.yaml", "--quiet", *flags)


def keep(name):
    """Copies the output folder, before a next step writes over it."""
    shutil.copytree("out", name)


def python_model(source, inputs=PAIR, model_keys=None, **keys):
    write("model.py", source)
    configure({"python": "model.py:g"} | (model_keys or {}), inputs, **keys)


def cut_journal(lines):
    """Leaves what a killed analysis would: the start of its journal, with a torn last line."""
    kept = Path("out/journal.jsonl").read_text().splitlines(keepends=True)[: lines + 2]
    shutil.move("out", "unbroken")
    Path("out").mkdir()
    Path("out/journal.jsonl").write_text("".join(kept)[:-20])


@case
def standard():
    localsus("bench", "--example", "four-branch", "--method", "standard", "--seed", "1", "-q", "-o", "out")
    localsus("report", "out")


@case
def monte_carlo():
    configure(
        {"expression": "fy - F/A"}, ROD, method="monte-carlo", target_beta=3, correlation=[["F", "A", 0.3]]
    )
    run()


@case
def published():
    configure({"benchmark": "linear"}, method="published", samples_per_level=200)
    run()


@case
def local():
    configure({"benchmark": "four-branch"}, target_beta=2.5)
    run()


@case
def many_inputs():
    configure({"benchmark": "linear", "dimension": 30}, seed=2)
    run()


@case
def not_reached():
    configure({"expression": "30 - a"}, PAIR, **SMALL, max_levels=3, target_pf=0.1)
    run()


@case
def capped():
    python_model(PARABOLA, max_calls=15, target_beta=2)
    run()


@case
def criteria():
    margins = {"first": "2 - a", "second": "2.2 - b", "third": "2.4 - c"}
    configure(
        {"expression": margins, "system": "atleast(2, first, second, third)"},
        PAIR | {"c": NORMAL},
        target_pf=1e-2,
    )
    run()
    for method in ("standard", "monte-carlo"):
        run("--method", method, "--output", method)


@case
def hidden_minimum():
    python_model("def g(x):\n    return min(3 - x[0], 1e6 * (2.8 - x[1]))\n", target_beta=2)
    run()
    run("--method", "standard", "--set", "samples_per_level=200", "--output", "standard")


@case
def stop_at_verdict():
    python_model(PARABOLA, target_beta=1.5, stop_at_verdict=True)
    run()


@case
def responses():
    from localsus_cli import analyse

    def model(x):
        return {"s": x[0] / x[1], "sway": [0.01 * x[0], 0.012 * x[0] * x[1]]}

    analyse(model, inputs=ROD, **ROD_KEYS, target_beta=2.5, output="out")
    result = analyse(model, inputs=ROD, **ROD_KEYS, **SMALL)
    write("returned.json", json.dumps(result.report))


@case
def gradients():
    from localsus_cli import analyse

    def model(x):
        return 3 - x[:, :3].sum(axis=1) / 2, np.tile([-0.5] * 3 + [0] * 5, (len(x), 1))

    analyse(model, inputs={"x": NORMAL | {"size": 8}}, gradient=True, vectorized=True, output="out")


@case
def command():
    write("solver.sh", "#!/bin/sh\nawk '{ printf \"%.17g\\n\", 2.5 - $1 - 0.1 * $2 * $2 }'\n")
    configure({"command": "./solver.sh"}, PAIR, **SMALL)
    localsus("check", "case.yaml")
    run()
    run("--workers", "2", "--output", "two-workers")


@case
def deck():
    write("rod.dat", "{{F}} {{A:.8f}}\n")
    write("solver.sh", "#!/bin/sh\nawk '{ printf \"t,s\\n0,0\\n1,%.17g\\n\", $1 / $2 }' rod.dat > rod.csv\n")
    outputs = {"s": {"file": "rod.csv", "column": "s", "row": "max"}}
    configure({"command": "./solver.sh", "templates": ["rod.dat"], "outputs": outputs, "g": "fy - s"}, ROD)
    localsus("check", "case.yaml")
    run()


@case
def dakota():
    formula = 'NR == 2 { F = $1 } NR == 3 { printf "%.17g s\\n", F / $1 }'
    write("driver.sh", f'#!/bin/sh\nawk \'{formula}\' "$1" > "$2"\n')
    configure(
        {"command": "./driver.sh", "protocol": "dakota", "responses": ["s"], "g": "fy - s"}, ROD, **SMALL
    )
    run()


class _Server(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer({"protocolVersion": 1.0, "models": ["forward"]})

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        ((a, b),) = request.get("input", [[0, 0]])
        sizes = {"inputSizes": [2], "outputSizes": [1]}
        self.answer(sizes | {"support": {"Evaluate": True}, "output": [[2.5 - a - 0.1 * b * b]]})

    def answer(self, content):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@case
def umbridge():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Server) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        configure({"umbridge": f"http://127.0.0.1:{server.server_port}"}, PAIR, **SMALL)
        run()
        server.shutdown()


@case
def manual():
    configure({"manual": True}, PAIR, batch_size=16)
    while run() == 5:
        with Path("out/pending.csv").open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        lines = [f"{row['id']},{row['a']},{row['b']},{2.5 - float(row['a'])}\n" for row in rows]
        Path("out/pending.csv").write_text("id,a,b,g\n" + "".join(lines))


@case
def crashes_fail():
    python_model(CRASHING, model_keys={"on_error": "fail"}, target_beta=1.5)
    run()
    run("--method", "standard", "--set", "samples_per_level=100", "--output", "standard")


@case
def crashes_safe():
    python_model(CRASHING, model_keys={"on_error": "safe"}, target_beta=1.5)
    run()
    run("--method", "standard", "--set", "samples_per_level=100", "--output", "standard")


@case
def crashes_abort():
    python_model(CRASHING, **SMALL)
    run()
    localsus("report", "out")


@case
def repeats():
    python_model(ROD_MODEL, ROD, ROD_KEYS, **SMALL, repeats=3, target_beta=2)
    run()
    for index in "012":
        run("--repeat-index", index, "--output", "array")
    localsus("merge", "array")


@case
def follow_up():
    python_model(ROD_MODEL, ROD, ROD_KEYS)
    run()
    keep("first")
    run("--set", "inputs.fy.mean=170")
    keep("second")
    run()


@case
def earlier_runs():
    points = np.random.default_rng(0).normal(0, 2, (30, 2))
    write("old.csv", "a,b,g\n" + "".join(f"{a},{b},{2.5 - a - 0.1 * b**2}\n" for a, b in points))
    python_model(PARABOLA, earlier_runs=["old.csv"])
    run()
    run("--set", "earlier_runs=[out]", "--set", "inputs.a.mean=0.2", "--output", "from-folder")


@case
def sweep():
    python_model("def g(x):\n    return x[2] - x[0] - 0.1 * x[1] ** 2\n", PAIR | {"c": 2.5}, target_beta=2.5)
    localsus("sweep", "case.yaml", "--vary", "inputs.c=2.5,3,3.5", "--quiet")
    localsus("report", "out")


@case
def solve():
    python_model(ROD_MODEL, ROD, ROD_KEYS | {"g": "fy - s"})
    localsus("solve", "case.yaml", "--vary", "inputs.fy.mean=140:200", "--beta", "3", "--quiet")
    configure({"expression": "c - a"}, PAIR | {"c": 2}, method="standard")
    localsus("solve", "case.yaml", "--vary", "inputs.c=1:4", "--pf", "1e-3", "--quiet", "-o", "formula")


@case
def bench_grid():
    localsus("bench", "--example", "linear", "--method", "standard", "--set", "p0=0.1,0.2", "-q", "-o", "out")


@case
def resume():
    python_model(PARABOLA)
    run()
    cut_journal(15)
    run()


@case
def resume_without_replay():
    python_model(PARABOLA)
    run()
    cut_journal(20)
    run("--set", "batch_size=7")
    python_model(PARABOLA, **SMALL)
    run("--output", "standard")
    run("--output", "standard", "--set", "p0=0.3")


def main(folder, names):
    for name in names:
        place = Path(folder, name)
        shutil.rmtree(place, ignore_errors=True)
        place.mkdir(parents=True)
        os.chdir(place)
        start = time.process_time()
        try:
            CASES[name]()
        except Exception:
            traceback.print_exc()
        else:
            Path("finished").touch()
        print(f"  ran {name} in {time.process_time() - start:.1f} CPU seconds", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
