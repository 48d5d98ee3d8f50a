"""Repeats on a user's own model. They mostly wait for it, so they run as threads that share the workers."""

import contextlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from localsus_cli.config.settings import Config
from localsus_cli.evaluation.earlier.recheck import Doubts, Recheck, rechecks
from localsus_cli.evaluation.earlier.source import RunSource
from localsus_cli.evaluation.earlier.verification import verified_runs
from localsus_cli.evaluation.journal.format import VERIFICATION
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.paid_gate import Diverged, Evaluator, PaidGate, PaidModel
from localsus_cli.execution.events import Tracker
from localsus_cli.execution.repeats import Recipe, Task, run_repeat, side_by_side
from localsus_cli.execution.stored_answers import settings_key
from localsus_cli.inputs.joint import Inputs
from localsus_cli.memo import remembering
from localsus_cli.methods.registry import METHODS
from localsus_cli.models.contract import Model
from localsus_cli.models.python.function import CallableModel
from localsus_cli.question import Question
from localsus_cli.reports.repeat import Repeat
from localsus_cli.workers.dask_client import DaskRunner, Target
from localsus_cli.workers.pending import Handed, Worksheet
from localsus_cli.workers.pool import Halted, Runner, ThreadRunner, WorkerPool
from localsus_cli.workers.processes import ProcessRunner

WORK_FOLDER = "work"
MOST_REPEATS_AT_ONCE = 32  # each holds a surrogate and its samples in memory


class Workers:
    def __init__(self) -> None:
        self._runner: Runner | None = None
        self._terms: object = None  # what the runner was made for

    def runner(self, config: Config, model: Model, scratch: Path, tracker: Tracker) -> Runner:
        self._tracker = tracker
        terms = config.cluster or (id(model), scratch, config.workers)
        if self._runner is None or terms != self._terms:
            self.close()
            self._runner, self._terms = self._start(config, model, scratch), terms
        elif isinstance(self._runner, DaskRunner):
            self._runner.assign(model, scratch)
        return self._runner

    def end_runs(self) -> None:
        if isinstance(self._runner, DaskRunner):
            self._runner.end_runs()  # a cluster's jobs would have to queue again
        else:
            self.close()

    def close(self) -> None:
        runner, self._runner = self._runner, None
        if runner:
            runner.close()

    def _start(self, config: Config, model: Model, scratch: Path) -> Runner:
        workers = config.workers
        if cluster := config.cluster:
            if config.batch_size == 1 and not cluster.job_queue():
                self._tracker.mention("batch_size is 1. Set it to the cluster's slots to keep them busy")
            target = Target(cluster.address, cluster.scheduler_file, cluster.job_queue())
            return DaskRunner(target, model, scratch, lambda notice: self._tracker.notify(notice))
        if isinstance(model, CallableModel):
            # A lone worker is the caller's own thread, where its debugger and open connections work.
            return ProcessRunner(model, workers) if workers > 1 else ThreadRunner(model, scratch, slots=0)
        return ThreadRunner(model, scratch, workers)


