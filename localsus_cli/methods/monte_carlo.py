"""Plain Monte Carlo, in growing rounds until the target CoV is met."""

import math
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.contract import (
    Estimate,
    LevelSummary,
    LimitState,
    MethodSettings,
    MethodSpec,
    Progress,
    ProgressCallback,
    WeightedSamples,
    enough_cov,
    stopping_notes,
)
from localsus_cli.sampling.intervals import binomial_interval

DEFAULT_CALL_CAP = 10_000_000  # so that a model that never fails stops by itself
NUMBERS_PER_ROUND = 2_000_000
KEPT_SAMPLES = 5000
REMEDY = "Raise max_calls, or use method: local."
OUT_OF_CALLS = Diagnostic("out-of-calls", f"The call budget ran out before target_cov was met. {REMEDY}")


class Tally:
    def __init__(self, dimension: int) -> None:
        self.trials = self.hits = self.crashes = 0
        # Rows of [point, g]. The draws are independent, so the first of each kind stand for all.
        self.failing = self.safe = np.empty((0, dimension + 1))

    def add(self, points: Array, values: Array) -> None:
        rows = np.column_stack([points, values])
        self.failing = np.concatenate([self.failing, rows[values <= 0][: KEPT_SAMPLES - len(self.failing)]])
        self.safe = np.concatenate([self.safe, rows[values > 0][: KEPT_SAMPLES - len(self.safe)]])
        self.trials += len(values)
        self.hits += int(np.count_nonzero(values <= 0))
        self.crashes += int(np.count_nonzero(np.isinf(values)))

    @property
    def pf(self) -> float:
        return self.hits / self.trials

    @property
    def cov(self) -> float:
        return math.sqrt(1 / self.hits - 1 / self.trials) if self.hits else math.inf

    def population(self) -> WeightedSamples:
        rows = np.concatenate([self.failing, self.safe])
        shares = self.pf / max(len(self.failing), 1), (1 - self.pf) / max(len(self.safe), 1)
        weights = np.where(rows[:, -1] <= 0, *shares)
        return WeightedSamples(rows[:, :-1], weights, rows[:, -1], np.ones(len(rows), dtype=bool))


def run_monte_carlo(
    limit_state: LimitState,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    dimension = limit_state.dimension
    cap = int(limit_state.remaining) if math.isfinite(limit_state.remaining) else DEFAULT_CALL_CAP
    tally = Tally(dimension)
    while not is_enough(tally, settings) and tally.trials < cap:
        growth = min(tally.trials // 10, NUMBERS_PER_ROUND // dimension)
        count = min(max(settings.samples_per_level, settings.batch_size, growth), cap - tally.trials)
        points = generator.standard_normal((count, dimension))
        tally.add(points, limit_state(points, "sampling"))
        progress(Progress("sampling", 1, 0.0, tally.pf))
    estimate = estimate_from(tally, enough_cov(settings, tally.pf))
    return replace(estimate, notes=stopping_notes(settings, tally.cov, tally.pf))


def is_enough(tally: Tally, settings: MethodSettings) -> bool:
    return tally.hits > 0 and tally.cov <= enough_cov(settings, tally.pf)


def estimate_from(tally: Tally, target_cov: float) -> Estimate:
    interval = binomial_interval(tally.hits, tally.trials)
    levels = [LevelSummary(0.0, tally.pf, None, tally.trials)]
    population = tally.population()
    crashed = tally.crashes / tally.trials
    unreached = Estimate("not-reached", None, interval, None, levels, None, population, None, crashed)
    if not tally.hits:
        warning = f"No failure in {tally.trials} calls, so P_F is only known to be under {interval[1]:.2g}."
        return unreached.warning_of(Diagnostic("not-reached", f"{warning} {REMEDY}"))
    precise = tally.cov <= target_cov
    return replace(
        unreached,
        status="ok" if precise else "imprecise",
        pf=tally.pf,
        cov=tally.cov,
        failures=population.failing(),
        diagnostics=[] if precise else [OUT_OF_CALLS],
    )


def _expected_calls(
    settings: MethodSettings, dimension: int, probabilities: tuple[float, float]
) -> tuple[float, float]:
    fewest, most = (1 / (probability * settings.target_cov**2) for probability in probabilities)
    return fewest, most


MONTE_CARLO = MethodSpec(
    "monte-carlo",
    run_monte_carlo,
    ("samples_per_level", "target_cov", "batch_size", "stop_at_verdict"),
    _expected_calls,
    few_samples="monte-carlo then takes many short rounds",
)
