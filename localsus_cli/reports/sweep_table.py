"""The reports of a sweep as one tidy table, a row per case and repeat."""

from collections.abc import Sequence

from localsus_cli.reports.record import Record
from localsus_cli.reports.tables import csv_text

ALWAYS_LISTED = ("example", "dimension", "method", "samples_per_level", "p0", "gamma_t")
OTHER_KEYS = ("samples_per_level", "p0", "target_cov", "max_calls", "max_levels", "batch_size")


def case_settings(config: Record) -> Record:
    """All that a sweep can vary, from a resolved config. The paper's constants are None in other methods."""
    published = config["published"] if config["method"] == "published" else dict.fromkeys(config["published"])
    return {
        "example": config["limit_state"]["benchmark"],
        "dimension": config["limit_state"]["dimension"],
        "method": config["method"],
        **{key: config[key] for key in OTHER_KEYS},
        **published,
    }


def varied_keys(reports: Sequence[Record]) -> list[str]:
    """The settings that take more than one value among the cases that use them."""
    constants = reports[0]["config"]["published"]
    cases = [case_settings(report["config"]) for report in reports]
    published = [case for case in cases if case["method"] == "published"]
    return [
        key for key in cases[0] if len({case[key] for case in (published if key in constants else cases)}) > 1
    ]


def sweep_table(reports: Sequence[Record]) -> str:
    keys = dict.fromkeys([*ALWAYS_LISTED, *varied_keys(reports)])
    rows = []
    for report in reports:
        settings, reference = case_settings(report["config"]), report["summary"]["reference"]
        rows += [
            {
                **{key: settings[key] for key in keys},
                **{key: run[key] for key in ("seed", "repeat", "status", "pf", "cov")},
                "reference": reference,
                "relative_error": None if run["pf"] is None else run["pf"] / reference - 1,
                **{key: run[key] for key in ("calls", "rounds")},
            }
            for run in report["runs"]
        ]
    return csv_text(list(rows[0]), (row.values() for row in rows))
