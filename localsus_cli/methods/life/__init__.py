"""A service life and observations: events that read the model at several instants of one structure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from localsus_cli.inputs.life import Instants
from localsus_cli.methods.contract import Estimate, Gate, MethodSettings, ProgressCallback
from localsus_cli.methods.criterion_targets import SMALLEST_VOUCHED
from localsus_cli.methods.life.messages import CRITERION_UNSETTLED
from localsus_cli.methods.life.on_model import run_monte_carlo, run_standard
from localsus_cli.methods.registry import METHODS, WRONG_SIGN

LifeMethod = Callable[[Instants, Gate, MethodSettings, np.random.Generator, ProgressCallback], Estimate]


def _run_local(
    instants: Instants,
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    # Importing torch takes seconds, which the other methods must not pay.
    from localsus_cli.methods.life.on_surrogate import run_local
    from localsus_cli.surrogates.threads import single_thread

    with single_thread():
        return run_local(instants, gate, settings, generator, progress)


LIFE_METHODS: dict[str, LifeMethod] = {
    "local": _run_local,
    "standard": run_standard,
    "monte-carlo": run_monte_carlo,
}


def run_life(
    name: str,
    instants: Instants,
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    estimate = LIFE_METHODS[name](instants, gate, settings, generator, progress)
    system = gate.composition.system
    if estimate.life and estimate.life.hazards[0].pf > 0.5:
        estimate = estimate.warning_of(WRONG_SIGN)
    targets = dict(settings.criterion_pfs) if METHODS[name].adopts and len(system.names) > 1 else {}
    # A surrogate was refined and probed for the system alone, and `survived` is about the system too.
    for each, alone in zip(estimate.criteria, system.fails_alone(), strict=True):
        target = targets.get(each.name)
        if (
            target
            and each.ci95[0] <= target
            and not (alone and target >= SMALLEST_VOUCHED * (estimate.pf or 0.0))
        ):
            estimate = estimate.warning_of(CRITERION_UNSETTLED.format(name=each.name))
    return replace(estimate, in_spreads=system.width > 1)
