"""The warnings of `local`. Each names its remedy."""

UNPROBED = (
    "The budget left too few calls to probe for other failure modes, so P_F may be too low. Raise max_calls."
)
LATE_MODE = (
    "Probes kept finding failures where the surrogate was sure of safety, so a failure mode may be missing "
    "and P_F too low. Compare with method: standard, or analyse each failure criterion on its own."
)
POOR_SURROGATE = (
    "The surrogate is poor for this model, so the estimate rests mostly on true evaluations and a failure "
    "mode could be missed. A smoother g, fewer inputs or a higher max_calls would help."
)
NO_SURROGATE = (
    "The surrogate could not learn this model, so the estimate comes from subset simulation on the model "
    "itself. A g that falls smoothly towards failure would save calls."
)
MISSED_TARGET = (
    "The call budget ran out before target_cov: {target:g} was met. Raise max_calls, or add repeats."
)
BEYOND_REACH = (
    "The model fails only so far out that P_F is under {bound:g}, by the surrogate. "
    "If that is a surprise, check the units and the spread of the inputs."
)
LOST_FAILURE = (
    "The model failed at a far point, but neither the surrogate nor the levels reached that mode, so P_F is "
    "only known to be under {bound:.2g}. Make g fall gradually towards failure, or use method: monte-carlo."
)
