"""Whether the design meets its target."""

from collections.abc import Iterable, Sequence
from typing import Literal

from localsus_cli.diagnostics import Diagnostic, is_reliable
from localsus_cli.methods.contract import Status
from localsus_cli.question import Target
from localsus_cli.records import Inline

Verdict = Literal["meets", "fails", "undecided"]


class Judgement(Inline):
    verdict: Verdict
    target_pf: float | None = None  # a summary has none if only criteria have targets
    target_beta: float | None = None

    @property
    def target(self) -> Target | None:
        if self.target_pf is None or self.target_beta is None:
            return None
        return Target(self.target_pf, self.target_beta)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=("meets", "undecided", "fails").index)


def judge(
    target: Target, status: Status, ci95: Sequence[float], diagnostics: Sequence[Diagnostic]
) -> Judgement:
    # A doubt means that P_F may be higher than it seems, so it stands in the way of `meets` alone.
    highest = ci95[1] * max((each.factor or 1.0 for each in diagnostics), default=1.0)
    meets = highest <= target.pf and status != "imprecise" and is_reliable(diagnostics)
    verdict: Verdict = "fails" if ci95[0] > target.pf else "meets" if meets else "undecided"
    return Judgement(verdict=verdict, target_pf=target.pf, target_beta=target.beta)
