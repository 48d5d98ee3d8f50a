"""The learned step inside `local`, from a config to the page."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from localsus_cli import analyse
from localsus_cli.errors import ConfigError, Interrupted
from localsus_cli.reports.html.pages import write_page
from tests.answers import assert_holds
from tests.dynamics.shaking import (
    ERROR,
    GROUND,
    STEP,
    STEPS,
    STRENGTH,
    codes,
    sampled,
    shaken,
    sway,
    yielding,
)
from tests.support import NORMAL, localsus

INPUTS = {"ground": GROUND}


def test_a_yielding_mass_takes_few_calls_and_a_follow_up_fewer(tmp_path):
    first = shaken(yielding, INPUTS, 0.3, output=tmp_path)
    assert_holds(first, sampled(yielding, INPUTS, 0.3), ERROR)
    assert (first.status, codes(first)) == ("ok", set())
    assert first.calls < 70
    second = shaken(yielding, INPUTS, 0.28, output=tmp_path)
    assert_holds(second, sampled(yielding, INPUTS, 0.28), ERROR)
    assert second.calls < 25

    history = first.typed_evidence.repeats[0].history
    (load,), (response,) = history.loads, history.responses
    np.testing.assert_allclose(sway(np.array([load.values]), 1)[0], response.values, atol=1e-5)
    assert history.fails_at == pytest.approx(STEP * np.argmax(np.abs(response.values) >= 0.3))
    page = write_page(first, tmp_path).read_text()
    assert all(f'<figure id="{name}">' in page for name in ("load", "history", "timing"))


def test_the_strength_and_the_intensity_may_be_uncertain():
    process = GROUND["process"] | {"envelope": "size"}
    inputs = {"ground": {"process": process}, "strength": STRENGTH, "size": STRENGTH}
    result = shaken(yielding, inputs, 0.33)
    assert_holds(result, sampled(yielding, inputs, 0.33), ERROR)
    assert result.calls < 110


def test_a_load_that_acts_by_its_square_is_learned_as_well():
    def dragged(x):
        return sway(x + 0.3 * x**2)

    result = shaken(dragged, INPUTS, 0.33)
    assert_holds(result, sampled(dragged, INPUTS, 0.33), ERROR)
    assert (result.calls < 60, codes(result)) == (True, set())


def test_any_vector_can_be_a_load_and_the_times_of_failure_are_right():
    """A random walk. Plain sampling gives when it first passes the limit."""
    inputs, limit = {"x": NORMAL | {"size": 40}}, 14
    walks = np.cumsum(np.random.default_rng(0).standard_normal((100_000, 40)), axis=1)
    passed = np.abs(walks) >= limit
    result = shaken(lambda x: np.cumsum(x, axis=1), inputs, limit, histories={"load": "x"})
    assert_holds(result, passed.any(axis=1).mean(), ERROR)
    history = result.typed_evidence.repeats[0].history
    early = np.mean(passed.argmax(axis=1)[passed.any(axis=1)] < 30)
    assert history.in_steps
    assert sum(history.timing.shares[:15]) == pytest.approx(early, abs=0.1)  # of some 400 independent samples


def test_a_random_capacity_and_one_instant_of_a_history():
    """The last value of a running sum is normal."""
    inputs = {"x": {"process": {"step": 1, "steps": 25, "spectrum": 1 / (2 * math.pi)}}, "R": NORMAL}
    keys = {"g": "15 + 2*R - u[24]", "model_inputs": ["x"]}
    result = shaken(lambda x: np.cumsum(x, axis=1), inputs, 0, **keys)
    assert_holds(result, stats.norm.sf(15 / math.sqrt(29)), ERROR)
    assert result.calls < 50
    assert result.typed_evidence.repeats[0].history.timing is None


def test_a_built_in_oscillator_offers_its_history(tmp_path):
    result = analyse({"limit_state": {"benchmark": "oscillator"}}, target_cov=0.2, output=tmp_path)
    assert_holds(result, 7.91e-4, ERROR)
    assert result.calls <= 50
    assert result.typed_evidence.repeats[0].history.responses[0].values[-1] <= -0.3


SHORT = {"ground": {"process": {"step": STEP, "steps": 30, "spectrum": 0.05, "cutoff": 4}}}


def unsigned(x):
    return np.abs(sway(x))


def brittle(x):
    """All is linear and easily learned, unless the mean load is high. That holds most of P_F."""
    return sway(x) + (x.mean(axis=1, keepdims=True) > 0.9) * (np.arange(30) > 25)


@pytest.mark.parametrize("model", [unsigned, brittle])
def test_a_step_that_cannot_be_learned_is_given_up_at_once(model):
    def stop_there(event):
        if "could not be learned" in str(event):
            raise KeyboardInterrupt

    with pytest.raises((KeyboardInterrupt, Interrupted)):
        shaken(model, SHORT, 0.15, max_calls=150, progress=stop_there)


@pytest.mark.long
@pytest.mark.parametrize(("model", "limit", "error"), [(unsigned, 0.1, ERROR), (brittle, 0.15, 0.2)])
def test_the_answer_holds_without_the_step(model, limit, error):
    result = shaken(model, SHORT, limit)
    assert "step-not-learned" in codes(result)
    assert_holds(result, sampled(model, SHORT, limit), error)


@pytest.mark.parametrize(("histories", "expected"), [(None, {"no-histories"}), (False, set())])
def test_a_model_that_returns_one_number_is_learned_from_its_inputs(histories, expected):
    result = shaken(lambda x: sway(x)[:, -1], SHORT, 0, g="0.05 - u", histories=histories)
    assert codes(result) == expected
    assert_holds(result, sampled(lambda x: np.maximum(sway(x)[:, -1:], 0), SHORT, 0.05), ERROR)


@pytest.mark.parametrize(
    ("histories", "message"),
    [
        ({"load": "grund"}, "Did you mean 'ground'"),
        ({"load": ["ground", "x"]}, "ground has 60, x has 3"),
        ({"outputs": ["v"]}, "not an output of the model"),
        ("often", "neither true nor false"),
    ],
)
def test_histories_that_are_not_there_are_refused(histories, message):
    with pytest.raises(ConfigError, match=message):
        shaken(yielding, INPUTS | {"x": NORMAL | {"size": 3}}, 1, histories=histories)


@pytest.mark.parametrize(
    ("rows", "told"), [("", "u, driven by ground in 60 steps"), ("NR > 1", "has 59 entries")]
)
def test_check_draws_a_process_and_a_deck_gets_a_value_a_line(rows, told):
    Path("load.txt").write_text("{{ground}}\n")
    Path("sum.awk").write_text(rows + " { print total += $1 }\n")
    Path("case.yaml").write_text(
        "limit_state:\n  command: awk -f sum.awk load.txt\n  templates: load.txt\n  files: sum.awk\n"
        f"  outputs: {{u: {{column: 1, row: all}}}}\n  g: 9 - abs(u)\ninputs: {INPUTS}\n"
    )
    done = localsus("check", "case.yaml", cwd=Path.cwd())
    assert done.returncode == 0, done.stderr
    assert told in done.stdout + done.stderr
    assert all(word in done.stdout for word in ("Spectrum", "Peaks", f"ground ({STEPS} values)"))
