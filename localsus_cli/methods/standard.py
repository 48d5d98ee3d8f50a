"""Standard subset simulation, and the step from any run of the driver to an estimate."""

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
)
from localsus_cli.sampling.intervals import subset_uncertainty, upper_bound
from localsus_cli.sampling.subset import Level, OutOfCalls, Response, SubsetRun, strata, subset_simulation

FEW_ANCESTORS = 8
LEVEL_KEYS = ("samples_per_level", "p0", "max_levels")
INBRED = Diagnostic(
    "few-ancestors",
    f"The failure samples descend from fewer than {FEW_ANCESTORS} first-level samples, so the "
    "interval may be too narrow and a failure mode may be lost. Raise samples_per_level or repeats.",
    casts_doubt=True,
)
CAUSES = {
    "budget": "the call budget ran out; raise max_calls",
    "stalled": "g stopped falling above zero; check that the model can fail, with g <= 0",
    "level-cap": "the cap on levels was hit; raise max_levels if so small a probability matters",
}


class ModelResponse(Response):
    """Calls the model at every point, and keeps count of what each level cost."""

    def __init__(self, limit_state: LimitState, progress: ProgressCallback) -> None:
        super().__init__(self.evaluate, limit_state.dimension)
        self.limit_state = limit_state
        self.progress = progress
        self.calls_so_far = [limit_state.calls]

    def affordable_samples(self) -> float:
        """The largest first level that the budget could pay for."""
        return self.limit_state.remaining

    def evaluate(self, points: Array) -> Array:
        if len(points) > self.limit_state.remaining:
            raise OutOfCalls
        return self.limit_state(points, "levels")

    def finished(self, levels: list[Level]) -> None:
        self.calls_so_far.append(self.limit_state.calls)
        last = levels[-1]
        self.progress(Progress("levels", len(levels), last.threshold, last.mass * last.probability))


def run_standard(
    limit_state: LimitState,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    return run_levels(ModelResponse(limit_state, progress), settings, generator)


def run_levels(response: ModelResponse, settings: MethodSettings, generator: np.random.Generator) -> Estimate:
    """Run the driver within the budget and sum it up. Every sample is marked as evaluated."""
    affordable = max(2, int(min(settings.samples_per_level, response.affordable_samples())))
    response.limit_state.rescale()
    run = subset_simulation(generator, response, affordable, settings.p0, settings.max_levels)
    # An unfinished level's calls are booked on the last finished one.
    level_calls = np.diff([*response.calls_so_far[:-1], response.limit_state.calls]).tolist()
    return summarise(run, level_calls, cut_short=affordable < settings.samples_per_level)


def summarise(run: SubsetRun, level_calls: list[int], cut_short: bool) -> Estimate:
    levels = run.levels
    failed = bool(levels) and bool((levels[-1].samples.values <= 0).any())
    if failed:
        levels = [*levels[:-1], replace(levels[-1], threshold=0.0)]
    summaries = [
        LevelSummary(level.threshold, level.probability, level.chains.acceptance_rate, calls)
        for level, calls in zip(levels, level_calls, strict=True)
    ]
    population = population_of(levels) if levels else None
    if population is None or not failed:
        bound = upper_bound(levels)
        warning = (
            f"No failure was reached, so P_F is only known to be under {bound:.2g}: {CAUSES[run.ending]}."
        )
        estimate = Estimate("not-reached", None, (0.0, bound), None, summaries, None, population)
        return estimate.warning_of(Diagnostic("not-reached", warning))

    uncertainty = subset_uncertainty(levels)
    diagnostics = []
    if run.ending != "reached" or cut_short:
        cause = CAUSES["budget" if cut_short else run.ending]
        warning = f"The estimate rests on fewer failure samples than planned: {cause}."
        diagnostics.append(Diagnostic("cut-short", warning))
    complete = not diagnostics
    if len(levels) > 1 and uncertainty.effective_ancestors < FEW_ANCESTORS:
        diagnostics.append(INBRED)
    return Estimate(
        status="ok" if complete else "imprecise",
        pf=uncertainty.probability,
        ci95=uncertainty.interval,
        cov=uncertainty.cov,
        levels=summaries,
        failures=population.failing(),
        population=population,
        crashed_probability=float(population.weights[np.isinf(population.values)].sum()),
        diagnostics=diagnostics,
    )


def population_of(levels: list[Level]) -> WeightedSamples:
    layers = strata(levels)
    values = np.concatenate([samples.values for samples, _ in layers])
    return WeightedSamples(
        np.concatenate([samples.points for samples, _ in layers]),
        np.concatenate([np.full(len(samples), weight) for samples, weight in layers]),
        values,
        np.ones(len(values), dtype=bool),
        families=np.concatenate([samples.ancestors for samples, _ in layers]),
    )


def subset_calls(
    settings: MethodSettings, dimension: int, probabilities: tuple[float, float]
) -> tuple[float, float]:
    levels = (
        min(max(1, math.ceil(math.log(each, settings.p0))), settings.max_levels) for each in probabilities
    )
    fewest, most = (settings.samples_per_level * (1 + (1 - settings.p0) * (count - 1)) for count in levels)
    return fewest, most


STANDARD = MethodSpec("standard", run_standard, LEVEL_KEYS, subset_calls)
