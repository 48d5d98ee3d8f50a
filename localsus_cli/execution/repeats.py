"""Running one repeat, and many side by side."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from localsus_cli.config.settings import Config
from localsus_cli.errors import ModelError, RunCrashed
from localsus_cli.evaluation.failures import explain_crash
from localsus_cli.evaluation.formula_gate import FormulaGate
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.life import Instants
from localsus_cli.insights.histories import failing_history
from localsus_cli.methods.contract import MethodSettings, ProgressCallback
from localsus_cli.methods.life import run_life
from localsus_cli.methods.registry import METHODS, run_method
from localsus_cli.reports.repeat import EXAMINED_REPEATS, Repeat

if TYPE_CHECKING:  # a formula needs no journal
    from localsus_cli.evaluation.paid_gate import PaidGate

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Recipe:
    """All that a repeat's result depends on, besides the model and its index."""

    method: str
    settings: MethodSettings
    seed: int
    max_calls: int | None
    instants: Instants | None = None  # with a service life or observations

    @classmethod
    def of(cls, config: Config, inputs: Inputs | None = None) -> Self:
        settings = MethodSettings(
            samples_per_level=config.samples_per_level,
            p0=config.p0,
            target_cov=config.target_cov,
            batch_size=config.batch_size or 1,
            max_levels=config.max_levels,
            probes=config.probes,
            verdict_pf=config.target.pf if config.target and config.stop_at_verdict else None,
            criterion_pfs=tuple((name, each.pf) for name, each in config.criterion_targets.items()),
            section=getattr(config, config.method, None),
        )
        return cls(
            config.method,
            settings,
            config.seed,
            config.max_calls,
            inputs if isinstance(inputs, Instants) else None,
        )


Task = Callable[[Recipe, int, "PaidGate", ProgressCallback], Repeat]  # as `run_repeat`


def run_repeat(
    recipe: Recipe, repeat: int, gate: "FormulaGate | PaidGate", progress: ProgressCallback
) -> Repeat:
    generator = np.random.default_rng(np.random.SeedSequence(recipe.seed, spawn_key=(repeat,)))
    started = time.perf_counter()
    try:
        if recipe.instants:
            estimate = run_life(recipe.method, recipe.instants, gate, recipe.settings, generator, progress)
        else:
            estimate = run_method(
                recipe.method, gate, recipe.settings, recipe.settings.section, generator, progress
            )
    except RunCrashed as crash:
        raise ModelError(f"{crash}\n{explain_crash(crash.point, METHODS[recipe.method].explores)}") from None
    repeated = {"repeated": gate.repeated_calls} if gate.repeated_calls else {}
    return Repeat(
        seed=recipe.seed,
        repeat=repeat,
        estimate=estimate.warning_of(*gate.diagnostics()),
        calls=gate.calls + gate.repeated_calls,
        rounds=gate.rounds,
        failed_calls=gate.failed_calls,
        calls_by_purpose={**gate.calls_by_purpose, **repeated},
        model_seconds=gate.model_seconds,
        method_seconds=time.perf_counter() - started - gate.seconds,
        reused=gate.reused,
        notes=(*gate.notes(), *estimate.notes),
        history=failing_history(estimate, gate),
    )


def side_by_side(
    run: Callable[[int], Repeat], repeats: Sequence[int], lanes: int, halt: Callable[[], None]
) -> list[Repeat]:
    """Run `lanes` repeats at a time. At the first error `halt` must make the others raise soon."""

    def run_lean(repeat: int) -> Repeat:
        result = run(repeat)
        return result if repeat in repeats[:EXAMINED_REPEATS] else result.without_samples()

    if min(lanes, len(repeats)) <= 1:
        return [run_lean(repeat) for repeat in repeats]
    return _in_threads(run_lean, repeats, lanes, halt)


def _in_threads(
    run: Callable[[int], Repeat], repeats: Sequence[int], lanes: int, halt: Callable[[], None]
) -> list[Repeat]:
    waiting = deque(repeats)
    finished: list[Repeat] = []
    errors: list[BaseException] = []
    ended = threading.Semaphore(0)

    def work(repeat: int) -> None:
        try:
            finished.append(run(repeat))
        except BaseException as error:
            errors.append(error)
        ended.release()

    threads: list[threading.Thread] = []
    try:
        while len(finished) < len(repeats):
            if errors:
                raise errors[0]
            while waiting and len(threads) - len(finished) < lanes:
                threads.append(threading.Thread(target=work, args=(waiting.popleft(),), daemon=True))
                threads[-1].start()
            ended.acquire(timeout=_POLL_SECONDS)
    except BaseException:
        halt()
        # A thread still inside torch when Python exits would abort the process.
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
        raise
    return finished
