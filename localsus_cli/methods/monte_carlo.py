"""Plain Monte Carlo, in growing rounds until the target CoV is met."""

import math

import numpy as np

from localsus_cli.methods.contract import (
    Estimate,
    LevelSummary,
    LimitState,
    MethodSettings,
    Progress,
    ProgressCallback,
    WeightedSamples,
)
from localsus_cli.sampling.intervals import binomial_interval

DEFAULT_CALL_CAP = 10_000_000  # so that a model that never fails stops by itself
NUMBERS_PER_ROUND = 2_000_000
KEPT_SAMPLES = 5000


def run_monte_carlo(
    limit_state: LimitState,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    dimension = limit_state.dimension
    cap = int(limit_state.remaining) if math.isfinite(limit_state.remaining) else DEFAULT_CALL_CAP
    # Rows of [point, g]. The draws are independent, so the first of each kind stand for all.
    failing = safe = np.empty((0, dimension + 1))
    trials = hits = crashes = 0
    cov = math.inf
    while cov > settings.target_cov and trials < cap:
        growth = min(trials // 10, NUMBERS_PER_ROUND // dimension)
        count = min(max(settings.samples_per_level, settings.batch_size, growth), cap - trials)
        points = generator.standard_normal((count, dimension))
        values = limit_state(points, "sampling")
        rows = np.column_stack([points, values])
        failing = np.concatenate([failing, rows[values <= 0][: KEPT_SAMPLES - len(failing)]])
        safe = np.concatenate([safe, rows[values > 0][: KEPT_SAMPLES - len(safe)]])
        trials += count
        hits += int(np.count_nonzero(values <= 0))
        crashes += int(np.count_nonzero(np.isinf(values)))
        cov = math.sqrt(1 / hits - 1 / trials) if hits else math.inf
        progress(Progress("sampling", 1, 0.0, hits / trials))

    pf = hits / trials
    interval = binomial_interval(hits, trials)
    levels = [LevelSummary(0.0, pf, None, trials)]
    rows = np.concatenate([failing, safe])
    weights = np.where(rows[:, -1] <= 0, pf / max(len(failing), 1), (1 - pf) / max(len(safe), 1))
    population = WeightedSamples(rows[:, :-1], weights, rows[:, -1], np.ones(len(rows), dtype=bool))
    remedy = "Raise max_calls, or use method: local."
    if not hits:
        warning = (
            f"No failure in {trials} calls, so P_F is only known to be under {interval[1]:.2g}. {remedy}"
        )
        return Estimate("not-reached", None, interval, None, levels, None, population, warnings=[warning])
    precise = cov <= settings.target_cov
    return Estimate(
        status="ok" if precise else "imprecise",
        pf=pf,
        ci95=interval,
        cov=cov,
        levels=levels,
        failures=population.failing(),
        population=population,
        crashed_probability=crashes / trials,
        warnings=[] if precise else [f"The call budget ran out before target_cov was met. {remedy}"],
    )
