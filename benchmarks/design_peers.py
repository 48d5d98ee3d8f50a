"""Dakota's own design studies, on the problems of `design_problems`.

Dakota gets each problem in standard normal inputs and variables from 0 to 1, from the same start as we do.
Its optimiser is CONMIN, since the free build has no NPSOL or DOT.
"""

import contextlib
import multiprocessing
import os
import re
import resource
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.design_problems import Problem
from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs
from localsus_cli.studies.design.space import DesignSpace

CPU_SECONDS = 60
STEP = 1e-6
NESTED = """
model id_model = 'OUTER' nested variables_pointer = 'DESIGN' responses_pointer = 'GOAL'
  sub_method_pointer = 'RELIABILITY'
  primary_response_mapping = {no_share}
  secondary_response_mapping = {levels}
  optional_interface_pointer = 'COST' optional_interface_responses_pointer = 'PLAIN'
variables id_variables = 'DESIGN' {design}
responses id_responses = 'GOAL' objective_functions = 1
  nonlinear_inequality_constraints = {constraints} lower_bounds = {lower} upper_bounds = {upper}
  analytic_gradients no_hessians
interface id_interface = 'COST' python analysis_drivers = 'cost'
responses id_responses = 'PLAIN' objective_functions = 1 {required} analytic_gradients no_hessians
method id_method = 'RELIABILITY' model_pointer = 'INNER' local_reliability {search}
model id_model = 'INNER' single variables_pointer = 'ALL' interface_pointer = 'MODEL'
  responses_pointer = 'MARGINS'
variables id_variables = 'ALL' {design}
  normal_uncertain = {dimension} means = {dimension}*0 std_deviations = {dimension}*1
interface id_interface = 'MODEL' python analysis_drivers = 'margins'
responses id_responses = 'MARGINS' response_functions = {criteria} analytic_gradients no_hessians
"""
BI_LEVEL = """
environment top_method_pointer = 'OPTIMISER'
method id_method = 'OPTIMISER' model_pointer = 'OUTER' conmin_mfd
"""
SEQUENTIAL = """
environment top_method_pointer = 'STEPS'
method id_method = 'STEPS' surrogate_based_local model_pointer = 'LINEAR' approx_method_pointer = 'OPTIMISER'
  max_iterations = 50 soft_convergence_limit = 2
  trust_region initial_size = 0.2 contraction_factor = 0.5 expansion_factor = 1.5
method id_method = 'OPTIMISER' conmin_mfd
model id_model = 'LINEAR' surrogate local taylor_series truth_model_pointer = 'OUTER'
  variables_pointer = 'DESIGN' responses_pointer = 'GOAL'
"""
# The outer loop, the search for the most probable point, and whether it finds beta or the margin at a beta.
STUDIES = {
    "bi-level FORM": (BI_LEVEL, "no_approx", True),
    "bi-level AMV+": (BI_LEVEL, "x_taylor_mpp", False),
    "sequential AMV+": (SEQUENTIAL, "x_taylor_mpp", False),
}


@dataclass(frozen=True)
class Answer:
    variables: dict[str, Any] | None  # None if Dakota gave none
    cost: float | None = None
    evaluations: int = 0  # distinct points, whose gradients are free
    calls: int = 0  # with each gradient by forward differences


class Scaled:
    def __init__(self, problem: Problem) -> None:
        config = problem.config()
        self.problem, self.space = problem, DesignSpace(config, build_inputs(config))
        self.low, self.high = np.array([(axis.low, axis.high) for axis in self.space.axes]).T
        self.start = (self.space.start - self.low) / (self.high - self.low)
        self.size = len(self.start)
        usual = np.random.default_rng(0).normal(size=(200, self.space.dimension))
        self.spreads = self._margins(np.column_stack([np.tile(self.start, (200, 1)), usual])).std(axis=0)

    def designs(self, shares: Array) -> Array:
        return np.array([self.space.scores(self.low + each * (self.high - self.low)) for each in shares])

    def plain(self, shares: Array) -> Array:
        cost, required = self.space.cost_and_required(self.designs(shares))
        return np.column_stack([cost / self.space.start_cost, -required / self.space.spreads[1]])

    def margins(self, rows: Array) -> Array:
        return self._margins(rows) / self.spreads

    def _margins(self, rows: Array) -> Array:
        points = self.space.points(self.designs(rows[:, : self.size]), rows[:, self.size :])
        return self.problem.margins(self.space.inputs.to_physical(points))


def dakota_design(problem: Problem, study: str) -> Answer:
    """In a process of its own, with a limit on CPU time."""
    scaled = Scaled(problem)
    with tempfile.TemporaryDirectory() as folder:
        process = multiprocessing.get_context("fork").Process(target=_run, args=(scaled, study, Path(folder)))
        process.start()
        process.join()
        log = Path(folder, "log").read_text(errors="replace")
    found = re.findall(r"<<<<< Best parameters\s*=\n((?:\s+\S+ \w+\n)+)", log)
    if process.exitcode or not found:
        return Answer(None)
    design = scaled.designs(np.array([found[-1].split()[::2]], float))
    asked = set(re.findall(r"^point (\w+) (\d+)$", log, re.MULTILINE))
    evaluations = sum(variable == "0" for _, variable in asked)
    variables = scaled.space.named(scaled.space.values(design)[0])
    return Answer(variables, float(scaled.space.cost(design)[0]), evaluations, len(asked))


def _input(scaled: Scaled, study: str) -> str:
    outer, search, finds_beta = STUDIES[study]
    betas, required = list(scaled.problem.betas.values()), len(scaled.space.requirements)
    count, size = len(betas), scaled.size

    def listed(values: Any) -> str:
        return " ".join(f"{value:.10g}" for value in np.ravel(values))

    levels = f"response_levels = {count}*0 compute reliabilities"
    if not finds_beta:
        levels = f"reliability_levels = {listed(betas)}"
    return (
        outer
        + NESTED.format(
            design=f"continuous_design = {size} initial_point = {listed(scaled.start)} "
            f"lower_bounds = {size}*0 upper_bounds = {size}*1",
            no_share=listed(np.zeros(3 * count)),  # each margin has a mean, a deviation and a level
            levels=listed(np.eye(3 * count)[2::3]),
            constraints=required + count,
            lower=listed([-1e50] * required + (betas if finds_beta else [0] * count)),
            upper=listed([0] * required + [1e50] * count),
            required=f"nonlinear_inequality_constraints = {required}" * bool(required),
            search=f"mpp_search {search} nip {levels} distribution cumulative",
            dimension=scaled.space.dimension,
            criteria=count,
        )
    )


def _run(scaled: Scaled, study: str, folder: Path) -> None:
    import dakota.environment

    def answer(function: Any, request: dict, is_counted: bool) -> dict:
        point, by = np.array(request["cv"], float), np.array(request["dvv"]) - 1
        steps = np.where((by < scaled.size) & (point[by] > 0.5), -STEP, STEP)
        values = function(np.vstack([point, point + steps[:, None] * np.eye(len(point))[by]]))
        if is_counted:
            moved = by + 1 if any(each & 2 for each in request["asv"]) else []
            os.write(1, "".join(f"\npoint {point.tobytes().hex()} {i}\n" for i in [0, *moved]).encode())
        return {"fns": values[0], "fnGrads": (values[1:] - values[0]).T / steps}

    callbacks = {
        "cost": lambda request: answer(scaled.plain, request, False),
        "margins": lambda request: answer(scaled.margins, request, True),
    }
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    with contextlib.chdir(folder), Path("log").open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        dakota.environment.study(callbacks=callbacks, input_string=_input(scaled, study)).execute()
