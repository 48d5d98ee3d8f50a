"""PBS, SGE and LSF, as far as stand-ins for their submit programs can show."""

import os

import pytest

from localsus_cli import ConfigError
from localsus_cli.config.load import load_config
from tests.analyses import Case
from tests.programs import script

OPTIONS = {"memory": "2GB", "queue": "long", "walltime": "12:00", "scheduler_options": {"host": "127.0.0.1"}}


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
