"""Running a few rows of each table or folder again. The journal remembers which, so it is done once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from localsus_cli.arrays import Array, Indices, point_keys
from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.earlier.agreement import REMEDY, disagreeing, mismatch
from localsus_cli.evaluation.earlier.reading import constant_names
from localsus_cli.evaluation.earlier.source import RunSource
from localsus_cli.evaluation.failures import STAND_INS, abort_error
from localsus_cli.evaluation.journal.format import VERIFICATION, Asker, Batch, latest
from localsus_cli.evaluation.judging import group_runs
from localsus_cli.evaluation.paid_gate import PaidModel
from localsus_cli.evaluation.runs import Run, Signature, physical_rows
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Evaluation

FAR = 8.0  # standard deviations, beyond which a solver may not even run
_RANKS = (0.9, 0.3, 0.0)  # of the rows to check, by their distance from failure
ROWS_CHECKED = len(_RANKS)

Constants = tuple[tuple[str, float], ...]


class Placing:
    def __init__(self, offer: RunSource, inputs: Inputs, signature: Signature) -> None:
        self._offer, self._inputs, self._signature = offer, inputs, signature
        medians = inputs.to_physical(np.zeros(inputs.dimension)).tolist()
        self._medians = dict(zip(inputs.names, medians, strict=True))
        known = constant_names(inputs)
        self._absent = [name for name in signature.model_names() if name not in offer.names]
        # A column with one value throughout may be a constant, rounded.
        values = offer.physical[offer.sound]
        self._uniform = {
            name: (value, error)
            for name, value, error, spread in zip(
                offer.names,
                values[0],
                offer.input_errors(offer.sound[0]),
                np.ptp(values, axis=0),
                strict=True,
            )
            if name in known and name in offer.digits and not spread
        }
        self.matched = [name for name in offer.names if name not in self._uniform]
        self.constants = tuple(
            (name, self._medians[name] if self._fits(name, self._medians[name]) else self._uniform[name][0])
            for name in (*self._absent, *self._uniform)
        )

    def _fits(self, name: str, value: float) -> bool:
        written, error = self._uniform.get(name, (value, 0.0))
        return bool(abs(value - written) <= error)

    def constants_of(self, run: Run) -> tuple[tuple[str, float], ...] | None:
        """None if they can't be those of the table."""
        names = [name for name, _ in self.constants]
        pairs = tuple(zip(names, physical_rows([run], names)[0].tolist(), strict=True))
        return pairs if all(self._fits(*pair) for pair in pairs) else None

    @cached_property
    def rows(self) -> dict[bytes, int]:
        """The first sound row for each value of the `matched` inputs."""
        offer = self._offer
        columns = [offer.names.index(name) for name in self.matched]
        keys = point_keys(offer.physical[offer.sound][:, columns])
        return dict(zip(keys[::-1], offer.sound[::-1].tolist(), strict=True))

    @cached_property
    def physical(self) -> Array:
        """Of all the inputs. One that the model isn't given has its median."""
        names = self._inputs.names
        rows = np.tile(
            [(self._medians | dict(self.constants))[name] for name in names], (len(self._offer.runs), 1)
        )
        for name in self.matched:
            rows[:, names.index(name)] = self._offer.physical[:, self._offer.names.index(name)]
        return rows

    @cached_property
    def _standard(self) -> Array:
        with np.errstate(all="ignore"):
            return self._inputs.to_standard(self.physical)

    @cached_property
    def points(self) -> Array:
        return np.nan_to_num(self._standard, posinf=0.0, neginf=0.0)

    def choose(self, count: int, tried: Sequence[int]) -> list[int]:
        """A high margin, a low one and the nearest to failure, each from another third of the runs.

        A table that has grown over time may hold the runs of several meshes.
        """
        chosen: list[int] = []
        for third, share in list(enumerate(_RANKS))[len(_RANKS) - count :]:
            rows = self._ranked([*tried, *chosen])
            is_within = len(_RANKS) * rows // len(self._offer.runs) == third
            rows = rows[is_within] if is_within.any() else rows
            chosen += rows[int(share * len(rows)) :][:1].tolist()
        return chosen

    def extremes(self) -> list[int]:
        """The run nearest to failure, and one far from it, where another part of the model may govern."""
        rows = self._ranked([])
        return list(dict.fromkeys(rows[[0, int(_RANKS[0] * len(rows))]].tolist()))

    def _ranked(self, left_out: Sequence[int]) -> Indices:
        rows = self._by_margin[~np.isin(self._by_margin, left_out)]
        is_near = (np.abs(self._standard[rows]) < FAR).all(axis=1)
        return rows[is_near] if is_near.any() else rows

    @cached_property
    def _by_margin(self) -> Indices:
        rows = np.sort(list(self.rows.values()))
        margins = np.full(len(rows), np.inf)
        runs = [self._offer.runs[row] for row in rows]
        for group in group_runs(self._signature, self.physical[rows], runs):
            margins[group.rows] = np.abs(group.layout.system.value(group.margins))
        return rows[np.argsort(margins, kind="stable")]

    @cached_property
    def far_inputs(self) -> list[str]:
        """Those whose median in the table lies far outside their distribution."""
        names, dimension = self._inputs.names, self._inputs.dimension
        draws = self._inputs.to_physical(2 * np.random.default_rng(0).standard_normal((500, dimension)))
        typical = np.median(self.physical[self._offer.sound], axis=0)
        is_far = (typical < draws.min(axis=0)) | (typical > draws.max(axis=0))
        is_far[self._inputs.constant_columns] = False
        return [names[column] for column in np.flatnonzero(is_far)]

    def suspicions(self) -> list[str]:
        """What the inputs alone suggest, should the runs disagree."""
        sentences = []
        for name in self.far_inputs[:2]:
            typical = np.median(self.physical[self._offer.sound, self._inputs.names.index(name)])
            sentences.append(
                f"Its {name} is about {typical:.3g}, far from the median of {self._medians[name]:.3g} here: "
                "look at its units and its heading."
            )
        if self._absent:
            taken = ", ".join(f"{name} = {self._medians[name]:g}" for name in self._absent[:5])
            sentences.append(f"Having no column for it, its runs were taken to have {taken}.")
        return sentences


