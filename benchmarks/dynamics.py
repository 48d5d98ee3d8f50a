"""Structures under random shaking, by `local`, `standard` and OpenTURNS: python -m benchmarks.dynamics

Every run is kept, so the same command resumes, and --seeds raises their number. A reference that the
literature doesn't give is the mean of large subset simulations on the structure itself, kept the same way.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import yaml

from benchmarks import seeded, structures
from benchmarks.ledger import Ledger, Row, add_flags
from benchmarks.pages import markdown_table, update_page
from benchmarks.peers import openturns_subset
from localsus_cli import Result, analyse
from localsus_cli.analysis import load_source
from localsus_cli.arrays import Array
from localsus_cli.config.build import build_inputs
from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.methods.contract import MethodSettings
from localsus_cli.methods.standard import STANDARD
from localsus_cli.models.benchmarks import make_benchmark
from localsus_cli.models.contract import Formula
from localsus_cli.sampling.subset import Response, subset_simulation

SEEDS = 20
REFERENCE_SAMPLES = 20_000  # a level
RUNS_AT_ONCE = 2500
METHODS = {"local": "`local`", "standard": "`standard`", "openturns": "OpenTURNS"}
RUNS = Ledger(seeded.RESULTS / "dynamics.csv", ["problem", "method", "seed"])
REFERENCES = Ledger(seeded.RESULTS / "dynamics_references.csv", ["problem", "seed"])

WHITE = {"step": 0.02, "steps": 401, "spectrum": 0.03, "cutoff": "15*pi"}
LONG_WHITE = {"step": 0.01, "steps": 1501, "spectrum": 5e-3, "cutoff": "25*pi"}
GUSTS = {"step": 0.2, "steps": 300, "spectrum": {"name": "kaimal", "std": 4, "length": 100, "speed": 25}}
SEA = {"step": 0.3, "steps": 300, "spectrum": {"name": "jonswap", "height": 4, "period": 9}, "cutoff": 3}
PULSE = "t/2.5*exp(1 - t/2.5)"
QUAKE = {"step": 0.02, "steps": 400, "spectrum": "0.03/(1 + (w/15)^4)", "cutoff": 60, "envelope": PULSE}
SITE = yaml.safe_load((files("localsus_cli.cli") / "starters/earthquake.yaml").read_text("utf-8"))["inputs"]
LONG_QUAKE = {
    "step": 0.01,
    "steps": 1500,
    "spectrum": {"name": "kanai-tajimi", "intensity": 0.005, "frequency": 15, "damping": 0.6},
    "cutoff": 60,
    "envelope": "min(t/2, 1, exp(-0.3*(t - 9)))",
}


@dataclass(frozen=True)
class Shaken:
    """It fails when any history passes the limit. The structure takes the load, and then the `own` inputs."""

    structure: Callable[..., Array]
    process: dict[str, Any]
    limit: float
    reference: float | None = None
    histories: int = 1
    own: dict[str, Any] = field(default_factory=dict)
    of_load: dict[str, Any] = field(default_factory=dict)
    max_calls: int | None = None

    @property
    def inputs(self) -> dict[str, Any]:
        return {"ground": {"process": self.process}, **self.own, **self.of_load}

    def model(self, x: Array) -> dict[str, Array]:
        steps = self.process["steps"]
        responses = self.structure(x[:, :steps], *x[:, steps:].T[: len(self.own)]).reshape(-1, len(x), steps)
        return {f"d{index + 1}": each for index, each in enumerate(responses[: self.histories])}

    def analyse(self, seed: int) -> Result:
        names = [f"d{index + 1}" for index in range(self.histories)]
        g = {name: f"{self.limit} - abs({name})" for name in names}
        keys = {"responses": names, "g": g, "max_calls": self.max_calls}
        return analyse(self.model, inputs=self.inputs, vectorized=True, seed=seed, **keys)

    def limit_state(self) -> tuple[Formula, int]:
        """In standard normal space, and in single precision, which is twice as fast."""
        inputs = build_inputs(load_source({"limit_state": {"manual": True}, "inputs": self.inputs}, {}))

        def peaks(points: Array) -> Array:
            histories = self.model(inputs.to_physical(points).astype(np.float32)).values()
            return np.max([np.abs(each).max(axis=1) for each in histories], axis=0).astype(float)

        def g(points: Array) -> Array:
            parts = np.array_split(points, len(points) // RUNS_AT_ONCE + 1)
            return self.limit - np.concatenate([peaks(part) for part in parts])

        return g, inputs.dimension


@dataclass(frozen=True)
class BuiltIn:
    name: str

    @property
    def reference(self) -> float:
        return make_benchmark(self.name).reference

    def analyse(self, seed: int) -> Result:
        with tempfile.TemporaryDirectory() as folder:
            return analyse({"limit_state": {"benchmark": self.name}}, seed=seed, output=folder)

    def limit_state(self) -> tuple[Formula, int]:
        return (benchmark := make_benchmark(self.name)), benchmark.dimension


def lognormal(cov: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": 1, "cov": cov}


PROBLEMS: dict[str, Shaken | BuiltIn] = {
    "oscillator": BuiltIn("oscillator"),
    "oscillator-hysteretic": BuiltIn("oscillator-hysteretic"),
    "hysteretic-peak": Shaken(structures.yielding_mass, WHITE, 0.16, 5.3e-4),
    "viscous-damper": Shaken(structures.viscous_damper, LONG_WHITE, 0.06, 2.85e-7),
    "hardening-spring": Shaken(structures.hardening_spring, WHITE, 0.15),
    "friction": Shaken(structures.friction, WHITE, 0.18),
    "gap": Shaken(structures.gap, WHITE, 0.145),
    "wind": Shaken(structures.tower, GUSTS, 0.92),
    "waves": Shaken(structures.moored_body, SEA, 1.4),
    "three-storeys": Shaken(structures.bilinear_frame, QUAKE, 0.07, histories=3),
    "three-storeys-uncertain": Shaken(
        structures.bilinear_frame,
        QUAKE | {"envelope": f"intensity*{PULSE}"},
        0.12,
        histories=3,
        own={"strength": lognormal(0.15)},
        of_load={"intensity": lognormal(0.3)},
    ),
    # What `localsus init opensees` writes, with this frame in place of OpenSees.
    "three-storeys-yearly": Shaken(
        structures.bilinear_frame,
        SITE["ground"]["process"],
        0.07,
        9.63e-5,  # to 0.6%, from 150,000 runs with the pga's normal score drawn from N(3.8, 0.6)
        histories=3,
        own={"strength": SITE["strength"]},
        of_load={"pga": SITE["pga"]},
    ),
    "six-storeys": Shaken(structures.bouc_wen_frame, LONG_QUAKE, 0.038, histories=6),
    "one-storey-of-three": Shaken(structures.bilinear_frame, QUAKE, 0.07),
    "chaotic": Shaken(structures.two_wells, WHITE | {"steps": 201}, 0.105),
}


def measure_reference(problem: str, seed: int) -> dict[str, Any]:
    response = Response(*PROBLEMS[problem].limit_state())
    last = subset_simulation(np.random.default_rng(seed), response, REFERENCE_SAMPLES, 0.1, 20).levels[-1]
    return {"pf": last.mass * last.probability}


def measure(problem: str, method: str, seed: int) -> dict[str, Any]:
    case, started = PROBLEMS[problem], time.process_time()
    if method == "local":
        result = case.analyse(seed)
        pf, (low, high), calls, status = result.pf, result.ci95, result.calls, result.status
        codes = " ".join(each.code for each in result.diagnostics)
    elif method == "standard":
        gate = FormulaGate(*case.limit_state())
        found = STANDARD.run(gate, MethodSettings(), np.random.default_rng(seed), lambda _: None)
        pf, (low, high), calls, status, codes = found.pf, found.ci95, gate.calls, found.status, ""
    else:
        peer = openturns_subset(*case.limit_state(), seed)
        pf, low, high, calls, status, codes = peer.pf, peer.low, peer.high, peer.calls, peer.status, ""
    figures = {"status": status, "calls": calls, "pf": pf or 0.0, "low": low or 0.0, "high": high or 0.0}
    return figures | {"cpu_seconds": time.process_time() - started, "warnings": codes}


def table(rows: list[Row], references: list[Row]) -> str:
    lines = []
    for name, own in seeded.by_problem(rows, PROBLEMS).items():
        samples = seeded.column([row for row in references if row["problem"] == name], "pf")
        reference = PROBLEMS[name].reference or samples.mean()
        cells = [f"`{name}`", f"{reference:.2e}"]
        for method in METHODS:
            runs = [row for row in own if row["method"] == method]
            pf, low, high, calls, seconds = (
                seeded.column(runs, key) for key in ("pf", "low", "high", "calls", "cpu_seconds")
            )
            error = np.sqrt(np.mean((pf / reference - 1) ** 2)) if runs else 0
            cells.append(f"{calls.mean():.0f}, {error:.2f} ({len(runs)})" if runs else "")
            if method == "local":
                covered = np.count_nonzero((low <= reference) & (reference <= high))
                cells += [f"{covered} of {len(runs)}", f"{seconds.mean():.0f}"] if runs else ["", ""]
        lines.append(cells)
    own, *others = METHODS.values()
    return markdown_table(["Problem", "Reference", own, "Covered", "CPU s", *others], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=list(METHODS))
    parser.add_argument("--references", type=int, default=5, help="subset simulations behind a reference")
    parser.add_argument(
        "--again", action="store_true", help="forget the stored runs of these problems and methods"
    )
    add_flags(parser)
    arguments = parser.parse_args()
    problems, methods = arguments.problems or list(PROBLEMS), arguments.methods
    if unknown := [problem for problem in problems if problem not in PROBLEMS]:
        parser.error(f"no problem is called {unknown[0]}; choose from {', '.join(PROBLEMS)}")
    RUNS.forget(lambda row: arguments.again and row["problem"] in problems and row["method"] in methods)
    lacking = [problem for problem in problems if not PROBLEMS[problem].reference]
    tasks = [{"problem": each, "seed": seed} for each in lacking for seed in range(arguments.references)]
    references = REFERENCES.fill(measure_reference, tasks, arguments.workers)
    seeds = range(seeded.FIRST_SEED, seeded.FIRST_SEED + (arguments.seeds or SEEDS))
    tasks = [{"problem": p, "method": m, "seed": seed} for p in problems for m in methods for seed in seeds]
    update_page(
        "benchmarks.md", {"dynamics": table(RUNS.fill(measure, tasks, arguments.workers), references)}
    )


if __name__ == "__main__":
    main()
