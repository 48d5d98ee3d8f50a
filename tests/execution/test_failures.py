import math
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from localsus_cli import ConfigError, ModelError, analyse
from tests.analyses import Case, outcome, unbroken
from tests.programs import wait_until
from tests.support import NORMAL


def test_abort_names_the_point_and_a_resume_tries_it_again(tmp_path):
    case = Case(tmp_path)
    case.crash_above(1.5)
    with pytest.raises(ModelError, match=r"(?s)failed at a = .*diverged.*files of that run") as stop:
        case.run()
    failed = case.recorded()[-1]
    assert failed["status"] == "failed"
    assert repr(failed["inputs"]["a"]) in str(stop.value)
    assert failed["folder"] in str(stop.value)
    case.crash_above(1e9)
    result = case.run()
    assert outcome(result.report) == unbroken()
    assert len(case.calls()) == result.calls + 1


def test_abort_lets_the_runs_under_way_finish_and_starts_no_more(tmp_path):
    case = Case(tmp_path, workers=3)
    case.hold_from(1)
    events = []
    with ThreadPoolExecutor() as background:
        running = background.submit(case.run, progress=events.append)
        try:
            os.kill(int(case.held(3)[0]), signal.SIGSEGV)
            wait_until(lambda: any("under way" in (event.notice or "") for event in events))
        finally:
            case.release()
        with pytest.raises(ModelError, match="signal 11"):
            running.result()
    assert [line["status"] for line in case.recorded()] == ["failed", "ok", "ok"]
    assert len(case.calls()) == 3


def test_under_fail_a_crash_is_counted_and_never_run_again(tmp_path):
    case = Case(tmp_path, limit_state={"command": "./solver.sh", "on_error": "fail"})
    case.crash_above(1.5)
    first = case.run()
    crashes = sum(float(call.split()[0]) > 1.5 for call in case.calls())
    assert first.report["runs"][0]["failed_calls"] == crashes > 0
    case.crash_above(1e9)
    assert outcome(case.run().report) == outcome(first.report)
    assert len(case.calls()) == first.calls


@pytest.mark.parametrize(("policy", "exact"), [("fail", 0.158655), ("safe", 0.158655 - 0.066807)])
def test_the_policy_decides_the_crashed_regions_share(policy, exact):
    result = analyse(
        lambda x: 1 - x[0] if x[0] < 1.5 else math.nan,
        inputs={"u": NORMAL},
        on_error=policy,
        method="monte-carlo",
    )
    assert abs(result.pf - exact) < 4 * math.sqrt(exact * (1 - exact) / result.calls)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_that_kills_its_worker_has_failed_at_that_point_alone(vectorized):
    settings = {"inputs": {"u": NORMAL}, "on_error": "fail", "method": "monte-carlo", "max_calls": 20}
    expected = analyse(lambda x: 3 - x[0] if x[0] < 1.3 else math.nan, **settings)

    def dying(x):
        return 3 - x[..., 0] if (x < 1.3).all() else os._exit(1)

    result = analyse(dying, workers=2, vectorized=vectorized, **settings)
    assert result.pf == expected.pf > 0


def raising_above(limit, sizes):
    def function(x):
        sizes.append(len(x))
        if (x > limit).any():
            raise ValueError("diverged")
        return 3 - x[:, 0]

    return function


def test_points_of_a_failed_vectorized_call_count_twice_also_after_a_resume():
    sizes = []
    settings = {"inputs": {"u": NORMAL}, "on_error": "fail", "method": "standard", "samples_per_level": 50}
    expected = analyse(lambda x: 3 - x[0] if x[0] < 2 else math.nan, **settings)
    first, again = (analyse(raising_above(2, sizes), vectorized=True, output="out", **settings) for _ in "12")
    assert outcome(first.report) == outcome(again.report)
    assert (first.pf, first.calls) == (expected.pf, sum(sizes))
    assert first.report["runs"][0]["calls_by_purpose"]["repeated"] == first.calls - expected.calls > 0
    assert any("count twice" in warning for warning in first.warnings)


def test_a_vectorized_function_that_raises_stays_within_max_calls():
    sizes = []
    settings = {"inputs": {"u": NORMAL}, "method": "monte-carlo", "max_calls": 40, "vectorized": True}
    assert analyse(raising_above(1, sizes), on_error="fail", **settings).calls == sum(sizes) == 40
    with pytest.raises(ModelError, match=r"(?s)failed at u = [1-9].*diverged"):
        analyse(raising_above(1, sizes), **settings)
    with pytest.raises(ModelError, match=r"(?s)none of them alone.*ValueError.*remove vectorized"):
        analyse(lambda x: 3 - x.item(), **settings)


def test_a_function_of_several_arguments_is_refused_and_not_booked_as_crashing():
    with pytest.raises(ConfigError, match=r"g\(a, b\) can't be called with one argument"):
        analyse(lambda a, b: a - b, inputs={"a": NORMAL, "b": NORMAL}, on_error="fail")
