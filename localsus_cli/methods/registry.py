"""Runs a method by its name."""

from dataclasses import replace

import numpy as np

from localsus_cli.methods.attribution import completed
from localsus_cli.methods.contract import Estimate, LimitState, MethodSettings, ProgressCallback
from localsus_cli.methods.monte_carlo import run_monte_carlo
from localsus_cli.methods.published.settings import PublishedSettings
from localsus_cli.methods.standard import run_standard

FEW_SEEDS = 10
WRONG_SIGN = (
    "The design already fails round the medians of its inputs. Is the sign of g right? Failure is g <= 0: "
    "write g as capacity minus demand."
)


def run_method(
    name: str,
    limit_state: LimitState,
    settings: MethodSettings,
    published: PublishedSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    estimate = dispatch(name, limit_state, settings, published, generator, progress)
    if not estimate.criteria:
        estimate = completed(estimate, limit_state)
    if fails_at_medians(estimate, limit_state.dimension):
        estimate = replace(estimate, warnings=[*estimate.warnings, WRONG_SIGN])
    if settings.samples_per_level * settings.p0 >= FEW_SEEDS:
        return estimate
    effect = {
        "local": "local ignores it, since its samples cost no model call",
        "monte-carlo": "monte-carlo then takes many short rounds",
    }.get(name, f"with under {FEW_SEEDS} chains a level, the estimate and its interval are unreliable")
    warning = f"samples_per_level is small (N = {settings.samples_per_level}): {effect}. Raise it to 1000."
    reliable = estimate.reliable and name in ("local", "monte-carlo")
    return replace(estimate, warnings=[*estimate.warnings, warning], reliable=reliable)


def fails_at_medians(estimate: Estimate, dimension: int) -> bool:
    """Of the design itself, not by crashes. Without an oracle, failing more often than not has to tell."""
    if not estimate.pf or estimate.crashed_probability > estimate.pf / 2:
        return False
    return bool(estimate.oracle(np.zeros((1, dimension))).g[0] <= 0) if estimate.oracle else estimate.pf > 0.5


def dispatch(
    name: str,
    limit_state: LimitState,
    settings: MethodSettings,
    published: PublishedSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    if name == "standard":
        return run_standard(limit_state, settings, generator, progress)
    if name == "monte-carlo":
        return run_monte_carlo(limit_state, settings, generator, progress)

    # Importing torch takes seconds, which the methods above must not pay.
    from localsus_cli.surrogates.threads import single_thread

    with single_thread():
        if name == "published":
            from localsus_cli.methods.published.run import run_published

            return run_published(limit_state, settings, published, generator, progress)
        from localsus_cli.methods.local.run import run_local

        return run_local(limit_state, settings, generator, progress)
