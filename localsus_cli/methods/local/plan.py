"""How `local` shares out its model calls."""

import math
from dataclasses import dataclass

from localsus_cli.methods.contract import MethodSettings, enough_cov
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.surrogates.predictor import Needs

DEFAULT_TARGET_COV = MethodSettings.target_cov
FEWEST_SAMPLES = 150  # per level on the model itself


@dataclass(frozen=True)
class Plan:
    settings: MethodSettings
    dimension: int
    max_calls: float
    model_dimension: int | None = None  # fewer than `dimension` if some inputs enter g alone
    inherited: int = 0  # runs of other questions in the design
    probed_dimension: int | None = None  # of the space that the model sees; a surrogate may need less
    expected: float = 0.0  # P_F, as far as it is known
    smallest_batch: int = Needs.smallest_batch
    patience: int = Needs.patience

    @property
    def target_cov(self) -> float:
        return enough_cov(self.settings, self.expected)

    @property
    def size(self) -> int:
        """The number of inputs that a surrogate must learn."""
        return self.dimension if self.model_dimension is None else max(self.model_dimension, 1)

    @property
    def fewest_checks(self) -> int:
        return TUNING.fewest_follow_up_checks if self.inherited else TUNING.fewest_checks

    @property
    def effort(self) -> float:
        """How many times the default's samples the target asks for."""
        return max(1.0, (DEFAULT_TARGET_COV / self.settings.target_cov) ** 2)

    @property
    def first_design(self) -> int:
        wanted = max(8, self.size + 6 + self.size // 20, self.settings.batch_size)
        return int(min(wanted, max(self.max_calls * 0.6, 1)))

    @property
    def teaching_probes(self) -> int:
        """How much of the first design the probes replace. A verdict can bear the blur that they add."""
        is_rough = self.settings.verdict_pf is not None and self.size >= TUNING.teaching_from_size
        is_affordable = self.max_calls > 2 * (self.first_design + self.probes)
        return min(self.probes * 9 // 10, self.first_design * 2 // 5) if is_rough and is_affordable else 0

    @property
    def first_refinement(self) -> int:
        return max(self.settings.batch_size, min(self.batch(self.first_design), 8))

    @property
    def probes(self) -> int:
        if self.settings.probes is not None:
            return self.settings.probes
        return max(min(9 + 5 * (self.probed_dimension or self.size) // 2, 52), self.settings.batch_size)

    @property
    def fewest_probes(self) -> int:
        return min(6 + 2 * self.size, 24, self.probes)

    @property
    def offspring(self) -> int:
        return max(min(6 + self.size, 26), self.settings.batch_size)

    def levels(self, probability: float) -> int:
        """How many levels standard subset simulation may need, if P_F is within a factor two of this."""
        return math.ceil(math.log(max(probability / 2, 1e-8)) / math.log(self.settings.p0))

    def calls_per_sample(self, probability: float) -> float:
        """What standard subset simulation spends, over its samples per level."""
        return 1 + (1 - self.settings.p0) * (self.levels(probability) - 1)

    def budget(self, probability: float) -> int:
        """`max_calls`, or without it what standard subset simulation would spend."""
        if math.isfinite(self.max_calls):
            return int(self.max_calls)
        standard = self.settings.samples_per_level * self.calls_per_sample(probability)
        return int(max(standard * self.effort, 3 * self.first_design + 8 * self.settings.batch_size))

    def learning_limit(self, probability: float) -> int:
        """The calls after which the rest is kept for the estimate itself."""
        budget = self.budget(probability)
        most = max(1100 * math.sqrt(self.effort), 2 * self.first_design + 8 * self.settings.batch_size)
        return int(min(most, budget - min(TUNING.fewest_checks, budget // 4), max(0.8 * budget, 1)))

    def batch(self, calls: int) -> int:
        """Rounds grow with the design, since one point then teaches little."""
        calls += self.inherited // 4
        return max(
            self.settings.batch_size, self.smallest_batch, math.ceil(calls * (0.1 if calls < 100 else 0.15))
        )

    def checks(self, doubt: float, calls: int) -> int:
        """The size of a correction. While calls are few, precision is cheap and it aims well under target."""
        share = min(0.8, 0.65 * max(1, (calls + self.inherited) / 60) ** 0.3)
        needed = min(doubt / (share * self.target_cov), 1e4) ** 2
        return max(self.fewest_checks, self.settings.batch_size, calls // 15, math.ceil(needed))

    def is_settled(self, doubt: float, calls: int) -> bool:
        """Whether correcting the surrogate is now cheaper than improving it."""
        worthwhile = 0.3 * calls + 0.12 * self.inherited
        return self.checks(doubt, calls) <= max(self.fewest_checks, self.settings.batch_size, worthwhile)

    def has_stagnated(self, doubts: dict[int, float]) -> bool:
        """Whether the latest doubling of the calls, the keys of `doubts`, brought little.

        Hidden directions show suddenly, at several calls per input, so it waits that long.
        """
        calls = max(doubts)
        earlier = [doubt for size, doubt in doubts.items() if calls / 4 < size <= calls / 2]
        later = [doubt for size, doubt in doubts.items() if size > calls * 0.7]
        waited = calls > self.patience + 8 * self.size
        return waited and bool(earlier) and min(later) > 0.8 * sum(earlier) / len(earlier)

    def prefers_levels(self, doubt: float, probability: float) -> bool:
        """Whether levels on the model itself beat a correction, by a margin: its promise is less sure."""
        return 2 * doubt**2 > TUNING.subset_variance_per_level * self.levels(probability) ** 2

    def samples_per_level(self, probability: float, calls_left: int) -> int:
        """For levels on the model itself: what the target needs, or what can be paid for."""
        needed = TUNING.subset_variance_per_level * self.levels(probability) / self.target_cov**2
        return int(min(needed, calls_left / self.calls_per_sample(probability)))
