"""What `localsus check` prints: the inputs, one run and where its numbers were read, and the earlier runs."""

import math
import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from rich.console import RenderableType
from rich.padding import Padding

from localsus_cli.arrays import Array
from localsus_cli.cli.output.summary import labelled, short_path
from localsus_cli.cli.output.terminal import columns, plain, show, warn
from localsus_cli.config.build import build_inputs, build_model, build_signature
from localsus_cli.config.load import load_config
from localsus_cli.config.model.responses import order_warnings
from localsus_cli.config.settings import Config
from localsus_cli.criteria.definition import Criteria
from localsus_cli.criteria.dynamics import Dynamics
from localsus_cli.errors import ModelError
from localsus_cli.evaluation.earlier.reading import NOT_FOR_FORMULAS, gather
from localsus_cli.evaluation.earlier.source import RunSource
from localsus_cli.evaluation.earlier.verification import ROWS_CHECKED, Placing
from localsus_cli.execution.trial import (
    FolderComparison,
    call_once,
    compare_with_folder,
    dynamics_of,
    expected_calls,
)
from localsus_cli.inputs.descriptions import InputSummary, ProcessSummary
from localsus_cli.inputs.joint import Inputs
from localsus_cli.inputs.life import Instants
from localsus_cli.methods.registry import METHODS
from localsus_cli.models.command import dakota
from localsus_cli.models.command.deck import Template
from localsus_cli.models.command.model import STDOUT, CommandModel, Output
from localsus_cli.models.command.readers import JsonKey, last_line, line_number
from localsus_cli.models.contract import Evaluation, Formula, Model
from localsus_cli.reports.text.life import seen
from localsus_cli.reports.text.numerals import counted, duration
from localsus_cli.text import decode_text, quoted

_MOST_INPUTS = 40
_KINDS = {"copula": "the copula's parameters"}

_MOST_ROWS = 40
_MOST_ENTRIES = 4
_QUOTED_WIDTH = 100

_MOST_SOURCES = 20
_LINE_WIDTH = 200


def section(heading: str, *parts: RenderableType) -> None:
    body = (Padding(plain(part) if isinstance(part, str) else part, (0, 2), expand=False) for part in parts)
    show(plain(heading, "bold"), *body, "")


def show_inputs(inputs: Inputs) -> None:
    summaries = inputs.describe()
    header = ["Name", "Distribution", "Mean", "Std", "5%", "Median", "95%", "Range"]
    notes = [(row.name, text) for row in summaries if (text := _remarks(row))]
    section("Inputs", columns(header, map(_input_row, summaries)))
    if notes:
        section("As understood", labelled(notes))
    for row in summaries:
        if row.process:
            section(f"The process {row.name}", labelled(_sketches(row.process)))
    pairs = [(f"{first}, {second}", f"{value:g}") for (first, second), value in inputs.correlation.items()]
    parts: list[RenderableType] = [labelled(pairs[:_MOST_INPUTS])] if pairs else []
    if len(pairs) > _MOST_INPUTS:
        parts.append(f"and {len(pairs) - _MOST_ROWS} more pairs")
    if (copula := inputs.dependence.nataf) and copula.dof:
        joined = ", ".join(dict.fromkeys(name.partition("[")[0] for name in copula.names))
        parts.append(f"A t copula with {copula.dof:g} degrees of freedom joins {joined}.")
    for group in inputs.dependence.archimedean:
        parts.append(
            f"A {inputs.copula.title} copula joins {', '.join(group.names)}, with Kendall's tau "
            f"{group.tau:.4g} (θ = {math.copysign(group.generator.theta, group.tau):.4g})."
        )
    if parts:
        section(f"Correlation ({_KINDS.get(inputs.copula.kind, inputs.copula.kind.title())})", *parts)
    for warning in inputs.warnings:
        warn(warning)


