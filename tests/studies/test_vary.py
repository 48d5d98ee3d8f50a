"""`sweep` and `solve`, against exact probabilities."""

import csv
import json
import math
import os
import signal
from pathlib import Path

import pytest
import yaml
from scipy.stats import norm

from localsus_cli import ConfigError, Interrupted, ModelError, PendingPoints, analyse, solve_for, sweep_over
from localsus_cli.cli.app import app
from tests.answers import known_error
from tests.support import NORMAL

INPUTS = {"x": NORMAL, "t": 1}
CHEAP = {"method": "standard", "samples_per_level": 30, "p0": 0.2}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line, expression="t - x", inputs=INPUTS, **keys):
    """The exit code."""
    config = {"limit_state": {"expression": expression}, "inputs": inputs, "method": "standard", **keys}
    Path("case.yaml").write_text(yaml.safe_dump(config))
    name, *flags = line.split()
    return app([name, "case.yaml", "-q", "-o", "out", *flags], standalone_mode=False) or 0


def table(name="sweep.csv"):
    with Path("out", name).open() as file:
        return list(csv.DictReader(file))


def test_a_curve_shares_the_runs_of_the_folder_and_leaves_its_report():
    calls = []

    def margin(x):
        calls.append(x)
        return x[1] ** 2 - x[0]

    keys = {"inputs": {"x": NORMAL, "t": 1.8}, "output": "out"}
    first = analyse(margin, **keys)
    report = Path("out/report.json").read_bytes()
    curve = sweep_over(margin, "inputs.t", [2, 1.6, 1.8], **keys)
    assert curve.pf == pytest.approx([norm.sf(t**2) for t in curve.values], rel=0.2)
    assert (curve.pf[2], curve.new_calls) == (first.pf, len(calls) - first.calls)
    assert len(calls) == curve.calls < 3 * first.calls
    assert Path("out/report.json").read_bytes() == report
    assert [(float(row["value"]), float(row["pf"])) for row in table()] == [
        *zip(curve.values, curve.pf, strict=True)
    ]

    assert sweep_over(margin, "inputs.t", "1.6:2:3", **keys).calls == len(calls) == curve.calls
    solution = solve_for(margin, "inputs.t", (1, 3), beta=3.8, **keys)
    assert solution.value**2 == pytest.approx(3.8, abs=0.07)
    assert len(calls) - curve.calls < first.calls


def test_the_median_that_gives_a_beta_costs_little_more_than_one_answer():
    load = {"distribution": "lognormal", "quantiles": {"50%": 100}, "sigma": 0.1}
    keys = {"inputs": {"F": load, "A": load | {"quantiles": {"50%": 1}}}, "responses": ["s"], "g": "160 - s"}
    solution = solve_for(lambda x: x[0] / x[1], "inputs.A.quantiles.50%", (0.5, 2), beta=3.8, **keys)
    assert math.log(1.6 * solution.value) / math.hypot(0.1, 0.1) == pytest.approx(3.8, abs=0.07)
    assert solution.ci95[0] < 1.0697 < solution.ci95[1] < solution.ci95[0] + 0.03
    assert solution.calls < 2.5 * solution.curve.reports[1]["summary"]["calls_total"]
    assert list(Path().iterdir()) == []


def test_sweep_prints_the_reports_in_order_and_draws_a_page(capsys):
    title = "<script>alert(1)</script>"
    assert command("sweep --vary inputs.t=3,1,2 --json --html", target_beta=1.5, title=title) == 0
    summaries = [report["summary"] for report in json.loads(capsys.readouterr().out)]
    for summary, t in zip(summaries, (3, 1, 2), strict=True):
        error = min(known_error(norm.sf(t), "standard"), summary["cov"])
        assert summary["pf"] == pytest.approx(norm.sf(t), rel=3 * error)
    assert [row["verdict"] for row in table()] == ["meets", "fails", "meets"]
    assert all(Path("out", row["folder"], "report.json").exists() for row in table())
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")
    page = Path("out/sweep.html").read_text(encoding="utf-8")
    assert "target, β = 1.5" in page
    assert "<script" not in page


