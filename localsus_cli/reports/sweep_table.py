"""The reports of a sweep as one tidy table, a row per case and repeat."""

from collections import defaultdict
from collections.abc import Sequence

from localsus_cli.reports.record import Record
from localsus_cli.reports.tables import csv_text

ALWAYS_LISTED = ("example", "dimension", "method", "samples_per_level", "p0", "gamma_t")

_LEVEL_KEYS = ("samples_per_level", "p0", "max_levels")
_METHOD_KEYS = {
    "standard": _LEVEL_KEYS,
    "published": _LEVEL_KEYS,
    "local": (*_LEVEL_KEYS, "target_cov", "batch_size"),
    "monte-carlo": ("samples_per_level", "target_cov", "batch_size"),
}


def used_settings(config: Record) -> Record:
    """What a sweep can vary and the method uses, from a resolved config."""
    method = config["method"]
    return {
        "example": config["limit_state"]["benchmark"],
        "dimension": config["limit_state"]["dimension"],
        "method": method,
        **{key: config[key] for key in (*_METHOD_KEYS[method], "max_calls")},
        **(config["published"] if method == "published" else {}),
    }


def varied_keys(reports: Sequence[Record]) -> list[str]:
    """The settings that take more than one value among the cases that use them."""
    values = defaultdict(set)
    for report in reports:
        for key, value in used_settings(report["config"]).items():
            values[key].add(value)
    return [key for key in values if len(values[key]) > 1]


def sweep_table(reports: Sequence[Record]) -> str:
    keys = dict.fromkeys([*ALWAYS_LISTED, *varied_keys(reports)])
    rows = []
    for report in reports:
        settings, reference = used_settings(report["config"]), report["summary"]["reference"]
        rows += [
            {
                **{key: settings.get(key) for key in keys},
                **{key: run[key] for key in ("seed", "repeat", "status", "pf", "cov")},
                "reference": reference,
                "relative_error": None if run["pf"] is None else run["pf"] / reference - 1,
                **{key: run[key] for key in ("calls", "rounds")},
            }
            for run in report["runs"]
        ]
    return csv_text(list(rows[0]), (row.values() for row in rows))
