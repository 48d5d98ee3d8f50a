"""Real output folders of each format open whole, and their runs are not paid for again."""

import contextlib
import json
import os
import shutil
import signal
import sys

import pytest

from localsus_cli import ConfigError, PendingPoints, analyse, solve_for, sweep_over
from localsus_cli.cli.app import app
from localsus_cli.reports.files import read_result
from tests.bar import INPUTS, KNOWN_ERROR, Bar, checks, exact, files_in, read_table, write_table
from tests.support import FIXTURES

RELEASED = FIXTURES / "release-0.1.0"
SECOND_RELEASE = FIXTURES / "release-0.2.0"
ASKED_AGAIN = {
    "finished": lambda sample, **settings: sample.run(**settings),
    "sweep": lambda sample, **settings: sweep_over(sample.config, "inputs.limit", [2, 3], **settings),
    "solve": lambda sample, **settings: solve_for(
        sample.config, "inputs.limit", (1, 4), beta=1.2, **settings
    ),
}


class Sample:
    def __init__(self, source, folder):
        shutil.copytree(source, folder, dirs_exist_ok=True)
        self.config, self.output = folder / "case.yaml", folder / "out"
        self.journal = self.output / "journal.jsonl"
        self.stored = self.lines()

    def run(self, overrides=None, **settings):
        return analyse(self.config, overrides, **settings)

    def lines(self):
        return self.journal.read_bytes().splitlines()[1:]

    def paid(self):
        """Since it was copied. The lines from before must be there as they were."""
        lines = self.lines()
        assert lines[: len(self.stored)] == self.stored
        return len(lines) - len(self.stored)


def numbers(result):
    return result.pf, result.ci95, result.cov, result.calls, result.report["runs"][0]["levels"]


@pytest.mark.parametrize("name", ["finished", "python", "deck"])
def test_a_finished_analysis_is_free_and_gives_the_same_numbers(tmp_path, name):
    sample = Sample(RELEASED / name, tmp_path)
    released, journal = read_result(sample.output), sample.journal.read_bytes()
    for _ in range(2):
        assert numbers(sample.run()) == numbers(released)
    assert sample.journal.read_bytes() == journal
    assert len(read_table(sample.output / "evaluations.csv")) == released.calls


def test_a_new_limit_starts_from_the_released_runs_and_the_old_answer_stays(tmp_path):
    sample = Sample(RELEASED / "finished", tmp_path)
    released = read_result(sample.output)
    second = sample.run({"limit_state.g": "170 - s"})
    assert second.report["runs"][0]["reused"] == released.calls
    assert second.calls == sample.paid() < released.calls / 2
    assert second.pf == pytest.approx(exact(170), rel=4 * KNOWN_ERROR)
    assert numbers(sample.run()) == numbers(released)
    assert sample.paid() == second.calls


def test_an_unfinished_analysis_goes_on_from_its_runs(tmp_path):
    sample = Sample(RELEASED / "unfinished", tmp_path)
    result = sample.run()
    assert result.calls == len(sample.stored) + sample.paid()
    assert sample.paid() < len(sample.stored)
    assert result.pf == pytest.approx(exact(160), rel=4 * KNOWN_ERROR)


@pytest.mark.parametrize(
    ("name", "question"),
    [("python", {"limit_state.g": "g + 10"}), ("deck", {"limit_state.g": "1.1 * fy - s"})],
)
def test_a_new_question_is_answered_from_released_runs_at_the_same_points(tmp_path, name, question):
    sample = Sample(RELEASED / name, tmp_path)
    result = sample.run(question)
    assert result.report["runs"][0]["reused"] >= 20
    assert result.calls == sample.paid()
    assert result.pf == sample.run(question, output=tmp_path / "afresh").pf


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("finished", {"limit_state.outputs.s.regex": r"strain = (\S+)"}),
        ("finished", {"limit_state.outputs.t": {"regex": r"strain = (\S+)"}}),
        ("python", {"inputs.k": 2}),
        ("python", {"limit_state.model_inputs": ["F"]}),
        ("python", {"limit_state.responses": ["s"], "limit_state.g": "160 - s"}),
        ("manual", {"inputs.k": 2}),
    ],
)
def test_a_changed_model_never_gets_released_runs(tmp_path, name, change):
    sample = Sample(RELEASED / name, tmp_path)
    before = files_in(sample.output)
    with pytest.raises(ConfigError, match="The model has changed"):
        sample.run(change)
    assert before.items() <= files_in(sample.output).items()


