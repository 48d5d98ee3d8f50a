"""Each scheduler, as far as stand-ins for its programs can show."""

import os
import re
import shlex
import sys

import dask
import pytest
from hypothesis import given
from hypothesis import strategies as st

from localsus_cli import ConfigError, ModelError
from localsus_cli.config.load import load_config
from localsus_cli.workers import job_queue
from tests.analyses import Case
from tests.programs import script
from tests.support import ROOT

OPTIONS = {"memory": "2GB", "queue": "long", "walltime": "12:00", "scheduler_options": {"host": "127.0.0.1"}}

PROGRAMS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
PREFIXES = {"slurm": "#SBATCH ", "pbs": "#PBS ", "sge": "#$ ", "lsf": "#BSUB "}
# After the manual pages sbatch(1), pbs_resources(7), sge_types(5) and qsub(1), and bsub(1).
GRAMMARS = {
    "slurm": r"-[Jeop] \S+|-n \d+|--cpus-per-task=\d+|--mem=\d+[KMGT]?|-t (\d+-)?\d+(:\d+){0,2}",
    "pbs": r"-[Nqeo] \S+|-l select=\d+(:ncpus=\d+|:mem=\d+(?i:[kmgt]?b))+|-l walltime=(\d+:){0,2}\d+",
    "sge": r"-[Nqeo] \S+|-cwd|-j y|-pe \w+ \d+|-l mem_free=\d+[kKmMgG]?|-l h_rt=(\d*:\d*:\d*|\d+)",
    "lsf": r'-[Jqeo] \S+|-n \d+|-R "span\[hosts=1\]"|-M \d+|-W (\d+:)?\d+',
}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Makes a scheduler's programs. Those that a test leaves out fail, and reach no real queue."""
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def make(program, body):
        script(tmp_path / "bin" / program, f'cd "{tmp_path}"\n{body}')

    for program in ("squeue", "scancel", "qstat", "qdel", "bjobs", "bkill"):
        make(program, "exit 1")
    return make


@pytest.fixture
def submitted(tmp_path, stand_in):
    def job_script(kind, **options):
        stand_in(PROGRAMS[kind], 'cat "$@" > job.sh; exit 1')
        with pytest.raises(ConfigError, match="refused"):
            Case(tmp_path, cluster={kind: OPTIONS | options}).run()
        return (tmp_path / "job.sh").read_text()

    return job_script


def directives(kind, job):
    return [line.removeprefix(PREFIXES[kind]) for line in job.splitlines() if line.startswith(PREFIXES[kind])]


@pytest.mark.parametrize("kind", PROGRAMS)
def test_the_manuals_example_in_each_schedulers_syntax(kind, submitted):
    found = directives(kind, submitted(kind, cores=4, memory="8GB", walltime="12:00:00"))
    assert [line for line in found if not re.fullmatch(GRAMMARS[kind], line)] == []
    page = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    promised = re.findall("`(.*?)`", re.search(rf"^\| `{kind}` \|(.*?)\|", page, re.MULTILINE)[1])
    assert len(promised) >= 2
    assert set(promised) <= set(found)


@pytest.mark.parametrize(
    ("kind", "given", "native"),
    [
        ("slurm", "2-01:30:00", "2-01:30:00"),
        ("pbs", "2-01:30:00", "49:30:00"),
        ("sge", "2-01:30:00", "49:30:00"),
        ("lsf", "2-01:30:00", "49:30"),
        ("lsf", "0:59:01", "01:00"),
        ("lsf", "90", "90"),
    ],
)
def test_walltimes(kind, given, native):
    assert job_queue.native_walltime(kind, given) == native


@given(st.integers(0, 999), st.integers(0, 99), st.integers(0, 99))
def test_lsf_gets_the_whole_time_and_under_a_minute_more(hours, minutes, seconds):
    whole, part = map(int, job_queue.native_walltime("lsf", f"{hours}:{minutes}:{seconds}").split(":"))
    assert 0 <= 3600 * (whole - hours) + 60 * (part - minutes) - seconds < 60


