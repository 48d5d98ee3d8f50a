"""From the tables and folders under `earlier_runs` to their runs. Nothing is run or written here."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.earlier.source import Digits, RunSource
from localsus_cli.evaluation.journal.csv_table import EVALUATIONS_FILE, input_heading
from localsus_cli.evaluation.journal.format import JOURNAL_FILE, MODEL_INPUTS, Contents, latest, read_journal
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.runs import Run, Signature
from localsus_cli.files import job_folders
from localsus_cli.inputs.joint import Inputs
from localsus_cli.tables.columns import Columns, locate, read_columns
from localsus_cli.tables.workbook import is_workbook
from localsus_cli.text import name_hint, quoted

_ROUNDED_FROM_DIGITS = 3  # inputs with fewer were chosen by hand, and are exact

# A person or a server may run any model under the same fingerprint.
_SAYS_NOTHING = {"manual", "model name"}

NOT_FOR_FORMULAS = Diagnostic(
    "key-unused", "earlier_runs was not used, since a benchmark or an expression costs less to run again."
)


def read_table(path: Path, signature: Signature, constants: Collection[str]) -> RunSource:
    """Raises `ValueError` or `OSError`."""
    given = tuple(signature.model_names(read_stdin=True))
    required = tuple(name for name in signature.model_names() if name not in constants)
    return _parse(path, path.read_bytes(), given, required, signature.returned)


@lru_cache(maxsize=8)  # each value of a sweep asks again
def _parse(
    path: Path, data: bytes, given: tuple[str, ...], required: tuple[str, ...], returned: tuple[str, ...]
) -> RunSource:
    headings = {name: input_heading(name, returned) for name in given}
    needed = [headings[name] for name in required]
    vectors = _vector_headings(data, needed, returned)
    outputs = [heading for name in returned for heading in vectors[name] or [name]]
    optional = [heading for heading in headings.values() if heading not in needed]
    columns = read_columns(data, [*needed, *outputs], optional, allow_text=True)
    names = tuple(name for name, heading in headings.items() if heading in columns.written)
    physical = _stacked(columns, [headings[name] for name in names])
    values = {name: _output(columns, name, vectors[name]) for name in returned}
    runs = [
        Run(names, point, {name: values[name][row] for name in returned})
        for row, point in enumerate(physical)
    ]
    digits = {name: Digits.of(columns.written[headings[name]]) for name in names}
    return RunSource(
        path,
        runs,
        [f"row {number}" for number in columns.rows],
        names,
        returned,
        {name: each for name, each in digits.items() if each.significant >= _ROUNDED_FROM_DIGITS},
        {
            name: Digits.of(
                [cell for heading in vectors[name] or [name] for cell in columns.written[heading]]
            )
            for name in returned
        },
        notes=columns.notes,
    )


def _vector_headings(data: bytes, needed: Sequence[str], returned: Sequence[str]) -> dict[str, list[str]]:
    """Empty for an output that is one number."""
    headings = locate(data, needed).headings if b"[" in data or is_workbook(data) else []
    vectors = {}
    for name in returned:
        matches = [re.match(rf"{name}\[([0-9]{{1,6}})\]", heading, re.IGNORECASE) for heading in headings]
        indices = {int(match[1]) for match in matches if match}
        length = 0 if name in headings else max(indices, default=-1) + 1
        if missing := set(range(length)) - indices:
            raise ValueError(
                f"The column {name}[{min(missing)}] is missing. A vector's entries count from 0."
            )
        vectors[name] = [f"{name}[{index}]" for index in range(length)]
    return vectors


def _stacked(columns: Columns, headings: Sequence[str]) -> Array:
    return np.column_stack([np.empty((len(columns.rows), 0)), *map(columns.numbers, headings)])


def _output(columns: Columns, name: str, entries: Sequence[str]) -> list[float] | list[Array]:
    """A vector ends with its last number, since a history may be shorter than the longest."""
    if not entries:
        return columns.numbers(name).tolist()
    rows = _stacked(columns, entries)
    lengths = np.where(np.isnan(rows), 0, np.arange(1, len(entries) + 1)).max(axis=1)
    return [row[:length] for row, length in zip(rows, lengths, strict=True)]


def journals_in(folder: Path) -> list[Path]:
    paths = [place / JOURNAL_FILE for place in (folder, *job_folders(folder))]
    return [path for path in paths if path.exists()]


def read_journals(
    path: Path,
    journals: Sequence[Path],
    signature: Signature,
    fingerprint: Mapping[str, str],
    constants: Collection[str],
) -> list[RunSource]:
    """One for each model that wrote them. Raises `ValueError`."""
    by_model: dict[str, dict[Path, Contents]] = defaultdict(dict)
    for journal in journals:
        contents = read_journal(journal, "Or take it out of earlier_runs.")
        if contents.lines:
            by_model[repr(sorted(contents.header["fingerprint"].items()))][journal] = contents
    return [_offer(path, each, signature, fingerprint, constants) for each in by_model.values()]


def _offer(
    path: Path,
    journals: Mapping[Path, Contents],
    signature: Signature,
    fingerprint: Mapping[str, str],
    constants: Collection[str],
) -> RunSource:
    runs, places = [], []
    for journal, contents in journals.items():
        job = f" of {journal.parent.name}" if journal.parent != path and journal != path else ""
        lines = latest(contents.lines)
        runs += [line.run for line in lines]
        places += [f"run {number}{job}" for number in range(1, len(lines) + 1)]
    theirs = dict.fromkeys(name for names in dict.fromkeys(run.names for run in runs) for name in names)
    _require("input", [name for name in signature.model_names() if name not in constants], theirs)
    _require("output", signature.returned, dict.fromkeys(name for run in runs for name in run.outputs))
    # One that --fresh set aside may be from before a change that no fingerprint shows.
    is_same = not _SAYS_NOTHING & set(fingerprint) and all(
        journal.name == JOURNAL_FILE and not contents.changed_parts(fingerprint, signature)
        for journal, contents in journals.items()
    )
    if not is_same:  # the check looks at outputs alone
        runs = [Run(run.names, run.physical, run.outputs, run.read_stdin) for run in runs]
    read_stdin = any(run.read_stdin for run in runs)
    names = tuple(name for name in signature.model_names(read_stdin) if name in theirs)
    return RunSource(path, runs, places, names, signature.returned, is_same_model=is_same)


def own_runs(journal: Journal) -> RunSource:
    runs, signature = [line.run for line in journal.current_lines()], journal.signature
    names = tuple(signature.model_names(any(run.read_stdin for run in runs)))
    places = [f"run {number}" for number in range(1, len(runs) + 1)]
    return RunSource(journal.path, runs, places, names, signature.returned, is_same_model=True)


def _require(kind: str, wanted: Sequence[str], present: Collection[str]) -> None:
    for name in wanted:
        if name not in present:
            hint = name_hint(name, present) if present else ""
            raise ValueError(f"Its runs have no {kind} {quoted(name)}. {hint}".strip())


@dataclass(frozen=True)
class EarlierRuns:
    offers: list[RunSource] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)


def gather(
    paths: Sequence[Path], inputs: Inputs, signature: Signature, fingerprint: Mapping[str, str], output: Path
) -> EarlierRuns:
    """`fingerprint` is the model's, and `output` the folder of the analysis."""
    fingerprint = {**fingerprint, MODEL_INPUTS: " ".join(signature.model_names())}
    constants = constant_names(inputs)
    gathered = EarlierRuns()
    for path in {path.resolve(): path for path in paths}.values():
        try:
            offers = _read(path, signature, fingerprint, constants, output.resolve())
        except (ValueError, OSError) as error:
            cause = f"Cannot read it: {error.strerror}." if isinstance(error, OSError) else error
            raise ConfigError(f"earlier_runs: {path}: {cause}") from None
        if offers is None:
            gathered.warnings.append(
                Diagnostic(
                    "own-runs",
                    f"earlier_runs names {path}, which this analysis writes, so it was passed over.",
                )
            )
        elif not any(len(offer.sound) for offer in offers):
            raise ConfigError(
                f"earlier_runs: {path}: No run there has a number for each of the model's inputs and for "
                f"{', '.join(signature.returned)}. Put each number in a cell of its own, with no unit."
            )
        notes = (note for offer in offers or () for note in offer.notes)
        gathered.warnings.extend(Diagnostic("table-reading", f"{path} {note}") for note in notes)
        gathered.offers.extend(offer for offer in offers or () if len(offer.sound))
    return gathered


