"""The warnings of a service life and of observations."""

from collections.abc import Sequence

from localsus_cli.diagnostics import Diagnostic

SURVIVED = "service_life.survived"
NO_FAILURE = Diagnostic(
    "not-reached",
    "No life that agrees with what is known was found to fail, so P_F is only known to be under {bound:.2g}. "
    "If that is a surprise, check that the load is random, or that the time weakens the structure.",
)
BOUND_BY_SURROGATE = "The bound rests on the surrogate: a narrow dip in g between the runs would be missed."
UNTESTED_BOUND = Diagnostic(
    "untested-bound",
    "That bound rests on a surrogate that missed its latest runs, or had too few. Raise max_calls, or "
    "compare with method: standard.",
    casts_doubt=True,
)
NO_SURROGATE = Diagnostic(
    "not-reached",
    "Every run gave the same g, so no surrogate could be fitted and no life was sampled. Make g fall "
    "gradually towards failure, or use method: monte-carlo.",
)
OUT_OF_CALLS = Diagnostic(
    "out-of-calls",
    "The call budget ran out: without a surrogate, each life takes {count} runs. Raise max_calls, or use "
    "method: local.",
)
CRITERION_UNSETTLED = Diagnostic(
    "criterion-unsettled",
    "The surrogate was taught where the whole structure fails, which says too little of the target of "
    "{name}. Analyse that criterion alone in the same folder, which reuses the runs.",
    casts_doubt=True,
)
UNEVEN_WEIGHTS = Diagnostic(
    "uneven-weights",
    "The estimate rests on fewer than {count} lives' worth of samples, so it and its interval may be off. "
    "Very precise measurements, or many of them, are the usual cause. Allow for the model's own error in "
    "their std, or lower target_cov, which draws more lives.",
    casts_doubt=True,
)


def surprising(names: Sequence[str], is_impossible: bool, together: bool) -> Diagnostic:
    listed = " and ".join(f"'{name}'" for name in names)
    if together:
        what = f"{listed} {'contradict each other' if is_impossible else 'hardly agree'}, under these inputs"
    else:
        what = f"The inputs make {listed} {'all but impossible' if is_impossible else 'very unlikely'}"
    fix = "Check the units and the sign, the values under 'at', the stated errors, and the inputs' spread."
    if is_impossible:
        return Diagnostic("impossible-observations", f"{what}, so no P_F is given. {fix}", casts_doubt=True)
    text = f"{what} (under 1 in 1000). P_F then rests on the tails of their distributions. {fix}"
    return Diagnostic("unlikely-observations", text)
