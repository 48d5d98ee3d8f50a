"""One analysis in one folder, from taking its lock to writing its reports."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from localsus_cli.config.settings import Config
from localsus_cli.evaluation.failures import checked_formula
from localsus_cli.evaluation.journal import JOURNAL_FILE, Journal
from localsus_cli.execution.events import EventCallback, Tracker
from localsus_cli.execution.folder import claim, open_journal, withdraw_reports
from localsus_cli.execution.formulas import FormulaJob, run_formula_repeats
from localsus_cli.execution.repeats import Recipe
from localsus_cli.execution.signals import interruptible
from localsus_cli.inputs.joint import Inputs
from localsus_cli.models.contract import Formula, Model
from localsus_cli.reports.files import write_reports
from localsus_cli.reports.repeat import Repeat
from localsus_cli.reports.result import Result, build_result
from localsus_cli.reports.stored import job_folders

MANUAL_BATCH_SIZE = 8  # few enough for a person at one go


@dataclass
class Job:
    config: Config
    inputs: Inputs
    folder: Path
    repeats: Sequence[int]
    progress: EventCallback | None
    warnings: list[str] = field(default_factory=list)
    fingerprint: dict[str, str] = field(default_factory=dict)

    def run(self, model: Formula | Model | None, fresh: bool) -> Result:
        """`model` is None when the user evaluates."""
        stop = threading.Event()
        if model is None or isinstance(model, Model):
            advice = f"Finished evaluations are kept in {self.folder}; the same command resumes."
            with interruptible(stop, advice), claim(self.folder):
                return self._report(self._run_paid(model, fresh, stop))
        with interruptible(stop, "The same command starts again."), claim(self.folder):
            return self._report(self._run_formula(model))

    def _run_formula(self, formula: Formula) -> list[Repeat]:
        if self.config.cluster:
            self.warnings.append(
                "cluster: was not used, since a benchmark or an expression costs less to run here."
            )
        self._settle_batch_size(self.config.workers)
        inputs = self.inputs
        function = checked_formula(
            formula, inputs.to_physical, inputs.names, self.config.limit_state.on_error
        )
        job = FormulaJob(Recipe.of(self.config), function, inputs.dimension)
        with self._begin() as tracker:
            return run_formula_repeats(job, self.repeats, self.config.workers, tracker)

    def _run_paid(self, model: Model | None, fresh: bool, stop: threading.Event) -> list[Repeat]:
        from localsus_cli.execution.paid import PaidRepeats  # a formula needs none of this

        self.fingerprint = model.fingerprint() if model else {"manual": "true"}
        journal = open_journal(self.folder, self.inputs, self.fingerprint, fresh)
        slots = (self.config.cluster.slots if self.config.cluster else 1) if model else MANUAL_BATCH_SIZE
        self._settle_batch_size(journal.batch_sizes.get(self.config.seed) or max(self.config.workers, slots))
        with journal, self._begin() as tracker:
            self._describe(journal, tracker)
            repeats = PaidRepeats(self.config, self.inputs, journal, self.repeats, tracker, stop)
            return repeats.on_workers(model) if model else repeats.by_hand()

    def _settle_batch_size(self, default: int) -> None:
        self.config = self.config.model_copy(update={"batch_size": self.config.batch_size or default})

    def _begin(self) -> Tracker:
        withdraw_reports(self.folder)
        return Tracker(self.folder, len(self.repeats), self.progress)

    def _describe(self, journal: Journal, tracker: Tracker) -> None:
        if count := sum(len(journal.entries[self.config.seed, repeat]) for repeat in self.repeats):
            tracker.mention(f"Resuming from {count} recorded evaluations")
        elif any((job / JOURNAL_FILE).exists() for job in job_folders(self.folder)):
            tracker.mention(
                "Not using the journals in repeat-I: resume those with --repeat-index, then merge"
            )
        if damaged := journal.damaged_lines:
            self.warnings.append(
                f"Skipped {len(damaged)} unreadable lines of {journal.path}, from line {damaged[0]}."
            )

    def _report(self, repeats: list[Repeat]) -> Result:
        config = self.config.resolved() | {"output": str(self.folder)}
        result = build_result(config, self.inputs, repeats, self.warnings, self.fingerprint)
        write_reports(result, self.folder)
        return result
