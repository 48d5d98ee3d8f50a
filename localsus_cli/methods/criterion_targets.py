"""A criterion whose own target the system's estimate can't settle is asked about alone, at the same gate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.composition import Composition, Observations
from localsus_cli.criteria.system import Outcome
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.methods.contract import (
    CriterionEstimate,
    Estimate,
    Gate,
    Inheritance,
    MethodSettings,
    MethodSpec,
    Reader,
    Round,
    Runs,
)

# Of the system's P_F. A surrogate was neither refined nor probed far enough out for a smaller target.
SMALLEST_VOUCHED = 0.2
FEWEST_CALLS = 10  # under `max_calls`, for a question to be worth starting
SPARE_LEVELS = 3  # beyond the target, after which a bound is enough


def with_criterion_targets(
    method: MethodSpec,
    gate: Gate,
    settings: MethodSettings,
    run: Callable[[Gate, MethodSettings], Estimate],
) -> Estimate:
    """The system's estimate, whose criteria are each known well enough for a verdict, or warn that not."""
    learned: list[Runs] | None = [] if method.learns else None
    estimate = run(CriterionGate(gate, None, learned), settings)
    system, targets = gate.composition.system, dict(settings.criterion_pfs)
    alone = dict(zip(system.names, system.fails_alone(), strict=True))
    criteria, doubts, notes = list(estimate.criteria), [], []
    for index, seen in enumerate(criteria):
        if len(criteria) == 1 or (target := targets.get(seen.name)) is None:
            continue
        is_vouched = not method.adopts or (
            alone[seen.name] and target >= SMALLEST_VOUCHED * (estimate.pf or 0.0)
        )
        if _is_settled(seen, target, is_vouched, settings.target_cov):
            continue
        if gate.remaining < FEWEST_CALLS:
            doubts.append(_unsettled(seen.name))
            continue
        levels = min(settings.max_levels, math.ceil(math.log(target, settings.p0)) + SPARE_LEVELS)
        # Plain sampling would never end on a criterion that can't fail.
        enough = max(math.ceil(1 / (target * settings.target_cov**2)), levels * settings.samples_per_level)
        view = CriterionGate(gate, seen.name, learned, math.inf if method.explores else enough)
        own = run(view, replace(settings, verdict_pf=target, max_levels=levels))
        criteria[index] = replace(seen, pf=own.pf, ci95=own.ci95, cov=own.cov)
        notes.append(f"The target of {seen.name} took an estimate of its own, and {view.calls} of the calls.")
        if own.ci95[0] <= target:
            doubted = [each for each in own.diagnostics if each.casts_doubt]
            doubts += [replace(each, text=f"For {seen.name}: {each.text}") for each in doubted]
            doubts += [_unsettled(seen.name)] * (own.status == "imprecise")
    return replace(estimate, criteria=criteria, notes=estimate.notes + notes).warning_of(*doubts)


def _is_settled(seen: CriterionEstimate, target: float, is_vouched: bool, target_cov: float) -> bool:
    is_precise = seen.cov is not None and seen.cov <= target_cov
    return seen.ci95[0] > target or (is_vouched and (seen.ci95[1] <= target or is_precise))


def _unsettled(name: str) -> Diagnostic:
    text = f"The calls ran out before the target of {name} was settled. Raise max_calls."
    return Diagnostic("criterion-unsettled", text, casts_doubt=True)


@dataclass(frozen=True)
class _CriterionReader:
    whole: Reader
    column: int

    def observe(self, runs: Runs) -> Observations:
        return self.whole.observe(runs)

    def outcome(self, runs: Runs) -> Outcome:
        outcome = self.whole.outcome(runs)
        return replace(outcome, g=outcome.margins[:, self.column])


class CriterionGate(Gate):
    """The gate as if only one criterion counted, or with no name the whole system.

    The runs of each such view go into `learned`, if that is given, and the next view inherits them.
    """

    def __init__(
        self, gate: Gate, name: str | None, learned: list[Runs] | None, most_calls: float = math.inf
    ) -> None:
        self._gate, self._name, self._learned = gate, name, learned
        self._inherited = list(learned or ())
        self._calls_before = 0 if name is None else gate.calls
        self._views: tuple[Composition, Composition] | None = None  # the gate's, and the same narrowed
        self.dimension = gate.dimension
        self.cap = min(gate.cap - self._calls_before, most_calls)

    @property
    def calls(self) -> int:
        return self._gate.calls - self._calls_before

    @property
    def remaining(self) -> float:
        return min(self._gate.remaining, self.cap - self.calls)

    @property
    def composition(self) -> Composition:
        whole = self._gate.composition
        if self._views is None or self._views[0] is not whole:
            self._views = whole, replace(whole, system=whole.system.narrowed(self._name))
        return self._views[1]

    def submit(self, points: Array, purpose: str) -> Round:
        return self._gate.submit(points, purpose if self._name is None else f"target of {self._name}")

    def collect(self, round_: Round, in_haste: bool = False) -> Runs:
        """Only the whole system's runs are overtaken, so each late one goes to the view that asked."""
        return self._kept(self._gate.collect(round_, in_haste and self._name is None))

    def overtaken(self) -> list[tuple[str, Runs]]:
        late = self._gate.overtaken() if self._name is None else []
        return [(purpose, self._kept(runs)) for purpose, runs in late]

    def pending(self) -> Array:
        return self._gate.pending() if self._name is None else super().pending()

    def linger(self, *purposes: str) -> None:
        if self._name is None:
            self._gate.linger(*purposes)

    def adopt(self) -> Runs:
        return self._kept(self._gate.adopt())

    def recall(self, points: Array, values: Array) -> Runs:
        return self._narrowed(self._gate.recall(points, values))

    def rescale(self) -> None:
        self._gate.rescale()

    def inherit(self) -> Inheritance:
        earlier = self._gate.inherit()
        if self._name is None:
            return earlier
        runs = earlier.runs
        for each in self._inherited:
            runs = runs.joined(each.observations())
        if len(runs):
            with np.errstate(all="ignore"):
                own = self.composition.system.value(self.composition.margins(runs.points, runs.outputs))
            runs = replace(runs, values=_unless_crashed(runs.values, own))
        return replace(earlier, runs=runs)

    def _kept(self, runs: Runs) -> Runs:
        if self._learned is not None and len(runs):
            self._learned.append(runs)
        return self._narrowed(runs)

    def _narrowed(self, runs: Runs) -> Runs:
        if self._name is None:
            return runs
        reader = _CriterionReader(runs.reader, self.composition.system.names.index(self._name))
        values = _unless_crashed(runs.values, reader.outcome(runs).g) if len(runs) else runs.values
        return Runs(runs.points, values, runs.results, reader)


def _unless_crashed(whole: Array, own: Array) -> Array:
    return np.where(np.isfinite(whole), np.nan_to_num(own), whole)
