"""The one instant that stands in for a service life, or for what was observed, while a design is searched.

Its beta differs from a life's by an amount that changes little from design to design. So each analysis of a
whole life measures that amount, and the next search shifts its targets by it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from localsus_cli.config.settings import Config
from localsus_cli.insights.figures import reliability_index
from localsus_cli.question import Target
from localsus_cli.reports.report import Report
from localsus_cli.reports.targets import Finding
from localsus_cli.studies.design.tails import BETAS, Aim

# Of the periods left. A structure that ages fails mostly in about its last third.
TELLING_SHARE = 1 / 3


def needs_instant(config: Config) -> bool:
    return bool(config.service_life or config.observations)


def at_instant(config: Config, latest: Report | None = None) -> Config:
    """At the end of the life or, once `latest` has shown it, when renewed loads are most dangerous."""
    entries, life = dict(config.inputs or {}), config.service_life
    if life and life.time:
        periods = (latest.periods if latest and life.renewed else None) or []
        time = max(periods, key=lambda each: (each.hazard, each.time)).time if periods else life.end
        for name, entry in entries.items():
            if entry.field and entry.field.points.input == life.time:
                entries[name] = entry.model_copy(update={"field": None})
        entries[life.time] = entries[life.time].model_copy(update={"value": float(time)})
    changes: dict[str, object] = {"inputs": entries, "service_life": None, "observations": []}
    return config.model_copy(update=changes) if needs_instant(config) else config


def first_guess(config: Config, targets: Sequence[Aim]) -> list[Aim]:
    """Under renewed loads an instant's P_F is about a hazard, and without them about that of a whole life."""
    if not (life := config.service_life):
        return list(targets)
    periods = max(TELLING_SHARE * (len(life.times) - life.past), 1.0)

    def guess(aim: Aim) -> float:
        pf = Target.at(aim.beta).pf
        if life.renewed:
            return pf if aim.is_hazard else pf / periods
        return min(pf * periods, 0.5) if aim.is_hazard else pf

    return [replace(aim, beta=reliability_index(guess(aim)) or 0.0) for aim in targets]


def shifted(target: Aim, instant_beta: float, found: Finding) -> Aim:
    """From a design where both are known. It is the interval's upper end that must meet the target."""
    return replace(target, beta=float(np.clip(instant_beta - surplus(found), *BETAS)))


def surplus(found: Finding) -> float:
    """In beta, of the interval's upper end over the target."""
    least = reliability_index(found.ci95[1])
    return (BETAS[0] if least is None else least) - found.target.beta