def test_a_released_folder_serves_as_earlier_runs_as_far_as_it_holds_the_outputs(tmp_path):
    before = files_in(RELEASED)
    bar = Bar(tmp_path / "out", lambda F, A: [F / A, F / A / 2e5])
    assert checks(bar.start_from(RELEASED / "finished" / "out")) == 3
    with pytest.raises(ConfigError, match="Its runs have no output 's'"):
        bar.start_from(RELEASED / "python" / "out")
    deck = Sample(RELEASED / "deck", tmp_path / "deck")
    assert checks(deck.run({"earlier_runs": [str(RELEASED / "deck" / "out")]}, output=tmp_path / "new")) == 0
    assert files_in(RELEASED) == before


def fill_in(pending):
    rows = read_table(pending)
    for row in rows:
        row["g"] = row["g"] or f"{160 - float(row['F']) / float(row['A']):.6g}"
    write_table(pending, {name: [row[name] for row in rows] for name in rows[0]})


def test_a_released_manual_round_goes_on_as_it_was(tmp_path):
    sample = Sample(RELEASED / "manual", tmp_path)
    pending = sample.output / "pending.csv"
    typed = pending.read_bytes()
    with pytest.raises(PendingPoints, match="4 points wait"):
        sample.run()
    assert (pending.read_bytes(), sample.paid()) == (typed, 0)
    for _ in range(20):
        fill_in(pending)
        with contextlib.suppress(PendingPoints):
            result = sample.run()
            break
    assert result.calls == len(sample.lines()) < 80
    assert result.pf == pytest.approx(exact(160), rel=4 * KNOWN_ERROR)


def test_a_released_round_is_booked_to_its_own_question(tmp_path):
    sample = Sample(RELEASED / "manual", tmp_path)
    fill_in(sample.output / "pending.csv")
    with pytest.raises(PendingPoints):
        sample.run(inputs=INPUTS | {"A": INPUTS["A"] | {"mu": 0.1}}, method="standard")
    header, *lines = map(json.loads, sample.journal.read_text().splitlines())
    assert [line["question"] for line in lines[len(sample.stored) :]] == [header["first_question"]] * 4


def killed_at(step, work):
    """Whether a copy of this process, doing `work`, came to rename so many files. It dies there."""
    if not (child := os.fork()):
        steps = iter(range(step, -1, -1))

        def die_before(event, arguments):
            if event == "os.rename" and not next(steps):
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(die_before)
        try:
            work()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def test_a_kill_at_any_step_of_the_migration_and_the_next_report_loses_nothing(tmp_path):
    question = {"limit_state.g": "fy - 40 - s", "method": "monte-carlo", "max_calls": 2, "seed": 1}
    released = read_result(RELEASED / "deck" / "out")
    unbroken = Sample(RELEASED / "deck", tmp_path / "unbroken").run(question)
    for step in range(50):
        sample = Sample(RELEASED / "deck", tmp_path / str(step))
        if not killed_at(step, lambda sample=sample: sample.run(question)):
            break
        shown = read_result(sample.output)
        assert (shown.pf, shown.evidence) in [(each.pf, each.evidence) for each in (released, unbroken)]
        assert numbers(sample.run(question)) == numbers(unbroken)
        assert numbers(sample.run()) == numbers(released)
        assert sample.paid() == 2
    assert 10 < step < 49


def test_the_second_formats_keep_an_answer_and_a_half_answered_round(tmp_path):
    sample = Sample(FIXTURES / "journal-2", tmp_path)
    stored, typed = read_result(sample.output), (sample.output / "pending.csv").read_bytes()
    assert sample.run().typed_report.runs == stored.typed_report.runs  # a replay would take other seconds
    with pytest.raises(PendingPoints, match="3 points wait"):
        sample.run({"inputs.F.mean": 120})
    assert ((sample.output / "pending.csv").read_bytes(), sample.paid()) == (typed, 1)
    assert len(read_table(sample.output / "evaluations.csv")) == 5


