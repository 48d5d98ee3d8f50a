"""Old runs are trusted only while the model is the one that made them."""

import csv
import json
import shutil
import time
from datetime import UTC, datetime

import numpy as np
import pytest
import yaml
from scipy import stats
from typer.testing import CliRunner

from localsus_cli import ConfigError, ModelError, PendingPoints, analyse, sweep_over
from localsus_cli.cli.app import app
from tests.bar import Bar, checks
from tests.programs import script
from tests.support import FIXTURES, NORMAL

QUICK = {"inputs": {"a": NORMAL}, "method": "standard", "samples_per_level": 20, "p0": 0.5, "max_levels": 2}
MOVED = {"inputs.a.mean": 0.1}
AWK = "exec awk -v cap=\"$cap\" '{ print (3 - $1 < cap + $1) ? 3 - $1 : cap + $1 }'"


def config(folder, **limit_state):
    (folder / "case.yaml").write_text(yaml.safe_dump({"limit_state": limit_state, "output": "out", **QUICK}))
    time.sleep(0.03)  # a file as new as a run might be its result
    return folder / "case.yaml"


def python_model(folder, body, head=""):
    (folder / "model.py").write_text(
        f"import json, os, pathlib, subprocess, sys\nHERE = pathlib.Path(__file__).parent\n{head}\n"
        f"def g(x):\n    {body}\n    return min(3 - x[0], cap + x[0])\n"
    )
    return config(folder, python="model.py:g")


def journalled(folder):
    return [json.loads(line) for line in (folder / "out/journal.jsonl").read_text().splitlines()[1:]]


