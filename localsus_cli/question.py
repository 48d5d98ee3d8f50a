"""What is asked of a model. A resume, a follow-up, a sweep's value and a stored answer each have one."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:  # reading a report needs only the target
    from localsus_cli.criteria.definition import Criteria
    from localsus_cli.inputs.joint import Inputs


@dataclass(frozen=True)
class Target:
    """The largest P_F that is allowed, and the same as a reliability index."""

    pf: float
    beta: float

    @classmethod
    def at(cls, beta: float) -> Self:
        return cls(math.erfc(beta / math.sqrt(2)) / 2, beta)

    @classmethod
    def of(cls, beta: float | None, pf: float | None) -> Self | None:
        """From the one that is given, which keeps its digits."""
        if beta is not None:
            return cls.at(beta)
        return None if pf is None else cls(pf, 0.0 - NormalDist().inv_cdf(pf))


@dataclass(frozen=True)
class Question:
    """How likely is it that `criteria` fail under `inputs`, and does that meet `target`?"""

    inputs: "Inputs"
    criteria: "Criteria"
    target: Target | None = None

    @cached_property
    def fingerprint(self) -> str:
        """Equal for questions with the same P_F. A target only judges that."""
        return question_key(self.inputs.fingerprint(), self.criteria.text)


def question_key(inputs_fingerprint: str, criteria_text: str) -> str:
    return hashlib.sha256(f"{inputs_fingerprint} {criteria_text}".encode()).hexdigest()[:16]