def _sketches(process: ProcessSummary) -> list[tuple[str, str]]:
    peaks, spectrum = process.peak_density, process.spectrum
    low, median, high = process.peaks.values()
    strongest = (np.argmax(spectrum) + 0.5) / len(spectrum) * process.cutoff
    return [
        (
            "Spectrum",
            f"{_bars(spectrum)}\nw from 0 to {process.cutoff:.4g}; at most {max(spectrum):.3g}"
            + f", near w = {strongest:.2g}" * (min(spectrum) < max(spectrum)),
        ),
        ("Std", f"{_bars(process.stds)}\nt from 0 to {process.end:.6g}; at most {max(process.stds):.4g}"),
        (
            "Peaks",
            (
                f"{_bars(peaks['y'])}\nfrom {peaks['x'][0]:.3g} to {peaks['x'][-1]:.3g}; "
                if "x" in peaks
                else ""
            )
            + f"median {median:g}, and 90% between {low:g} and {high:g}, in {process.samples:,} samples",
        ),
    ]


def _bars(heights: list[float]) -> str:
    """A character for each two heights."""
    blocks = "▁▂▃▄▅▆▇█" if (sys.stdout.encoding or "").lower().startswith("utf") else "_.:-=+*#"
    means = np.reshape(heights, (-1, 2)).mean(axis=1)
    return "".join(blocks[round(7 * each / (means.max() or 1))] for each in means)


def _input_row(row: InputSummary) -> list[str]:
    def number(value: float | None, otherwise: str = "inf") -> str:
        return otherwise if value is None else f"{value:.6g}"

    name = row.name if row.size == 1 else f"{row.name} ({row.size} values)"
    mean, std = (number(moment, "?" if row.kind == "formula" else "inf") for moment in (row.mean, row.std))
    median = number(row.median)
    span = f"{number(row.lower, '-inf')} to {number(row.upper)}"
    if row.kind == "constant":
        return [name, "constant", *([mean, "0", "", median, "", ""] if row.parameters else [*[""] * 5, span])]
    low, high = (f"{row.quantiles[level]:.4g}" for level in ("5%", "95%"))
    family = "truncated " * row.truncated + row.distribution
    return [name, family, mean, std, low, median, high, "" if row.is_sampled else span]


def _remarks(row: InputSummary) -> str:
    label = ", ".join(filter(None, [row.description, row.unit and f"in {row.unit}"]))
    remarks = [label.rstrip(".") + "."] if label else []
    if row.depends_on:
        remarks.append(f"Depends on {', '.join(row.depends_on)}.")
    remarks += row.notes
    if row.characteristic is not None:
        remarks.append(f"Characteristic value {row.characteristic:.6g}.")
    return " ".join(remarks)


def show_life(config: Config, instants: Instants) -> None:
    life, resolved = instants.life, config.resolved()
    if config.service_life:
        lasting = [name for name in instants.stated.groups if name not in (*life.renewed, *life.fields)]
        left = life.times[life.past :]
        lines = {
            "Periods": f"{len(left)} to come, at {life.time or 'times'} from {left[0]:g} to {left[-1]:g}",
            "Renewed": ", ".join(life.renewed),
            "Fields in time": ", ".join(life.fields),
            "Kept for life": ", ".join(lasting),
        }
        section("Service life", labelled([line for line in lines.items() if line[1]]))
    if life.observations:
        pairs = zip(life.observations, resolved["observations"], strict=True)
        section("Observations", labelled([(each.name, seen(stated)) for each, stated in pairs]))


