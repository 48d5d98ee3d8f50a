"""The method of the paper, as published."""

import numpy as np

from localsus_cli.methods.contract import Estimate, Gate, MethodSettings, MethodSpec, ProgressCallback
from localsus_cli.methods.standard import LEVEL_KEYS, subset_calls


def _run(
    gate: Gate,
    settings: MethodSettings,
    generator: np.random.Generator,
    progress: ProgressCallback,
) -> Estimate:
    # Importing torch takes seconds, which the other methods must not pay.
    from localsus_cli.methods.published.run import run_published
    from localsus_cli.surrogates.threads import single_thread

    with single_thread():
        return run_published(gate, settings, settings.section, generator, progress)


def _expected_calls(
    settings: MethodSettings, dimension: int, probabilities: tuple[float, float]
) -> tuple[float, float]:
    fewest, most = subset_calls(settings, dimension, probabilities)
    return fewest / 10, most


PUBLISHED = MethodSpec("published", _run, (*LEVEL_KEYS, "published"), _expected_calls, adopts=True)
