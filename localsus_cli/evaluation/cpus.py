"""How many CPUs are ours, which on a cluster is fewer than the node has."""

import os

# Slurm, PBS, SGE and LSF, none of which need bind a job to its CPUs.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")


def available_cpus() -> int:
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = [int(value) for name in _GRANTS if (value := os.environ.get(name, "")).isdecimal()]
    return max(1, min([bound, *granted]))
