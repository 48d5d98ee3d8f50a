"""A solver that exits with 0 may still have given up."""

import shutil
from pathlib import Path

import pytest

from localsus_cli.errors import ModelError
from tests.programs import build, evaluate, script

# The source has no value once v(in) passes u, which ends the simulation at the time u ms.
CIRCUIT = """A ramp
V1 in 0 pwl(0 0 1m 1)
B1 x 0 V=sqrt({{u}} - v(in))
R1 x 0 1k
.tran 50u 1m
.control
run
print v(in)
wrdata ramp.txt v(in)
quit
.endc
.end
"""
RAMP = {"g": {"file": "ramp.txt", "column": 2}}


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the system package ngspice")
@pytest.mark.parametrize(
    "keys",
    [
        {"command": "ngspice -b a.cir", "outputs": {"g": {"column": "v(in)"}}},
        {"command": "ngspice -b -o out.txt a.cir", "outputs": RAMP, "check_exit_code": False},
        {
            "command": "sh -c 'ngspice -b a.cir >out 2>&1'",
            "outputs": {"g": {"file": "out", "column": "v(in)"}},
        },
        {"command": "./run.sh", "outputs": {"g": {"file": "out", "column": "v(in)"}}},
    ],
    ids=range(4),
)
def test_an_aborted_simulation_is_a_failed_run(tmp_path, keys):
    (tmp_path / "a.cir").write_text(CIRCUIT)
    script(tmp_path / "run.sh", "ngspice -b a.cir >out 2>&1")
    model = build(tmp_path, templates=["a.cir"], **keys)
    assert evaluate(model, tmp_path, 2).g == 1
    run = evaluate(model, tmp_path, 0.5)
    assert (run.g, run.outputs) == (None, {})
    assert "'run simulation(s) aborted'" in run.error
    lenient = build(tmp_path, templates=["a.cir"], log={"forbid": []}, **keys)
    assert evaluate(lenient, tmp_path, 0.5).g == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("body", "log", "words"),
    [
        ("echo 'Job finished' >&2", {"require": "job finished"}, None),
        ("echo 'Job started'", {"require": "job finished"}, "is not in stdout or stderr"),
        ("echo a > a.log; echo b", {"require": ["^a$", "^b$"]}, None),
        ("echo '3 step(s) cut' > a.log", {"forbid": "step(s) cut"}, "a.log has the line '3 step(s) cut'"),
        ("echo '** ERROR 7'", {"forbid": "** error"}, "'** ERROR 7'"),
        ("echo '0 errors'", {"forbid": ["[1-9][0-9]* errors", "||"]}, None),
        ("echo '10 errors'", {"forbid": "[1-9][0-9]* errors"}, "'10 errors'"),
        ("echo error; echo ok > a.msg", {"forbid": "error", "files": "a.msg"}, None),
        ("true", {"forbid": "error", "files": "a.msg"}, "left no log a.msg"),
        ("true", {"require": "finished"}, "is not in"),  # but in old.log, which the user's files hold
    ],
)
def test_patterns_decide_for_any_solver(tmp_path, body, log, words):
    (tmp_path / "old.log").write_text("finished")
    script(tmp_path / "solver", f"{body}; echo 1")
    run = evaluate(build(tmp_path, command="./solver", files=["old.log"], log=log), tmp_path)
    assert run.g == 1 if words is None else words in run.error


def test_a_rule_is_part_of_the_model_and_a_licence_is_still_waited_for(tmp_path):
    script(tmp_path / "solver", "echo 'ERROR: no seat' > a.msg; echo 1")
    keys = {"log": {"forbid": "error", "files": "a.msg"}, "try_again": {"messages": "no seat", "patience": 0}}
    model = build(tmp_path, command="./solver", **keys)
    assert model.fingerprint() != build(tmp_path, command="./solver").fingerprint()
    with pytest.raises(ModelError, match="says nothing about the point"):
        evaluate(model, tmp_path)


MANY = 200_000


@pytest.mark.parametrize(
    "keys",
    [
        {"command": f"seq -s ' ' {MANY}", "responses": ["y"]},
        {"command": f"seq {MANY}", "outputs": {"y": {"column": 1, "row": "all"}}},
        {"command": f"seq {MANY}", "outputs": {"y": {"row": "all"}}},
        {"command": f"seq -s ' ' {MANY}", "outputs": {"y": {"row": "all"}}},
        {"command": f"""sh -c 'echo "{{\\"y\\": [$(seq -s , {MANY})]}}"'""", "outputs": {"y": {"key": "y"}}},
        {"command": f"sh -c 'seq {MANY} > $1'", "protocol": "dakota", "responses": ["y"]},
        {"python": "m.py:f", "responses": ["y"]},
    ],
    ids=range(7),
)
def test_too_many_outputs_are_refused_as_they_are_read(tmp_path, keys):
    (tmp_path / "m.py").write_text(f"def f(x):\n    return range({MANY})")
    with pytest.raises(ModelError, match="over the limit of 20,000"):
        evaluate(build(tmp_path, g="y", **keys), tmp_path)
    assert not list(Path(tmp_path).glob("runs/*/localsus.stdout"))
