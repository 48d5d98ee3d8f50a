"""The variables that localsus and Dask set for their own workers, and that a solver must not inherit."""

import os

THREAD_LIMITS = (
    *(f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "NUMEXPR", "BLIS")),
    "VECLIB_MAXIMUM_THREADS",
)
_NAMES = (*THREAD_LIMITS, "MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED")

Pinned = dict[str, str | None]


def pin() -> Pinned:
    """Their values now, with None for unset. A model takes these when it is built, before any worker."""
    return {name: os.environ.get(name) for name in _NAMES}


def users_environment(pinned: Pinned) -> dict[str, str]:
    # Dask only ever sets 1, so another limit comes from the user's job script.
    own = {name: value for name in THREAD_LIMITS if (value := os.environ.get(name, "1")) != "1"}
    return {name: value for name, value in {**os.environ, **pinned, **own}.items() if value is not None}
