"""One analysis in one folder, from taking its lock to writing its reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from localsus_cli.config.build import build_signature, watch_list
from localsus_cli.config.model.responses import order_warnings
from localsus_cli.config.settings import Config
from localsus_cli.criteria.definition import Criteria
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.evaluation.earlier.reading import NOT_FOR_FORMULAS, EarlierRuns, gather, own_runs
from localsus_cli.evaluation.journal.format import JOURNAL_FILE
from localsus_cli.evaluation.journal.watched import WatchList
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.runs import Signature
from localsus_cli.execution.events import EventCallback, Tracker
from localsus_cli.execution.folder import HeldFolder, hold, open_journal
from localsus_cli.execution.formulas import FormulaJob, run_formula_repeats, with_exact_oracle
from localsus_cli.execution.lock import FolderLock
from localsus_cli.execution.repeats import Recipe, Task, run_repeat
from localsus_cli.execution.stored_answers import StoredAnswers, finished_result
from localsus_cli.files import job_folders
from localsus_cli.inputs.joint import Inputs
from localsus_cli.methods.registry import METHODS, unread_keys
from localsus_cli.models.command.model import CommandModel
from localsus_cli.models.contract import Formula, Model
from localsus_cli.question import Question
from localsus_cli.reports.files import write_reports
from localsus_cli.reports.result import RepeatRecords, Result, Stored, record_repeats, result_from
from localsus_cli.reports.status import STATUS_FILE

if TYPE_CHECKING:
    from localsus_cli.evaluation.earlier.recheck import Doubts

MANUAL_BATCH_SIZE = 8  # few enough for a person at one go


def idle_key_warnings(config: Config, criteria: Criteria | None) -> list[Diagnostic]:
    """For what a config asks for and its analysis doesn't heed."""
    method, unread, warnings = config.method, unread_keys(config.method), []
    # A config that was loaded from a report names every key, so only a changed value shows a wish there.
    is_stated = "target_cov" in config.model_fields_set and "published" not in config.model_fields_set
    if "target_cov" in unread and (
        is_stated or config.target_cov != Config.model_fields["target_cov"].default
    ):
        warnings.append(
            Diagnostic(
                "key-unused",
                f"target_cov doesn't apply to method: {method}, whose precision is set by "
                "samples_per_level and repeats. Raise those, or use method: local.",
            )
        )
    if "stop_at_verdict" in unread and config.stop_at_verdict:
        warnings.append(
            Diagnostic(
                "key-unused",
                f"stop_at_verdict doesn't apply to method: {method}. Use {_readers('stop_at_verdict')}.",
            )
        )
    wishes = {
        "asynchronous": config.asynchronous,
        "probes": config.probes is not None,
        "gradient": getattr(config.limit_state, "gradient", False),
    }
    warnings += [
        Diagnostic("key-unused", f"{key} applies to method: {_readers(key)} only.")
        for key in wishes
        if wishes[key] and key in unread
    ]
    if criteria and (names := criteria.left_out_of_system()):
        warnings.append(
            Diagnostic(
                "criterion-left-out",
                f"system doesn't name {', '.join(names)}, so a failure there doesn't count in P_F.",
            )
        )
    return warnings


def _readers(key: str) -> str:
    return " or ".join(name for name, method in METHODS.items() if key in method.keys)


