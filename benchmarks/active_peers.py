"""The active learning of Pystra and of OpenTURNS, each with a limit on its CPU time."""

import contextlib
import json
import multiprocessing
import os
import resource
import signal
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from benchmarks.peers import Outcome
from benchmarks.problems import Problem
from localsus_cli.inputs.distributions.marginal import Marginal

CPU_SECONDS = 60
MOST_ADDED_POINTS = 200  # Pystra's default
DESIGN_REACH = 4  # standard deviations
DRIVER = Path(__file__).with_name("pystra_driver.py")
NO_PYSTRA = (
    "Pystra's missing runs are left out: it needs Python 3.12 or later. Get one, by `pyenv install 3.12` "
    "or `micromamba create -p ~/py312 -c conda-forge python=3.12`, and name it: "
    "`make benchmark PYSTRA_BASE=~/py312/bin/python`. Or set PYSTRA_PYTHON to an interpreter that has Pystra."
)


def pystra_python() -> Path:
    return Path(os.environ.get("PYSTRA_PYTHON", DRIVER.parent.parent / ".venv-pystra/bin/python"))


def has_pystra() -> bool:
    """An installation that failed leaves an interpreter without it."""
    lookup = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('pystra'))"
    try:
        return subprocess.run([pystra_python(), "-I", "-c", lookup], check=False).returncode == 0
    except OSError:
        return False


def with_interval(status: str, pf: float, cov: float, calls: int) -> Outcome:
    """Of sampling on the surrogate."""
    if not (pf > 0 and np.isfinite(cov)):
        return Outcome(status, pf, calls=calls)
    return Outcome(status, pf, pf * (1 - 1.96 * cov), pf * (1 + 1.96 * cov), cov, calls)


def without_answer(exit_code: int | None) -> Outcome:
    return Outcome("time-limit" if exit_code == -signal.SIGKILL else "error")


def pystra_active(problem: Problem, seed: int) -> Outcome:
    """Its surrogate lives in standard normal space, so it loses nothing by getting g there."""
    limit_state, calls = problem.limit_state(), 0
    command = [pystra_python(), "-I", "-W", "ignore", DRIVER, str(problem.dimension), str(seed)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as driver:
        resource.prlimit(driver.pid, resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
        for message in map(json.loads, driver.stdout):
            if isinstance(message, dict):
                return with_interval(**message, calls=calls)
            calls += len(message)
            print(json.dumps(limit_state(np.array(message)).tolist()), file=driver.stdin, flush=True)
    return without_answer(driver.returncode)


def openturns_law(marginal: Marginal) -> Any:
    import openturns as ot

    mean, std = marginal.moments
    laws = {
        "normal": lambda: ot.Normal(mean, std),
        "lognormal": lambda: ot.LogNormalMuSigma(mean, std).getDistribution(),
        "gumbel": lambda: ot.GumbelMuSigma(mean, std).getDistribution(),
        "uniform": lambda: ot.Uniform(*marginal.support),
    }
    return laws[marginal.family]()


def openturns_active(problem: Problem, seed: int) -> Outcome:
    """In a process of its own, since nothing else stops it in time."""
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()

    def run() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
        with contextlib.suppress(RuntimeError, TypeError):  # how OpenTURNS gives up
            answers.put(run_openturns(problem, seed))

    process = context.Process(target=run)
    process.start()
    process.join()
    return without_answer(process.exitcode) if answers.empty() else answers.get()


def run_openturns(problem: Problem, seed: int) -> Outcome:
    """Its surrogate lives in the physical inputs. They must be independent here."""
    import openturns as ot
    from openturns import experimental

    model, inputs = problem.black_box()
    dimension, sizes = problem.dimension, []
    law = ot.JointDistribution([openturns_law(marginal) for marginal in inputs.marginals])

    def evaluate(sample: ot.Sample) -> np.ndarray:
        sizes.append(len(sample))
        return model(np.array(sample))[:, None]

    def subset_sampling(function: ot.Function, samples: int) -> ot.SubsetSampling:
        output = ot.CompositeRandomVector(function, ot.RandomVector(law))
        simulation = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
        simulation.setMaximumOuterSampling(samples // 100)
        simulation.setBlockSize(100)
        return simulation

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(dimension, 1, func_sample=evaluate)
    # Wide, as in its manual's example: from a sample of the inputs it may stop before it has seen a failure.
    cube = qmc.LatinHypercube(dimension, rng=seed).random(max(10, 2 * dimension))
    design = ot.Sample(inputs.to_physical(DESIGN_REACH * (2 * cube - 1)))
    kernel = ot.MaternModel(law.getStandardDeviation() * DESIGN_REACH, 2.5)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        ot.GaussianProcessFitter(design, function(design), kernel, ot.LinearBasisFactory(dimension).build()),
        subset_sampling(function, 1000),
        experimental.ActiveLearningUFunction(0.0, 2.0),
    )
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setMaximumIterations(MOST_ADDED_POINTS)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.run()
    learned = algorithm.getResult()
    # Sampling the surrogate costs no calls, so it gets as many samples as Pystra's does.
    final = subset_sampling(learned.getGprResult().getMetaModel(), 16_000)
    final.run()
    result, status = final.getResult(), "converged" if learned.getHasConverged() else "max_iterations"
    return with_interval(
        status, result.getProbabilityEstimate(), result.getCoefficientOfVariation(), sum(sizes)
    )
