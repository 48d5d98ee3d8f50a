"""What a service life and observations refuse, and observations that can't be true."""

import json

import pytest
import yaml

from benchmarks.life_problems import GIRDER_INPUTS, LOSS, PROOF
from localsus_cli import analyse
from localsus_cli.errors import ConfigError
from tests.support import NORMAL, localsus

GIRDER = {
    "limit_state": {"expression": "fy*Z*exp(-rate*t) - G - Q"},
    "inputs": GIRDER_INPUTS,
    "service_life": {"time": "t", "end": 50, "renewed": ["Q"], "survived": 20, "target_beta": 4.2},
    "observations": [PROOF, LOSS],
    "method": "standard",
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limit_state.expression": "fy*Z - G - Q", "observations": []}, "Nothing reads the time t"),
        ({"service_life.time": "T"}, "There is no input 'T'"),
        ({"service_life.time": "Q"}, "must be one constant"),
        ({"service_life.renewed": ["q"]}, "There is no input 'q'.*'Q'"),
        ({"service_life.renewed": ["t"]}, "no distribution to be drawn from"),
        ({"service_life.survived": 60}, "leaves no period before end: 50"),
        ({"service_life.step": 7}, "no whole number of steps"),
        ({"service_life.step": 0.01}, "over the limit of 1,000"),
        ({"service_life.target_pf": 1e-4}, "Keep one"),
        ({"observations.0.at.t": 51}, "t = 51 lies after end: 50"),
        ({"observations.0.at.load": 1}, "There is no input 'load'"),
        ({"observations.0.at.Q": [1, 2]}, "2 values, but Q has 1"),
        ({"inputs.load": "G + Q", "observations.0.at.load": 9}, "load is a formula"),
        ({"observations.0.likelihood": "1"}, "Give one of"),
        ({"observations.1.std": None}, "either 'std' or 'cov'"),
        ({"observations.1.std": "5%"}, "write cov: 5%"),
        ({"observations.1.measured": "1 - exp(-rat*t)"}, "'rate'"),
        ({"observations.1.at.t": 0}, "tells nothing"),
        ({"observations.0": {"likelihood": "fy - 300"}}, "which it can't be"),
        ({"correlation": [["G", "Q", 0.3]]}, "don't change alike in time"),
        ({"inputs.G.mean": "Q + 100"}, "Add G to renewed"),
        ({"method": "published"}, "Use local, standard, monte-carlo"),
        ({"stop_at_verdict": True}, "too rough"),
    ],
)
def test_a_mistake_is_named(changes, message, tmp_path):
    with pytest.raises(ConfigError, match=message):
        analyse(GIRDER, changes, output=tmp_path)


def gauge(name, value, **keys):
    return {"name": name, "measured": "R", "value": value, "std": 0.1, **keys}


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ([gauge("good", 4), gauge("in mm", 4000)], "make 'in mm' all but impossible"),
        ([gauge("a", 3), gauge("idle", 0, measured="S"), gauge("b", 5)], "'a' and 'b' contradict"),
        ([gauge("a", 3), {"name": "test", "at": {"S": 4.5}, "survived": True}], "'a' and 'test' contradict"),
        ([{"name": "never", "likelihood": "R > 100"}], "make 'never' all but impossible"),
    ],
)
def test_impossible_observations_are_named_and_give_no_number(observations, message, tmp_path):
    inputs = {"R": {**NORMAL, "mean": 4}, "S": NORMAL}
    config = {"limit_state": {"expression": "R - S"}, "inputs": inputs, "observations": observations}
    result = analyse(config, method="standard", target_beta=1, output=tmp_path)
    assert (result.pf, result.verdict, "posterior" in result.report) == (None, "undecided", False)
    assert message in result.warnings[0]


@pytest.mark.long
def test_an_output_in_the_wrong_unit_is_named_after_few_runs(tmp_path):
    (tmp_path / "model.py").write_text("def sag(x):\n    return x[1] / x[0]\n")
    config = {
        "limit_state": {"python": "model.py:sag", "responses": ["sag"], "g": "0.2 - sag"},
        "inputs": {"k": {"distribution": "lognormal", "mean": 100, "cov": 0.2}, "P": 10},
        "observations": [{"name": "load test", "at": {"P": 8}, "measured": "sag", "value": 75, "std": 1}],
    }
    (tmp_path / "test.yaml").write_text(yaml.safe_dump(config))
    done = localsus("run", "test.yaml", "--json", "--html", cwd=tmp_path)
    summary = json.loads(done.stdout)["summary"]
    assert (done.returncode, summary["pf"]) == (4, None)
    assert "'load test' all but impossible" in " ".join(done.stderr.split())
    assert summary["calls_total"] < 70


def test_check_the_summary_and_the_page_tell_of_the_life(tmp_path):
    (tmp_path / "life.yaml").write_text(
        yaml.safe_dump(GIRDER | {"observations": [PROOF | {"name": "<b>$x$"}]})
    )
    checked = localsus("check", "life.yaml", cwd=tmp_path)
    assert "30 to come" in checked.stdout
    assert "stood at Q = 520, t = 20" in checked.stdout
    done = localsus("run", "life.yaml", "--html", cwd=tmp_path)
    text, page = " ".join(done.stdout.split()), (tmp_path / "results/life/report.html").read_text()
    assert text.startswith(
        "Verdict: fails. Target: beta 4.2 (hazard 1.33e-5) in each period. It is met until t = 4"
    )
    assert "times lower" in text
    assert 'id="hazards"' in page
    assert 'id="posterior"' in page
    assert "<b>$x$" not in page
