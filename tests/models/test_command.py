import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from localsus_cli.config.fields import SettingError
from localsus_cli.errors import ModelError
from localsus_cli.models.command import deck
from tests.programs import build, evaluate, script

RESULT = {"outputs": {"r": {"file": "result.txt"}}, "g": "3 - r"}


def test_values_arrive_in_order_with_every_bit(tmp_path):
    base = tmp_path / "my runs" / "case 1"
    script(base / "my solver", 'read a b; echo log; echo "$b"')
    model = pickle.loads(pickle.dumps(build(base, ["a", "b"], command="'./my solver'")))
    assert evaluate(model, base, 1, 0.1 + 0.2).g == 0.1 + 0.2
    assert not any((base / "runs").iterdir())


def test_threads_get_folders_of_their_own(tmp_path):
    script(tmp_path / "solver", "cat > result.txt")
    model = build(tmp_path, command="./solver", keep_folders=True, **RESULT)
    with ThreadPoolExecutor(8) as pool:
        evaluations = list(pool.map(lambda u: evaluate(model, tmp_path, u), range(40)))
    assert [(e.g, e.outputs) for e in evaluations] == [(3 - u, {"r": u}) for u in range(40)]
    assert [float(Path(e.folder, "result.txt").read_text()) for e in evaluations] == list(range(40))


def test_arguments_are_never_given_to_a_shell(tmp_path):
    script(tmp_path / "solver", """test "$1" = '$(echo x); *' && echo 1""")
    assert evaluate(build(tmp_path, command=["./solver", "$(echo x); *"]), tmp_path).g == 1
    assert "no shell" in evaluate(build(tmp_path, command="./solver < deck"), tmp_path).error


def test_arguments_may_name_files_beside_the_config(tmp_path):
    (tmp_path / "solver.sh").write_text('cat "${1#--data=}"')
    (tmp_path / "data.txt").write_text("5")
    assert evaluate(build(tmp_path, command="sh solver.sh --data=data.txt"), tmp_path).g == 5


@pytest.mark.parametrize(
    ("body", "causes"),
    [
        ("echo 1; echo diverged >&2; exit 7", ["code 7", "stderr:\n  diverged"]),
        ("echo '*ERROR in mesh'; exit 1", ["stdout:\n  *ERROR in mesh"]),
        ("kill -SEGV $$", ["signal 11"]),
        ("echo nan", ["'nan'"]),
        ("true", ["stdout is empty"]),
    ],
)
def test_a_failed_run_gives_its_cause_and_keeps_its_folder(tmp_path, body, causes):
    script(tmp_path / "solver", body)
    evaluation = evaluate(build(tmp_path, command="./solver"), tmp_path, 2.5)
    assert evaluation.g is None
    assert all(cause in evaluation.error for cause in causes)
    assert Path(evaluation.folder, "localsus.stdin").read_text() == "2.5\n"


def test_an_undefined_g_is_a_failed_run(tmp_path):
    model = build(tmp_path, command="cat", outputs={"r": {}}, g="log(r)")
    assert "g is nan" in evaluate(model, tmp_path, -1).error


def test_each_retry_has_a_fresh_folder(tmp_path):
    count = tmp_path / "count"
    script(
        tmp_path / "solver", f"mkdir once && echo >> '{count}' && test $(wc -l < '{count}') -gt 4 && echo 1"
    )
    model = build(tmp_path, command="./solver", retries=2)
    assert "3 of 3" in evaluate(model, tmp_path).error
    assert evaluate(model, tmp_path).g == 1
    assert len(list((tmp_path / "runs").iterdir())) == 4


@pytest.mark.parametrize("keys", [{}, {"files": ["result.txt"]}, {"command": "./solver result.txt"}])
def test_a_stale_result_is_never_read(tmp_path, keys):
    script(tmp_path / "solver", 'case "$1" in /*) cp "$1" .;; esac')
    (tmp_path / "result.txt").write_text("1")
    evaluation = evaluate(build(tmp_path, **{"command": "./solver", **RESULT, **keys}), tmp_path)
    assert "left no file result.txt" in evaluation.error


