"""Whether the design meets its target."""

from collections.abc import Sequence

from localsus_cli.insights.figures import Record
from localsus_cli.question import Target


def judge(summary: Record, runs: Sequence[Record], config: Record) -> Record:
    """The keys that a target adds to the summary; none without one."""
    if not (target := Target.of(config.get("target_beta"), config.get("target_pf"))):
        return {}
    low, high = summary["ci95"]
    # A flag means that P_F may be higher than it seems, so it stands in the way of `meets` alone.
    trusted = summary["status"] != "imprecise" and all(map(_is_reliable, runs))
    return {
        "verdict": "fails" if low > target.pf else "meets" if high <= target.pf and trusted else "undecided",
        "target_pf": target.pf,
        "target_beta": target.beta,
    }


def _is_reliable(run: Record) -> bool:
    """A record that doesn't say is trusted only if nothing in it warns."""
    return run.get("reliable", not run["warnings"])