def key_values(node, path=()):
    """Each value in a JSON document by its path, with each list's entries counted."""
    entries = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else []
    found = {place: value for key, each in entries for place, value in key_values(each, (*path, key)).items()}
    return found or {path: node}


def printed(capsys, *arguments):
    assert not app([*map(str, arguments)], standalone_mode=False)
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("finished", ["report.json"]),
        ("sweep", ["values/inputs.limit=2/report.json", "values/inputs.limit=3/report.json"]),
        ("solve", ["solution.json"]),
    ],
)
def test_a_folder_of_the_second_release_opens_whole(tmp_path, capsys, name, files):
    sample = Sample(SECOND_RELEASE / name, tmp_path)
    stored = [json.loads((sample.output / file).read_text()) for file in files]
    shown = json.loads(printed(capsys, "report", sample.output, "--json"))
    shown = key_values(shown if name == "sweep" else [shown])
    assert {path: value for path, value in key_values(stored).items() if shown[path] != value} == {}
    assert f"{stored[0]['summary']['beta']:.3f}" in printed(capsys, "report", sample.output, "--html")
    (page,) = sample.output.glob("*.html")
    assert "<svg" in page.read_text()


@pytest.mark.parametrize("name", ASKED_AGAIN)
def test_the_second_releases_answers_are_given_again_for_no_call(tmp_path, name):
    def answers():
        return {path: numbers(read_result(path.parent)) for path in sample.output.rglob("report.json")}

    sample = Sample(SECOND_RELEASE / name, tmp_path)
    stored = answers()
    ASKED_AGAIN[name](sample)
    assert stored.items() <= answers().items()
    assert sample.paid() == 0


def test_the_second_releases_half_answered_round_goes_on(tmp_path, capsys):
    sample = Sample(SECOND_RELEASE / "manual", tmp_path)
    assert "6 points wait" in printed(capsys, "report", sample.output)
    pending = sample.output / "pending.csv"
    rows = read_table(pending)
    write_table(pending, {name: [row[name] or row["F"] for row in rows] for name in rows[0]})
    with contextlib.suppress(PendingPoints):
        sample.run()
    assert sample.paid() == 6
    assert [json.loads(line)["outputs"]["s"] for line in sample.lines()] == [float(row["F"]) for row in rows]


def keys_in(folder):
    """The keys of the reports and journals, and the columns of the tables, each with its file's name."""
    paths = set()
    for file in folder.rglob("*.*"):
        if file.name in ("report.json", "solution.json"):
            paths |= key_values(json.loads(file.read_text()), (file.name,)).keys()
        elif file.suffix == ".jsonl":
            paths |= key_values([*map(json.loads, file.read_text().splitlines())], (file.name,)).keys()
        elif file.suffix == ".csv":
            paths |= {(file.name, column) for column in read_table(file)[0]}
    names = {tuple(key for key in path if isinstance(key, str)) for path in paths}
    # The keys inside these two are data.
    names = {path[:-1] if {"calls_by_purpose", "fingerprint"} & set(path[:-1]) else path for path in names}
    return {path[: end + 1] for path in names for end in range(len(path))}


@pytest.mark.parametrize("name", ASKED_AGAIN)
def test_a_new_analysis_has_every_released_key_and_column(tmp_path, name):
    sample = Sample(SECOND_RELEASE / name, tmp_path)
    ASKED_AGAIN[name](sample, output=tmp_path / "new")
    released = keys_in(sample.output)
    assert ("report.json", "summary", "pf") in released
    assert released - keys_in(tmp_path / "new") == set()


def test_a_new_analysis_has_every_key_and_column_of_the_first_release(tmp_path):
    sample = Sample(RELEASED / "deck", tmp_path)
    sample.run(output=tmp_path / "new")
    assert keys_in(sample.output) - keys_in(tmp_path / "new") == set()
