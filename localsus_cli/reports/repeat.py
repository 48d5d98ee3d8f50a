"""One finished repeat: the method's estimate and what it cost."""

from dataclasses import dataclass

from localsus_cli.methods.contract import Estimate


@dataclass(frozen=True)
class Repeat:
    seed: int
    repeat: int
    estimate: Estimate
    calls: int
    rounds: int
    failed_calls: int
    calls_by_purpose: dict[str, int]
    model_seconds: float
    method_seconds: float
