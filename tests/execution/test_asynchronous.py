"""`asynchronous: true`: slow runs are overtaken, and nothing is biased, lost or paid twice."""

import heapq
import itertools
import json
import statistics
from collections import deque

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from localsus_cli import ConfigError, analyse
from localsus_cli.cli.app import app
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.paid_gate import PaidGate, PaidModel
from localsus_cli.execution.repeats import Recipe, run_repeat
from localsus_cli.inputs.joint import standard_normal_inputs
from localsus_cli.methods.contract import MethodSettings
from localsus_cli.models.contract import Reply
from localsus_cli.question import Question
from tests.programs import is_running, script
from tests.support import NORMAL

INPUTS = standard_normal_inputs(2)


class Killed(Exception):
    pass


class Simulated:
    """Workers on a clock that moves only while the method waits."""

    def __init__(self, g, duration, slots=8, killed_after=None):
        self.g, self.duration, self.slots, self.killed_after = g, duration, slots, killed_after
        self.now = self.free_since = 0.0
        self.queue, self.running, self.finished, self.started = deque(), [], [], []
        self.order = itertools.count()

    def submit(self, batch, record):
        self.queue.extend((point, row, record) for row, point in enumerate(batch.physical))
        self.free_since = self.now
        self._start()

    def _start(self):
        while self.queue and len(self.running) < self.slots:
            point, row, record = self.queue.popleft()
            self.started.append(tuple(point))
            seconds = self.duration(point)
            heapq.heappush(self.running, (self.now + seconds, next(self.order), seconds, point, row, record))

    def wait(self, until, enough=None, patience=0.0):
        while not until():
            if enough and enough() and len(self.running) < self.slots and self.finished:
                deadline = self.free_since + patience * statistics.median(self.finished)
                if deadline < self.running[0][0]:
                    self.now = max(self.now, deadline)
                    return
            if len(self.finished) == self.killed_after:
                raise Killed
            was_full = len(self.running) == self.slots
            self.now, _, seconds, point, row, record = heapq.heappop(self.running)
            record(np.array([row]), [Reply({"g": float(self.g(point))}, seconds=seconds)])
            self.finished.append(seconds)
            self.free_since = self.now if was_full else self.free_since
            self._start()


def simulate(folder, workers, seed=0, asynchronous=True, max_calls=None):
    folder.mkdir(exist_ok=True)
    with Journal(folder, INPUTS, {}) as journal:
        question = Question(INPUTS, journal.signature.criteria)
        keys = "abort", max_calls, seed, workers.slots
        model = PaidModel(question, journal, workers, *keys, adopts=True, asynchronous=asynchronous)
        recipe = Recipe("local", MethodSettings(batch_size=workers.slots), seed, max_calls)
        return run_repeat(recipe, 0, PaidGate(model, 0, {}, lambda *_: None), lambda _: None)


def rippled(u):
    """The ripple is too fine to learn, so the checks decide much of P_F."""
    return 3 - u[0] + 0.07 * np.sin(40 * u[1])


RIPPLED = stats.norm.sf(3 + 0.07 * np.sin(np.linspace(0, 2 * np.pi, 1000, endpoint=False))).mean()


def hidden(u):
    return min(3 - u[0], 10 * (3 + u[0]))


def slow_where_it_fails(g, factor=10):
    return lambda u: (factor if g(u) <= 0 else 1) * (1 + 0.1 * np.sin(1e4 * u[1]))


@pytest.mark.parametrize(
    "seeds", [pytest.param(range(3), id="few"), pytest.param(range(3, 33), id="many", marks=pytest.mark.long)]
)
def test_the_estimate_is_unbiased_when_the_slow_runs_are_those_that_fail(tmp_path, seeds):
    """One estimate's error is at most target_cov, 0.1."""
    workers = [Simulated(rippled, slow_where_it_fails(rippled)) for _ in seeds]
    repeats = [simulate(tmp_path / str(seed), each, seed) for seed, each in zip(seeds, workers, strict=True)]
    ratios = [repeat.estimate.pf / RIPPLED for repeat in repeats]
    assert np.mean(ratios) == pytest.approx(1, abs=3.5 * 0.1 / np.sqrt(len(seeds)))
    lines = [json.loads(line) for path in tmp_path.glob("*/journal.jsonl") for line in path.open()]
    assert any(line["arrival"][0] >= line["round"] for line in lines if "arrival" in line)  # some were late
    checks = sum(line.get("purpose") == "correction" for line in lines)
    assert checks == sum(repeat.calls_by_purpose["correction"] for repeat in repeats)


@pytest.mark.parametrize("seed", range(2))
def test_a_slow_probe_still_shows_its_mode(tmp_path, seed):
    workers = Simulated(hidden, lambda u: 25 if u[0] < -3 else 1)
    estimate = simulate(tmp_path, workers, seed).estimate
    assert estimate.pf == pytest.approx(2 * stats.norm.sf(3), rel=3 * 0.1)


