"""Whole analyses of users' models, and the examples in configs/."""

import json
import math
import os
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from localsus_cli.analysis import analyse
from localsus_cli.config.load import load_config
from tests.answers import LOCAL_ERROR
from tests.programs import build, evaluate, script
from tests.support import CONFIGS, localsus

ONE_INPUT = "inputs: {u: {distribution: normal, mean: 0, std: 1}}\n"

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs the system package calculix-ccx")


def run(config, *arguments, cwd):
    result = localsus("run", config, "--json", *arguments, cwd=cwd)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["summary"]


def assert_close(summary, truth):
    assert summary["cov"] < 0.15
    assert abs(math.log(summary["pf"] / truth)) < 3.3 * min(LOCAL_ERROR, summary["cov"])


@pytest.mark.parametrize(
    ("kind", "source", "line", "counting"),
    [
        ("python", "model.py", "    x1, x2 = x\n", "    print('noise'); print(file=open('{}', 'a'))\n"),
        ("script", "solver.sh", "read -r x1 x2\n", "echo >> '{}'\n"),
    ],
)
def test_four_branch_takes_under_80_calls_by_the_models_own_count(tmp_path, kind, source, line, counting):
    folder = shutil.copytree(CONFIGS / kind, tmp_path / "my runs" / "case 1")
    calls = tmp_path / "calls"
    (folder / source).write_text((folder / source).read_text().replace(line, line + counting.format(calls)))
    summary = run(f"my runs/case 1/four-branch-{kind}.yaml", cwd=tmp_path)
    assert summary["calls_total"] == calls.read_text().count("\n") < 80
    assert_close(summary, 2.2228e-3)


@pytest.mark.parametrize("config", ["deck/pipe.yaml", "dakota/rod.yaml"])
def test_examples_agree_with_their_exact_values(tmp_path, monkeypatch, config):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    summary = analyse(CONFIGS / config, overrides={"output": tmp_path}).report["summary"]
    assert_close(summary, summary["reference"])


@needs_calculix
def test_calculix_agrees_with_beam_theory(tmp_path):
    theory = runpy.run_path(str(CONFIGS / "calculix" / "reference.py"))
    truth = theory["failure_probability"]()
    config = CONFIGS / "calculix" / "beam.yaml"
    assert load_config(config).reference == pytest.approx(truth, rel=1e-4)
    summary = analyse(config, overrides={"output": tmp_path}).report["summary"]
    assert summary["calls_total"] < 70
    assert summary["ci95"][0] < truth < summary["ci95"][1]
    runs = [json.loads(line) for line in (tmp_path / "journal.jsonl").read_text().splitlines()[1:]]
    expected = [theory["deflection"](**run["inputs"]) for run in runs]
    assert [-run["outputs"]["tip"] for run in runs] == pytest.approx(expected, rel=3e-4)


@needs_calculix
def test_calculix_is_never_given_a_number_that_it_would_cut_short(tmp_path):
    deck = (CONFIGS / "calculix" / "beam.inp").read_text()
    (tmp_path / "beam.inp").write_text(deck.replace(":.12e", ""))
    model = build(
        tmp_path,
        ["E", "b", "h", "P"],
        command="ccx beam",
        templates=["beam.inp"],
        files=[CONFIGS / "calculix" / "mesh.inp"],
        outputs={"g": {"file": "beam.dat", "column": 3}},
    )
    load = 1.23456789012345e-05
    assert len(repr(-load)) == 21
    assert evaluate(model, tmp_path, 210000, 40, 80, load).g == pytest.approx(-7.4476e-3 * load, rel=3e-4)


@pytest.fixture
def crashing(tmp_path):
    """3 - u, from a program that exits with 1 above u = 2.8."""
    body = """{ if ($1 > 2.8) { print "diverged" > "/dev/stderr"; exit 1 }; printf "%.17g\\n", 3 - $1 }"""
    script(tmp_path / "solver", f"LC_ALL=C exec awk '{body}'")
    (tmp_path / "case.yaml").write_text("limit_state: {command: ./solver}\n" + ONE_INPUT)


def test_a_crash_stops_the_run_with_the_point_the_folder_and_stderr(tmp_path, crashing):
    result = localsus("run", "case.yaml", "--method=standard", "--set=samples_per_level=100", cwd=tmp_path)
    assert result.returncode == 3
    (kept,) = tmp_path.rglob("localsus.stdin")
    assert float(kept.read_text()) > 2.8
    for part in (f"u = {kept.read_text().strip()}", str(kept.parent), "diverged"):
        assert part in result.stderr


def test_crashes_count_as_failures_on_request(tmp_path, crashing):
    overrides = {"output": tmp_path / "out", "limit_state.on_error": "fail"}
    report = analyse(tmp_path / "case.yaml", overrides=overrides).report
    assert_close(report["summary"], 2.555e-3)
    assert report["runs"][0]["failed_calls"] == len(list(tmp_path.rglob("localsus.stdin"))) > 0


def test_a_file_that_the_solver_writes_to_does_not_block_a_resume(tmp_path):
    script(tmp_path / "solver", 'echo >> "$1"; cat')
    calls = tmp_path / "calls.txt"
    (tmp_path / "case.yaml").write_text(f"limit_state: {{command: [./solver, '{calls}']}}\n{ONE_INPUT}")
    overrides = {"output": tmp_path / "out", "method": "standard", "samples_per_level": 50}
    first, again = (analyse(tmp_path / "case.yaml", overrides=overrides).pf for _ in range(2))
    assert first == again
    assert calls.read_text().count("\n") == 50