def show_evaluation(model: Formula | Model, point: Array, evaluation: Evaluation, heading: str) -> None:
    """Of a failed run too, whose other outputs show how far the config is right."""
    lines = [(name, _value(output)) for name, output in evaluation.outputs.items()]
    if evaluation.g is not None:
        if isinstance(evaluation.outputs.get("g"), float):
            lines = [line for line in lines if line[0] != "g" or evaluation.outputs["g"] != evaluation.g]
        lines = _cut(lines) + _cut(_criteria(model, point, evaluation)) + [("g", _margin(evaluation.g))]
        if evaluation.folder:
            lines.append(("Files", short_path(Path(evaluation.folder))))
    if lines:
        section(heading, labelled(lines))
    if evaluation.gradients:
        section("Gradients, by the model's inputs in order", labelled(_cut(list(_gradients(evaluation)))))
    if evaluation.gradient_error:
        warn(evaluation.gradient_error)
    if isinstance(model, CommandModel) and evaluation.folder:
        names = [name for name in model.returned if name in evaluation.outputs or evaluation.g is not None]
        if places := [(name, _place(model, name, Path(evaluation.folder))) for name in names[:_MOST_ROWS]]:
            section("Read from", labelled(places))


def _criteria(model: Formula | Model, point: Array, evaluation: Evaluation) -> list[tuple[str, str]]:
    criteria = model if isinstance(model, Criteria) else getattr(model, "g", None)
    margins = criteria.by_name(point, evaluation.outputs) if criteria else {}
    return [(name, _margin(margin)) for name, margin in margins.items() if list(margins) != ["g"]]


def _gradients(evaluation: Evaluation) -> Iterator[tuple[str, str]]:
    """Of a vector, that of its last entry."""
    for name, gradient in evaluation.gradients.items():
        rows = np.array(gradient)
        yield f"{name}[{len(rows) - 1}]" if rows.ndim > 1 else name, _value(np.atleast_2d(rows)[-1].tolist())


def _cut(lines: list[tuple[str, str]]) -> list[tuple[str, str]]:
    rest = len(lines) - _MOST_ROWS
    return lines[:_MOST_ROWS] + [("", f"and {rest:,} more")] * (rest > 0)


def _margin(margin: float) -> str:
    return f"{margin:.10g} ({'safe' if margin > 0 else 'fails'})"


def _value(output: float | list[float]) -> str:
    if not isinstance(output, list):
        return f"{output:.10g}"
    if len(output) <= _MOST_ENTRIES:
        return f"[{', '.join(f'{entry:.10g}' for entry in output)}]"
    return (
        f"[{output[0]:.10g}, ..., {output[-1]:.10g}], {len(output):,} entries "
        f"between {np.nanmin(output):.6g} and {np.nanmax(output):.6g}"
    )


def _place(model: CommandModel, name: str, folder: Path) -> str:
    if name in model.outputs:
        return _place_of_output(model.outputs[name], folder)
    if name in model.printed:
        text, line, offset = last_line(folder / STDOUT)
        return _line(STDOUT, line_number(folder / STDOUT, line, offset), text)
    lines = dakota.lines_of_results(folder / dakota.RESULTS, model.responses, model.lengths)
    return _line(dakota.RESULTS, *lines[name])


def _place_of_output(output: Output, folder: Path) -> str:
    if isinstance(output.reader, JsonKey):
        return f"{output.file.removeprefix('localsus.')}, key {output.reader.key}"
    found = output.find(folder / output.file)
    place = _line(output.file, line_number(folder / output.file, found.line, found.offset), found.text)
    return place.replace(", line", ", up to line", 1) if isinstance(found.value, list) else place


def _line(file: str, number: int, text: str) -> str:
    return f"{file.removeprefix('localsus.')}, line {number}: {quoted(' '.join(text.split()), _LINE_WIDTH)}"


def show_design(config: Config, inputs: Inputs, model: Formula | Model | None) -> None:
    from localsus_cli.studies.design.study import check_design  # scipy's optimisers are slow to import

    space = check_design(config, inputs, model)
    rows = [
        [axis.name, f"{start:g}", f"{axis.low:g}", f"{axis.high:g}", f"{len(axis.catalogue) or 'any'}"]
        for axis, start in zip(space.axes, space.start, strict=True)
    ]
    table = columns(["Variable", "Start", "From", "To", "Values"], rows)
    section("Design", table, f"The start costs {space.start_cost:.6g}.")