@pytest.mark.parametrize(
    ("options", "requests"),
    [
        ({"job_extra_directives": ["-pe node 8"]}, ["-l mem_free=128M", "-pe node 8"]),
        ({"cores": 2, "job_extra_directives": ["-l h_vmem=1G"]}, ["-l h_vmem=1G", "-pe smp 2"]),
        ({"cores": 2, "resource_spec": "exclusive"}, ["-l exclusive"]),
    ],
)
def test_a_sites_own_requests_to_sge_replace_ours(submitted, options, requests):
    found = directives("sge", submitted("sge", memory="1GiB", **options))
    assert sorted(line for line in found if re.match("-pe|-l (?!h_rt)", line)) == requests


def test_what_is_left_out_comes_from_the_users_jobqueue_file(tmp_path, submitted):
    site = {"cores": 6, "processes": 2, "log-directory": str(tmp_path / "logs")}
    with dask.config.set({f"jobqueue.pbs.{name}": value for name, value in site.items()}):
        job = submitted("pbs", jobs=2)
        assert load_config(tmp_path / "case.yaml").cluster.slots == 12
        assert "ncpus=5:" in submitted("pbs", cores=5)
    for words in ("ncpus=6:", "--nthreads 3", "--nworkers 2 --nanny", f"-o {tmp_path}/logs/"):
        assert words in job


