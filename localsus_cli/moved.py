"""Keeps the import paths of earlier releases working, from one table."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import FunctionType, ModuleType
from typing import Any

_PACKAGE = "localsus_cli."

# Each module, and the released modules whose names it now holds.
MOVED = {
    "arrays": "evaluation.gate",
    "evaluation.formula_gate": "evaluation.failures evaluation.gate",
    "evaluation.paid_gate": "evaluation.journalled",
    "models.contract": "models.replies",
    "cli.output.bench_grid": "cli.sweep",
    "cli.output.check": "cli.check_earlier cli.check_inputs cli.check_outputs cli.check_report",
    "cli.output.progress": "cli.progress",
    "cli.output.summary": "cli.curve_summary cli.summary",
    "cli.output.terminal": "cli.terminal",
    "cli.solve": "cli.vary",
    "cli.sweep": "cli.vary",
    "config.build": "config.input_building",
    "config.document": "config.origin config.reading",
    "config.inputs.build": "config.input_building",
    "config.inputs.correlation": "config.correlation",
    "config.inputs.data_files": "config.input_entries.input_files config.input_entries.input_keys",
    "config.inputs.distribution": "config.input_entries.input_laws",
    "config.inputs.entry": "config.input_entries.input_settings config.input_entries.slips config.variables",
    "config.inputs.keys": "config.input_entries.input_keys config.variables",
    "config.inputs.notation": "config.notation config.variables",
    "config.inputs.section": "config.variables",
    "config.load": "config.overrides",
    "config.model.build": "config.programs",
    "config.model.command": "config.deck_building config.solver",
    "config.model.keys": "config.criteria_keys config.output_keys config.program_keys",
    "config.model.responses": "config.responses config.wiring",
    "config.model.section": "config.limit_states",
    "criteria.definition": "criteria.splitting",
    "criteria.system": "criteria.scaling",
    "evaluation.earlier.agreement": "earlier.agreement earlier.diagnosis",
    "evaluation.earlier.reading": "earlier.from_folder earlier.from_table earlier.gathering",
    "evaluation.earlier.source": "earlier.offer",
    "evaluation.earlier.verification": "earlier.placing earlier.verification",
    "evaluation.interpretation": "evaluation.chain_rule",
    "evaluation.journal.csv_table": "evaluation.paid_table",
    "evaluation.journal.format": "evaluation.journal evaluation.journal_lines evaluation.journal_reading",
    "evaluation.journal.replay": "evaluation.replay evaluation.reuse",
    "evaluation.journal.writing": "evaluation.journal",
    "execution.events": "analysis",
    "execution.folder": "execution.workplace",
    "execution.job": "execution.idle_keys",
    "execution.lock": "evaluation.lock",
    "execution.paid": "execution.crew",
    "execution.stored_answers": "execution.finished",
    "expressions.expression": "models.expression",
    "expressions.grammar": "models.expression models.grammar models.tokens",
    "expressions.operations": "models.operations models.steps",
    "files": "reports.stored",
    "inputs.cautions": "inputs.describing.cautions",
    "inputs.coordinates": "inputs.rulers",
    "inputs.distributions.conditional": "inputs.linking.conditional",
    "inputs.dependence.conditioning": "inputs.linking.ancestry inputs.linking.conditioning",
    "inputs.dependence.copulas": "inputs.linking.dependence inputs.linking.student",
    "inputs.dependence.nataf": "inputs.nataf",
    "inputs.distributions.random_fields": "inputs.linking.random_fields",
    "inputs.descriptions": (
        "inputs.describing.densities inputs.describing.descriptions inputs.describing.notes inputs.joint"
    ),
    "inputs.distributions.conversions": "inputs.fits",
    "inputs.distributions.families": "inputs.families inputs.forms inputs.marginals",
    "inputs.distributions.laws": "inputs.further.compounds inputs.laws",
    "inputs.distributions.marginal": "inputs.marginals inputs.moments",
    "inputs.distributions.scipy_laws": "inputs.further.integrated inputs.further.scipy_laws",
    "inputs.distributions.tabulated": "inputs.further.tabulated",
    "inputs.fitting.data": "inputs.fitted.data_fits",
    "inputs.fitting.quantiles": "inputs.fitted.quantile_fits",
    "inputs.scores": "inputs.edges",
    "inputs.variable": "inputs.joint",
    "insights.design_point": "insights.located_modes",
    "insights.figures": "insights.field_terms reports.record",
    "insights.importance": "insights.drivers insights.shifts reports.importance",
    "insights.margin_curve": "reports.margin",
    "insights.modes": (
        "insights.cut_sets insights.failure_modes insights.grouping reports.directions reports.modes"
    ),
    "insights.nearest_failure": "insights.descent insights.regression",
    "insights.pooling": "insights.sightings reports.insights",
    "insights.weighting": "reports.weighted",
    "methods.attribution": "methods.outcomes",
    "methods.contract": "methods.stopping",
    "methods.estimator.correction": "methods.local.correction",
    "methods.estimator.pool": "methods.local.pool",
    "methods.local.gradients": "methods.local.gradient_use",
    "methods.local.hollows": "methods.local.dips",
    "methods.local.model_faults": "methods.local.troubles",
    "methods.local.probes": "methods.local.credit",
    "methods.local.study": "methods.local.inheritance",
    "methods.published.approximation": "methods.published.design",
    "methods.published.local_models": "methods.published.kernel",
    "methods.published.neighbourhoods": "methods.published.projection",
    "methods.published.step": "methods.published.start",
    "models.attempts": "models.derivatives models.replies",
    "models.benchmarks": "models.oscillator",
    "models.command.cells": "models.layouts.cells",
    "models.command.dakota": "models.dakota",
    "models.command.deck": "models.decks models.templates",
    "models.command.model": "models.command models.endings models.stdin_line",
    "models.command.program": "models.executables",
    "models.command.readers": "models.layouts.captures models.outputs models.printed",
    "models.command.table_reader": "models.layouts.scan models.layouts.surroundings models.tables",
    "models.http": "models.servers models.umbridge",
    "models.processes": "evaluation.cpus models.environment",
    "models.python.calling": "models.derivatives models.functions models.returns",
    "models.python.file": "models.python",
    "models.python.function": "evaluation.callables models.function_model",
    "models.python.host": "models.python_host",
    "models.umbridge": "models.jacobians",
    "question": "evaluation.journal_reading",
    "reports.csv_tables": "reports.sweep_table reports.tables",
    "reports.evidence": "reports.mode_record",
    "reports.files": "reports.stored",
    "reports.html.density_cards": "reports.density_cards",
    "reports.html.pages": "reports.curve_page reports.page reports.settings_text",
    "reports.plots.analysis": "reports.failure_plot reports.plots",
    "reports.plots.studies": "reports.curve_plot reports.sweep_plot",
    "reports.plots.style": "reports.charts",
    "reports.repeat": "reports.record",
    "reports.report": "reports.result",
    "reports.result": "reports.combine reports.result",
    "records": "insights.figures reports.record",
    "reports.status": "reports.running",
    "reports.text.explanations": "reports.explanations reports.wording",
    "reports.text.numerals": "reports.numerals reports.wording",
    "reports.text.wording": "reports.curve_wording reports.wording",
    "sampling.importance": "sampling.mixture sampling.resampling",
    "studies.bench_grid": "sweep",
    "studies.cases": "parametric.cases sweep",
    "studies.curve": "parametric.curve parametric.stored_curve",
    "studies.readings": "parametric.jumps parametric.local_line parametric.readings parametric.scale",
    "studies.search": "parametric.goal parametric.search parametric.second_crossing",
    "studies.solve": "parametric.conclusion parametric.solving",
    "studies.sweep": "parametric.sweeping",
    "studies.variation": "parametric.series parametric.variation parametric.varying",
    "surrogates.choice": "surrogates.projection",
    "surrogates.directions.pls": "surrogates.pls",
    "surrogates.directions.subspace": "surrogates.subspace",
    "surrogates.fitting": "surrogates.gradients",
    "surrogates.warp": "surrogates.warping",
    "methods.published.quadratic": "surrogates.quadratic",
    "surrogates.kriging": "surrogates.neighbours",
    "surrogates.learner": "surrogates.record surrogates.regions",
    "surrogates.output_models": "surrogates.shared",
    "surrogates.process": "surrogates.surrogate",
    "tables.columns": "evaluation.number_columns",
    "tables.layout": "evaluation.spreadsheet evaluation.table_layout",
    "tables.numbers": "models.numbers",
    "tables.spreadsheet": "evaluation.spreadsheet evaluation.table_layout",
    "workers.dask_client": "evaluation.cluster",
    "workers.dask_worker": "evaluation.remote",
    "workers.job_queue": "evaluation.dialects evaluation.jobs",
    "workers.pending": "evaluation.pending",
    "workers.pending_rows": "evaluation.answers evaluation.asked evaluation.pending evaluation.typed_outputs",
    "workers.pool": "evaluation.pool evaluation.runners",
    "workers.processes": "evaluation.callables evaluation.child",
}
_ON_RECORDS = tuple(_PACKAGE + name for name in ("cli.output", "insights", "reports", "studies"))
RENAMED = {
    "Crew": "Workers",
    "FinishedRepeats": "StoredAnswers",
    "Gate": "FormulaGate",
    "JournalledGate": "PaidGate",
    "Offer": "RunSource",
    "Tenure": "FolderLock",
    "Troubles": "ModelFaults",
    "Workplace": "HeldFolder",
    "assemble_result": "assemble",
    "occupy": "hold",
}


class _Finder:
    """Finds and loads a released module. One that still exists is loaded as usual, and gains the rest."""

    def __init__(self) -> None:
        self._homes: dict[str, list[str]] = defaultdict(list)
        for home, released in MOVED.items():
            for name in released.split():
                self._homes[_PACKAGE + name].append(_PACKAGE + home)
        self._packages = {name.rpartition(".")[0] for name in self._homes}

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in self._homes and name not in self._packages:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # a folder that holds only stale bytecode has no origin
            return ModuleSpec(name, self, is_package=name in self._packages)  # type: ignore[arg-type]
        if name in self._homes:
            spec.loader_state, spec.loader = spec.loader, self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        spec = module.__spec__
        assert spec
        if loader := spec.loader_state:
            module.__loader__ = spec.loader = loader
            loader.exec_module(module)
        vars(module)["__getattr__"] = partial(_look_up, module, self._homes.get(module.__name__, []))


def _look_up(module: ModuleType, homes: list[str], name: str) -> Any:
    if name == "__all__":
        places = [module, *map(import_module, homes)]
        return sorted({each for place in places for each in vars(place) if not each.startswith("_")})
    is_submodule = (path := vars(module).get("__path__")) and PathFinder.find_spec(name, path)
    if not name.startswith("__") and not is_submodule:
        for names in map(vars, map(import_module, homes)):
            for known in (RENAMED.get(name, name), name):
                if known in names:
                    return _as_released(names[known])
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _as_released(found: Any) -> Any:
    """Results were plain records then."""
    if isinstance(found, FunctionType) and found.__module__.startswith(_ON_RECORDS):
        return import_module(f"{_PACKAGE}reports.formats").on_records(found)
    return found


def install() -> None:
    sys.meta_path.insert(0, _Finder())
