"""One `optimise` in one folder: a search, an analysis of its design, and a step back if that falls short."""

import contextlib
import hashlib
import json
import math
import shutil
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from localsus_cli.config.build import build_inputs, build_signature
from localsus_cli.config.fields import SettingError
from localsus_cli.config.inputs.entry import InputSettings
from localsus_cli.config.settings import Config
from localsus_cli.criteria.definition import Criteria
from localsus_cli.errors import ConfigError, ModelError
from localsus_cli.evaluation.journal.format import JOURNAL_FILE
from localsus_cli.execution.events import EventCallback
from localsus_cli.execution.folder import HeldFolder
from localsus_cli.execution.job import Job
from localsus_cli.execution.repeats import Recipe
from localsus_cli.files import write_atomically
from localsus_cli.inputs.joint import Inputs
from localsus_cli.insights.design import Step, Values
from localsus_cli.methods.contract import Estimate, MethodSettings, Progress, ProgressCallback
from localsus_cli.methods.registry import METHODS
from localsus_cli.models.contract import Formula, Model
from localsus_cli.records import to_record
from localsus_cli.reports.files import read_record, writing_to
from localsus_cli.reports.formats import parse
from localsus_cli.reports.repeat import Repeat
from localsus_cli.reports.result import Result
from localsus_cli.reports.targets import design_findings
from localsus_cli.reports.text.design import values_text
from localsus_cli.reports.text.numerals import number
from localsus_cli.studies.cases import announce
from localsus_cli.studies.design.descent import Trial
from localsus_cli.studies.design.instant import at_instant, first_guess, needs_instant, shifted, surplus
from localsus_cli.studies.design.proposal import PROPOSAL_VERSION, Proposal, propose, step_of
from localsus_cli.studies.design.rivals import Rivals
from localsus_cli.studies.design.search import RESERVE_COVS, RESERVES, Goal, Search
from localsus_cli.studies.design.space import DesignSpace
from localsus_cli.studies.design.tails import PRECISE_SAMPLES, Aim, ExactMargins, Margins, reliability
from localsus_cli.studies.variation import Setup

if TYPE_CHECKING:
    from localsus_cli.evaluation.paid_gate import PaidGate

DESIGN_FOLDER = "design"
MOST_ATTEMPTS = 4
FEWEST_CALLS = 20  # under `max_calls`, for a search and an analysis
SEARCH_SHARE = 0.7  # of `max_calls`
FORMULA_STARTS = 8
WASTED = 0.06  # in beta, beyond the reserve: less is within the noise of two analyses
_SEARCH_KEYS = "design", "targets", "target_beta", "target_pf", "target_cov", "service_life", "observations"
_UNDEFINED = 1e3  # a formula's margin where it has no value


class _AllCrashed(Exception):
    pass


@dataclass(frozen=True)
class Attempt:
    proposal: Proposal
    result: Result  # of the analysis at its design

    @property
    def calls(self) -> int:
        return self.proposal.calls + self.result.calls


def targets_of(config: Config) -> list[Aim]:
    targets = [Aim(None, config.target.beta)] if config.target else []
    targets += [Aim(name, each.beta) for name, each in config.criterion_targets.items()]
    hazard = config.service_life.target if config.service_life else None
    return targets + ([Aim(None, hazard.beta, is_hazard=True)] if hazard else [])


def _space_of(config: Config, inputs: Inputs) -> DesignSpace:
    if needs_instant(config):
        inputs = build_inputs(config := at_instant(config))
    return DesignSpace(config, inputs)


def check_design(config: Config, inputs: Inputs, model: Formula | Model | None) -> DesignSpace:
    """Whatever is wrong with `design` shows here, before any call."""
    if not config.design:
        raise ConfigError(
            "optimise needs a design section, such as design: {variables: {t: [5, 20]}, minimise: t}."
        )
    with config.locating():
        if not targets_of(config):
            raise SettingError("A design needs something to meet. Add targets, or target_beta.", "design")
        if config.service_life and config.service_life.time in config.design.variables:
            message = "The time can't be chosen. `localsus run` says until when a design meets its target."
            raise SettingError(message, "design", "variables", config.service_life.time or "")
        space = _space_of(config, inputs)
        if isinstance(model, Criteria):
            space.refuse_idle(set(model.used))
        else:
            signature = build_signature(config, inputs, model if isinstance(model, Model) else None)
            given = {name.partition("[")[0] for name in signature.model_names()}
            space.refuse_idle(given | signature.criteria.used)
            if config.max_calls and config.max_calls < FEWEST_CALLS:
                raise SettingError(f"A search and its check take {FEWEST_CALLS} calls at least.", "max_calls")
        Rivals(space, np.random.default_rng(0))
    return space


