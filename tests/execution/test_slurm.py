"""dask-jobqueue and the ready scripts, on a real Slurm."""

import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import psutil
import pytest
import yaml

from localsus_cli import ConfigError, ModelError, analyse
from tests import slurm
from tests.analyses import Case, g, outcome, unbroken
from tests.programs import is_running, script, wait_until
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("slurm")

SCRIPTS = ROOT / "configs" / "slurm"
QUEUE = {"jobs": 2, "memory": "1GB", "walltime": "00:20:00", "interface": "lo"}

# Each of two ranks holds one term of g.
MPI_SOLVER = r"""
#include <mpi.h>
#include <stdio.h>

int main(void) {
    int rank;
    double x[2], sum;
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (rank == 0 && scanf("%lf %lf", x, x + 1) != 2) MPI_Abort(MPI_COMM_WORLD, 1);
    MPI_Bcast(x, 2, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    double term = rank == 0 ? 2.5 - x[0] : -0.1 * x[1] * x[1];
    MPI_Reduce(&term, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) printf("%.17g\n", sum);
    return MPI_Finalize();
}
"""


def command_lines():
    return [" ".join(process.info["cmdline"] or []) for process in psutil.process_iter(["cmdline"])]


@pytest.fixture(scope="module")
def daemons():
    if reason := slurm.why_unavailable():
        pytest.skip(reason)
    # Not under pytest's folder, whose name may be too long for a socket.
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", f"{name}/slurm.conf")
        launcher = script(Path(name, "localsus"), f'exec "{sys.executable}" -m localsus_cli "$@"')
        patch.setenv("LOCALSUS", str(launcher))
        with slurm.running(Path(name)):
            yield


@pytest.fixture(autouse=True)
def _nothing_left_running(daemons, tmp_path):
    yield
    slurm.cancel_all()
    wait_until(lambda: not any(f"{tmp_path}/" in command for command in command_lines()))


@pytest.mark.long
def test_a_cancelled_job_is_replaced_and_its_run_is_no_crash(tmp_path):
    model = {"command": "./solver.sh", "on_error": "fail"}
    case = Case(tmp_path / "my runs" / "case 1", limit_state=model, cluster={"slurm": QUEUE | {"jobs": 1}})
    case.hold_from(10)
    with case.started() as process:
        (solver,) = case.held()
        slurm.ask("scancel", *slurm.jobs())
        wait_until(lambda: not is_running(solver))
        case.release()
        assert process.wait(300) == 0, case.stderr()
    assert outcome(case.report()) == unbroken()
    assert len(case.calls()) == len(case.recorded()) + 1
    assert "Waiting in the queue" in case.stderr()
    wait_until(lambda: not slurm.jobs())


def test_strangers_are_shut_out_and_a_signal_cancels_our_jobs(tmp_path):
    case = Case(tmp_path, cluster={"slurm": QUEUE})
    case.hold_from(1)
    with case.started() as process:
        solvers = case.held(2)
        job_script = slurm.ask("scontrol", "write", "batch_script", slurm.jobs()[0], "-")
        port = int(re.search(r"tls://127\.0\.0\.1:([0-9]+)", job_script)[1])
        socket.create_connection(("127.0.0.1", port)).close()
        with pytest.raises(OSError, match=r"Timed out|TLS|SSL"):
            stranger = distributed.Security.temporary()
            distributed.Client(f"tls://127.0.0.1:{port}", security=stranger, timeout=1, set_as_default=False)
        process.terminate()
        assert process.wait(120) == 128 + signal.SIGTERM
    wait_until(lambda: not slurm.jobs() and not any(map(is_running, solvers)))
    assert not list(case.output.glob("cluster/.dask-jobqueue*")), "the keys were left behind"


def test_a_job_that_cannot_start_its_worker_stops_the_run_with_its_log(tmp_path):
    case = Case(tmp_path, cluster={"slurm": QUEUE | {"python": "/no/such/python"}})
    with pytest.raises(ModelError, match=r"(?s)before its worker connected.*/no/such/python: No such file"):
        case.run()


