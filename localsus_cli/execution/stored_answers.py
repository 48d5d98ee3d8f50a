"""The answers of finished repeats, so that asking again costs no call on any machine."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from localsus_cli.config.settings import Config
from localsus_cli.errors import ConfigError
from localsus_cli.evaluation.earlier.source import RunSource
from localsus_cli.evaluation.journal.writing import Journal
from localsus_cli.evaluation.runs import Run
from localsus_cli.files import write_atomically
from localsus_cli.records import Record, to_record
from localsus_cli.reports.files import REPORT_FILE, blaming_damage, read_record, read_result, writing_to
from localsus_cli.reports.formats import parse
from localsus_cli.reports.result import RepeatRecords, Result
from localsus_cli.version import __version__

ANSWERS_FOLDER = "answers"
ANSWER_VERSION = 1
# With the question, the model and `on_error`, these decide an answer. The rest is where and how it is shown.
_SETTINGS = ("method", "seed", "samples_per_level", "p0", "target_cov", "max_levels", "max_calls", "probes")
_TARGETS = ("target_beta", "target_pf")


def settings_key(config: Record, *others: object) -> str:
    """Equal for resolved configs that ask a question in the same way."""
    keys = [*_SETTINGS, *(_TARGETS if config.get("stop_at_verdict") else ())]
    keys.append("targets")  # one may take a question of its own
    keys.append(config["method"])  # its own section, if it has one
    settings = {key: config[key] for key in keys if config.get(key) is not None}
    # A fit that is accepted as exact asks the same question, but its error is not looked into.
    inputs = config.get("inputs") or {}
    if accepted := [name for name, each in inputs.items() if each.get("fit") == "maximum-likelihood"]:
        settings["accepted"] = accepted
    text = json.dumps([settings, config["limit_state"]["on_error"], *others], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class StoredAnswers:
    """An answer holds while the journal, and each table or folder, still begins with the runs it had then."""

    def __init__(self, journal: Journal, config: Record, offers: Sequence[RunSource] = ()) -> None:
        self._journal = journal
        self._config = config
        self._offers = [_Prefixes(offer.runs) for offer in offers]
        self._paid = self._journalled()

    def _journalled(self) -> "_Prefixes":
        return _Prefixes([line.run for line in self._journal.current_lines()])

    def load(self, repeat: int) -> RepeatRecords | None:
        try:
            stored = read_record(self._path(repeat), ANSWER_VERSION)
            bases = zip([self._paid, *self._offers], [stored, *stored["earlier_runs"]], strict=True)
            if all(runs.begin_with(basis) for runs, basis in bases):
                return parse(RepeatRecords, stored)
        except (ConfigError, KeyError, TypeError, ValueError):
            pass  # the journal can give it again
        return None

    def save(self, records: Sequence[RepeatRecords]) -> None:
        if records:
            self._journal.confirm()
            self._journal.refresh()
            self._paid = self._journalled()
            self._save(self._journal.question, records)

    def _save(self, question: str, records: Sequence[RepeatRecords]) -> None:
        earlier = [offer.basis() for offer in self._offers]
        # Under `abort` no answer rests on a failed run, and another question may yet try it again.
        aborts = self._config["limit_state"]["on_error"] == "abort"
        failed = [
            place for place, line in enumerate(self._journal.current_lines()) if aborts and line.g is None
        ]
        basis = {"schema_version": ANSWER_VERSION, **self._paid.basis(failed), "earlier_runs": earlier}
        with writing_to(self._journal.path.parent):
            for each in records:
                stored = basis | to_record(each)
                write_atomically(
                    self._path(each.run.repeat, question), json.dumps(stored, separators=(",", ":"))
                )

    def _path(self, repeat: int, question: str = "") -> Path:
        # A file that a command names may be one that the solver writes, and comes and goes.
        model = {
            part: each for part, each in self._journal.fingerprint.items() if not part.startswith("argument ")
        }
        key = settings_key(self._config, model)
        name = f"{question or self._journal.question}-{key}-{repeat}.json"
        return self._journal.path.with_name(ANSWERS_FOLDER) / name

    @classmethod
    def keep_released_report(cls, journal: Journal) -> None:
        """A folder of the first format has its only answer in its report, which the next one will replace."""
        folder, header = journal.path.parent, journal.header
        if header.get("journal_version") != 1 or (folder / REPORT_FILE).is_symlink():
            return
        try:
            result = read_result(folder)
            if not _was_written_with(journal, result):
                return
            examined = {entry.repeat: entry for entry in result.typed_evidence.repeats}
            records = [RepeatRecords(run, examined.get(run.repeat)) for run in result.typed_report.runs]
            finished = cls(journal, result.report["config"])
            paths = [finished._path(each.run.repeat, header["first_question"]) for each in records]
        except (ConfigError, KeyError, TypeError, AttributeError):
            return  # it was unfinished, or its report is damaged
        if not all(path.exists() for path in paths):
            finished._save(header["first_question"], records)


def _was_written_with(journal: Journal, result: Result) -> bool:
    """Not by a later release, which counts what it reused, nor by a formula or by merging other folders."""
    paid = Counter((line.asker.seed, line.asker.repeat) for line in journal.lines)
    return journal.header["fingerprint"].items() <= result.evidence["model"].items() and all(
        "reused" not in run and paid[run["seed"], run["repeat"]] for run in result.report["runs"]
    )


class _Prefixes:
    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = runs
        self._digests: dict[tuple[int, frozenset[int]], str] = {}

    def basis(self, ignored: Sequence[int] = ()) -> Record:
        count = len(self._runs)
        return {"runs": count, "ignored": list(ignored), "digest": self._digest(count, frozenset(ignored))}

    def begin_with(self, basis: Record) -> bool:
        return self._digest(basis["runs"], frozenset(basis["ignored"])) == basis["digest"]

    def _digest(self, count: int, ignored: frozenset[int]) -> str:
        if (count, ignored) not in self._digests:
            digest = hashlib.sha256()
            for position, run in enumerate(self._runs[:count]):
                if position not in ignored:
                    numbers = np.hstack([run.physical, *run.outputs.values()])
                    digest.update(np.where(np.isnan(numbers), np.inf, numbers).astype("<f8").data)
            self._digests[count, ignored] = digest.hexdigest()
        return self._digests[count, ignored]


def finished_result(config: Config) -> Result | None:
    """A formula has no journal, so the reports in its folder are its stored answer."""
    try:
        with blaming_damage(config.output):
            result = read_result(config.output)
            report, _ = result.typed_report, result.typed_evidence
    except ConfigError:
        return None  # running it again costs no paid evaluation
    ignored = {"output", "workers"} | ({"batch_size"} if config.batch_size is None else set())
    same = all(
        report.config.get(key) == value for key, value in config.resolved().items() if key not in ignored
    )
    return result if same and report.localsus_version == __version__ else None