def constant_names(inputs: Inputs) -> set[str]:
    return {inputs.names[column] for column in inputs.constant_columns}


def _read(
    path: Path, signature: Signature, fingerprint: Mapping[str, str], constants: set[str], output: Path
) -> list[RunSource] | None:
    """None if it holds only what the analysis itself writes."""
    place = path.resolve()
    if place == output / EVALUATIONS_FILE and path.exists() and not (output / JOURNAL_FILE).exists():
        raise ValueError("The analysis would write its own runs there. Rename the file.")
    # Jobs of one array must not learn from each other.
    own = [output, *job_folders(output.parent)] if output in job_folders(output.parent) else [output]
    if place in [folder / name for folder in own for name in (EVALUATIONS_FILE, JOURNAL_FILE)]:
        return None
    if not path.is_dir() and place != output and path.suffix != ".jsonl":
        return [read_table(path, signature, constants)]
    found = [path] if path.is_file() else journals_in(path)
    if journals := [journal for journal in found if journal.resolve() not in [f / JOURNAL_FILE for f in own]]:
        return read_journals(path, journals, signature, fingerprint, constants)
    if found or place in (output, *(folder.parent for folder in own[1:])):
        return None
    raise ValueError(
        f"It holds no {JOURNAL_FILE}. Give a table, or the output folder of an analysis of a paid model."
    )