def test_probes_that_never_end_cast_doubt(tmp_path):
    """The mode is so steep that no safe run hints at it. Checks in a known one are waited for."""
    workers = Simulated(
        lambda u: min(3 - u[0], 1e4 * (3 + u[0])), lambda u: 1e9 if u[0] < -3 else 1, slots=16
    )
    estimate = simulate(tmp_path, workers).estimate
    assert workers.now < 1000 and not estimate.reliable
    assert "probes-unfinished" in [each.code for each in estimate.diagnostics]


def smooth(u):
    return 3 - u[0] - 0.1 * u[1] ** 2


def one_in_ten(u):
    return 10 if int(abs(u[0]) * 1e6) % 10 == 0 else 1


@pytest.mark.parametrize("kills", [(5,), (20, 9), (12, 3, 6)])
def test_a_resume_pays_again_only_for_the_runs_that_were_under_way(tmp_path, kills):
    finished = []
    for count in kills:
        with pytest.raises(Killed):
            simulate(tmp_path, workers := Simulated(smooth, one_in_ten, killed_after=count))
        under_way = {tuple(run[3]) for run in workers.running}
        finished += [point for point in workers.started if point not in under_way]
    repeat = simulate(tmp_path, workers := Simulated(smooth, one_in_ten))
    assert len({*finished, *workers.started}) == len(finished) + len(workers.started) <= repeat.calls
    assert not repeat.estimate.diagnostics and "adopted" not in repeat.calls_by_purpose
    # The journal alone gives the same again, also once the key is gone.
    again = simulate(tmp_path, workers := Simulated(smooth, one_in_ten), asynchronous=False)
    assert (again.estimate.pf, again.calls) == (repeat.estimate.pf, repeat.calls)
    assert not set(workers.started) & set(finished)


def test_max_calls_holds(tmp_path):
    repeat = simulate(tmp_path, workers := Simulated(rippled, one_in_ten), max_calls=45)
    assert len(workers.started) <= repeat.calls <= 45


# Its first run starts a child and never ends; the others say when they began.
STUCK = """\
read a b
if mkdir {folder}/first 2> /dev/null; then sleep 1000 & echo $$ $! > {folder}/pids; wait; fi
sleep 0.02
awk -v a="$a" -v b="$b" 'BEGIN {{ printf "%.17g\\n", 3 - a - 0.1 * b * b }}'
"""


@pytest.fixture
def dask_address():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 4, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("on_dask", [False, True])
def test_real_workers_pass_a_stuck_run_and_end_it_with_its_children(tmp_path, request, on_dask):
    script(tmp_path / "solver.sh", STUCK.format(folder=tmp_path))
    where = {"cluster": {"address": request.getfixturevalue("dask_address")}} if on_dask else {"workers": 4}
    config = {"limit_state": {"command": str(tmp_path / "solver.sh")}, "inputs": {"a": NORMAL, "b": NORMAL}}
    result = analyse(config, asynchronous=True, batch_size=4, output=tmp_path / "out", **where)
    exact = np.mean(stats.norm.sf(3 - 0.1 * stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5) ** 2))
    assert result.pf == pytest.approx(exact, rel=4 * 0.05)
    assert not any(map(is_running, (tmp_path / "pids").read_text().split()))
    lines = (tmp_path / "out/journal.jsonl").read_text().splitlines()[1:]
    assert len(lines) < result.calls and all(json.loads(line)["status"] == "ok" for line in lines)
    assert "no longer needed" in " ".join(result.report["notes"])


@pytest.mark.parametrize(("slow", "is_pointed_out"), [("$(mkdir {}/first && echo 3)", True), ("", False)])
def test_the_summary_tells_how_busy_the_workers_were(tmp_path, slow, is_pointed_out):
    script(tmp_path / "solver.sh", f"sleep 1 {slow.format(tmp_path)}; echo -1")
    (tmp_path / "case.yaml").write_text(
        "{limit_state: {command: ./solver.sh}, inputs: {a: {distribution: normal, mean: 0, std: 1}},"
        " method: standard, samples_per_level: 4, p0: 0.5, workers: 4, output: out}"
    )
    text = CliRunner().invoke(app, ["run", str(tmp_path / "case.yaml")]).output
    (run,) = json.loads((tmp_path / "out/report.json").read_text())["runs"]
    seconds = [
        json.loads(line)["seconds"] for line in (tmp_path / "out/journal.jsonl").open() if "round" in line
    ]
    assert run["seconds"]["busy_share"] == pytest.approx(sum(seconds) / 4 / max(seconds), abs=0.1)
    assert ("asynchronous" in text, "busy" in text) == (is_pointed_out, True)


def test_a_manual_model_is_refused_and_another_method_says_that_it_takes_rounds(tmp_path):
    keys = {"inputs": {"a": NORMAL}, "asynchronous": True}
    with pytest.raises(ConfigError, match="no workers"):
        analyse({"limit_state": {"manual": True}, **keys})
    result = analyse(lambda x: 1 - x[0], method="standard", samples_per_level=100, **keys)
    assert "asynchronous applies to method: local only." in result.warnings