def verified_runs(
    offers: Sequence[RunSource], model: PaidModel, repeat: int, mention: Callable[[str], None]
) -> list[Run]:
    """All their runs, once some have been found to be this model's. `repeat` pays for that."""
    trials = [_Trial(offer, model) for offer in offers]
    while owed := [(trial, row) for trial in trials for row in trial.rows_owed()]:
        mention(f"Checking earlier_runs by making {len(owed)} of them again")
        _run_again(owed, model, repeat)
        model.journal.refresh()
    return [run for trial in trials for run in trial.offer.runs_with(dict(trial.constants))]


@dataclass
class _Trial:
    offer: RunSource
    model: PaidModel
    constants: Constants = ()  # the values with which it passed
    has_passed: bool = False
    failures: dict[int, Evaluation] = field(default_factory=dict)  # of this sitting, by row

    def __post_init__(self) -> None:
        self.placing = Placing(self.offer, self.model.question.inputs, self.model.journal.signature)
        self.has_passed = self.offer.is_same_model

    def rows_owed(self) -> list[int]:
        """Raises if the rows that have been run disagree."""
        if self.has_passed:
            return []
        made = self._made_again()
        # Runs that passed with the constants of an earlier question keep those.
        for constants in [*made, self.placing.constants]:
            again = made.get(constants, {})
            sound = {row: run for row, run in again.items() if run.holds(self.offer.returned)}
            is_refuted = any(disagreeing(self.offer, row, run) for row, run in sound.items())
            # Under `abort` a failed run is tried again.
            tried = list(again if self.model.on_error in STAND_INS else sound | self.failures)
            chosen = self.placing.choose(max(ROWS_CHECKED - len(sound), 0), tried)
            if sound and not is_refuted and not chosen:
                self.has_passed, self.constants = True, constants
                return []
        if is_refuted:
            raise ConfigError(mismatch(self.offer, sound, self.placing.suspicions()))
        if not chosen or len(self.failures) >= (ROWS_CHECKED if self.model.on_error in STAND_INS else 1):
            raise self._failure(next(iter(self.failures or again)))
        return chosen

    def _made_again(self) -> dict[Constants, dict[int, Run]]:
        """The journal's runs at the inputs of sound rows, by the constants that they had."""
        placing, runs = self.placing, [line.run for line in self.model.journal.current_lines()]
        made: dict[Constants, dict[int, Run]] = defaultdict(dict)
        keys = point_keys(physical_rows(runs, placing.matched))
        for run, key in zip(runs, keys, strict=True):
            if (row := placing.rows.get(key)) is not None:
                constants = placing.constants_of(run)
                if constants is not None and len(made[constants]) < 4 * ROWS_CHECKED:
                    made[constants][row] = run
        return made

    def _failure(self, row: int) -> Exception:
        offer, suspicions = self.offer, self.placing.suspicions()
        evaluation = self.failures.get(row, Evaluation(None, 0.0))
        if self.model.on_error not in STAND_INS and not self.placing.far_inputs:
            advice = f"That run was to check {offer.places[row]} of {offer.path}. The same command resumes."
            return abort_error(
                self.model.question.inputs.names, self.placing.physical[row], evaluation, advice
            )
        cause = " ".join(suspicions) or "Its inputs may be in other units, or its runs are another model's."
        lines = [
            f"earlier_runs: {offer.path} has a result in {offer.places[row]}, but the model fails there.",
            (evaluation.error or "").rstrip(),
            cause,
            REMEDY,
        ]
        return ConfigError("\n".join(filter(None, lines)))


def _run_again(owed: Sequence[tuple[_Trial, int]], model: PaidModel, repeat: int) -> None:
    physical: Array = np.array([trial.placing.physical[row] for trial, row in owed])
    keys = point_keys(physical)
    first = np.array([keys.index(key) for key in dict.fromkeys(keys)])
    calls = len(latest(model.journal.entries[model.seed, repeat])) + len(first)
    if model.max_calls and calls >= model.max_calls:
        raise ConfigError(
            f"To check earlier_runs would bring the calls to {calls}, which leaves no room under "
            f"max_calls: {model.max_calls}. Raise max_calls well above that, or remove earlier_runs."
        )
    points = np.array([trial.placing.points[row] for trial, row in owed])
    asker = Asker(model.seed, repeat, 0, VERIFICATION, model.batch_size)
    made = dict(
        zip(dict.fromkeys(keys), model.run(Batch(asker, points, physical).select(first)), strict=True)
    )
    for (trial, row), key in zip(owed, keys, strict=True):
        evaluation, entry = made[key]
        if not entry.run.holds(trial.offer.returned):
            trial.failures[row] = evaluation
