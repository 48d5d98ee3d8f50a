"""`targets`: a verdict for each criterion."""

import json

import numpy as np
import pytest
from scipy import stats

from localsus_cli import ConfigError, analyse
from tests.support import localsus

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def config(**targets):
    """The betas are 1.5 and 4.5."""
    criteria = {"sway": "1.5 - a", "stress": "4.5 - b"}
    return {"limit_state": {"expression": criteria}, "inputs": {"a": NORMAL, "b": NORMAL}, "targets": targets}


def verdicts(report):
    return [each.get("verdict") for each in report["criteria"]] + [report["summary"]["verdict"]]


@pytest.mark.parametrize(
    ("method", "samples", "beta", "verdict"),
    [("local", 1000, 3.8, "meets"), ("standard", 4000, 3.8, "meets"), ("published", 300, 5.5, "fails")],
)
def test_a_criterion_far_rarer_than_the_system_gets_its_verdict(tmp_path, method, samples, beta, verdict):
    stated = config(sway={"pf": 0.2}, stress={"beta": beta})
    report = analyse(stated, method=method, output=tmp_path, samples_per_level=samples).report
    assert verdicts(report) == ["meets", verdict, verdict]
    assert "target_pf" not in report["summary"]
    assert report["criteria"][1]["target_beta"] == beta
    run = report["runs"][0]
    assert sum(run["calls_by_purpose"].values()) == run["calls"] > run["calls_by_purpose"]["target of stress"]


@pytest.mark.long
def test_a_mode_that_only_the_rare_target_cares_about_is_probed_for(tmp_path):
    """The system's own probes end far short of it. Asked again, the answer costs nothing."""
    calls = []

    def model(x):
        calls.append(x)
        return [1.0 - x[0], min(9 - x[1], 40 * (3.9 + x[1]))]

    stated = {
        "g": {"sway": "u", "stress": "s"},
        "responses": ["u", "s"],
        "inputs": {"a": NORMAL, "b": NORMAL},
    }
    stated |= {"targets": {"stress": {"beta": 4.3}}, "output": tmp_path}
    result = analyse(model, **stated)
    assert verdicts(result.report) == [None, "fails", "fails"]
    assert np.log(result.report["criteria"][1]["pf"] / stats.norm.sf(3.9)) == pytest.approx(0, abs=0.6)
    assert result.calls == len(calls) < 120


def test_plain_sampling_ends_on_a_criterion_that_cannot_fail(tmp_path):
    stated = config(stress={"pf": 1e-3})
    stated["limit_state"]["expression"]["stress"] = "1 + b^2"
    result = analyse(stated, method="monte-carlo", output=tmp_path)
    assert result.verdict == "meets"
    assert result.calls < 110_000


def test_the_summary_has_the_worst_verdict_and_the_systems_target(tmp_path):
    report = analyse(config(sway={"beta": 1}), target_beta=2, method="standard", output=tmp_path).report
    assert verdicts(report) == ["meets", None, "fails"]
    assert report["summary"]["target_beta"] == 2


def test_a_target_that_the_calls_do_not_reach_is_not_met(tmp_path):
    result = analyse(config(stress={"beta": 3.8}), method="standard", max_calls=1950, output=tmp_path)
    assert result.verdict == "undecided"


def test_the_command_shows_each_verdict_and_set_replaces_a_target(tmp_path):
    (tmp_path / "c.yaml").write_text(json.dumps(config(sway={"beta": 1}) | {"method": "standard"}))
    done = localsus("run", "c.yaml", "--set", "targets.sway.pf=0.01", "--html", cwd=tmp_path)
    assert "lies above the target for sway" in done.stdout
    assert "0.01    fails" in done.stdout
    assert '<span class="status fails">fails</span>' in (tmp_path / "results/c/report.html").read_text()


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"stres": {"beta": 3}}, "no criterion 'stres'. Did you mean 'stress'"),
        ({"stress": 3.8}, "as in {beta: 3.8}"),
        ({"stress": {"beta": 3, "pf": 0.1}}, "either beta or pf"),
        ({"stress": {"beta": 1e-4}}, "For a probability, write pf"),
        ({"stress": {"pf": 3.8}}, "less than 1"),
    ],
)
def test_mistakes(targets, message):
    with pytest.raises(ConfigError, match=message):
        analyse(config(**targets))
