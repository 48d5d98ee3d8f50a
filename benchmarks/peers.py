"""Other tools, at their defaults, on a limit state in standard normal space."""

import contextlib
import multiprocessing
import os
import re
import resource
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from localsus_cli.models.contract import Formula

EGRA_CPU_SECONDS = 45
EGRA_INPUT = """
environment
method global_reliability u_gaussian_process seed {seed} response_levels 0 distribution cumulative
variables normal_uncertain {dimension} means {dimension}*0 std_deviations {dimension}*1
interface python analysis_drivers 'g'
responses response_functions 1 no_gradients no_hessians
"""


@dataclass(frozen=True)
class Outcome:
    status: str
    pf: float | None = None
    low: float | None = None
    high: float | None = None
    cov: float | None = None
    calls: int | None = None
    rounds: int | None = None


def openturns_subset(limit_state: Formula, dimension: int, seed: int) -> Outcome:
    """Subset sampling with N = 1000 and p0 = 0.1."""
    import openturns as ot

    sizes = []

    def evaluate(sample: ot.Sample) -> np.ndarray:
        sizes.append(len(sample))
        return limit_state(np.array(sample))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    ot.TBB.Disable()
    function = ot.PythonFunction(dimension, 1, func_sample=evaluate)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(100)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):
        return Outcome("error", calls=sum(sizes))
    result = algorithm.getResult()
    pf, half = result.getProbabilityEstimate(), 1.96 * result.getStandardDeviation()
    return Outcome("ok", pf, pf - half, pf + half, result.getCoefficientOfVariation(), sum(sizes), len(sizes))


def dakota_egra(limit_state: Formula, dimension: int, seed: int) -> Outcome:
    """Efficient global reliability analysis, in a process of its own with a limit on CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        process = multiprocessing.get_context("fork").Process(
            target=run_egra, args=(limit_state, dimension, seed, Path(folder))
        )
        process.start()
        process.join()
        log = Path(folder, "log").read_text(errors="replace")
    answer = re.search(r"Probability Level.*\n[ -]+\n\s*\S+\s+(\S+)", log)
    if answer is None:
        return Outcome("time-limit" if process.exitcode == -9 else "error")
    return Outcome("ok", float(answer[1]), calls=log.count("limit state called"))


def run_egra(limit_state: Formula, dimension: int, seed: int, folder: Path) -> None:
    import dakota.environment

    def evaluate(request: dict) -> dict:
        os.write(1, b"limit state called\n")
        return {"fns": limit_state(np.array([request["cv"]], dtype=float))}

    resource.setrlimit(resource.RLIMIT_CPU, (EGRA_CPU_SECONDS, EGRA_CPU_SECONDS))
    with contextlib.chdir(folder), Path("log").open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        text = EGRA_INPUT.format(seed=seed + 1, dimension=dimension)
        dakota.environment.study(callbacks={"g": evaluate}, input_string=text).execute()
