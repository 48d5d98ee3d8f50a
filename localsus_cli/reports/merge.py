"""The repeats of separate jobs as the result of one."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

from localsus_cli.diagnostics import Diagnostic
from localsus_cli.errors import ConfigError
from localsus_cli.files import job_folders
from localsus_cli.insights.findings import RepeatReport
from localsus_cli.records import Record
from localsus_cli.reports.files import REPORT_FILE, is_finished, output_folder, read_result
from localsus_cli.reports.repeat import EXAMINED_REPEATS
from localsus_cli.reports.result import Result, assemble, name_repeats
from localsus_cli.text import quoted

# These say where and how often a repeat runs, not what it gives.
_FREE_KEYS = ("output", "workers", "cluster", "repeats")
# These say how the model is reached, not what it is.
_FREE_MODEL_KEYS = ("umbridge", "token_variable", "token_header", "try_again")
_FREE_FINGERPRINTS = ("g", "server")  # the config holds both
# A job whose config lacks a key ran as it does at one of these values.
_NEUTRAL: tuple[object, ...] = (None, [], "any", "pearson", "gaussian")
_MISSING = "Missing from this report: "
_INDEX = attrgetter("repeat")


def find_jobs(paths: Sequence[Path]) -> list[Path]:
    """A folder that holds `repeat-I` folders stands for them; any report of its own is an earlier merge."""
    folders = [output_folder(path) for path in paths]
    return [job for folder in folders for job in job_folders(folder) or [folder]]


def merge_jobs(folders: Sequence[Path], output: Path) -> Result:
    jobs = [(folder, read_result(folder)) for folder in folders if is_finished(folder)]
    unfinished = [str(folder) for folder in folders if folder not in dict(jobs)]
    if not jobs:
        raise ConfigError(
            f"Nothing to merge: no finished {REPORT_FILE} in {', '.join(unfinished[:5])}. "
            f"{_how_to_merge_values(folders) or 'Let the jobs end.'}"
        )
    _refuse_other_configs(jobs)
    _refuse_other_inputs(jobs)
    _refuse_doubles(jobs)
    results = sorted((result for _, result in jobs), key=lambda result: result.typed_report.runs[0].repeat)
    runs = sorted((run for result in results for run in result.typed_report.runs), key=_INDEX)
    planned = max(runs[-1].repeat + 1, *(result.typed_report.config["repeats"] for result in results))
    examined = sorted((entry for result in results for entry in result.typed_evidence.repeats), key=_INDEX)
    given = (each for result in results for each in result.typed_evidence.diagnostics)
    warnings = [each for each in given if not each.text.startswith(_MISSING)]
    fullest = max(results, key=lambda result: len(result.evidence["inputs"]))  # an older release knew less
    evidence = replace(
        fullest.typed_evidence,
        diagnostics=[
            *{each.text: each for each in warnings}.values(),
            *_name_missing(runs, planned, unfinished),
        ],
        repeats=examined[:EXAMINED_REPEATS],
    )
    config = {**fullest.typed_report.config, "repeats": planned, "output": str(output)}
    return assemble(config, runs, evidence)


def _how_to_merge_values(folders: Sequence[Path]) -> str | None:
    values = [value for folder in folders for value in sorted(folder.glob("values/*")) if is_finished(value)]
    if not values:
        return None
    alike = shlex.join(str(value) for value in values if value.name == values[0].name)
    return f"These hold a sweep, whose values are merged one by one: localsus merge {alike}"


def _name_missing(runs: Sequence[RepeatReport], planned: int, unfinished: list[str]) -> list[Diagnostic]:
    gaps = []
    if missing := set(range(planned)) - set(map(_INDEX, runs)):
        gaps.append(
            f"{name_repeats(list(missing), most=None)}, of {planned} planned. "
            "Run each missing one with --repeat-index, and merge again."
        )
    if unfinished:
        gaps.append(f"{', '.join(unfinished)}, where the analysis has not finished.")
    return [Diagnostic("repeats-missing", _MISSING + gap) for gap in gaps]


def _refuse_other_configs(jobs: Sequence[tuple[Path, Result]]) -> None:
    configs = [result.typed_report.config for _, result in jobs]
    follows_workers = all(config["batch_size"] == config["workers"] for config in configs)
    free = [*_FREE_KEYS, *(["batch_size"] if follows_workers else [])]
    first_folder, first = jobs[0]
    expected = _settings(first, free)
    for folder, result in jobs[1:]:
        found = _settings(result, free)
        for key in expected | found:
            if not _agree(key, expected, found):
                raise ConfigError(
                    f"The jobs ran different configs: {key} is {quoted(expected.get(key))} in {first_folder} "
                    f"but {quoted(found.get(key))} in {folder}. Merge only the jobs of one config and seed."
                )
        parts = dict(result.typed_evidence.model.items() ^ first.typed_evidence.model.items())
        if changed := sorted(parts.keys() - set(_FREE_FINGERPRINTS)):
            raise ConfigError(
                f"The jobs in {first_folder} and {folder} ran different models. Changed: "
                f"{', '.join(changed)}. Run the older job again with --fresh."
            )


def _refuse_other_inputs(jobs: Sequence[tuple[Path, Result]]) -> None:
    """One config gives other inputs once a file that it names is edited."""
    homes = {result.typed_evidence.inputs.fingerprint: str(folder) for folder, result in jobs}
    homes.pop(None, None)
    if len(homes) > 1:
        raise ConfigError(
            f"The jobs in {' and '.join(list(homes.values())[:2])} had different inputs, as after an edit "
            "of a data file. Run the older job again."
        )


def _agree(key: str, one: Record, other: Record) -> bool:
    if key in one and key in other:
        return one[key] == other[key]
    value = (one | other)[key]
    return value is False or value in _NEUTRAL


def _settings(result: Result, free: Sequence[str]) -> Record:
    config = {key: value for key, value in result.typed_report.config.items() if key not in free}
    model = config["limit_state"]
    config["limit_state"] = {key: value for key, value in model.items() if key not in _FREE_MODEL_KEYS}
    return {**_flatten(config), "the order of the inputs": result.typed_evidence.inputs.names}


def _flatten(mapping: Record, prefix: str = "") -> Record:
    flat = {}
    for key, value in mapping.items():
        flat.update(_flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return flat


def _refuse_doubles(jobs: Sequence[tuple[Path, Result]]) -> None:
    homes: dict[int, Path] = {}
    for folder, result in jobs:
        for repeat in map(_INDEX, result.typed_report.runs):
            if repeat in homes:
                raise ConfigError(
                    f"Found repeat {repeat} twice, in {homes[repeat]} and in {folder}. "
                    "Counting it twice would overstate the precision: leave one of them out."
                )
            homes[repeat] = folder