def test_sweep_tells_of_a_turn_and_of_a_value_without_an_estimate(capsys):
    assert command("sweep --vary inputs.t=-1,0,1,9", "3 - 2*t^2 - x + 1e3*(t > 5)", max_levels=5) == 4
    warnings = capsys.readouterr().err
    assert "not monotonic: P_F falls and then rises again near inputs.t = 0" in warnings
    assert "At inputs.t = 9: " in warnings
    assert (table()[-1]["status"], table()[-1]["pf"]) == ("not-reached", "")


def test_solve_prints_the_report_at_the_value(capsys):
    assert command("solve --vary inputs.t=0:6 --pf 1e-3 --json --repeats 4", target_beta=1) == 0
    report = json.loads(capsys.readouterr().out)
    solution = report["solution"]
    assert (solution["key"], solution["value"]) == ("inputs.t", report["config"]["inputs"]["t"]["value"])
    assert solution["ci95"][0] < norm.isf(1e-3) < solution["ci95"][1] < solution["ci95"][0] + 0.5
    assert report == json.loads(Path("out/solution.json").read_text())


@pytest.mark.parametrize(
    ("expression", "code", "words"),
    [
        ("t/10 - x", 4, "None of those tried meets the target"),
        ("1 + 2*(t > 2.5) - x", 4, "the curve jumps past it"),
        ("3 - (t - 2)^2/2 - x", 0, "not monotonic"),
        ("1 + x^2", 4, "It is not known whether"),
    ],
)
def test_solve_says_what_stands_in_its_way(expression, code, words, capsys):
    cap = {"max_calls": 50, "samples_per_level": 20} if "known" in words else {}
    assert command("solve --vary inputs.t=0:4 --beta 2 --json", expression, **cap) == code
    printed = capsys.readouterr()
    assert words in printed.err
    assert (json.loads(printed.out)["solution"]["value"] is None) == (code == 4)


def test_a_number_of_bolts_is_whole_and_each_has_its_own_journal():
    inputs = {"r": NORMAL | {"mean": 1, "size": 1}}
    keys = {
        "inputs": inputs,
        "output": "out",
        "method": "standard",
        "samples_per_level": 600,
        "vectorized": True,
    }
    solution = solve_for(lambda r: r.sum(axis=1), "inputs.r.size", (1, 5), beta=1.2, **keys)
    assert solution.value == 2  # beta is the root of the number
    assert Path("out/values/inputs.r.size=2/journal.jsonl").exists()


