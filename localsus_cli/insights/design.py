"""What `optimise` adds to the report at the design found. docs/design.md explains the fields."""

from typing import Literal

from localsus_cli.insights.verdict import Verdict
from localsus_cli.records import Typed

SYSTEM = "system"  # the name of the top-level target
EACH_PERIOD = "each period"  # and that of a service life
Values = dict[str, float | list[float]]  # by variable
StartSource = Literal["analysis", "surrogate", "formula", "none"]


class Standing(Typed):
    """Of one design against one target."""

    name: str
    target_beta: float
    beta: float | None
    beta_ci95: list[float | None]
    verdict: Verdict


class Start(Typed):
    variables: Values
    cost: float | None
    source: StartSource
    targets: list[Standing]  # none if it lies outside the bounds


class Hold(Typed):
    name: str
    kind: Literal["target", "lower", "upper", "require"]
    tenth_of_beta: float | None  # what raising this target alone by 0.1 adds to the cost


class Design(Typed):
    variables: Values
    cost: float
    active: list[str]
    calls: int
    search_calls: int
    holds: list[Hold]
    tenth_of_beta: float | None  # the same for all targets at once; None if no design near reaches that
    targets: list[Standing]
    start: Start
    remark: str  # why no design meets the targets, if none does


class Step(Typed):
    """The best design after a round."""

    calls: int
    cost: float
    values: list[float]
    is_sound: bool


class Region(Typed):
    """Of two variables, on a grid: the margin of each target, which is at least 0 where it is met."""

    across: list[float]
    up: list[float]
    margins: dict[str, list[list[float]]]
    required: list[list[list[float]]]
    cost: list[list[float]]


class SearchEvidence(Typed):
    names: list[str]
    steps: list[Step]
    tried: list[list[float]]  # the design of each run
    region: Region | None