def test_a_deck_keeps_its_layout_and_the_originals_are_safe(tmp_path, monkeypatch):
    monkeypatch.setattr(deck, "LARGEST_COPY_BYTES", 100)
    script(tmp_path / "case/run", "echo 0 > case/mesh; test -L case/big && cat case/system/dict dict")
    (tmp_path / "case/system").mkdir()
    (tmp_path / "case/system/dict").write_text("{{2*u}}\n")
    (tmp_path / "case/mesh").write_text("nodes")
    (tmp_path / "case/big").write_text("x" * 101)
    model = build(tmp_path, command="case/run", files="case", templates="case/system/dict")
    assert evaluate(model, tmp_path, 4).g == 8
    assert (tmp_path / "case/mesh").read_text() == "nodes"


def test_a_template_may_be_the_script_or_stdin(tmp_path):
    script(tmp_path / "job.sh", "echo {{u}}")
    assert evaluate(build(tmp_path, command="./job.sh", templates=["job.sh"]), tmp_path, 4).g == 4
    model = build(tmp_path, command="sh", templates=["job.sh"], stdin="job.sh")
    assert evaluate(model, tmp_path, 5).g == 5


def test_what_is_no_fault_of_the_point_is_not_a_failed_run(tmp_path):
    solver = script(tmp_path / "solver", "cat deck")
    (tmp_path / "deck").write_text("{{u:5.2f}}")
    model = build(tmp_path, command="./solver", templates=["deck"])
    with pytest.raises(ModelError, match=r"deck, line 1: .*100\.00 doesn't fit in 5"):
        evaluate(model, tmp_path, 100)
    solver.chmod(0o644)
    with pytest.raises(ModelError, match="Can't run solver"):
        evaluate(model, tmp_path)


@pytest.mark.parametrize("name", ["solver.sh", "mesh"])
def test_an_edit_during_the_analysis_stops_it(tmp_path, name):
    (tmp_path / "solver.sh").write_text("cat mesh")
    (tmp_path / "mesh").write_text("1")
    model = build(tmp_path, command="sh solver.sh", files=["mesh"])
    original = (tmp_path / name).read_text()
    (tmp_path / name).write_text("22")
    with pytest.raises(ModelError, match=f"{name} was changed during"):
        evaluate(model, tmp_path)
    (tmp_path / name).write_text(original)
    assert evaluate(model, tmp_path).g == 1


def test_a_regex_may_nest_groups(tmp_path):
    model = build(tmp_path, command="cat", outputs={"g": {"regex": r"(-?\d+(\.\d+)?(e-\d+)?)$"}})
    assert evaluate(model, tmp_path, -1.5e-7).g == -1.5e-7


def test_the_solver_sees_the_users_thread_limits(tmp_path, monkeypatch):
    script(tmp_path / "solver", 'echo "$OMP_NUM_THREADS${MKL_NUM_THREADS:-0}"')
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    model = build(tmp_path, command="./solver")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("MKL_NUM_THREADS", "1")
    assert evaluate(model, tmp_path).g == 80
    monkeypatch.setenv("MKL_NUM_THREADS", "4")  # as in a job script
    assert evaluate(model, tmp_path).g == 84


def test_a_gigabyte_of_log(tmp_path):
    # Sparse, so that it costs no disk.
    script(
        tmp_path / "solver", "dd of=result.txt bs=1 seek=1000000000 count=0; printf '\\n2\\n' >> result.txt"
    )
    assert evaluate(build(tmp_path, command="./solver", **RESULT), tmp_path).g == 1


