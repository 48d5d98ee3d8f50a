"""What a failed model run means: `on_error`."""

import math
from collections.abc import Sequence

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ModelError
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.models.contract import Evaluation, Reply

STAND_INS = {"fail": -math.inf, "safe": math.inf}
UNDEFINED_G = "Look for a division by zero, or the root or log of a negative number."
_MOST_INPUTS_SHOWN = 20
_RARE = 0.05  # the chance of a point, under which it is called extreme


def seconds_of_doubt(replies: Sequence[Reply]) -> float:
    """How long to wait before believing a failure.

    When a job ends, its solver may get the signal first and exit with an error code of its own.
    """
    return min(1.0, max((run.seconds / 4 for run in replies if run.error), default=0.0))


def abort_error(names: Sequence[str], physical: Array, evaluation: Evaluation, advice: str) -> ModelError:
    """The point, at full precision so that it can be run again by hand, then the cause and the remedy."""
    pairs = [f"{name} = {value!r}" for name, value in zip(names, physical.tolist(), strict=True)]
    if len(pairs) > _MOST_INPUTS_SHOWN:
        pairs[_MOST_INPUTS_SHOWN:] = [f"and {len(pairs) - _MOST_INPUTS_SHOWN} more inputs"]
    lines = [f"The model failed at {', '.join(pairs)}.", (evaluation.error or "").rstrip()]
    if evaluation.folder:
        lines.append(f"The files of that run are in {evaluation.folder}")
    lines.append(f"{advice} To go on past such points, set limit_state.on_error to fail or safe.")
    return ModelError("\n".join(lines))


def explain_crash(point: Array, is_chosen: bool) -> str:
    """What a user needs to choose a policy, for a point in standard normal space, chosen or drawn."""
    from scipy.special import chdtrc

    rarity = max(float(chdtrc(len(point), point @ point)), 1e-300)
    extreme = (
        f"That point is extreme on purpose, since failure is looked for far out: an input lay "
        f"{np.abs(point).max():.1f} standard deviations out, and the chance of a point so far out in any "
        f"direction is {rarity:.1g}.\n"
    )
    return extreme * (is_chosen and rarity < _RARE) + (
        "With on_error: fail, such runs count as failures, and the region where they occur adds to P_F. "
        "With safe they don't, and its probability is reported beside P_F."
    )


def why_no_g(signature: Signature, run: Run) -> str:
    """For a run that gave all its outputs."""
    try:
        signature.criteria.layout(signature.criteria.shapes_of(run.outputs))
    except ValueError as error:
        return str(error)
    return UNDEFINED_G


def output_warnings(signature: Signature, failed: Sequence[Run]) -> list[Diagnostic]:
    """`on_error` hides the cause of a failed run, which may be one output or a slip in g, and no crash."""
    whole = [run for run in failed if run.holds(signature.returned)]
    lacking = [[name for name in signature.returned if not run.holds([name])] for run in failed]
    partial = [names for names in lacking if 0 < len(names) < len(signature.returned)]
    warnings = []
    if whole:
        text = (
            f"In {len(whole)} of the runs counted as crashed, the model gave all its outputs, but g has no "
            f"value for them. {why_no_g(signature, whole[0])}"
        )
        warnings.append(Diagnostic("g-undefined", text))
    if partial:
        names = ", ".join(name for name in signature.returned if any(name in each for each in partial))
        text = (
            f"In {len(partial)} of the runs counted as crashed, only some outputs were missing or not "
            f"finite: {names}."
        )
        warnings.append(Diagnostic("outputs-missing", text))
    return warnings