def test_a_setting_is_swept_as_separate_analyses():
    keys = {"inputs": INPUTS, **CHEAP}
    for key, values in (("p0", [0.3, 0.1]), ("seed", [1, 2])):
        alone = [analyse(lambda x: 1 - x[0], **keys | {key: value}).pf for value in values]
        assert sweep_over(lambda x: 1 - x[0], key, values, **keys).pf == alone


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sweep --vary inputs.x.std=1,2,-1", "--vary inputs.x.std=-1: "),
        ("sweep --vary seed=1,2.5", "--vary seed=2.5: '2.5' is not a whole number"),
        ("sweep --vary inputs.tt=1,2", "Did you mean 't'"),
        ("sweep --vary t=1,2", "begins with inputs.t"),
        ("sweep --vary inputs.t=1mm,2mm", "'1mm' is not a number"),
        ("sweep --vary inputs.t=1:2", "LOW:HIGH:COUNT"),
        ("sweep --vary inputs.t=1:2:0.1", "is not a step"),
        ("sweep --vary inputs.t", "needs a key and its values"),
        ("sweep --vary inputs.t=1,2 --vary seed=1,2", "one number at a time"),
        ("solve --vary inputs.t=1:2", "needs a target"),
        ("solve --vary inputs.t=1,2 --beta 3", "needs a range"),
        ("solve --vary inputs.t=1:2 --beta 3 --pf 0.1", "Keep one"),
        ("solve --vary inputs.t=1:2 --pf 3.8", "--pf"),
        ("solve --vary seed=1:9 --beta 3", "does not depend on seed"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(line, words):
    with pytest.raises(ConfigError) as refusal:
        command(line)
    assert words in str(refusal.value)
    assert not Path("out").exists()


def test_a_stopped_search_resumes_and_pays_for_nothing_twice():
    calls, stops_at = [], []

    def margin(x):
        calls.append(tuple(x))
        if len(calls) in stops_at:
            os.kill(os.getpid(), signal.SIGINT)
        return x[1] - x[0]

    def solve(**keys):
        return solve_for(margin, "inputs.t", (0, 2), beta=0.5, inputs=INPUTS, **CHEAP, **keys)

    unbroken, count = solve(), len(calls)
    stops_at.append(2 * count - 5)
    with pytest.raises(Interrupted):
        solve(output="out")
    assert json.loads(Path("out/status.json").read_text())["stopped"]
    assert len(table("solution.csv")) == len(unbroken.curve.values) - 1
    assert solve(output="out").value == unbroken.value
    assert len(calls) == 2 * count + 1
    assert not Path("out/status.json").exists()
    solve(output="out", fresh=True)
    assert len(calls) == 3 * count + 1
    assert [path.name for path in Path("out").glob("journal-*")] == ["journal-1.jsonl"]


def test_a_function_may_count_its_calls_in_a_dict():
    count = {"calls": 0}

    def margin(x):
        count["calls"] += 1
        return x[1] - x[0]

    assert sweep_over(margin, "inputs.t", [0, 0.5], inputs=INPUTS, **CHEAP).new_calls == count["calls"]


def test_the_jobs_of_an_array_merge_value_by_value(capsys):
    keys = {"inputs": INPUTS, "repeats": 2, **CHEAP}
    config = {"limit_state": {"expression": "t - x"}, "output": "out", **keys}
    for index in (0, 1):
        sweep_over(config, "inputs.t", [0.5], repeat_index=index)
    app(["merge", *map(str, Path("out").glob("repeat-*/values/*")), "--json"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["summary"]["pf"] == analyse(config, {"inputs.t": 0.5}).pf


def test_a_crash_names_its_value_and_keeps_the_others():
    with pytest.raises(ModelError, match=r"At inputs\.t = 0: "):
        sweep_over(lambda x: 1 / float(x[1]) - x[0], "inputs.t", [0, 4], inputs=INPUTS, output="out", **CHEAP)
    assert [row["value"] for row in table()] == ["4"]


def test_a_manual_model_is_swept_round_by_round():
    config = {"limit_state": {"manual": True}, "inputs": INPUTS, "output": "out", **CHEAP}
    pending, answered = Path("out/pending.csv"), 0
    while True:
        try:
            curve = sweep_over(config, "inputs.t", [0.5, 1])
            break
        except PendingPoints:
            rows = table("pending.csv")
        # Half a round at a time, which must survive the finished values being asked again.
        for row in [row for row in rows if not row["g"]][:20]:
            row["g"], answered = repr(float(row["t"]) - float(row["x"])), answered + 1
        pending.write_text("\n".join(",".join(row) for row in [rows[0], *(row.values() for row in rows)]))
    automatic = sweep_over(lambda x: x[1] - x[0], "inputs.t", [0.5, 1], inputs=INPUTS, **CHEAP)
    assert (curve.pf, answered) == (automatic.pf, automatic.calls)


def test_workers_are_started_once_for_all_values():
    def margin(x):
        Path(f"{os.getpid()}.worker").touch()
        return x[1] - x[0]

    sweep_over(margin, "inputs.t", [0.2, 0.4, 0.6], inputs=INPUTS, workers=2, **CHEAP)
    assert 1 <= len(list(Path().glob("*.worker"))) <= 2


@pytest.mark.parametrize("line", ["sweep --vary inputs.t=1,-1", "solve --vary inputs.t=1:3 --beta 2"])
def test_report_shows_a_curve_again(line, capsys):
    assert command(f"{line} --json --html") == 0
    printed, (page,) = capsys.readouterr().out, Path("out").glob("*.html")
    drawn = page.read_bytes()
    page.unlink()
    app(["report", "out", "--json", "--html"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out) == json.loads(printed)
    assert page.read_bytes() == drawn
