"""Faults of a model or its config that no number of calls would mend, found while calls are still few."""

from dataclasses import dataclass, field

import numpy as np

from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.local import messages
from localsus_cli.methods.local.plan import Plan
from localsus_cli.methods.local.study import Study
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.surrogates.system_learner import SystemLearner

NUDGE = 2e-11  # makes a point new to the gate, and leaves it the same to any solver


@dataclass
class ModelFaults:
    diagnostics: list[Diagnostic] = field(default_factory=list)
    without_crashes: SystemLearner | None = None  # of the sound runs, if crashes lie beyond failure
    _replicated: bool = False
    _crashes_to_examine: int = TUNING.fewest_crashes

    def look_for(self, study: Study, plan: Plan) -> Diagnostic | None:
        """The warning for a trouble that has just shown."""
        if self._is_random(study, plan):
            self.diagnostics.append(messages.RANDOM_MODEL)
        elif self.crashes_lie_beyond_failure(study):
            self.diagnostics.append(messages.CRASHES_BEYOND_FAILURE)
        else:
            return None
        return self.diagnostics[-1]

    def _is_random(self, study: Study, plan: Plan) -> bool:
        """Runs one point again, once, if the surrogate has taken much for noise."""
        surrogate, points, values = study.learner.trained(), study.own.points, study.own.values
        is_due = study.calls >= plan.first_design + TUNING.trial_calls and study.has_spare_call
        if (
            self._replicated
            or not is_due
            or surrogate.noise < TUNING.notable_noise
            or not np.isfinite(values).any()
        ):
            return False
        self._replicated = True
        row = np.argmin(np.where(values == 0, np.inf, np.abs(values)))
        pair = np.stack([points[row], points[row] * (1 + NUDGE) + NUDGE])
        again = study.gate.run(pair[1:], "refinement")
        first, second = surrogate.truth(study.observe(study.own.take(np.array([row])).joined(again)))
        return bool(
            np.isfinite(second)
            and (first - second) ** 2 > TUNING.notable_noise * surrogate.predict(pair)[1][0] ** 2
        )

    def crashes_lie_beyond_failure(self, study: Study) -> bool:
        """Whether runs that count as safe have crashed where the sound ones foresee failure."""
        runs = study.learner.runs
        crashed = runs.take(np.isposinf(runs.values) & runs.in_place)
        if self.without_crashes or len(crashed) < self._crashes_to_examine:
            return False
        self._crashes_to_examine = 2 * len(crashed)
        learner = SystemLearner(study.learner.composition, study.gate.dimension)
        learner.add(runs.take(np.isfinite(runs.values)), typical=False)
        if (
            learner.surrogate is None
            or (learner.surrogate.mean(crashed.points) <= 0).mean() < TUNING.beyond_share
        ):
            return False
        self.without_crashes = learner
        return True
