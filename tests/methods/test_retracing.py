"""A resume of `local` takes its fits and its choices from the memo, and ends where an unbroken run does."""

import numpy as np
import pytest

from localsus_cli import ModelError, analyse
from localsus_cli.memo import remembered, remembering
from localsus_cli.methods.local.sampler import Sampler
from localsus_cli.surrogates import hyperparameters
from tests.support import NORMAL


class Model:
    calls, limit = 0, np.inf


def curved(x):
    Model.calls += 1
    if Model.calls > Model.limit:
        raise RuntimeError("The licence has run out.")
    return 3 + 0.2 * np.sin(2 * x[0]) + 0.1 * x[1] ** 2 - x.sum() / 2


def test_a_resume_repeats_no_fit_and_no_pool(tmp_path, monkeypatch):
    work = []
    for owner, name in ((hyperparameters, "maximum_of"), (Sampler, "quick")):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *each, method=method: work.append(1) or method(*each))

    def run(folder):
        work.clear()
        return analyse(curved, inputs={"x": NORMAL | {"size": 4}}, output=tmp_path / folder, seed=1)

    whole, whole_work = run("whole"), len(work)
    monkeypatch.setattr(Model, "limit", Model.calls + whole.calls - 1)
    with pytest.raises(ModelError):
        run("broken")
    monkeypatch.setattr(Model, "limit", np.inf)
    resumed = run("broken")
    assert (resumed.pf, resumed.ci95, resumed.calls) == (whole.pf, whole.ci95, whole.calls)
    assert len(work) <= 2 < whole_work / 5
    assert not list(tmp_path.glob("*/.resume*"))


@pytest.mark.parametrize(
    ("damage", "computed"),
    [
        (lambda text: text, []),
        (lambda text: text[:-9], [2]),
        (lambda text: text.replace(b"AAA", b"AAB", 1), [1]),
    ],
    ids=["whole", "torn", "flipped"],
)
def test_a_damaged_memo_costs_only_what_it_lost(tmp_path, damage, computed):
    path, calls = tmp_path / "memo", []

    def sitting():
        calls.clear()
        with pytest.raises(KeyboardInterrupt), remembering(path):
            for size in (1, 2):
                (found,) = remembered([size], lambda size=size: calls.append(size) or [np.eye(size)])
                assert np.array_equal(found, np.eye(size))
            raise KeyboardInterrupt

    sitting()
    path.write_bytes(damage(path.read_bytes()))
    sitting()
    assert calls == computed
    sitting()
    assert calls == []
