"""One run's true evaluations, its own and those taken over, and the surrogate that they teach."""

import math
from dataclasses import dataclass

import numpy as np

from localsus_cli.arrays import Array, Mask
from localsus_cli.criteria.composition import Observations, Space
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ModelError, RunCrashed
from localsus_cli.methods.contract import Gate, Runs
from localsus_cli.methods.local import messages
from localsus_cli.methods.local.tuning import TUNING
from localsus_cli.surrogates.directions.subspace import Fitted, Subspace, Symmetry, gradient_view
from localsus_cli.surrogates.dynamics.trainer import StepTrainer
from localsus_cli.surrogates.learner import MISFIT
from localsus_cli.surrogates.predictor import Predictor, Trainer
from localsus_cli.surrogates.system_learner import SURE, SystemLearner


def is_far(runs: Observations, space: Space) -> Mask:
    """Beyond any point that matters, as probes are."""
    return (
        np.linalg.norm(runs.coordinates[:, : space.dimension], axis=1) > math.sqrt(space.dimension + 25) + 1.5
    )


def sort_out(
    runs: Observations, space: Space, has_far_probes: bool
) -> tuple[Observations, Observations, Observations]:
    """Runs to learn from, far ones that may only blur a surrogate, and those that are to spare."""
    size = space.dimension
    far_out = is_far(runs, space) & has_far_probes
    far_out &= not far_out.all()
    most = TUNING.most_learned + 2 * size
    near, far = np.flatnonzero(~far_out), np.flatnonzero(far_out)
    if len(near) > most:
        # Half lie nearest to g = 0, and half are spread evenly over the rest.
        order = near[np.argsort(np.abs(runs.values[near]), kind="stable")]
        rest = order[most // 2 :]
        near = np.sort(
            np.concatenate([order[: most // 2], rest[np.linspace(0, len(rest) - 1, most // 2).astype(int)]])
        )
    far = far[-most // 2 :]
    return runs.take(near), runs.take(far), runs.take(np.setdiff1d(np.arange(len(runs)), [*near, *far]))


def most_mistaken(runs: Observations, learner: Trainer[Predictor]) -> Observations:
    """Those that the surrogate puts on the wrong side of g = 0, the worst first."""
    runs = runs.take(runs.in_place)
    if learner.surrogate is None or not len(runs):
        return runs.take(slice(0))
    mean = learner.surrogate.mean(runs.points)
    wrong = np.flatnonzero((mean <= 0) != (runs.values <= 0))
    return runs.take(wrong[np.argsort(-np.abs(mean[wrong]), kind="stable")[: TUNING.most_learned // 2]])


@dataclass(frozen=True)
class Findings:
    failures: Array
    surprises: Array  # those of the failures that the surrogate was sure were safe
    near_misses: Array  # safe, but by far less than foreseen
    mistaken_share: float  # of the points, on the wrong side of its g = 0
    deepest_miss: float  # how far g fell short of a prediction, in its standard deviations

    @property
    def leads(self) -> Array:
        return np.concatenate([self.surprises, self.near_misses])


class Study:
    """Runs come from this method's own calls, from other questions, and from a start that it can't replay."""

    def __init__(self, gate: Gate) -> None:
        self.gate = gate
        self.own = gate.recall(np.empty((0, gate.dimension)), np.empty(0))  # those that it has learned from
        self.by_gradients: Subspace | Fitted | None = None  # the coordinates that they have shown
        self.symmetry: Symmetry | None = None
        self.taken_over = 0  # runs that came from elsewhere, or out of turn
        self._late: list[tuple[str, Runs]] = []  # overtaken runs that have come in, and are yet to be learned
        self.late_surprises = np.empty((0, gate.dimension))
        self.refusal: Diagnostic | None = None  # why the model's step in time is not learned
        self._begin()

    def _begin(self) -> None:
        earlier = self.gate.inherit()
        self._whole = composition = self.gate.composition
        self.by_gradients = self.by_gradients if composition.has_gradients else None
        if view := self.by_gradients or self.symmetry:
            composition = view.composition(composition)
        kind = StepTrainer if composition.dynamics and not self.refusal else SystemLearner
        self.learner: Trainer[Predictor] = kind(composition, self.gate.dimension)
        self.vouching = earlier.runs.points[:0]  # safe points that were taken over, and may stand for probes
        self.unfollowed = earlier.runs.points[:0]  # failures that were taken over, and came as a surprise
        self.most_credit = float(not earlier.is_shared)  # the share of the probes that they may replace
        self.has_unsifted_probes = False
        self._take_in(self._reduced(earlier.runs))
        self.inherited = len(self.learner.runs)

    @property
    def calls(self) -> int:
        return self.gate.calls

    @property
    def size(self) -> int:
        """The number of inputs that the surrogate must learn from values."""
        size = self.learner.needs.size
        return min(size, self.by_gradients.size + TUNING.first_gradients) if self.by_gradients else size

    @property
    def saw_failure(self) -> bool:
        return bool((self.learner.runs.values <= 0).any())

    @property
    def has_spare_call(self) -> bool:
        """Beyond those that a correction needs."""
        return self.gate.remaining > TUNING.fewest_checks

    @property
    def has_far_probes(self) -> bool:
        return len(self.learner.composition.space.sources) >= TUNING.far_probes_from_dimension

    def observe(self, runs: Runs) -> Observations:
        """If these runs change how the outputs are read, all is learned anew first."""
        if self.gate.composition is not self._whole:
            self.relearn()
        return self._reduced(runs.observations())

    def _keep(self, runs: Runs) -> Observations:
        observed = self.observe(runs)
        self.own = self.own.joined(runs)
        return observed

    def _reduced(self, runs: Observations) -> Observations:
        return view.runs(runs) if (view := self.by_gradients or self.symmetry) else runs

    def whole_runs(self) -> Observations:
        return self.gate.inherit().runs.joined(self.own.observations())

    def _telling_runs(self) -> Observations:
        """All but the far ones that were well safe."""
        runs = self.whole_runs()
        return runs.take(~(is_far(runs, self.model_space) & self.has_far_probes) | (runs.values <= 0))

    def seek_symmetry(self) -> bool:
        """If the runs suggest that the order of like inputs doesn't matter, one call in another tells."""
        space, runs = self.learner.composition.space, self.learner.runs
        runs, symmetry = (
            runs.take(runs.in_place & np.isfinite(runs.outputs).all(axis=1)),
            Symmetry(list(space.alike)),
        )
        if (
            len(space.alike) < TUNING.far_probes_from_dimension
            or len(space.sources) != space.dimension
            or not len(runs)
        ):
            return False
        if self._whole.dynamics or not symmetry.is_suggested_by(runs) or not self.has_spare_call:
            return False
        run, places = runs.take(np.argsort(np.abs(runs.values))[:1]), space.sources[symmetry.columns]
        point = run.points.copy()
        point[:, places] = np.roll(point[:, places], 1)
        twin = self.gate.run(point, "refinement")
        differences = np.abs(twin.observations().outputs - run.outputs)
        if is_symmetric := bool((differences <= 1e-4 * runs.outputs.std(axis=0)).all()):
            self.symmetry = symmetry
            self.relearn()
        else:
            self.learn(twin, typical=False)
        return is_symmetric

    def read_gradients(self) -> None:
        view = gradient_view(self._telling_runs(), self.model_space)
        if view or self.by_gradients:
            self.by_gradients = view
            self.relearn()

    def relearn(self) -> None:
        kept = self.vouching, self.taken_over
        self._begin()
        self._take_in(self._reduced(self.own.observations()))
        self.vouching, self.taken_over = kept

    @property
    def model_space(self) -> Space:
        return self.gate.composition.space

    def learn_from_probes(self, runs: Runs, far: bool) -> None:
        """Ahead of their turn, as safe runs that count as probes. Unless `far`, even those that blur."""
        self.learn(runs, typical=False, far=far)
        self.vouching = np.concatenate([self.vouching, runs.points])
        self.taken_over += len(runs)
        self.has_unsifted_probes = not far

    def take_as_probes(self, runs: Runs) -> None:
        if len(runs):
            self.unfollowed = np.concatenate([self.unfollowed, runs.points[self.near_misses(runs)]])
            self._take_as_probes(self._keep(runs))

    def learn(self, runs: Runs, typical: bool, far: bool = False) -> None:
        observed = self._keep(runs)
        telling = (runs.values <= 0) | (not far)
        if self.by_gradients and not self.by_gradients.holds(
            runs.observations().take(telling), len(self._telling_runs())
        ):
            self.read_gradients()
        else:
            self.learner.add(observed, typical, far)
        self.adopt()
        self._catch_up()

    def _catch_up(self) -> None:
        late, self._late = self._late + self.gate.overtaken(), []
        for purpose, runs in late:
            if is_probe := purpose == "probes":
                surprises = runs.points[self.surprises(runs.points, runs.values)]
                self.late_surprises = np.concatenate([self.late_surprises, surprises])
            self.learn(runs, typical=purpose == "refinement", far=is_probe and self.has_far_probes)

    def is_surprised_late(self) -> bool:
        """Wait for the overtaken probes, since slow runs tend to fail. The surrogate stays as it is."""
        self.gate.linger("design", "probes")
        self._late += self.gate.overtaken()
        surprises = (self.surprises(runs.points, runs.values).any() for _, runs in self._late)
        return len(self.late_surprises) > 0 or any(surprises)

    def _run_in_haste(self, points: Array, purpose: str) -> Runs:
        runs = self.gate.collect(self.gate.submit(points, purpose), in_haste=True)
        if purpose != "design" and not (self.saw_failure or (runs.values <= 0).any()):
            self.gate.linger("design", "probes", "refinement")  # the first failure is likely among them
        return runs

    def adopt(self) -> None:
        """Learn whatever an earlier start paid for and this one has passed by."""
        if len(runs := self.gate.adopt()):
            self._take_in(self._keep(runs))

    def fall_back(self) -> Diagnostic | None:
        """If the trainer has given up, hand its runs to Gaussian processes, and say why."""
        if refusal := self.learner.refusal:
            self.refusal = refusal
            self.relearn()
        return refusal

    def _take_in(self, runs: Observations) -> None:
        """Runs come in the order in which a fresh start would meet them: the far ones last."""
        if not len(runs):
            return
        # A mode may be open at one value of a constant alone, as at a resonance.
        self.vouching = np.concatenate([self.vouching, runs.points[(runs.values > 0) & runs.in_place]])
        self.taken_over += len(runs)
        near, far, spare = sort_out(runs, self.learner.composition.space, self.has_far_probes)
        self.learner.add(near, typical=False)
        self._take_as_probes(far)
        self._take_as_probes(most_mistaken(spare, self.learner))

    def _take_as_probes(self, runs: Observations) -> None:
        placed = runs.take(runs.in_place)
        if len(placed) and self.learner.surrogate:
            surprises = placed.points[self.surprises(placed.points, placed.values)]
            self.unfollowed = np.concatenate([self.unfollowed, surprises])
        self.learner.add(runs, typical=False, far=self.has_far_probes)

    def evaluate(self, points: Array, purpose: str, typical: bool) -> None:
        self.learn(self._run_in_haste(points, purpose), typical)

    def surprises(self, points: Array, values: Array) -> Mask:
        """Which points failed although the surrogate was sure that they were safe."""
        if self.learner.surrogate is None:
            return (values <= 0) & (not self.saw_failure)
        mean, deviation = self.learner.surrogate.predict(points)
        return (values <= 0) & (mean > SURE * deviation)

    def near_misses(self, runs: Runs, misfit: float = MISFIT) -> Mask:
        """Safe runs that another mode seems to govern. A convex one lets most far probes pass it by."""
        observed, surrogate = self.observe(runs), self.learner.surrogate
        if surrogate is None or not self.has_far_probes or isinstance(self.learner, StepTrainer):
            return np.zeros(len(runs), dtype=bool)
        (mean, deviation), truth = surrogate.predict(runs.points), surrogate.truth(observed)
        return (runs.values > 0) & (truth < mean / 2) & (mean - truth > misfit * deviation)

    def run_probes(self, points: Array, in_haste: bool) -> Runs:
        try:
            return (self._run_in_haste if in_haste else self.gate.run)(points, "probes")
        except RunCrashed as crash:
            raise ModelError(f"{crash}\n{messages.crashed_probe(crash.point)}") from None

    def probe(self, points: Array, in_haste: bool = True) -> Findings:
        """Evaluate points that the surrogate didn't ask for."""
        runs = self.run_probes(points, in_haste)
        points, fails, observed = runs.points, runs.values <= 0, self.observe(runs)
        mistaken, deepest = 1.0, 0.0
        if surrogate := self.learner.surrogate:
            mean, deviation = surrogate.predict(points)
            mistaken = float(((mean <= 0) != fails).mean())
            deepest = float(((mean - surrogate.truth(observed)) / deviation).max())
        surprises, near_misses = points[self.surprises(points, runs.values)], points[self.near_misses(runs)]
        findings = Findings(points[fails], surprises, near_misses, mistaken, deepest)
        self.learn(runs, typical=False, far=self.has_far_probes)
        return findings
