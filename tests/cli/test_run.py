"""`run` and `bench` as a user meets them: streams, flags and exit codes."""

import json
import os
import pty
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import yaml

from localsus_cli.models.benchmarks import BENCHMARKS
from localsus_cli.version import __version__
from tests.support import LOCALSUS, NORMAL, localsus

QUICK = ("bench", "--example", "linear", "--method", "standard")


def write_config(folder, limit_state, **keys):
    config = {"limit_state": limit_state, "inputs": {"u": NORMAL}, "method": "standard", **keys}
    (folder / "case.yaml").write_text(yaml.safe_dump(config))


def imported_by(*arguments, cwd):
    command = [sys.executable, "-X", "importtime", *LOCALSUS[1:], *arguments]
    lines = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_imports_nothing_heavy(tmp_path):
    modules = imported_by("--help", cwd=tmp_path)
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "pydantic", "torch", "matplotlib"}


def test_standard_imports_no_torch(tmp_path):
    modules = imported_by(*QUICK, cwd=tmp_path)
    assert "numpy" in modules
    assert not modules & {"torch", "gpytorch", "matplotlib", "distributed", "scipy.stats"}


@pytest.mark.parametrize("module", ["models.python.host", "workers.processes"])
def test_a_worker_starts_without_scipy(module):
    program = f"import sys, localsus_cli.{module}; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.split()
    assert "numpy" in modules
    assert not {"scipy", "pydantic", "torch"} & set(modules)


def test_version(tmp_path):
    assert localsus("--version", cwd=tmp_path).stdout == f"localsus {__version__}\n"


def test_the_summary_goes_to_stdout_and_plain_progress_to_stderr(tmp_path):
    done = localsus(*QUICK, cwd=tmp_path)
    summary = json.loads((tmp_path / "results/linear/report.json").read_text())["summary"]
    assert done.returncode == 0
    for words in (
        "95% interval",
        f"{summary['beta']:.3f}",
        f"{summary['calls_total']:,}",
        "levels",
        "3.17e-5",
    ):
        assert words in done.stdout
    assert "level 2, threshold" in done.stderr
    assert "threshold" not in done.stdout
    assert "\x1b" not in done.stdout + done.stderr


def test_a_terminal_gets_a_live_display_and_warnings_in_whole_words(tmp_path):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "80"}
    process = subprocess.Popen(
        [*LOCALSUS, *QUICK, "--set", "max_calls=4000"],
        cwd=tmp_path,
        stdout=terminal,
        stderr=terminal,
        env=environment,
    )
    os.close(terminal)
    shown = b""
    with os.fdopen(screen, "rb", buffering=0) as reader, pytest.raises(OSError, match="Input/output"):
        while True:
            shown += reader.read(4096)
    assert process.wait() == 0
    hide_cursor, show_cursor = b"\x1b[?25l", b"\x1b[?25h"
    assert shown.index(hide_cursor) < shown.index(show_cursor) < shown.index(b"95% interval")
    warning = json.loads((tmp_path / "results/linear/report.json").read_text())["warnings"][0]
    assert textwrap.wrap(f"Warning: {warning}", 80, break_on_hyphens=False)[1].encode() in shown.splitlines()


def test_flags_override_the_file(tmp_path):
    write_config(tmp_path, {"expression": "2 - u"}, seed=1, repeats=5)
    flags = ["--seed", 7, "--repeats", 2, "--method", "monte-carlo", "--output", "my runs/1", "--workers", 2]
    settings = ["--set", "inputs.u.mean=0.5", "--set", "target_cov=20%", "--set", "seed=3"]
    done = localsus("run", "case.yaml", *flags, *settings, "--json", "--quiet", cwd=tmp_path)
    config = json.loads(done.stdout)["config"]
    assert [config[key] for key in ("seed", "repeats", "method", "target_cov")] == [7, 2, "monte-carlo", 0.2]
    assert config["inputs"]["u"]["mean"] == 0.5
    assert done.stdout == (tmp_path / "my runs/1/report.json").read_text()
    assert done.stderr == ""


def test_a_talkative_model_leaves_the_json_alone(tmp_path):
    model = "import os\nprint('loading')\ndef g(x):\n    os.write(1, b'step\\n')\n    return 1 - x[:, 0]\n"
    (tmp_path / "model.py").write_text(model)
    write_config(tmp_path, {"python": "model.py:g", "vectorized": True})
    assert (
        json.loads(localsus("run", "case.yaml", "--json", cwd=tmp_path).stdout)["summary"]["status"] == "ok"
    )


@pytest.mark.parametrize(
    ("expression", "code", "stream", "words"),
    [
        ("u - 5000", 0, "stdout", "ok"),
        ("1 + u**2", 4, "stdout", "an upper bound"),
        ("log(u)", 3, "stderr", "Error:"),
    ],
)
def test_exit_codes(tmp_path, expression, code, stream, words):
    write_config(tmp_path, {"expression": expression})
    done = localsus("run", "case.yaml", "--quiet", cwd=tmp_path)
    assert done.returncode == code
    assert words in getattr(done, stream)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.yaml"], "absent.yaml"),
        (["bench"], "--example NAME or --all"),
        (["bench", "--example", "four-brunch"], "four-branch"),
        (["bench", "--example", "linear", "--dimension", "0"], "--dimension"),
        ([*QUICK, "--set", "p0"], "KEY=VALUE"),
        ([*QUICK, "--set", "p0=0,1"], "decimal point"),
        (["bench", "--set", "limit_state.benchmark=linar"], "Did you mean 'linear'"),
        ([*QUICK, "--seed", "x"], "--seed"),
        ([*QUICK, "--output", os.devnull], "output folder"),
    ],
)
def test_bad_usage_is_exit_2_with_its_cause(tmp_path, arguments, words):
    done = localsus(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_a_title_is_neither_markup_nor_an_escape_sequence(tmp_path):
    write_config(tmp_path, {"expression": "1 - u"}, title="[/bold] :smile: σ \x1b[2J")
    done = localsus("run", "case.yaml", cwd=tmp_path, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert done.stdout.startswith("[/bold] :smile: \\u03c3 ?[2J")


def test_closed_pipes_do_not_end_the_analysis(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*LOCALSUS, *QUICK], cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0
    assert (tmp_path / "results/linear/report.json").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_stdout_is_named(tmp_path):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*LOCALSUS, *QUICK, "-q"], cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (
        2,
        "Error: Cannot write to standard output: No space left on device.\n",
    )


def test_bench_lists_every_problem(tmp_path):
    lines = localsus("bench", "--list", cwd=tmp_path).stdout.splitlines()
    assert [line.split()[0] for line in lines[1:]] == list(BENCHMARKS)


def test_bench_runs_every_problem_into_its_own_folder(tmp_path):
    small = [
        "--method",
        "standard",
        "--set",
        "samples_per_level=50",
        "--set",
        "max_calls=50",
        "--dimension",
        3,
    ]
    done = localsus("bench", "--all", *small, "--output", "all", cwd=tmp_path)
    assert done.returncode == 4  # fifty calls reach none of them
    for name, spec in BENCHMARKS.items():
        report = json.loads((tmp_path / "all" / name / "report.json").read_text())
        assert report["dimension"] == (3 if spec.lowest_dimension else spec.dimension)
        assert f"\n{name} " in done.stdout