def printed(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    return " ".join(done.output.split())


READ = "cap = json.loads((HERE / 'cap.json').read_text())"


@pytest.mark.parametrize(
    ("file", "text", "head", "body"),
    [
        ("cap.json", "{}", "", READ),
        ("cap.json", "{}", READ, "pass"),
        ("lib/caps.py", "cap = {}", "sys.path.append(str(HERE / 'lib'))", "from caps import cap"),
    ],
)
def test_what_a_python_model_opens_is_watched(tmp_path, file, text, head, body):
    (tmp_path / "lib").mkdir()
    (tmp_path / file).write_text(text.format(30))
    case = python_model(tmp_path, body, head)
    first = analyse(case)
    (tmp_path / file).write_text(text.format(2.5))
    for overrides in ({}, MOVED):
        with pytest.raises(ConfigError, match=f"Changed: .*{file}"):
            analyse(case, overrides)
    with pytest.raises(ConfigError, match="seems to have changed"):
        analyse(case, output=tmp_path / "new", earlier_runs=[tmp_path / "out"], method="local")
    (tmp_path / file).write_text(text.format(30))
    assert analyse(case).report == first.report
    assert len(journalled(tmp_path)) == first.calls


def test_a_new_folder_gives_the_new_models_answer(tmp_path):
    (tmp_path / "cap.json").write_text("2.5")
    local = {"method": "local", "samples_per_level": 1000, "p0": 0.1, "max_levels": 20}
    result = analyse(python_model(tmp_path, READ), MOVED, **local)
    assert result.pf == pytest.approx(stats.norm.sf(2.9) + stats.norm.sf(2.6), rel=4 * 0.05)


@pytest.mark.parametrize(
    "body",
    [
        "subprocess.run(f'echo {x[0]} > {HERE}/r.txt', shell=True); (HERE / 'r.txt').read_text()",
        "n = int((HERE / 'r.txt').read_text()); (HERE / 'r.txt').write_text(str(n + 1))",
        "(HERE / 'r.txt').read_text(); x[0] > 1 and (HERE / 'r.txt').write_text(str(x))",
    ],
)
def test_a_models_own_results_and_caches_are_not_watched(tmp_path, body):
    (tmp_path / "r.txt").write_text("0")
    case = python_model(tmp_path, body, "cap = 30")
    first = analyse(case)
    (tmp_path / "r.txt").write_text("7")
    assert analyse(case).report == first.report


def test_a_function_of_the_api_is_watched_too_unless_told_otherwise(tmp_path):
    (data := tmp_path / "cap.txt").write_text("3")
    time.sleep(0.03)

    def run(**settings):
        return analyse(lambda x: np.loadtxt(data) - x[0], output=tmp_path / "out", **QUICK | settings)

    run()
    data.write_text("3.0")
    with pytest.raises(ConfigError, match=r"(?s)cap\.txt.*unwatched"):
        run()
    assert run(unwatched=[data]).stored


def test_the_watch_moves_with_the_project(tmp_path):
    (old := tmp_path / "old").mkdir()
    (old / "cap.json").write_text("30")
    analyse(python_model(old, READ))
    new = old.rename(tmp_path / "new")
    assert analyse(new / "case.yaml").stored
    (new / "cap.json").write_text("2.5")
    with pytest.raises(ConfigError, match=r"new/cap\.json"):
        analyse(new / "case.yaml")


def test_a_stored_watch_opens(tmp_path):
    (tmp_path / "cap.json").write_text("30")
    analyse(case := python_model(tmp_path, READ))
    assert json.loads((tmp_path / "out/watched.json").read_text())["schema_version"] == 1
    shutil.copy(FIXTURES / "watched-1.json", tmp_path / "out/watched.json")
    assert analyse(case).stored
    (tmp_path / "cap.json").write_text("31")
    with pytest.raises(ConfigError, match=r"cap\.json"):
        analyse(case)


COMMANDS = {
    "a script that the wrapper calls": ("./run.sh", 'exec "$(dirname "$0")/lib/solver"', "lib/solver"),
    "by its full path": ("./run.sh", "exec '{here}/lib/solver'", "lib/solver"),
    "a pipe": ("sh -c '{here}/lib/solver | tail -1'", "", "lib/solver"),
    "a folder": ("./run.sh lib/", "exec $1/solver", "lib/solver"),
    "a variable": ("env F={here}/cap.sh ./run.sh", f". $F; {AWK}", "cap.sh"),
    "a deck's include": ("./run.sh", f". $(cut -d= -f2 deck.inp); {AWK}", "cap.sh"),
}


@pytest.mark.parametrize(("command", "wrapper", "edited"), COMMANDS.values(), ids=COMMANDS)
def test_what_a_command_names_is_watched(tmp_path, command, wrapper, edited):
    script(tmp_path / "lib/solver", f"cap=30; {AWK}")
    (tmp_path / "cap.sh").write_text("cap=30\n")
    (tmp_path / "deck.inp").write_text(f"*INCLUDE, INPUT={tmp_path}/cap.sh\n" if "deck" in wrapper else "*\n")
    script(tmp_path / "run.sh", wrapper.replace("{here}", str(tmp_path)))
    case = config(tmp_path, command=command.format(here=tmp_path), files=["deck.inp"])
    analyse(case)
    (tmp_path / edited).write_text((tmp_path / edited).read_text().replace("30", "2.5"))
    with pytest.raises(ConfigError, match=f"Changed: .*{edited}"):
        analyse(case)


@pytest.mark.parametrize("when", ["before a run", "within a run"])
def test_an_edit_during_the_analysis_leaves_no_run_of_the_other_model(tmp_path, when):
    (params := tmp_path / "params.txt").write_text("30")
    back = 'echo -n 30 > "$1"' if when == "within a run" else ":"
    edit = f'[ -e {tmp_path}/edit ] && rm {tmp_path}/edit && echo 0.5 > "$1" && cap=0.5 && {back}'
    script(tmp_path / "run.sh", f'cap=$(cat "$1"); {edit}; {AWK}')
    case = config(tmp_path, command="./run.sh params.txt")

    def meddle(event):
        if event.calls == 5 and params.read_text() == "30":
            (tmp_path / "edit").touch() if when == "within a run" else params.write_text("0.5")

    with pytest.raises(ModelError, match=r"params\.txt was changed during the analysis"):
        analyse(case, progress=meddle)
    params.write_text("30")
    analyse(case)
    assert all(line["g"] == pytest.approx(3 - line["inputs"]["a"], abs=1e-4) for line in journalled(tmp_path))


def test_a_file_that_the_solver_writes_may_be_an_argument(tmp_path):
    (tmp_path / "count.txt").write_text("start\n")
    script(tmp_path / "run.sh", f'echo run >> "$1"; cap=30; {AWK}')
    result = analyse(config(tmp_path, command="./run.sh count.txt"))
    assert result.calls == (tmp_path / "count.txt").read_text().count("run")


def answer(folder, model):
    """Fill in pending.csv, and return its inputs."""
    rows = list(csv.DictReader((folder / "out/pending.csv").read_text().splitlines()))
    lines = [f"{row['id']},{row['a']},{model(float(row['a']))!r}\n" for row in rows]
    (folder / "out/pending.csv").write_text("id,a,g\n" + "".join(lines))
    return [row["a"] for row in rows]


def by_hand(case, overrides, model=lambda a: 3 - a):
    asked = []
    while True:
        try:
            return analyse(case, overrides), asked
        except PendingPoints:
            asked += answer(case.parent, model)


@pytest.mark.parametrize("kind", [{"python": "model.py:g"}, {"manual": True}])
def test_files_is_a_key_of_every_kind_of_model(tmp_path, kind):
    python_model(tmp_path, "cap = 30")
    with pytest.raises(ConfigError, match=r"data\.csv was not found"):
        analyse(case := config(tmp_path, **kind, files=["data.csv"]))
    (tmp_path / "data.csv").write_text("1")
    by_hand(case, {})
    (tmp_path / "data.csv").write_text("2")
    with pytest.raises(ConfigError, match=r"Changed: .*data\.csv"):
        analyse(case)


def test_a_person_is_asked_for_one_old_run_once(tmp_path):
    _, first = by_hand(case := config(tmp_path, manual=True), {})
    with pytest.raises(ConfigError, match="seems to have changed"):
        by_hand(case, {"limit_state.g": "g - 0.5", "max_levels": 3}, lambda a: 2 - a)
    old = answer(tmp_path, lambda a: 3 - a)
    result, second = by_hand(case, {"limit_state.g": "g - 0.5", "max_levels": 3})
    assert (len(old), set(old) <= set(first), set(second) & set(first)) == (1, True, set())
    assert result.calls > checks(result) > 0


def test_what_no_watch_sees_is_found_by_making_old_runs_again(tmp_path, monkeypatch):
    monkeypatch.setenv("CAP", "30")
    case = python_model(tmp_path, "cap = float(os.environ['CAP'])")
    assert "Stored" not in printed("run", case)
    assert (first := analyse(case, fresh=True)).stored is None
    today = datetime.now(UTC).isoformat()[:10]
    assert analyse(case).stored.time[:10] <= today
    assert "stored answer, from 20" in (text := printed("run", case)) and "--verify" in text
    assert "checked just now" in printed("run", case, "--verify")
    assert len(journalled(tmp_path)) == first.calls + 2
    assert "model.py" in (text := printed("check", case)) and "gives the same" in text

    monkeypatch.setenv("CAP", "2.5")
    assert "seems to have changed" in printed("check", case)
    assert analyse(case).report == first.report
    for settings in ({"verify": True}, {}):  # once it is known, the stored answer is withheld too
        with pytest.raises(ConfigError, match=r"seems to have changed .* g was \S+, but is now"):
            analyse(case, **settings)
    monkeypatch.setenv("CAP", "30")
    assert analyse(case).report == first.report
    assert len((tmp_path / "out/evaluations.csv").read_text().splitlines()) == first.calls + 1


LOCAL = {"method": "local", "samples_per_level": 1000, "p0": 0.1}


@pytest.mark.parametrize("settings", [LOCAL, {}, {"max_calls": 40}])
def test_a_follow_up_pays_for_two_old_runs_and_stops_if_they_differ(tmp_path, settings):
    factor = [1.0]
    bar = Bar(tmp_path / "out", lambda F, A: [factor[0] * F / A, F], **settings)
    first = bar.run()
    factor[0] = 1.02
    with pytest.raises(ConfigError, match="seems to have changed"):
        bar.run(g="140 - s")
    assert len(bar.calls) == first.calls + 3
    factor[0] = 1.0
    second = bar.run(g="140 - s")
    assert (checks(second), first.calls + second.calls) == (5, len(bar.calls))
    assert second.calls <= settings.get("max_calls", np.inf)
    third = bar.run(g="141 - s")  # which `standard` can answer from old runs alone
    assert (checks(third), bool(third.stored)) == (2 * bool(third.calls), third.calls == checks(third))


def test_a_sweep_checks_once(tmp_path):
    calls = []
    settings = {"inputs": {"a": NORMAL, "c": 3}, "responses": ["s"], "g": "c - s", "model_inputs": ["a"]}

    def curve(values):
        function = lambda x: calls.append(x[0]) or x[0]  # noqa: E731
        return sweep_over(function, "inputs.c", values, output=tmp_path / "out", **settings)

    assert sum(map(checks, curve([2, 3]).results)) == 0
    assert sum(map(checks, curve([2, 2.3, 2.6, 3]).results)) == 2 == len(calls) - len(set(calls))


@pytest.mark.long
def test_a_random_model_is_not_taken_for_a_changed_one(tmp_path):
    noise, shift = [np.random.default_rng(0)], [0.0]
    bar = Bar(tmp_path / "out", lambda F, A: [F / A + shift[0] + noise[0].normal(0, 2), F])
    bar.run()
    assert not any(bar.run(verify=True).stored is None for _ in range(100))  # chance refuses 1 in 1000
    shift[0] = 200
    with pytest.raises(ConfigError, match="seems to have changed"):
        bar.run(verify=True)


def test_fresh_runs_that_belie_their_neighbours_stop_the_analysis(tmp_path):
    """The change spares the two runs that are checked first."""
    spared = [None]

    def model(F, A):
        return [F / A + (0 if spared[0] is None or (F, A) in spared[0] else 40), F]

    bar = Bar(tmp_path / "out", model, **LOCAL)
    bar.run()
    bar.run(g="131 - s", output=shutil.copytree(tmp_path / "out", tmp_path / "trial"))
    spared[0] = {call for call in bar.calls if bar.calls.count(call) > 1}
    assert len(spared[0]) == 2
    bar.calls.clear()
    with pytest.raises(ConfigError, match="seems to have changed"):
        bar.run(g="131 - s")
    assert len(bar.calls) < 20


@pytest.mark.parametrize("harm", ["deleted", "torn", "torn alone", "emptied"])
def test_the_table_of_a_lost_journal_is_not_paid_for_again(tmp_path, harm):
    bar = Bar(tmp_path / "out")
    first = bar.run()
    journal = tmp_path / "out/journal.jsonl"
    text = journal.read_text()
    journal.write_text({"torn": text[20:], "torn alone": text[:20]}.get(harm, ""))
    journal.unlink() if harm == "deleted" else None
    with pytest.raises(ConfigError, match=r"--fresh.*evaluations\.csv.*earlier_runs"):
        bar.run()
    assert len(bar.calls) == first.calls
    kept = shutil.copy(tmp_path / "out/evaluations.csv", tmp_path / "kept.csv")
    assert bar.start_from(kept, fresh=True, **LOCAL).report["runs"][0]["reused"] > 0.9 * first.calls
