"""The CSV files: tidy, at full precision, and safe to open in a spreadsheet."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence

from localsus_cli.insights.evidence import Evidence
from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.findings import RepeatReport
from localsus_cli.insights.pooling import failure_evidence
from localsus_cli.methods.registry import METHODS
from localsus_cli.records import Record
from localsus_cli.reports.periods import Period
from localsus_cli.reports.report import Report

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

ALWAYS_LISTED = ("example", "dimension", "method", "samples_per_level", "p0", "gamma_t")

_SWEPT_KEYS = ("samples_per_level", "p0", "max_levels", "target_cov", "batch_size")


def as_text(cell: str) -> str:
    """A spreadsheet runs a cell that looks like a formula, unless it begins with an apostrophe."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """None becomes an empty cell, and text stays text."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *rows)
    )
    return output.getvalue()


def runs_table(runs: Sequence[RepeatReport]) -> str:
    purposes = list(dict.fromkeys(purpose for run in runs for purpose in run.calls_by_purpose))
    rows = [
        {
            **{key: getattr(run, key) for key in ("repeat", "seed", "status", "pf")},
            "ci95_low": run.ci95[0],
            "ci95_high": run.ci95[1],
            **{key: getattr(run, key) for key in ("cov", "beta", "calls", "rounds", "failed_calls")},
            "crashed_probability": run.crashed_probability,
            "levels": len(run.levels),
            **{f"calls_{purpose}": run.calls_by_purpose.get(purpose, 0) for purpose in purposes},
            **{f"seconds_{part}": run.seconds[part] for part in ("model", "method")},
            "reused": run.reused,
        }
        for run in runs
    ]
    return csv_text(list(rows[0]), (row.values() for row in rows))


def levels_table(runs: Sequence[RepeatReport]) -> str:
    keys = ("threshold", "probability", "acceptance_rate", "calls")
    rows = (
        [run.repeat, index, *(getattr(level, key) for key in keys)]
        for run in runs
        for index, level in enumerate(run.levels, 1)
    )
    return csv_text(["repeat", "level", *keys], rows)


def periods_table(periods: Sequence[Period]) -> str:
    header = [f"{name}{end}" for name in ("cumulative", "hazard") for end in ("", "_ci95_low", "_ci95_high")]
    rows = (
        [
            each.time,
            each.cumulative,
            *each.cumulative_ci95,
            each.hazard,
            *each.hazard_ci95,
            reliability_index(each.hazard),
        ]
        for each in periods
    )
    return csv_text(["time", *header, "hazard_beta"], rows)


def failures_table(report: Report, evidence: Evidence) -> str:
    names = evidence.inputs.names
    header = ["repeat", "probability", "source", "g"]
    while set(header) & set(names):  # the user's inputs keep their names
        header = [f"{column}_" if column in names else column for column in header]
    examined, shares = failure_evidence(evidence, report.runs)
    rows = (
        [entry.repeat, (report.summary.pf or 0.0) * repeat_share * share, *sample]
        for entry, repeat_share in zip(examined, shares.tolist(), strict=True)
        for share, *sample in (entry.failures.samples if entry.failures else ())
    )
    return csv_text(header + names, rows)


def used_settings(config: Record) -> Record:
    """What a sweep can vary and the method uses, from a resolved config."""
    method = config["method"]
    return {
        "example": config["limit_state"]["benchmark"],
        "dimension": config["limit_state"]["dimension"],
        "method": method,
        **{key: config[key] for key in _SWEPT_KEYS if key in METHODS[method].keys},
        "max_calls": config["max_calls"],
        **config.get(method, {}),
    }


def varied_keys(reports: Sequence[Report]) -> list[str]:
    """The settings that take more than one value among the cases that use them."""
    values = defaultdict(set)
    for report in reports:
        for key, value in used_settings(report.config).items():
            values[key].add(value)
    return [key for key in values if len(values[key]) > 1]


def sweep_table(reports: Sequence[Report]) -> str:
    keys = dict.fromkeys([*ALWAYS_LISTED, *varied_keys(reports)])
    rows = []
    for report in reports:
        settings, reference = used_settings(report.config), report.config["reference"]
        rows += [
            {
                **{key: settings.get(key) for key in keys},
                **{key: getattr(run, key) for key in ("seed", "repeat", "status", "pf", "cov")},
                "reference": reference,
                "relative_error": None if run.pf is None else run.pf / reference - 1,
                **{key: getattr(run, key) for key in ("calls", "rounds")},
            }
            for run in report.runs
        ]
    return csv_text(list(rows[0]), (row.values() for row in rows))
