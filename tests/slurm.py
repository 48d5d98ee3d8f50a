"""A real Slurm of one node, in a scratch folder and on free loopback ports."""

import contextlib
import os
import shutil
import socket
import subprocess

from tests.programs import wait_until

PATH = f"{os.environ['PATH']}:/usr/sbin"

_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.sock,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


def why_unavailable():
    if os.geteuid():
        return "starting Slurm needs root"
    if not all(shutil.which(name, path=PATH) for name in ("munged", "slurmctld", "slurmd", "sbatch")):
        return "needs the packages munge, slurm-client, slurmctld and slurmd"
    return None


def ask(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120).stdout


def jobs():
    return ask("squeue", "--noheader", "--format=%i").split()


def cancel_all():
    if found := jobs():
        ask("scancel", *found)
    wait_until(lambda: not jobs())


@contextlib.contextmanager
def running(folder):
    """`SLURM_CONF` must name `folder / "slurm.conf"`, so that no command reaches another Slurm."""
    assert os.environ["SLURM_CONF"] == str(folder / "slurm.conf")
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(_CONF.format(host=host, ports=_free_ports(), folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
    with contextlib.ExitStack() as stack:

        def start(name, *flags):
            log = stack.enter_context((folder / f"{name}.out").open("w"))
            daemon = subprocess.Popen([shutil.which(name, path=PATH), *flags], stdout=log, stderr=log)
            stack.callback(daemon.wait, 120)
            stack.callback(daemon.terminate)

        start("munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files)
        wait_until((folder / "munge.sock").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: "idle" in ask("sinfo", "--noheader", "--format=%t").split())
        yield


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]
