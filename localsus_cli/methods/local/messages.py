"""The warnings of `local`. Each names its remedy."""

import numpy as np
from scipy import special

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic

UNPROBED = Diagnostic(
    "unprobed",
    "The budget left too few calls to probe for other failure modes, so P_F may be too low. Raise max_calls.",
    casts_doubt=True,
)
LATE_MODE = Diagnostic(
    "late-mode",
    "Probes kept finding failures where the surrogate was sure of safety, so a failure mode may be missing "
    "and P_F too low. Compare with method: standard, or return each criterion in responses.",
    casts_doubt=True,
)
POOR_SURROGATE = Diagnostic(
    "poor-surrogate",
    "The surrogate is poor for this model, so the estimate rests mostly on true evaluations and a failure "
    "mode could be missed. A smoother g, fewer inputs or a higher max_calls would help.",
    casts_doubt=True,
)
NO_SURROGATE = Diagnostic(
    "no-surrogate",
    "The surrogate could not learn this model, so the estimate comes from subset simulation on the model "
    "itself. A g that falls smoothly towards failure would save calls.",
)
MISSED_TARGET = Diagnostic(
    "out-of-calls",
    "The call budget ran out before target_cov: {target:g} was met. Raise max_calls, or add repeats.",
)
NO_GAIN = Diagnostic(
    "no-gain",
    "Calls were left, but more of them would not have met target_cov: {target:g}, since {cause}. "
    "Add repeats, or compare with method: standard.",
)
BEYOND_REACH = Diagnostic(
    "beyond-reach",
    "The model fails only so far out that P_F is under {bound:g}, by the surrogate. "
    "If that is a surprise, check the units and the spread of the inputs.",
)
LOST_FAILURE = Diagnostic(
    "lost-failure",
    "The model failed at a far point, but neither the surrogate nor the levels reached that mode, so P_F is "
    "only known to be under {bound:.2g}. Make g fall gradually towards failure, or use method: monte-carlo.",
    casts_doubt=True,
)
SURELY_SAFE = Diagnostic(
    "no-failure-seen",
    "No failure in {runs} runs, which include probes at extreme inputs and the points where the surrogate "
    "expects the lowest g. The bound of {bound:g} on P_F rests on that surrogate, which foresaw those runs; "
    "a narrow dip in g between them would be missed. method: standard gives a bound without a surrogate.",
)
RANDOM_MODEL = Diagnostic(
    "random-model",
    "The model is random: it gave two different answers at the same point, so no surrogate can learn it. "
    "Fix its random seed, or make what it draws an input. To go on with it as it is, set max_calls to a few "
    "thousand.",
)
CRASHES_BEYOND_FAILURE = Diagnostic(
    "crashes-beyond-failure",
    "The model crashes where the other runs foresee failure, and on_error: safe counts those crashes as "
    "safe, so P_F is probably too low. Set on_error: fail, which reuses the runs made. To go on as it is, "
    "set max_calls.",
    casts_doubt=True,
)
WRONG_GRADIENT = Diagnostic(
    "wrong-gradient",
    "The model's gradient disagrees with the change of its values over short steps: {cause}. It was not "
    "used, so P_F is right but took more calls. Mend it, or remove gradient: true.",
)
NO_SUBSPACE = "The gradients saved no calls: the model's outputs vary along too many directions."
NO_PROBES = "With probes: 0, no call looked for failure modes other than those that the descent met."


def crashed_probe(point: Array) -> str:
    rarity = special.chdtrc(len(point), float(point @ point))
    return (
        "That point was a probe, extreme on purpose, to look for failure modes not yet seen: an input lay "
        f"{np.abs(point).max():.1f} standard deviations out, and the chance of a point so far out in any "
        f"direction is {max(rarity, 1e-300):.1g}.\nWith on_error: fail, such crashes count as failures, and "
        "the region where they occur adds to P_F. With safe they don't, and its probability is reported "
        "beside P_F. probes: 0 avoids such points, but trusts the model to have no hidden mode."
    )


PARTLY_LEARNED = Diagnostic(
    "partly-learned-mode",
    "Probes met a failure mode that g had given no hint of. With this many inputs such a mode may be learned "
    "only in part, so P_F may be too low, and the interval's upper end is doubled. Let the model return each "
    "margin under `responses`, or compare a few `repeats`.",
    casts_doubt=True,
)