@dataclass
class Job:
    config: Config
    inputs: Inputs
    folder: Path
    repeats: Sequence[int]
    progress: EventCallback | None
    warnings: list[Diagnostic] = field(default_factory=list)
    fingerprint: dict[str, str] = field(default_factory=dict)
    journal_folder: Path | None = None  # if it is not that of the reports, as in a sweep
    _stored: Stored | None = field(default=None, init=False)

    def run(self, model: Formula | Model | None, fresh: bool) -> Result:
        """`model` is None when the user evaluates."""
        advice = "The same command starts again."
        if model is None or isinstance(model, Model):
            advice = f"Finished evaluations are kept in {self.folder}; the same command resumes."
        with hold(self.folder, advice) as held:
            return self.run_at(held, model, fresh)

    def run_at(self, held: HeldFolder, model: Formula | Model | None, fresh: bool) -> Result:
        """The same, as one of several questions. The lock must cover both folders."""
        if model is None or isinstance(model, Model):
            records = self._run_paid(model, fresh, held)
        else:
            records = self._run_formula(model, held)
        result = self._report(records, held.lock)
        (held.folder / STATUS_FILE).unlink(missing_ok=True)
        return result

    def perform(self, held: HeldFolder, model: Model | None, fresh: bool, task: Task) -> int:
        """Let a task of a study use the gate in the method's place, with no report. Returns its calls."""
        return sum(each.run.calls for each in self._run_paid(model, fresh, held, task))

    def recall(self, held: HeldFolder, model: Formula | Model | None) -> Result | None:
        """Write the reports if every repeat has a stored answer. It pays for nothing."""
        if not (model is None or isinstance(model, Model)):
            result = finished_result(self.config)
            # A file of data may have changed behind the same config.
            return (
                result
                if result and result.typed_evidence.inputs.fingerprint == self.inputs.fingerprint()
                else None
            )
        if not (self._home / JOURNAL_FILE).exists():
            return None
        signature, earlier = self._identify(model)
        journal = Journal(
            self._home, self.inputs, self.fingerprint, signature, held.lock.confirm, self._listed
        )
        if journal.changed or journal.changed_files:
            return None
        self._settle_for(journal, model)
        finished = StoredAnswers(journal, self.config.resolved(), earlier.offers)
        stored = [each for index in self.repeats if (each := finished.load(index))]
        if len(stored) < len(self.repeats):
            return None
        if self._must_check(journal, held):
            self.warnings = []
            return self.run_at(held, model, fresh=False)
        self._stored = self._date_of(journal, self.repeats, held)
        return self._report(stored, held.lock)

    @property
    def _listed(self) -> WatchList:
        return watch_list(self.config)

    @property
    def _home(self) -> Path:
        return self.journal_folder or self.folder

    def _run_formula(self, formula: Formula, held: HeldFolder) -> list[RepeatRecords]:
        if self.config.cluster:
            self.warnings.append(
                Diagnostic(
                    "key-unused",
                    "cluster: was not used, since a benchmark or an expression costs less to run here.",
                )
            )
        if self.config.earlier_runs:
            self.warnings.append(NOT_FOR_FORMULAS)
        self.warnings += idle_key_warnings(self.config, formula if isinstance(formula, Criteria) else None)
        self._settle_batch_size(self.config.workers)
        problem = formula, self.inputs, self.config.limit_state.on_error
        with self._begin(held) as tracker:
            job = FormulaJob.of(Recipe.of(self.config, self.inputs), *problem)
            repeats = run_formula_repeats(job, self.repeats, self.config.workers, tracker)
        return record_repeats([with_exact_oracle(repeat, *problem) for repeat in repeats], self.inputs)

    def _run_paid(
        self, model: Model | None, fresh: bool, held: HeldFolder, task: Task | None = None
    ) -> list[RepeatRecords]:
        from localsus_cli.execution.paid import PaidRepeats, collect_by_hand  # a formula needs neither

        stop, lock = held.stop, held.lock
        signature, earlier = self._identify(model)
        self._home.mkdir(parents=True, exist_ok=True)
        journal = open_journal(
            self._home, self.inputs, self.fingerprint, fresh, signature, lock.confirm, self._listed
        )
        self._settle_for(journal, model)
        with journal, self._begin(held) as tracker:
            self._describe(journal, tracker)
            known = len(journal.lines)
            # Before the stored answers are consulted, since what the user hands in may correct a value.
            worksheet = None if model else collect_by_hand(self.config, self.inputs, journal)
            finished = StoredAnswers(journal, self.config.resolved(), earlier.offers)
            wanted = () if fresh or task else self.repeats
            stored = {index: each for index in wanted if (each := finished.load(index))}
            for index, each in stored.items():
                tracker.update(index, calls=each.run.calls, rounds=each.run.rounds, finished=True)
            waiting = [index for index in self.repeats if index not in stored]
            doubts = self._doubts(journal, earlier, held, known, is_manual=model is None)
            repeats = PaidRepeats(
                self.config,
                Question(self.inputs, signature.criteria, self.config.target),
                journal,
                waiting,
                tracker,
                stop,
                earlier.offers,
                doubts,
                task=task or run_repeat,
            )
            records = record_repeats(
                repeats.on_workers(model, held.workers) if model else repeats.by_hand(worksheet),
                self.inputs,
            )
            finished.save([] if task else records)
            if worksheet:
                worksheet.publish()
        if doubts.are_settled:
            held.checked.update(source.path for source in doubts.sources)
        has_paid = not all(line.is_recheck for line in journal.lines[known:])
        self._stored = self._date_of(journal, list(stored) if has_paid else self.repeats, held)
        if has_paid:
            held.paid_into.add(journal.path)
        return [*stored.values(), *records]

    def _must_check(self, journal: Journal, held: HeldFolder) -> bool:
        return (self.config.verify or journal.watched.is_contradicted) and journal.path not in held.checked

    def _doubts(
        self, journal: Journal, earlier: EarlierRuns, held: HeldFolder, known: int, is_manual: bool
    ) -> "Doubts":
        """One command checks once. A resume goes on unchecked, since it must pay for nothing twice.

        The journal had `known` lines before a person's answers went in.
        """
        from localsus_cli.evaluation.earlier.recheck import Doubts

        handed_in = [line for line in journal.lines[known:] if line.is_recheck]
        is_urgent = self._must_check(journal, held) or bool(handed_in)
        is_resume = any(journal.entries[self.config.seed, repeat] for repeat in self.repeats)
        is_trusted = is_resume or len(journal.lines) > known or journal.path in held.paid_into | held.checked
        # A method that doesn't learn meets old runs only along the same random numbers.
        learns = METHODS[self.config.method].learns
        seeds = {line.asker.seed for line in journal.lines if line.asker.question != journal.question}
        has_others = bool(seeds) if learns else self.config.seed in seeds
        sources = [own_runs(journal)] if is_urgent or (has_others and not is_trusted) else []
        sources += [offer for offer in earlier.offers if learns and offer.is_same_model and not is_trusted]
        sources = [source for source in sources if len(source.sound)]
        return Doubts(sources, self.repeats[0], is_urgent and bool(sources), handed_in if is_manual else None)

    def _date_of(self, journal: Journal, stored: Sequence[int], held: HeldFolder) -> Stored | None:
        lines = [line for repeat in stored for line in journal.entries[self.config.seed, repeat]]
        if not stored or journal.path in held.paid_into:
            return None
        return Stored(max(line.time for line in lines or journal.lines), journal.path in held.checked)

    def _identify(self, model: Model | None) -> tuple[Signature, EarlierRuns]:
        signature = build_signature(self.config, self.inputs, model)
        if not self.fingerprint:
            self.fingerprint = model.fingerprint() if model else manual_fingerprint(signature)
        earlier = gather(self.config.earlier_runs, self.inputs, signature, self.fingerprint, self._home)
        self.warnings += earlier.warnings + idle_key_warnings(self.config, signature.criteria)
        self.warnings += model.warnings if isinstance(model, CommandModel) else ()
        self.warnings += order_warnings(self.config.limit_state, self.inputs.names)
        return signature, earlier

    def _settle_for(self, journal: Journal, model: Model | None) -> None:
        slots = (self.config.cluster.slots if self.config.cluster else 1) if model else MANUAL_BATCH_SIZE
        self._settle_batch_size(journal.batch_sizes.get(self.config.seed) or max(self.config.workers, slots))
        StoredAnswers.keep_released_report(journal)

    def _settle_batch_size(self, default: int) -> None:
        self.config = self.config.model_copy(update={"batch_size": self.config.batch_size or default})

    def _begin(self, held: HeldFolder) -> Tracker:
        return Tracker(held.folder, len(self.repeats), self.progress, held.lock.confirm)

    def _describe(self, journal: Journal, tracker: Tracker) -> None:
        if count := sum(len(journal.entries[self.config.seed, repeat]) for repeat in self.repeats):
            tracker.mention(f"Resuming from {count} recorded evaluations")
        elif any((job / JOURNAL_FILE).exists() for job in job_folders(self.folder)):
            tracker.mention(
                "Not using the journals in repeat-I: resume those with --repeat-index, then merge"
            )
        if damaged := journal.damaged_lines:
            self.warnings.append(
                Diagnostic(
                    "journal-damaged",
                    f"Skipped {len(damaged)} unreadable lines of {journal.path}, from line {damaged[0]}.",
                )
            )

    def _report(self, records: list[RepeatRecords], lock: FolderLock) -> Result:
        config = self.config.resolved() | {"output": str(self.folder)}
        result = result_from(config, self.inputs, records, self.warnings, self.fingerprint)
        lock.confirm()
        write_reports(result, self.folder)
        return replace(result, stored=self._stored)


def manual_fingerprint(signature: Signature) -> dict[str, str]:
    named = {} if signature.returned == ("g",) else {"responses": " ".join(signature.returned)}
    return {"manual": "true", **named}