@dataclass(frozen=True)
class PaidRepeats:
    config: Config
    question: Question
    journal: Journal
    repeats: Sequence[int]
    tracker: Tracker
    stop: threading.Event
    offers: Sequence[RunSource] = ()  # from `earlier_runs`
    doubts: Doubts = field(default_factory=Doubts)
    task: Task = run_repeat

    def on_workers(self, model: Model, workers: Workers | None = None) -> list[Repeat]:
        """A `workers` that is given stays for the next question, unless this one stops early."""
        if not (self.repeats or self.doubts.are_urgent):
            return []
        lanes = (
            MOST_REPEATS_AT_ONCE if self.config.cluster else min(self.config.workers, MOST_REPEATS_AT_ONCE)
        )
        # A failed call on many points has them all run again, which a hard cap on calls can't allow.
        singly = self.config.max_calls and self.config.limit_state.on_error != "abort"
        with contextlib.ExitStack() as cleanup:
            started = cleanup.enter_context(contextlib.closing(workers or Workers()))
            runner = started.runner(self.config, model, self.journal.path.parent / WORK_FOLDER, self.tracker)
            pool = WorkerPool(runner, model.vectorized and not singly, self.stop, self.tracker.notify)
            paid = self._paid_model(pool)
            repeats = side_by_side(lambda repeat: self._run(repeat, paid), self.repeats, lanes, self.stop.set)
            if pool.abandon():
                started.end_runs()
            if workers:
                cleanup.pop_all()
            return [replace(repeat, busy_share=pool.busy_share) for repeat in self._with_rechecks(repeats)]

    def by_hand(self, worksheet: Worksheet | None = None) -> list[Repeat]:
        """Take every repeat as far as its known values reach, and return those that finish.

        Publishing the worksheet raises `PendingPoints` if any needs more. One that is given is the caller's
        to publish.
        """
        sheet = worksheet or collect_by_hand(self.config, self.question.inputs, self.journal)
        finished = []
        if (self.repeats or self.doubts.are_urgent) and not sheet.keeps_round(self.config.seed, self.repeats):
            with contextlib.suppress(Handed):
                paid = self._paid_model(sheet)
                for repeat in self.repeats:
                    with contextlib.suppress(Handed):
                        finished.append(self._run(repeat, paid))
        if not worksheet:
            sheet.publish()
        return self._with_rechecks(finished)

    def _paid_model(self, evaluator: Evaluator) -> PaidModel:
        """With the runs of `earlier_runs`, which the first repeat pays to check."""
        model = PaidModel(
            question=self.question,
            journal=self.journal,
            evaluator=evaluator,
            on_error=self.config.limit_state.on_error,
            max_calls=self.config.max_calls,
            seed=self.config.seed,
            batch_size=self.config.batch_size or 1,
            adopts=METHODS[self.config.method].adopts,
            repeats=self.config.repeats,
            asynchronous=self.config.asynchronous and "asynchronous" in METHODS[self.config.method].keys,
        )
        doubt = Recheck(self.doubts, model, self.tracker.mention) if self.doubts.sources else None
        # Under a cap, the method must know from the start what is left for it.
        if doubt and (self.doubts.are_urgent or model.max_calls):
            doubt.before_paying()
            self.journal.refresh()
        offers = self.offers if self.repeats else ()
        imported = verified_runs(offers, model, min(self.repeats, default=0), self.tracker.mention)
        return replace(model, imported=imported, doubt=doubt)

    def _with_rechecks(self, repeats: list[Repeat]) -> list[Repeat]:
        """They are counted apart from the gate, whose count steers the method."""

        def counted(repeat: Repeat) -> Repeat:
            if not (lines := rechecks(self.journal, repeat.seed, repeat.repeat)):
                return repeat
            checks = repeat.calls_by_purpose.get(VERIFICATION, 0) + len(lines)
            return replace(
                repeat,
                calls=repeat.calls + len(lines),
                rounds=repeat.rounds + max(len(lines) - 1, 1),  # the first two are made together
                calls_by_purpose=repeat.calls_by_purpose | {VERIFICATION: checks},
                model_seconds=repeat.model_seconds + sum(line.seconds for line in lines),
            )

        self.journal.refresh()
        return list(map(counted, repeats))

    def _run(self, repeat: int, model: PaidModel) -> Repeat:
        def update(**changes: Any) -> None:
            if self.stop.is_set():
                raise Halted
            self.tracker.update(repeat, **changes)

        recipe = Recipe.of(self.config, self.question.inputs)
        memo = self.journal.path.with_name(f".resume-{self.journal.question}-{model.seed}-{repeat}")
        if model.max_calls:
            spent = len(rechecks(self.journal, model.seed, repeat))
            model = replace(model, max_calls=max(model.max_calls - spent, 1))
        handovers: dict[int, int] = {}
        while True:
            gate = PaidGate(
                model, repeat, handovers, lambda calls, rounds: update(calls=calls, rounds=rounds)
            )
            try:
                with remembering(memo):
                    result = self.task(recipe, repeat, gate, lambda progress: update(progress=progress))
            except Diverged as divergence:
                handovers = divergence.handovers
            else:
                update(finished=True)
                return result


def collect_by_hand(config: Config, inputs: Inputs, journal: Journal) -> Worksheet:
    """Journal what the user has filled in."""
    settings = settings_key(config.resolved(), config.batch_size, len(config.earlier_runs))
    worksheet = Worksheet(inputs, journal, config.limit_state.on_error, settings)
    worksheet.collect()
    return worksheet
