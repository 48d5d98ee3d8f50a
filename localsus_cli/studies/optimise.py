"""`localsus optimise`, and the same in the Python API."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from localsus_cli.analysis import ConfigSource, Function, Settings, load_source, model_of, settled_changes
from localsus_cli.config.build import build_inputs
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import PendingPoints
from localsus_cli.execution.events import EventCallback
from localsus_cli.execution.folder import hold
from localsus_cli.insights.design import Design, SearchEvidence, Standing, Start, StartSource, Values
from localsus_cli.insights.figures import finite, reliability_index
from localsus_cli.models.contract import Model
from localsus_cli.records import Record, to_record
from localsus_cli.reports.files import write_reports
from localsus_cli.reports.result import Result
from localsus_cli.reports.status import STATUS_FILE
from localsus_cli.reports.targets import design_findings
from localsus_cli.reports.text.design import why_none
from localsus_cli.studies.design.space import DesignSpace
from localsus_cli.studies.design.study import Study, check_design
from localsus_cli.studies.variation import Setup, runs_in

_UNSETTLED = Diagnostic(
    "search-unsettled",
    "The search ran out of calls before it settled, so a cheaper design may meet the targets too. Narrow the "
    "bounds round this design, or raise max_calls if you have set it.",
)
_CRASHED = Diagnostic(
    "search-crashes",
    "{crashes} of the search's {calls} runs crashed. It kept away from them, so a cheaper design may lie "
    "where the model can't be run. journal.jsonl has their errors.",
)


@dataclass(frozen=True, repr=False)
class Optimum:
    """The cheapest design found that meets its targets or, if none does, the nearest."""

    result: Result  # the analysis there
    new_calls: int  # those that this command paid for

    @property
    def report(self) -> Record:
        return self.result.report

    @property
    def variables(self) -> Values:
        return self.report["design"]["variables"]

    @property
    def cost(self) -> float:
        return self.report["design"]["cost"]

    @property
    def active(self) -> list[str]:
        """The names of the targets, the variables at a bound, and the requirements that hold it there."""
        return self.report["design"]["active"]

    @property
    def calls(self) -> int:
        """Of the search and of every analysis."""
        return self.report["design"]["calls"]

    @property
    def verdict(self) -> str | None:
        return self.result.verdict

    @property
    def warnings(self) -> list[str]:
        return self.result.warnings

    def __repr__(self) -> str:
        return f"Optimum(verdict={self.verdict!r}, variables={self.variables}, cost={self.cost!r})"


def optimise(
    config: ConfigSource | Function,
    overrides: Mapping[str, object] | None = None,
    *,
    fresh: bool = False,
    repeat_index: int | None = None,
    progress: EventCallback | None = None,
    **settings: Unpack[Settings],
) -> Optimum:
    """The cheapest of the config's `design` that meets its targets. Look at the `verdict`: none may.

    The other arguments and the errors are those of `analyse`.
    """
    with settled_changes(config, overrides, settings, repeat_index) as (changes, _):
        loaded = load_source(config, changes)
        inputs = build_inputs(loaded)
        model = model_of(config, loaded, inputs)
        space = check_design(loaded, inputs, model)
        base = Setup(loaded, inputs, model, model.fingerprint() if isinstance(model, Model) else {})
        folder = loaded.output if repeat_index is None else loaded.output / f"repeat-{repeat_index}"
        advice = f"Finished evaluations are kept in {folder}; the same command resumes"
        with hold(folder, advice + (", without --fresh." if fresh else ".")) as held:
            before = 0 if fresh else runs_in(folder)
            study = Study(base, held, repeat_index, fresh, progress)
            try:
                study.run()
            except PendingPoints as pause:
                pause.args = (str(pause) + "\nLeave out --fresh from now on." * fresh,)
                raise
            result = _conclude(study, space, base.is_paid)
            write_reports(result, study.folder)
            (folder / STATUS_FILE).unlink(missing_ok=True)
            return Optimum(result, runs_in(folder) - before)


optimize = optimise


def _conclude(study: Study, space: DesignSpace, is_paid: bool) -> Result:
    attempts, last = study.attempts, study.best
    proposal, report, standings = last.proposal, last.result.typed_report, _standings(last.result)
    analysed = study.analysis_of_start()
    searched, crashes = (
        sum(getattr(each.proposal, key) for each in attempts) for key in ("calls", "crashes")
    )
    source: StartSource = "none" if study.has_instant else "surrogate" if is_paid else "formula"
    design = Design(
        variables=space.named(np.array(proposal.values)),
        cost=proposal.cost,
        active=[each.name for each in proposal.holds],
        calls=sum(each.calls for each in attempts),
        search_calls=searched,
        holds=proposal.holds,
        tenth_of_beta=proposal.tenth_of_beta,
        targets=standings,
        start=Start(
            variables=space.named(space.start),
            cost=finite(space.start_cost),
            source="analysis" if analysed else source,
            targets=_standings(analysed) if analysed else [] if source == "none" else proposal.start,
        ),
        remark=why_none(standings, proposal.holds, not proposal.is_sound and proposal.is_settled),
    )
    warnings = [_UNSETTLED] * (not proposal.is_settled)
    warnings += [_CRASHED.format(crashes=crashes, calls=searched)] * bool(crashes)
    search = SearchEvidence(
        names=[axis.name for axis in space.axes],
        steps=[step for each in attempts for step in each.proposal.steps],
        tried=[values for each in attempts for values in each.proposal.tried],
        region=proposal.region,
    )
    title = report.config["title"] or study.folder.parent.name
    config = report.config | {
        "output": str(study.folder),
        "title": title,
    }
    report = replace(report, design=design, config=config, diagnostics=report.diagnostics + warnings)
    evidence = replace(last.result.typed_evidence, search=search)
    return replace(last.result, report=to_record(report), evidence=to_record(evidence))


def _standings(result: Result) -> list[Standing]:
    return [
        Standing(
            name=name,
            target_beta=each.target.beta,
            beta=reliability_index(each.pf),
            beta_ci95=[reliability_index(bound) for bound in reversed(each.ci95)],
            verdict=each.judgement.verdict,
        )
        for name, each in design_findings(result.typed_report).items()
    ]
