import pickle
from fractions import Fraction

import numpy as np
import pytest

from localsus_cli.config.fields import SettingError
from localsus_cli.models.processes import THREAD_LIMITS
from localsus_cli.models.python.calling import call_function
from tests.programs import build, evaluate


def python_model(folder, source, **keys):
    (folder / "model.py").write_text(source)
    return build(folder, python="model.py:g", **keys)


@pytest.mark.parametrize("value", [2, np.float32(2), np.array([2.0]), [[2]], Fraction(2)], ids=repr)
def test_any_real_number_will_do(value):
    assert call_function(lambda x: value, np.ones((1, 3)), False)[0].g == 2


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.nan, "returned nan"),
        (-np.inf, "returned -inf"),
        (None, "return statement"),
        ("1.5", "'1.5', which is not a real number"),
        (True, "Return the margin"),
        (1j, "not a real number"),
        ({"g": 1}, "not a real number"),
        (np.ma.masked_array([1.0], [True]), "returned nan"),
        ([1, 2], "shape (2,); expected one number"),
    ],
)
def test_anything_else_is_a_failed_run(value, cause):
    (evaluation,) = call_function(lambda x: value, np.ones((1, 3)), False)
    assert evaluation.g is None
    assert cause in evaluation.error


def test_nothing_that_the_model_does_reaches_us(tmp_path, capfd):
    (tmp_path / "helper.py").write_text("LIMIT = 3")
    source = """import os, sys, helper
print("importing")
def g(x):
    u = x[0]
    x[:] = 0
    os.write(1, b"compiled code")
    os.chdir("/")
    if u == 2: sys.exit(4)
    if u == 3: return 1 / 0
    if u == 4: os._exit(9)
    return helper.LIMIT - u + ("torch" in sys.modules)
"""
    model = pickle.loads(pickle.dumps(python_model(tmp_path, source)))
    points = np.arange(1.0, 6.0)[:, None]
    evaluations = model.evaluate(points, tmp_path)
    assert [evaluation.g for evaluation in evaluations] == [2, None, None, None, -2]
    assert "sys.exit(4)" in evaluations[1].error
    assert "ZeroDivisionError" in evaluations[2].error
    assert "model.py, line 9: if u == 3" in evaluations[2].error
    assert "exited with code 9" in evaluations[3].error
    assert points[:, 0].tolist() == [1, 2, 3, 4, 5]
    printed = capfd.readouterr()
    assert printed.out == ""
    assert "importing\ncompiled code" in printed.err


def test_one_bad_point_does_not_fail_a_vectorized_batch(tmp_path):
    source = "def g(x):\n    assert (x < 3).all()\n    return len(x) + x[:, 0]"
    model = python_model(tmp_path, source, vectorized=True)
    assert [e.g for e in model.evaluate(np.array([[0.0], [1.0]]), tmp_path)] == [2, 3]
    again = model.evaluate(np.array([[0.0], [5.0]]), tmp_path)
    assert [(e.g, "AssertionError" in e.batch_error) for e in again] == [(1, True), (None, True)]


def test_a_vectorized_model_must_return_a_value_for_each_point():
    evaluations = call_function(lambda x: x.sum(), np.ones((3, 2)), True)
    assert ["expected (3,)" in evaluation.error for evaluation in evaluations] == [True] * 3


def test_retries_and_a_later_edit(tmp_path):
    source = "seen = []\ndef g(x):\n    seen.append(x)\n    return 1 / (len(seen) // 3)"
    assert evaluate(python_model(tmp_path, source, retries=2), tmp_path).g == 1
    assert evaluate(python_model(tmp_path, "def g(x): return 2"), tmp_path).g == 2


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def gg(x): pass", "no function 'g'. Did you mean 'gg'"),
        ("def g(R, S): pass", r"g\(R, S\) can't be called with one argument"),
        ("\ndef g(x:\n", r"(?s)SyntaxError.*model.py, line 2"),
        ("import no_such_module", r"(?s)No module named 'no_such_module'.*line 1"),
    ],
)
def test_a_file_that_cannot_be_used_is_a_config_error(tmp_path, source, cause):
    with pytest.raises(SettingError, match=cause):
        python_model(tmp_path, source)


def test_the_fingerprint_follows_local_imports(tmp_path):
    (tmp_path / "parts").mkdir()
    sources = {"parts/__init__.py": "", "parts/a.py": "from . import b", "parts/b.py": "", "unused.py": ""}
    for name, text in sources.items():
        (tmp_path / name).write_text(text)
    source = "import math\ndef g(x):\n    from parts.a import b"
    before = python_model(tmp_path, source).fingerprint()
    for name in ("parts/b.py", "unused.py"):
        (tmp_path / name).write_text("E = 2")
    after = python_model(tmp_path, source).fingerprint()
    assert [part for part in after if after[part] != before[part]] == ["module parts/b.py"]


def test_workers_share_the_cores_but_a_solver_that_the_model_starts_is_not_limited(tmp_path, monkeypatch):
    for name in THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    source = """import os, threadpoolctl
def g(x):
    assert "OMP_NUM_THREADS" not in os.environ
    return max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=1)
"""
    assert evaluate(python_model(tmp_path, source, workers=1024), tmp_path).g == 1