def show_earlier_runs(config: Config, inputs: Inputs, model: Formula | Model | None) -> None:
    if not config.earlier_runs:
        return
    if not (model is None or isinstance(model, Model)):
        warn(NOT_FOR_FORMULAS.text)
        return
    signature = build_signature(config, inputs, model)
    fingerprint = model.fingerprint() if model else {"manual": "true"}
    earlier = gather(config.earlier_runs, inputs, signature, fingerprint, config.output)
    for offer in earlier.offers:
        placing = Placing(offer, inputs, signature)
        ranges = columns(["Column", "Lowest", "Median", "Highest"], _ranges(offer))
        section(f"Earlier runs in {offer.path}", _counts(offer), ranges, *placing.suspicions())
    for warning in earlier.warnings:
        warn(warning.text)


def _counts(offer: RunSource) -> str:
    failed = len(offer.runs) - len(offer.sound)
    counts = counted(len(offer.runs), "run") + f", of which {failed} lack a number" * bool(failed)
    if offer.is_same_model:
        return f"{counts}. They are from this model's files, and an analysis runs two again."
    return f"{counts}. The first analysis runs {min(ROWS_CHECKED, len(offer.sound))} again to check them."


def _ranges(offer: RunSource) -> list[list[str]]:
    values = dict(zip(offer.names[:_MOST_SOURCES], offer.physical[offer.sound].T, strict=False))
    for name in offer.returned[:_MOST_SOURCES]:
        outputs = [offer.runs[row].outputs[name] for row in offer.sound]
        label = f"{name} ({max(map(np.size, outputs))} entries)" if np.ndim(outputs[0]) else name
        values[label] = np.hstack(outputs)
    return [[name, *(f"{x:.4g}" for x in np.quantile(each, [0, 0.5, 1]))] for name, each in values.items()]


def check_and_present(path: Path, overrides: Mapping[str, object]) -> None:
    config = load_config(path, overrides)
    inputs = build_inputs(config)
    model = build_model(config, inputs)
    show_inputs(inputs)
    for warning in order_warnings(config.limit_state, inputs.names):
        warn(warning.text)
    if config.design:
        show_design(config, inputs, model)
    if isinstance(inputs, Instants):
        if model is None or isinstance(model, Model):
            build_signature(config, inputs, model)  # it finds a time that nothing reads
        show_life(config, inputs)
    show_earlier_runs(config, inputs, model)
    if model is None:
        section("Model", "manual: no call is made. 'localsus run' writes the points to pending.csv.")
        _show_comparison(config, compare_with_folder(config, inputs, None, {}))
        _show_cost(config, inputs, None, dynamics_of(config, inputs, None, None))
        return
    point = inputs.to_physical(np.zeros(inputs.dimension))
    if isinstance(model, CommandModel):
        _show_command(model, point)
    evaluation = call_once(model, point, config.output / "check")
    heading = f"At the median point{', on this machine' if config.cluster else ''}"
    show_evaluation(model, point, evaluation, heading)
    if evaluation.g is None:
        place = f"\nThe files of that run are in {evaluation.folder}" if evaluation.folder else ""
        raise ModelError(f"The model failed at the median point.\n{evaluation.error}{place}")
    if isinstance(model, Model):
        _show_comparison(config, compare_with_folder(config, inputs, model, evaluation.files))
    if dynamics := dynamics_of(config, inputs, model, evaluation):
        _show_histories(dynamics)
    _show_cost(config, inputs, evaluation.seconds if isinstance(model, Model) else None, dynamics)
    if unused := _unused_inputs(model, inputs, evaluation):
        reader = "the model" if getattr(model, "given", None) else "a template"
        warn(f"Neither {reader} nor g uses {', '.join(unused)}. Is a field or a term missing?")
    if evaluation.g <= 0:
        warn(
            f"The median point already fails, with g = {evaluation.g:.6g}, so the sign of g is probably "
            "wrong. Failure is g <= 0: write g as capacity minus demand."
        )


