"""Subset simulation by the paper's rules for when to call the model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.contract import Estimate, LimitState, MethodSettings, ProgressCallback
from localsus_cli.methods.published.fixes import LevelFix
from localsus_cli.methods.published.refiner import Refiner
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.methods.published.step import local_start, local_step, random_refinement_chance
from localsus_cli.methods.standard import ModelResponse, run_levels
from localsus_cli.sampling.chains import Samples
from localsus_cli.sampling.subset import Level
from localsus_cli.surrogates.system_learner import SystemLearner

UNVERIFIED = Diagnostic(
    "unverified-predictions",
    "The call budget ran out before every doubtful prediction was checked, so the estimate may be "
    "biased beyond its interval. Raise max_calls.",
    casts_doubt=True,
)
SAFEGUARDS = ("train_on_predictions", "nestedness_check", "pls_cross_validation", "local_pls")


class PublishedResponse(ModelResponse):
    def __init__(
        self, refiner: Refiner, p0: float, generator: np.random.Generator, progress: ProgressCallback
    ) -> None:
        super().__init__(refiner.limit_state, progress)
        self.refiner = refiner
        self.p0 = p0
        # With a stream of its own, refinement leaves the chains' draws the same at any γ_T.
        self.generator = generator.spawn(1)[0]

    def affordable_samples(self) -> float:
        settings = self.refiner.settings
        return self.limit_state.remaining / min(1.0, settings.initial_share + settings.fix_share)

    def start(self, generator: np.random.Generator, count: int) -> tuple[Array, Array]:
        return local_start(self.refiner, generator, count)

    def step(self, states: Samples, proposals: Array, levels: list[Level], step: int) -> Array:
        chance = random_refinement_chance(self.refiner.settings, step, len(levels))
        return local_step(
            self.refiner, self.generator, states.points, proposals, levels[-1].threshold, chance
        )

    def settle(self, samples: Samples, levels: list[Level]) -> Array:
        return LevelFix(self.refiner, samples.points, samples.values, self.p0).run()


def run_published(
    limit_state: LimitState,
    settings: MethodSettings,
    published: PublishedSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    refiner = Refiner(limit_state, published)
    estimate = run_levels(PublishedResponse(refiner, settings.p0, generator, progress), settings, generator)
    if changed := [key for key in SAFEGUARDS if getattr(published, key) != getattr(PublishedSettings, key)]:
        warning = (
            f"The estimate may be biased beyond its interval. Restore the default of: {', '.join(changed)}."
        )
        estimate = estimate.warning_of(Diagnostic("safeguard-off", warning, casts_doubt=True))
    if refiner.left_unverified:
        estimate = estimate.warning_of(UNVERIFIED)
        estimate = replace(estimate, status="not-reached" if estimate.pf is None else "imprecise")
    if estimate.population is None:
        return estimate
    population = estimate.population
    population = replace(population, evaluated=refiner.design.confirms(population.points, population.values))
    failures = None if estimate.failures is None else population.failing()
    return replace(
        estimate,
        population=population,
        failures=failures,
        predictions=refiner.predictions(),
        oracle=oracle_of_outputs(refiner),
    )


def oracle_of_outputs(refiner: Refiner) -> Callable[[Array], Outcome] | None:
    """The paper predicts g alone. Which criterion fails at a predicted sample is learned afterwards."""
    limit_state, design = refiner.limit_state, refiner.design
    if limit_state.composition.is_one_number:
        return None
    true = design.evaluated(design.points)
    learner = SystemLearner(limit_state.composition, limit_state.dimension)
    learner.add(limit_state.observe(design.points[true], design.values[true]), typical=False)
    return learner.surrogate.outcome if learner.surrogate else None