class Study:
    def __init__(
        self, base: Setup, held: HeldFolder, repeat: int | None, fresh: bool, progress: EventCallback | None
    ) -> None:
        self._base, self._held, self._fresh, self._progress = base, held, fresh, progress
        self._repeats = range(base.config.repeats) if repeat is None else [repeat]
        self._space, self._targets = _space_of(base.config, base.inputs), targets_of(base.config)
        self.has_instant = needs_instant(base.config)
        self.folder = held.folder / DESIGN_FOLDER
        self.attempts: list[Attempt] = []

    def run(self) -> None:
        if self._fresh:
            shutil.rmtree(self.folder / "searches", ignore_errors=True)
        while not self.attempts or self._may_go_on():
            proposal = self._proposal()
            if self.attempts and proposal.values == self.attempts[-1].proposal.values:
                return
            self.attempts.append(Attempt(proposal, self._analyse(proposal)))

    @property
    def best(self) -> Attempt:
        meeting = [each for each in self.attempts if each.result.verdict == "meets"]
        return min(meeting, key=lambda each: each.proposal.cost, default=self.attempts[-1])

    def analysis_of_start(self) -> Result | None:
        """If `localsus run` has paid for it."""
        job = self._job(self._base.config, self._base.inputs, self.folder / "start")
        return job.recall(self._held, self._base.model) if self._base.is_paid else None

    def _may_go_on(self) -> bool:
        is_affordable = self._calls_left() >= FEWEST_CALLS / 2 and len(self.attempts) < MOST_ATTEMPTS
        latest = self.attempts[-1]
        # The first search on an instant has only a guess at its targets, so what it can't reach says little.
        is_sound = latest.proposal.is_sound or (self.has_instant and len(self.attempts) == 1)
        return is_affordable and ((is_sound and any(self._lacking())) or self._is_wasteful(latest))

    def _is_wasteful(self, attempt: Attempt) -> bool:
        """Whether a target that held the search on an instant has much to spare over a whole life."""
        findings, holding = design_findings(attempt.result.typed_report), attempt.proposal.holds
        return self.has_instant and any(
            surplus(found := findings[aim.label]) > reserve / aim.hazard + WASTED and found.pf
            for aim, reserve in zip(self._targets, attempt.proposal.reserves, strict=True)
            if any(each.kind == "target" and each.name == aim.label for each in holding)
        )

    def _lacking(self) -> list[float]:
        """How much beta each target needs, for the latest design's interval to be clear of it."""
        findings, lacking = design_findings(self.attempts[-1].result.typed_report), []
        for aim in self._targets:
            found = findings[aim.label]
            # A bound that is too weak stays so at a safer design.
            if found.ci95[1] <= found.target.pf or not found.pf:
                lacking.append(0.0)
                continue
            cushion = max(math.log(found.ci95[1] / found.pf) / 2, 0.05) / aim.hazard
            lacking.append(cushion - surplus(found))
        return lacking

    def _calls_left(self) -> float:
        """`max_calls` holds for the first repeat's share of all searches and analyses."""
        cap = self._base.config.max_calls
        spent = sum(each.proposal.calls + each.result.typed_report.runs[0].calls for each in self.attempts)
        return cap - spent if cap and self._base.is_paid else math.inf

    def _job(self, config: Config, inputs: Inputs, folder: Path) -> Job:
        config = config.model_copy(update={"output": folder})
        model, home = self._base.fingerprint, self._held.folder
        return Job(config, inputs, folder, self._repeats, self._progress, [], model, home)

    def _analyse(self, proposal: Proposal) -> Result:
        values, config = self._space.named(np.array(proposal.values)), self._base.config
        announce(self._progress, f"Checking {values_text(values)}, at a cost of {number(proposal.cost)}")
        changes: dict[str, object] = {"inputs": _with_values(config, values), "reference": None}
        if "target_cov" in METHODS[config.method].keys and not self.has_instant:
            # Unless the user asks for a precision, the verdict's need decides it.
            is_stated = config.target_cov != MethodSettings.target_cov
            needed = round(min(proposal.reserves) / RESERVE_COVS, 3)
            changes["target_cov"] = min(config.target_cov, needed) if is_stated else needed
        if math.isfinite(left := self._calls_left() - proposal.calls):
            changes["max_calls"] = int(left)
        config = config.model_copy(update=changes)
        job = self._job(config, build_inputs(config), self.folder / "checks" / str(len(self.attempts) + 1))
        recalled = None if self._base.is_paid or self._fresh else job.recall(self._held, self._base.model)
        return recalled or job.run_at(self._held, self._base.model, fresh=False)

    def _proposal(self) -> Proposal:
        config, stated = self._base.config, self._base.config.resolved()
        asked = [stated.get(key) for key in _SEARCH_KEYS]
        question = json.dumps([asked, self._space.start.tolist(), [a.proposal.values for a in self.attempts]])
        instant = at_instant(config, self.attempts[-1].result.typed_report if self.attempts else None)
        space = DesignSpace(
            instant, build_inputs(instant) if self.has_instant else self._base.inputs, question
        )
        with contextlib.suppress(ConfigError, TypeError):  # the journal can give it again
            return parse(Proposal, read_record(self._stored_search(space), PROPOSAL_VERSION))
        again = (
            "Searching again, by what that showed" if self.has_instant else "Stepping back to a safer design"
        )
        announce(self._progress, again if self.attempts else "Searching")
        proposal = self._search_paid(instant, space) if self._base.is_paid else self._search_formula(space)
        with writing_to(self.folder):
            write_atomically(self._stored_search(space), json.dumps(to_record(proposal), allow_nan=False))
        return proposal

    def _stored_search(self, space: DesignSpace) -> Path:
        """It holds as long as the journal does, which is known by its first run."""
        config, first_run = self._base.config, ""
        with contextlib.suppress(OSError), (self._held.folder / JOURNAL_FILE).open(errors="replace") as file:
            first_run = "".join(islice(file, 1, 2)) * self._base.is_paid
        judging = [
            getattr(config.limit_state, key, None) for key in ("g", "expression", "system", "on_error")
        ]
        how = [config.seed, self._repeats[0], config.max_calls, self._lacking() if self.attempts else None]
        key = hashlib.sha256(json.dumps([space.inputs.fingerprint(), first_run, judging, how]).encode())
        return self.folder / "searches" / f"{key.hexdigest()[:16]}.json"

    def _new_search(self, space: DesignSpace) -> tuple[Search, np.random.Generator]:
        config, attempt = self._base.config, len(self.attempts)
        key = self._repeats[0], attempt, 1  # apart from the stream of any analysis
        generator = np.random.default_rng(np.random.SeedSequence(config.seed, spawn_key=key))
        rivals, last = Rivals(space, generator), self.attempts[-1].proposal if attempt else None
        targets = first_guess(config, self._targets)
        if last:
            targets = [replace(aim, beta=beta) for aim, beta in zip(targets, last.betas, strict=True)]
        goal = Goal(targets, config.target_cov, last.floors if last else [-99.0] * len(targets))
        start = rivals.nearest(space.scores(np.array(last.values) if last else space.start))
        reserves = np.array(last.reserves if last else [RESERVES[0]] * len(self._targets))
        return Search(space, goal, rivals, start, reserves), generator

    def _aim_anew(self, search: Search, margins: Margins) -> None:
        """By what the latest analysis found."""
        if not self.attempts:
            return
        if not self.has_instant:
            search.goal = search.goal.stepped_back(margins, search, self._lacking())
            return
        findings, targets = design_findings(self.attempts[-1].result.typed_report), []
        for aim in search.goal.targets:
            if (found := findings[aim.label]).pf:
                tail = reliability(margins, search.space, search.start, aim, PRECISE_SAMPLES)
                aim = shifted(aim, tail.aim.beta, found)
            targets.append(aim)
        search.goal = replace(search.goal, targets=targets)

    def _search_formula(self, space: DesignSpace) -> Proposal:
        formula, is_safe = self._base.model, self._base.config.limit_state.on_error == "safe"
        assert isinstance(formula, Criteria)
        margins = ExactMargins(formula.layout(()), space.inputs, _UNDEFINED if is_safe else -_UNDEFINED)
        search = self._new_search(space)[0]
        self._aim_anew(search, margins)
        steps = [step_of(space, search.step(margins, starts)[1], 0) for starts in (FORMULA_STARTS, 2)]
        return propose(search, margins, lambda tail: 0.0, steps)

    def _search_paid(self, config: Config, space: DesignSpace) -> Proposal:
        left = self._calls_left()
        # A design may be one that the model can't run, so a crash counts against it, and stops nothing.
        model = config.limit_state.model_copy(update={"on_error": "fail"})
        changes = {"method": "local", "max_calls": int(SEARCH_SHARE * left) if left < math.inf else None}
        fresh, self._fresh = self._fresh, False

        def perform(settings: Config, fresh: bool) -> Proposal:
            job = self._job(settings.model_copy(update=changes), space.inputs, self._held.folder)
            job.repeats, found = self._repeats[:1], []

            def task(recipe: Recipe, repeat: int, gate: "PaidGate", progress: ProgressCallback) -> Repeat:
                found.append(self._learn(space, recipe.settings.batch_size, gate, progress))
                no_estimate = Estimate("not-reached", None, (0.0, 1.0), None, [])
                calls = gate.calls + gate.repeated_calls
                return Repeat(
                    recipe.seed, repeat, no_estimate, calls, gate.rounds, gate.failed_calls, {}, 0, 0
                )

            calls = job.perform(self._held, self._base.paid_model, fresh, task)
            return replace(found[-1], calls=calls)

        try:
            return perform(config.model_copy(update={"limit_state": model}), fresh)
        except _AllCrashed:
            # Under `abort` a failed run is tried again, and either tells its cause or has been mended.
            model = model.model_copy(update={"on_error": "abort"})
            return perform(config.model_copy(update={"limit_state": model}), False)

    def _learn(
        self, space: DesignSpace, batch_size: int, gate: "PaidGate", progress: ProgressCallback
    ) -> Proposal:
        from localsus_cli.studies.design.learning import PaidSearch, beta_error  # torch is slow to import
        from localsus_cli.surrogates.threads import single_thread

        search, generator = self._new_search(space)
        steps: list[Step] = []
        before = sum(each.calls for each in self.attempts)

        def report(best: Trial) -> None:
            steps.append(step_of(space, best, before + gate.calls))
            values = values_text(space.named(np.array(steps[-1].values)), digits=4)
            kind = "nearest" if best.shortfall else "best"
            progress(Progress(f"{kind} so far: cost {number(best.cost)} at {values}"))

        keeps_crashes = self._base.config.limit_state.on_error != "safe"
        with single_thread():
            progress(Progress("first designs"))
            paid = PaidSearch(search, gate, generator, batch_size, keeps_crashes, report)
            if (surrogate := paid.learn_first_design()) is None:
                if gate.failed_calls:
                    raise _AllCrashed
                raise ModelError(
                    f"The model returned the same in all of {gate.calls} runs, whatever the design and the "
                    "inputs. Does it read them? `localsus check` shows what it is given."
                )
            self._aim_anew(search, surrogate)
            surrogate = paid.step_back() if self.attempts and not self.has_instant else paid.run()
            proposal = propose(search, surrogate, partial(beta_error, surrogate), steps)
        return replace(
            proposal,
            tried=space.values(paid.designs_run).tolist(),
            crashes=gate.failed_calls,
            is_settled=paid.is_settled,
        )


def _with_values(config: Config, values: Values) -> dict[str, InputSettings]:
    entries = dict(config.inputs or {})
    for name, value in values.items():
        entries[name] = entries[name].model_copy(update={"value": value, "mean": None})
    return entries