def _show_comparison(config: Config, comparison: FolderComparison) -> None:
    files = list(map(short_path, comparison.watched))
    rest = [f"and {len(files) - _MOST_SOURCES:,} more"] * (len(files) > _MOST_SOURCES)
    advice = "List any other file that the model reads under limit_state.files."
    section("Watched for changes", *files[:_MOST_SOURCES], *rest, advice)
    if comparison.change:
        warn(comparison.change)
    elif comparison.runs:
        same = "The model was run again at some, and gives the same." * comparison.was_run
        section(
            f"In {short_path(config.output)}", f"{counted(comparison.runs, 'run')} so far. {same}".strip()
        )


def _show_command(model: CommandModel, point: Array) -> None:
    for name, filled in model.deck.fill(point).items():
        section(f"{name}, filled in", _excerpt(model.deck.templates[name], filled))
    section("Command", shlex.join(model.arguments))
    for warning in model.warnings:
        warn(warning.text)


def _excerpt(template: Template, filled: bytes) -> str:
    """A short deck whole, and of a long one the lines with fields."""
    lines = decode_text(filled).rstrip("\n").split("\n")
    numbers = list(range(1, len(lines) + 1))
    if len(lines) > _MOST_ROWS:
        numbers = sorted({field.line for field in template.fields})[:_MOST_ROWS]
    width = len(str(len(lines)))
    shown = [f"{number:>{width}} | {lines[number - 1][:_LINE_WIDTH]}" for number in numbers]
    rest = len(lines) - len(numbers)
    return "\n".join(shown + [f"and {counted(rest, 'other line')}"] * bool(rest))


def _show_histories(dynamics: Dynamics) -> None:
    driven = (
        f"{', '.join(dynamics.responses)}, driven by {', '.join(dynamics.loads)} in {dynamics.steps:,} steps."
    )
    if dynamics.obstacle:
        warn(f"The model's step in time can't be learned, because {dynamics.obstacle}.")
    else:
        section("Histories", driven, "method: local learns the step from one instant to the next.")


def _show_cost(config: Config, inputs: Inputs, seconds: float | None, dynamics: Dynamics | None) -> None:
    low, high = expected_calls(config, inputs.dimension, dynamics)
    calls = f"about {low:,}" if low == high else f"{low:,} to {high:,}"
    if METHODS[config.method].explores and low != high:
        calls = f"about {low:,} if g is smooth, up to {high:,} if it is hard"
    lines = [("Calls", calls)]
    if seconds is not None:
        workers = 1 if config.cluster else config.workers
        span = " to ".join(dict.fromkeys(duration(count * seconds / workers) for count in (low, high)))
        sharing = "shared among the cluster's slots" if config.cluster else f"on {counted(workers, 'worker')}"
        each = duration(seconds) if seconds >= 0.1 else f"{seconds * 1000:.1f} ms"
        lines.append(("Model time", f"{span} {sharing}, at {each} a call"))
    repeats = f", {config.repeats} repeats" if config.repeats > 1 else ""
    show(plain(f"Rough cost (method {config.method}{repeats})", "bold"), Padding(labelled(lines), (0, 2)))


def _unused_inputs(model: Formula | Model, inputs: Inputs, evaluation: Evaluation) -> list[str]:
    """Only a deck, an expression or `model_inputs` shows which inputs are read."""
    if isinstance(model, Criteria):
        used = set(model.used)
    elif isinstance(model, CommandModel) and model.deck.templates and not model.responses:
        used = model.deck.used
    elif given := getattr(model, "given", None):
        used = {inputs.names[column].partition("[")[0] for column in given}
    else:
        return []
    if evaluation.read_stdin:
        return []
    if criteria := getattr(model, "g", None):
        used |= criteria.used
    used.update(*(variable.reads for variable in inputs.variables))
    if isinstance(inputs, Instants):
        used.update([inputs.life.time or ""], *(each.reads for each in inputs.life.observations))
    return [variable.name for variable in inputs.variables if variable.name not in used]