@pytest.mark.parametrize(
    ("content", "mode", "cause"),
    [
        (b"#!/bin/sh\necho 1\n", 0o644, "chmod \\+x"),
        (b"#!/bin/sh\r\necho 1\r\n", 0o755, "CRLF"),
        (b"\xef\xbb\xbf#!/bin/sh\n", 0o755, "byte-order mark"),
        (b"echo 1\n", 0o755, "no #!"),
        (b"#!/usr/bin/env pythn\n", 0o755, "interpreter 'pythn'"),
    ],
)
def test_a_program_that_cannot_start_is_a_config_error(tmp_path, content, mode, cause):
    (tmp_path / "solver").write_bytes(content)
    (tmp_path / "solver").chmod(mode)
    with pytest.raises(SettingError, match=cause) as caught:
        build(tmp_path, command="./solver")
    assert caught.value.path == ("limit_state", "command")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"command": "./solvr"}, "not found. Did you mean 'solver'"),
        ({"command": "no-such-solver"}, "not found on PATH"),
        ({"command": "sh missing.sh"}, "script .* not found"),
        ({"command": "./solver 'a"}, "no closing quotation"),
        ({"templates": ["dek"]}, "Did you mean 'deck'"),
        ({"templates": ["deck"]}, "deck, line 2: .*Did you mean 'load'"),
        ({"templates": ["solver"]}, "No template has a field"),
        ({"files": ["."]}, "holds the config"),
        ({"stdin": "deck"}, "among the templates"),
        ({"outputs": {"g": {"regex": "("}}}, "not valid"),
        ({"outputs": {"g": {"regex": "(a)(b)"}}}, "2 groups"),
        ({"outputs": {"g": {"regex": "a", "key": "a"}}}, "only one"),
        ({"outputs": {"g": {"file": "../result"}}}, "fresh folder"),
        ({"outputs": {"g": {"column": 0}}}, "from 1"),
        ({"outputs": {"tip": {}}}, "Add 'g'"),
        ({"outputs": {"load": {}}, "g": "load"}, "already taken"),
        ({"outputs": {"tip": {}}, "g": "1 - tips"}, "Did you mean 'tip'"),
        ({"outputs": {"tip": {}}, "g": "1 - load"}, "uses nothing"),
        ({"g": "1 - load"}, "needs 'outputs'"),
        ({"responses": ["a"]}, "Add 'g'"),
    ],
)
def test_mistakes_are_found_before_any_run(tmp_path, keys, cause):
    script(tmp_path / "solver", "echo 1")
    (tmp_path / "deck").write_text("title\n{{lod}}")
    with pytest.raises(ValueError, match=cause):
        build(tmp_path, ["load"], **{"command": "./solver", **keys})


def test_the_fingerprint_names_each_part_that_changed_and_nothing_else(tmp_path):
    base = tmp_path / "a"
    script(base / "solver", "echo 1")
    for name, text in {
        "deck": "{{u}}",
        "mesh": "1",
        "data": "2",
        "post.py": "import helper",
        "helper.py": "a = 1",
    }.items():
        (base / name).write_text(text)
    keys = {"command": "./solver post.py data", "templates": ["deck"], "files": ["mesh"], **RESULT}
    first = build(base, **keys).fingerprint()

    def changed(**others):
        now = build(moved, **keys | others).fingerprint()
        return {part for part in now | first if now.get(part) != first.get(part)}

    moved = Path(shutil.move(base, tmp_path / "b"))
    assert changed(timeout=5, retries=3, on_error="fail", keep_folders=True) == set()
    assert changed(g="4 - r") == set()
    assert changed(command="./solver post.py data --fine") == {"command"}
    assert changed(outputs={"r": {"file": "result.txt", "column": 2}}) == {"output r"}
    for part in (
        "program solver",
        "template deck",
        "file mesh",
        "script post.py",
        "argument data",
        "module helper.py",
    ):
        path = moved / part.split()[1]
        original = path.read_text()
        path.write_text(original + "\n# edited")
        assert changed() == {part}
        path.write_text(original)


def test_an_output_may_name_a_stream(tmp_path):
    script(tmp_path / "solver.sh", "echo 5; echo 2 >&2")
    outputs = {"a": {"file": "stdout"}, "b": {"file": "stderr"}}
    assert evaluate(build(tmp_path, command="./solver.sh", outputs=outputs, g="a - b"), tmp_path).g == 3


@pytest.mark.parametrize(
    "files", [{"deck.txt": "*Cload\nTIP, 2, {}\n"}, {"a.inp": "*STEP\n", "b.inp": "{}\n"}]
)
def test_a_calculix_deck_is_known_behind_a_wrapper(tmp_path, files):
    script(tmp_path / "run.sh", "$SOLVER job")
    *others, template = files

    def model(field):
        for name, text in files.items():
            (tmp_path / name).write_text(text.format(field))
        return build(tmp_path, command="./run.sh", templates=[template], files=others)

    with pytest.raises(SettingError, match="20 characters, all that CalculiX"):
        model("{{-1 - u:.14e}}")
    number = model("{{-u}}").deck.fill(np.array([1.2345678901234567e-05]))[template].split()[-1]
    assert len(number) <= 20
    assert float(number) == pytest.approx(-1.2345678901234567e-05, rel=1e-13)
