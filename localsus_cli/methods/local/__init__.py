"""The default method: the model is called only where the answer could change the estimate."""

import numpy as np

from localsus_cli.methods.contract import Estimate, Gate, MethodSettings, MethodSpec, ProgressCallback
from localsus_cli.methods.standard import LEVEL_KEYS


def _run(
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    # Importing torch takes seconds, which the other methods must not pay.
    from localsus_cli.methods.local.run import run_local
    from localsus_cli.surrogates.threads import single_thread

    with single_thread():
        return run_local(gate, settings, generator, progress)


def _expected_calls(
    settings: MethodSettings, dimension: int, probabilities: tuple[float, float]
) -> tuple[float, float]:
    smooth = 50 + 1.5 * dimension
    return smooth, 10 * smooth


LOCAL = MethodSpec(
    "local",
    _run,
    (*LEVEL_KEYS, "target_cov", "batch_size", "stop_at_verdict", "probes", "gradient", "asynchronous"),
    _expected_calls,
    few_samples="local ignores it, since its samples cost no model call",
    adopts=True,
    learns=True,
    explores=True,
)