def test_a_job_cancelled_in_the_queue_stops_the_run(tmp_path):
    case = Case(tmp_path, cluster={"slurm": QUEUE | {"queue": "closed", "jobs": 1}})

    def cancel(event):
        if "in the queue" in (event.notice or ""):
            slurm.cancel_all()

    with pytest.raises(ModelError, match="It was cancelled"):
        case.run(progress=cancel)


def test_a_refused_job_is_explained(tmp_path):
    with pytest.raises(ConfigError, match=r"(?s)sbatch refused.*invalid partition"):
        Case(tmp_path, cluster={"slurm": QUEUE | {"queue": "absent"}}).run()


def test_the_example_config_runs():
    changes = {"cluster.slurm.interface": "lo", "cluster.slurm.jobs": 1}
    settings = {"method": "standard", "samples_per_level": 30}
    queued = analyse(SCRIPTS / "jobqueue.yaml", changes, **settings).report
    here = analyse(SCRIPTS / "jobqueue.yaml", cluster=None, output="here", **settings).report
    assert outcome(queued) == outcome(here)
    assert queued["config"]["batch_size"] == 4


def test_a_job_of_several_processes_runs_them_side_by_side(tmp_path):
    queue = QUEUE | {"jobs": 1, "cores": 2, "processes": 2}
    case = Case(tmp_path, cluster={"slurm": queue}, method="monte-carlo", max_calls=4)
    case.hold_from(1)
    with ThreadPoolExecutor() as background:
        running = background.submit(case.run)
        try:
            workers = {psutil.Process(int(solver)).ppid() for solver in case.held(2)}
        finally:
            case.release()
        assert running.result().calls == len(case.calls()) == 4
    assert len(workers) == 2


def test_the_recipe_for_mpi_ranks(tmp_path):
    if not shutil.which("mpicc.mpich"):
        pytest.skip("needs the packages mpich and libmpich-dev")
    subprocess.run(["mpicc.mpich", "-x", "c", "-", "-o", "solver"], input=MPI_SOLVER, text=True, check=True)
    page = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    recipe = yaml.safe_load(re.search(r"MPI ranks\n.*?```yaml\n(.*?)```", page, re.DOTALL)[1])
    off_the_network = {"interface": "lo", "job_script_prologue": ["export UCX_TLS=self,sm"]}
    recipe["cluster"]["slurm"] |= {"jobs": 1, **off_the_network}
    case = Case(tmp_path, **recipe, method="monte-carlo", max_calls=3)
    assert case.run().calls == 3
    lines = case.recorded()
    assert [line["g"] for line in lines] == pytest.approx([g(**line["inputs"]) for line in lines], abs=1e-14)


def test_the_array_script_and_its_merge(tmp_path):
    case = Case(tmp_path / "my runs")
    assert "Submitted" in slurm.ask(SCRIPTS / "submit-array.sh", case.config, case.output, 2)
    wait_until(lambda: not slurm.jobs())
    assert outcome(case.report()) == unbroken(repeats=2)


@pytest.mark.long
def test_the_single_job_resumes_after_its_wall_time(tmp_path):
    case = Case(tmp_path)
    case.hold_from(10)
    job = slurm.ask(
        "sbatch", "--parsable", "--cpus-per-task=3", SCRIPTS / "resume.sbatch", case.config
    ).strip()
    solvers = case.held(3)
    slurm.ask("scancel", "--batch", "--signal=USR1", job)  # what Slurm sends before the wall time
    wait_until(lambda: not any(map(is_running, solvers)))
    case.release()
    wait_until(lambda: (case.output / "report.json").exists())
    assert outcome(case.report()) == unbroken()
    assert case.report()["config"]["workers"] == 3
    assert {line["sitting"] for line in case.recorded()} == {1, 2}
