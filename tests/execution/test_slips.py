"""Mistakes that show only once the model runs: the message names the cause, and no run is lost."""

import json
import math
from decimal import Decimal

import numpy as np
import pytest

from localsus_cli import ConfigError, ModelError, analyse, sweep_over
from localsus_cli.config.load import load_config
from localsus_cli.reports.merge import find_jobs, merge_jobs
from localsus_cli.workers.pending_rows import Answer
from tests.support import NORMAL

SMALL = {"inputs": {"a": NORMAL, "b": NORMAL}, "method": "standard", "samples_per_level": 100}
FRAME = SMALL | {"responses": ["stress", "sway"]}


def frame(x):
    return {"stress": x[0], "sway": [x[1], -x[1]]}


def test_a_slip_in_g_is_told_from_a_crash_and_its_run_is_kept(tmp_path):
    with pytest.raises(ModelError, match=r"(?s)'sway' has 2 entries.*If g is at fault, mend it"):
        analyse(frame, g="1 - sway[5]", output=tmp_path, **FRAME)
    summary = analyse(frame, g="1 - sway[0]", output=tmp_path, **FRAME).report["summary"]
    assert summary["reused"] == 1
    assert len((tmp_path / "journal.jsonl").read_text().splitlines()) == 2 + summary["calls_total"]


@pytest.mark.parametrize(
    ("model", "g", "cause"),
    [
        (frame, "1 - sway[5]", "'sway' has 2 entries"),
        (frame, "sqrt(stress) - 0.1", "root or log of a negative number"),
        (lambda x: frame(x) | ({"sway": math.nan} if x[0] > 0 else {}), "1 - sway", "not finite: sway."),
    ],
)
def test_on_error_does_not_hide_why_runs_failed(model, g, cause):
    assert any(cause in warning for warning in analyse(model, g=g, on_error="fail", **FRAME).warnings)


def test_a_crash_far_out_is_explained_wherever_the_method_meets_it():
    with pytest.raises(ModelError, match=r"(?s)extreme on purpose.*chance of a point.*With safe"):
        analyse(lambda x: math.nan if abs(x[1]) > 2.5 else 3.4 - x[0], inputs=SMALL["inputs"])


def test_a_hidden_minimum_never_meets_its_target():
    result = analyse(lambda x: min(1e9 * (2 - x[0]), 2 - x[1]), target_pf=0.5, **SMALL)
    assert any("responses" in warning for warning in result.warnings)
    assert result.verdict == "undecided"


def test_a_target_on_the_command_line_replaces_that_of_the_file():
    stated = {"limit_state": {"expression": "3 - a"}, "inputs": {"a": NORMAL}, "target_beta": 3}
    config = load_config(stated, {"target_pf": "1e-4"})
    assert (config.target_beta, config.target_pf) == (None, 1e-4)
    with pytest.raises(ConfigError, match="Keep one"):
        load_config(stated, {"target_pf": "1e-4", "target_beta": "2"})


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"target_beta": 1e-4}, "write target_pf"),
        ({"limit_state.system": "top-chord or b"}, "Rename it"),
    ],
)
def test_a_slip_in_a_target_or_a_system_gets_a_fix_that_works(keys, fix):
    criteria = {"top-chord": "3 - a", "b": "3 - b"}
    with pytest.raises(ConfigError, match=fix):
        analyse({"limit_state": {"expression": criteria}, **SMALL}, keys)


def test_keywords_may_hold_arrays_at_any_depth():
    state = {"distribution": "discrete", "values": np.arange(2), "probabilities": np.array([0.5, 0.5])}
    result = analyse(np.sum, **SMALL | {"inputs": {"k": state, "knots": np.array([-1.0, 0.5])}})
    assert json.dumps(result.report["config"]["inputs"]["knots"]).count("-1.0, 0.5") == 1
    assert result.pf == pytest.approx(0.5, abs=4 * 0.05)


def test_merging_the_jobs_of_a_sweep_names_the_folders_of_a_value(tmp_path):
    for index in range(2):
        sweep_over(np.sum, "inputs.a.mean", [1], repeat_index=index, repeats=2, output=tmp_path, **SMALL)
    with pytest.raises(ConfigError, match=r"localsus merge \S+repeat-0/values/\S+ \S+repeat-1/values/"):
        merge_jobs(find_jobs([tmp_path]), tmp_path)


def test_an_answer_of_g_alone_is_still_a_number():
    answer = Answer(True, written=Decimal("1.5"))
    assert (answer.g, answer.outputs) == (1.5, {"g": 1.5})
    assert [answer.repeats(recorded) for recorded in (1.5, 1.6, None)] == [True, False, False]