def test_a_python_under_a_folder_with_a_space(submitted, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my runs/bin/python")
    assert shlex.split(submitted("slurm").splitlines()[-1])[:2] == ["/my runs/bin/python", "-m"]


def test_memory_needs_a_unit(tmp_path, stand_in):
    stand_in("sbatch", "exit 1")
    with pytest.raises(ConfigError, match="memory of each job with its unit"):
        Case(tmp_path, cluster={"slurm": OPTIONS | {"memory": 4000}}).run()


@pytest.mark.parametrize("kind", PROGRAMS)
@pytest.mark.parametrize("ending", [">&2; exit 255", "; exit 1", ">&2"])
def test_a_refusal_shows_the_schedulers_words(tmp_path, stand_in, kind, ending):
    stand_in(PROGRAMS[kind], f"echo 'long: No such queue.' {ending}")
    with pytest.raises(ConfigError, match=r"refused a job.*\nlong: No such queue\.$"):
        Case(tmp_path, cluster={kind: OPTIONS}).run()


@pytest.mark.parametrize(
    ("kind", "receipt", "listing"),
    [
        ("slurm", "Submitted batch job 4711", "true"),
        ("pbs", "4711.server", "true"),
        (
            "sge",
            'Your job 4711 ("localsus") has been submitted',
            "echo ' 4711 0.5 localsus me Eqw 01/01/2026'",
        ),
        ("lsf", "Job <4711> is submitted to queue <long>.", "echo 'No unfinished job found' >&2; exit 255"),
    ],
)
def test_a_job_that_never_starts_is_noticed_and_cancelled(tmp_path, stand_in, kind, receipt, listing):
    log = "echo 'python: not found' > out/cluster/localsus.e4711"
    stand_in(PROGRAMS[kind], f"{log}; echo '500 hours are left'; echo '{receipt}'")
    for lister, canceller in [("squeue", "scancel"), ("qstat", "qdel"), ("bjobs", "bkill")]:
        stand_in(lister, listing)
        stand_in(canceller, 'echo "$@" >> cancelled')
    with pytest.raises(ModelError, match=r"(?s)Job 4711.*before its worker connected.*python: not found"):
        Case(tmp_path, cluster={kind: OPTIONS}).run()
    assert (tmp_path / "cancelled").read_text() == "4711\n"


def never_starting(stand_in, more=":"):
    stand_in(
        "sbatch", f"echo 'python: not found' > out/cluster/4711.err; {more}; echo 'Submitted batch job 4711'"
    )
    stand_in("squeue", "true")
    stand_in("scancel", 'echo "$@" >> cancelled')


def test_a_key_is_not_shown_as_a_log(tmp_path, stand_in):
    never_starting(stand_in, "echo 'PRIVATE KEY' > out/cluster/.dask-jobqueue.worker.key.4711abc")
    with pytest.raises(ModelError, match="python: not found") as raised:
        Case(tmp_path, cluster={"slurm": OPTIONS}).run()
    assert "PRIVATE KEY" not in str(raised.value)


def test_a_job_that_gave_a_result_unseen_is_replaced(tmp_path, stand_in, monkeypatch):
    never_starting(stand_in)
    submit = job_queue.JobQueue._submit

    def submit_and_hear(queue):
        submit(queue)
        if not (tmp_path / "cancelled").exists():
            queue.note_result()

    monkeypatch.setattr(job_queue.JobQueue, "_submit", submit_and_hear)
    with pytest.raises(ModelError, match="before its worker connected"):
        Case(tmp_path, cluster={"slurm": OPTIONS}).run()
    assert (tmp_path / "cancelled").read_text() == "4711\n" * 2


def test_a_queue_that_stays_busy_stops_the_analysis_so_that_it_resumes(tmp_path, stand_in, monkeypatch):
    monkeypatch.setattr(job_queue, "_PAUSES_AFTER_REFUSALS", (0.0,) * 4)
    stand_in("sbatch", "echo 'Socket timed out on send/recv operation' >&2; exit 1")
    with pytest.raises(ModelError, match=r"(?s)5 times in a row.*Socket timed out.*resumes"):
        Case(tmp_path, cluster={"slurm": OPTIONS}).run()


def test_a_limit_on_jobs_leaves_the_analysis_to_those_that_were_accepted(tmp_path, stand_in):
    stand_in("scancel", 'kill "$@"')
    accept = 'sed "\\$s/^/exec /" "$1" > job.sh; sh job.sh > /dev/null 2>&1 & echo "Submitted batch job $!"'
    stand_in("sbatch", f"if [ -e job.sh ]; then echo QOSMaxSubmitJobPerUserLimit >&2; exit 1; fi; {accept}")
    queue = OPTIONS | {"jobs": 2, "interface": "lo"}
    case = Case(tmp_path, cluster={"slurm": queue}, method="monte-carlo", max_calls=3)
    events = []
    assert case.run(progress=events.append).calls == 3
    assert any("tried again: QOSMaxSubmit" in (event.notice or "") for event in events)


@pytest.mark.parametrize(
    ("kind", "program", "lines"),
    [
        ("pbs", "qsub", ["#PBS -q long", "#PBS -l walltime=12:00", "#PBS -l select=1:ncpus=1:mem=1908MB"]),
        ("sge", "qsub", ["#$ -q long", "#$ -l h_rt=12:00"]),
        ("lsf", "bsub", ["#BSUB -q long", "#BSUB -W 12:00", "#BSUB -n 1"]),
    ],
)
def test_the_generated_script(tmp_path, monkeypatch, kind, program, lines):
    script(tmp_path / "bin" / program, f'cat "$@" > "{tmp_path}/job.sh"; exit 1')
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    options = OPTIONS | {"job_script_prologue": ["module load solver"]}
    with pytest.raises(ConfigError, match=f"{program} refused"):
        Case(tmp_path, cluster={kind: options}).run()
    job = (tmp_path / "job.sh").read_text()
    assert {*lines, "module load solver"} <= set(job.splitlines())
    for word in ("tls://127.0.0.1:", "--tls-key", "--nthreads 1", "--no-dashboard"):
        assert word in job


def test_a_missing_sbatch_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ConfigError, match="needs the program sbatch"):
        Case(tmp_path, cluster={"slurm": OPTIONS}).run()


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({}, "Give one of address"),
        ({"address": "tcp://127.0.0.1:1", "slurm": {}}, "not address and slurm"),
        ({"slurm": {"waltime": "1:00"}}, "Did you mean 'walltime'"),
        ({"slurm": {"cores": 2, "processes": 2, "nanny": False}}, "needs a nanny"),
        ({"slurm": {"security": False}}, "TLS cannot be turned off"),
    ],
)
def test_mistakes_in_the_section(tmp_path, section, message):
    with pytest.raises(ConfigError, match=message):
        load_config(Case(tmp_path, cluster=section).config)


def test_an_unquoted_walltime_stays_a_time(tmp_path):
    config = Case(tmp_path).config
    config.write_text(config.read_text() + "cluster:\n  slurm:\n    walltime: 12:00:00\n")
    assert load_config(config).cluster.slurm.walltime == "12:00:00"
