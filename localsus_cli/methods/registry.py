"""The list of methods, and running one by its name."""

from dataclasses import replace

import numpy as np

from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.attribution import completed
from localsus_cli.methods.contract import Estimate, Gate, MethodSettings, ProgressCallback
from localsus_cli.methods.criterion_targets import with_criterion_targets
from localsus_cli.methods.local import LOCAL
from localsus_cli.methods.monte_carlo import MONTE_CARLO
from localsus_cli.methods.published import PUBLISHED
from localsus_cli.methods.standard import STANDARD

METHODS = {method.name: method for method in (LOCAL, PUBLISHED, STANDARD, MONTE_CARLO)}
METHOD_KEYS = {key for method in METHODS.values() for key in method.keys}

FEW_SEEDS = 10
WRONG_SIGN = Diagnostic(
    "fails-at-medians",
    "The design already fails round the medians of its inputs. Is the sign of g right? Failure is g <= 0: "
    "write g as capacity minus demand.",
)


def run_method(
    name: str,
    limit_state: Gate,
    settings: MethodSettings,
    published: object,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    """`published` is the method's own section of the config."""
    method = METHODS[name]

    def run(gate: Gate, settings: MethodSettings) -> Estimate:
        estimate = method.run(gate, replace(settings, section=published), generator, progress)
        return estimate if estimate.criteria else completed(estimate, gate)

    if settings.criterion_pfs:
        estimate = with_criterion_targets(method, limit_state, settings, run)
    else:
        estimate = run(limit_state, settings)
    estimate = replace(estimate, in_spreads=limit_state.composition.system.width > 1)
    if fails_at_medians(estimate, limit_state.dimension):
        estimate = estimate.warning_of(WRONG_SIGN)
    if settings.samples_per_level * settings.p0 >= FEW_SEEDS:
        return estimate
    unsound = f"with under {FEW_SEEDS} chains a level, the estimate and its interval are unreliable"
    effect = method.few_samples or unsound
    warning = f"samples_per_level is small (N = {settings.samples_per_level}): {effect}. Raise it to 1000."
    return estimate.warning_of(Diagnostic("few-samples", warning, casts_doubt=not method.few_samples))


def unread_keys(name: str) -> set[str]:
    """The keys of a config that some methods read, but not this one."""
    return METHOD_KEYS - set(METHODS[name].keys)


def fails_at_medians(estimate: Estimate, dimension: int) -> bool:
    """Of the design itself, not by crashes. Without an oracle, failing more often than not has to tell."""
    if not estimate.pf or estimate.crashed_probability > estimate.pf / 2:
        return False
    return bool(estimate.oracle(np.zeros((1, dimension))).g[0] <= 0) if estimate.oracle else estimate.pf > 0.5
