"""Stored reports as typed objects. Whatever an earlier release did not write is filled in here."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from localsus_cli.insights import evidence, findings
from localsus_cli.insights.figures import reliability_index
from localsus_cli.insights.weighting import CHAIN_LENGTH
from localsus_cli.records import Gaps, Record, Typed, class_in, from_record, to_record
from localsus_cli.reports.report import Report, Summary
from localsus_cli.reports.status import StatusRow

T = TypeVar("T")


def parse(kind: type[T], record: Record) -> T:
    return from_record(kind, record, _GAPS)


def _uncoded(record: Record, doubted: bool = False) -> Record:
    """Warnings were once text alone, and not all that spoke of too low a P_F were flagged."""
    listed = (
        {"code": "uncoded", "text": text, "casts_doubt": doubted or "too low" in text}
        for text in record.get("warnings", ())
    )
    return {"diagnostics": list(listed)}


def _had_margins(run: Record) -> bool:
    criteria = run.get("criteria", [])
    return len(criteria) > 1 or any(criterion["entries"] for criterion in criteria)


def _parent_stds(inputs: Record) -> list[float | None]:
    """`stds` were those after truncation, which the scores don't refer to."""
    cut = {variable["name"] for variable in inputs["variables"] if variable["truncated"]}
    named = zip(inputs["random_names"], inputs.get("stds", ()), strict=False)
    return [None if name.partition("[")[0] in cut else std for name, std in named]


_MODE = {"criteria": [], "source": "inferred", "searched": False}
_MODE |= dict.fromkeys(("g", "margins", "outputs", "nearest_run"))
_GAPS: Gaps = {
    Report: lambda old: {"notes": [], "criteria": [], **_uncoded(old)},
    Summary: lambda old: {"reused": 0, "beta_ci95": [*map(reliability_index, reversed(old["ci95"]))]},
    # A run that doesn't say is trusted only if nothing in it warns.
    findings.RepeatReport: lambda old: (
        {"reused": 0, "criteria": [], "notes": [], "in_spreads": _had_margins(old)}
        | _uncoded(old, doubted=not old.get("reliable"))
    ),
    findings.Insights: lambda _: {"partial_factors": []},
    findings.PooledMode: lambda _: _MODE,
    findings.Sensitivity: lambda _: dict.fromkeys(("mean_effect_error", "std_effect_error", "left_out")),
    evidence.Evidence: _uncoded,
    evidence.InputsEvidence: lambda old: {
        "parent_stds": _parent_stds(old),
        "fields": {},
        "fingerprint": None,
    },
    evidence.RepeatEvidence: lambda old: {"finished": "", **_uncoded(old)},
    evidence.Failures: lambda old: dict.fromkeys(
        ("mean_errors", "std_errors"), [None] * len(old["mean_scores"])
    ),
    evidence.SeenMoments: lambda old: {"independent": old["count"] / CHAIN_LENGTH},
    evidence.SeenMode: lambda old: {**_MODE, "reach": old["beta"], "fields": {}},
    StatusRow: lambda _: {"warning": None},
}


def on_records(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function as it was released: with plain records where it now takes or returns typed objects."""
    kinds = function.__annotations__

    @functools.wraps(function)
    def released(*args: Any, **keywords: Any) -> Any:
        bound = inspect.signature(function).bind(*args, **keywords)
        for name, value in bound.arguments.items():
            bound.arguments[name] = from_record(kinds.get(name), value, _GAPS)
        result = function(*bound.args, **bound.kwargs)
        return to_record(result) if issubclass(class_in(kinds.get("return")) or object, Typed) else result

    return released
